"""The wheel and the deployment files, as they would reach a lab."""

import os
import subprocess
import sys
import zipfile
from importlib.metadata import distribution

from packaging.requirements import Requirement

from tests.harness import ROOT, program


def test_the_wheel_holds_every_file_and_runs_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("acqd-*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
        packed = set(archive.namelist())
    source = (path for path in (ROOT / "acqd").rglob("*") if "__pycache__" not in path.parts)
    assert {path.relative_to(ROOT).as_posix() for path in source if path.is_file()} <= packed
    assert any(name.endswith("licenses/LICENSE") for name in packed)

    script = "import acqd.cli; print(acqd.__file__); acqd.cli.main(['recipes'])"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    said = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    assert said.startswith(os.fsencode(tmp_path / "site"))
    assert b"locomotion" in said


def test_no_required_dependency_is_under_the_gpl():
    waiting, licences = ["acqd"], {}
    while waiting:
        found = distribution(waiting.pop())
        if found.name in licences:
            continue
        metadata = found.metadata
        stated = [*metadata.get_all("License-Expression", []), *metadata.get_all("Classifier", [])]
        stated += [text[:40] for text in metadata.get_all("License", [])]
        licences[found.name] = " ".join(stated).replace("LGPL", "")
        needs = map(Requirement, found.requires or ())
        waiting += [n.name for n in needs if not n.marker or n.marker.evaluate({"extra": ""})]
    assert len(licences) > 30
    assert [name for name, stated in licences.items() if "GPL" in stated] == []


def test_systemd_accepts_the_unit(tmp_path):
    unit = (ROOT / "docker" / "acqd.service").read_text()
    (tmp_path / "acqd.service").write_text(unit.replace("/opt/acqd/bin/acqd", sys.executable))
    verify = [program("systemd-analyze"), "verify", tmp_path / "acqd.service"]
    done = subprocess.run(verify, capture_output=True, text=True)
    assert done.returncode == 0
    assert "acqd.service" not in done.stderr
