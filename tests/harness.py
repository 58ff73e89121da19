"""What tests in every folder need: the command, free ports, and waiting on a condition."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SHARED_DATA = ROOT.parent / "shared" / "data"
ACQD = [sys.executable, "-m", "acqd"]


def acqd(*arguments, status=0, **options):
    """Runs the command as a user would, and checks how it ended."""
    done = subprocess.run(
        [*ACQD, *map(str, arguments)], capture_output=True, text=True, timeout=220, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition, timeout=60):
    """The first true value that `condition` gives."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout} s"
        time.sleep(0.01)
    return value


def program(name):
    """A program that is not Python's. Its absence skips a test, except in CI."""
    elsewhere = str(Path(sys.executable).parent), "/usr/sbin", "/sbin"
    path = shutil.which(name) or shutil.which(name, path=os.pathsep.join(elsewhere))
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path
