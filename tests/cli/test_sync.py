import json

import numpy as np
import pytest
import pyxdf

from tests.harness import acqd
from tests.processing.shaken import TURN, clock, noisy, walking


def table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.6f", ",", header=header, comments="")
    return path


def test_two_tables_are_aligned_drawn_and_merged(tmp_path):
    true, _ = clock(0, 40, 100)
    ours = table(tmp_path / "imu.csv", "acc_x,acc_y,acc_z", noisy(walking(true), 0.05))
    true, _ = clock(7.5, 30, 250, ppm=200)
    theirs = table(tmp_path / "amp.csv", "AUX1,AUX2", noisy(walking(true) @ TURN[:, :2], 0.05))
    merged, plot = tmp_path / "both.xdf", tmp_path / "sync.png"
    arguments = "sync", ours, theirs, "--rate", 100, "--other-rate", 250, "--output", merged
    found = json.loads(acqd(*arguments, "--json", "--plot", plot).stdout)
    assert found["offset_s"] == pytest.approx(7.5, abs=2e-4)
    assert found["drift_ppm"] == pytest.approx(200, abs=10)
    assert plot.read_bytes().startswith(b"\x89PNG")
    streams, _ = pyxdf.load_xdf(merged)
    assert np.abs(streams[1]["time_stamps"] - true).max() < 2e-4
    assert "exists" in acqd(*arguments, status=2).stderr


def test_an_unsure_alignment_fails_and_writes_nothing(tmp_path):
    times, _ = clock(0, 10, 100)
    path = table(tmp_path / "walk.csv", "time,acc_x,acc_y,acc_z", times, walking(times, uneven=0))
    done = acqd("sync", path, path, "--method", "xcorr", "-o", tmp_path / "both.xdf", status=1)
    assert "strides are all alike" in done.stderr
    assert "offset" not in done.stdout
    assert not (tmp_path / "both.xdf").exists()


def test_two_real_devices_that_were_shaken_together(data):
    done = acqd("sync", data / "sync/faros.csv.gz", data / "sync/physilog.csv.gz", "--json")
    assert json.loads(done.stdout)["offset_s"] == pytest.approx(-3.74, abs=0.01)
