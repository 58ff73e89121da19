"""Bad input ends with one message and status 2, before anything starts."""

import socket

import pytest

from tests.harness import acqd
from tests.rigs import SIMULATED, Service, write_config


def refused(config):
    done = acqd("run", "-c", config, "--duration", 1, status=2)
    assert done.stdout == ""
    assert len(done.stderr.splitlines()) == 1, done.stderr
    assert not (config.parent / "recordings").exists()
    return done.stderr


def with_model(path, port=0):
    return f"[inference]\nmodel = '{path}'\n[mqtt]\nport = {port}\n"


def test_no_configuration(tmp_path):
    assert "acqd init" in acqd(status=2, cwd=tmp_path).stderr


def test_missing_model(tmp_path, rig):
    assert "acqd train" in refused(write_config(tmp_path, rig, SIMULATED + with_model("no.acqm")))


def test_damaged_model(tmp_path, rig, model_file):
    (tmp_path / "cut.acqm").write_bytes(model_file.read_bytes()[:3000])
    assert "cut.acqm" in refused(write_config(tmp_path, rig, SIMULATED + with_model("cut.acqm")))


def test_model_whose_channels_the_rig_lacks(tmp_path, rig, model_file):
    tables = SIMULATED + "sensors = ['imu']\n" + with_model(model_file)
    assert "quadriceps_emg" in refused(write_config(tmp_path, rig, tables))


@pytest.mark.parametrize("owner", ["broker", "console"])
def test_taken_port(tmp_path, rig, model_file, owner):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        table = with_model(model_file, port) if owner == "broker" else f"[console]\nport = {port}\n"
        message = refused(write_config(tmp_path, rig, SIMULATED + table))
    assert f"{owner} cannot use port {port}" in message


def test_recording_folder_that_cannot_be_written(tmp_path, rig):
    tables = SIMULATED + "[recording]\nfolder = 'service.toml/inside'\n"
    assert "recording.folder" in refused(write_config(tmp_path, rig, tables))


def test_second_start_names_the_first(tmp_path, rig):
    config = write_config(tmp_path, rig, SIMULATED + "[recording]\nautostart = false\n")
    with Service("run", "-c", config) as first:
        assert f"process {first.process.pid} on {socket.gethostname()}" in refused(config)
