import os
import runpy
import shutil
import subprocess
import sys

from tests.harness import ROOT
from tests.rigs import Service, inlet, pull, write_config


def test_the_example_plugin_works_once_pip_has_installed_it(tmp_path, rig):
    source = shutil.copytree(ROOT / "examples" / "acqd-load-cell", tmp_path / "source")
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", tmp_path / "site"]
    subprocess.run([*install, source], check=True, capture_output=True)
    (source / "acqd_load_cell.py").unlink()  # only the installed copy is left
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}

    its_own_test = "import test_load_cell as t; t.test_the_driver_keeps_the_contract()"
    subprocess.run([sys.executable, "-c", its_own_test], check=True, cwd=source, env=environment)

    cell = runpy.run_path(str(source / "test_load_cell.py"))["FakeLoadCell"]()
    cell.plug()
    try:
        table = f'[devices.pylon]\ndriver = "load-cell"\nhost = "127.0.0.1"\nport = {cell.port}\n'
        config = write_config(tmp_path, rig, table)
        with Service("run", "-c", config, env=environment), inlet(f"{rig}.pylon") as opened:
            assert (pull(opened, 20)[1] == 700).all()
    finally:
        cell.unplug()
