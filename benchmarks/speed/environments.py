"""An environment for each peer, since LibEMG needs an older numpy than acqd does."""

import subprocess
import sys
import venv

from benchmarks.speed import ROOT

PEERS = {
    "libemg": ["libemg==2.0.3"],
    "ezmsg": [
        "ezmsg==3.10.0b5",
        "ezmsg-lsl==1.17.1",
        "ezmsg-sigproc==3.11.1",
        "paho-mqtt>=2.1,<3",
        "pydantic>=2.9,<3",  # for acqd's kernels, which the graph may borrow
    ],
}


def python_of(peer):
    folder = ROOT / f".venv-{peer}"
    python = folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    stamp, wanted = folder / ".installed", " ".join(PEERS[peer])
    if not stamp.exists() or stamp.read_text(encoding="utf-8") != wanted:
        print(f"Installing {peer} into {folder.name}.", file=sys.stderr)
        venv.create(folder, with_pip=True, symlinks=sys.platform != "win32")
        subprocess.run([python, "-m", "pip", "install", "-q", *PEERS[peer]], check=True)
        stamp.write_text(wanted, encoding="utf-8")
    return python
