import json
import subprocess
import sys

import numpy as np

from acqd.intent import IntentClient
from acqd.recordings.read import read_recording
from tests.deployment.hosts import Lab, unconfigured
from tests.harness import ACQD, until
from tests.rigs import SIMULATED, Listener, Mosquitto, Service, Watcher, write_config

LAB = '[lsl]\nscope = "lab"\n'
VIEWER = "import pylsl; print(*sorted({i.source_id() for i in pylsl.resolve_streams(3)}))"


def configured(folder, name, rig, tables):
    (folder / name).mkdir()
    return write_config(folder / name, rig, tables)


def started(lab, host, config, *arguments, ahead=0):
    prefix = lab.prefix(host, ahead)
    return Service("run", "-c", config, *arguments, prefix=prefix, env=unconfigured())


def test_three_computers_two_rigs_a_cut_link_and_clocks_that_differ(tmp_path, model_file):
    with Lab("devices", "model", "knee") as lab, lab.on("knee"):
        outward = f"listener 1884 {lab.address['knee']}\nallow_anonymous true\n"
        tables = f"{LAB}[inference]\nmodel = '{model_file}'\n"
        tables += f"[mqtt]\nurl = 'mqtt://{lab.address['knee']}:1884'\n"
        left = configured(tmp_path, "left", "left", SIMULATED + tables)
        # The second rig has the same device and channels, but a wearer who does other things.
        right = configured(tmp_path, "right", "left2", SIMULATED + "seed = 7\n" + tables)
        with (
            Mosquitto(tmp_path, outward) as broker,
            started(lab, "model", left, "--only", "inference", ahead=9000),
            started(lab, "devices", left, "--only", "acquisition", ahead=500),
            started(lab, "model", right, ahead=9000),
            IntentClient("left", broker.url) as client,
            Listener(broker.port, "left") as listener,
            Listener(broker.port, "left2") as neighbour,
            Watcher(client, clock_offset=500) as watcher,
        ):
            until(lambda: client.current() and watcher.returned > 200, 120)
            status = listener.next(listener.statuses)
            assert status["streams"].keys() == {"left.wearer.imu", "left.wearer.emg"}

            with lab.cut("devices"):
                until(lambda: "left.health is missing" in client.reason)
                assert client.current() is None
                neighbour.next(neighbour.intents, lambda intent: intent["label"])
            until(client.current, 120)

            with lab.cut("model"):
                until(lambda: "offline" in client.reason)
            until(client.current, 120)

            again = [*lab.prefix("knee"), *ACQD, "run", "-c", left, "--only", "acquisition"]
            refused = subprocess.run(again, env=unconfigured(), capture_output=True, text=True)
            assert refused.returncode == 2
            assert "already running" in refused.stderr
            assert "on devices" in refused.stderr

    assert watcher.expired == []
    for heard, ahead in ((listener, 500), (neighbour, 9000)):
        labelled = [intent for intent in heard.intents if intent["label"]]
        unexplained = [i["arrived"] + ahead - i["time"] - i["age_ms"] / 1000 for i in labelled]
        assert abs(np.median(unexplained)) < 0.05  # so each rig's times come from its own devices
    (path,) = (tmp_path / "left" / "recordings").glob("*.xdf")
    recording = read_recording(path)
    assert all(np.diff(s.times).max() < 1.5 / s.spec.rate for s in recording.signals)
    decisions = next(s for s in recording.streams if s.spec.name == "left.decisions")
    told = [
        (t, json.loads(text)) for t, (text,) in zip(decisions.times, decisions.values, strict=True)
    ]
    assert 0 < np.median([t - intent["time"] for t, intent in told if intent["label"]]) < 0.25


def test_two_computers_cannot_send_one_rigs_intents_to_one_broker(tmp_path):
    with Lab("one", "two") as lab, lab.on("one"):
        outward = f"listener 1884 {lab.address['one']}\nallow_anonymous true\n"
        tables = f"{SIMULATED}[mqtt]\nurl = 'mqtt://{lab.address['one']}:1884'\n"
        config = write_config(tmp_path, "lab1", tables)
        with Mosquitto(tmp_path, outward), started(lab, "one", config):
            again = [*lab.prefix("two"), *ACQD, "run", "-c", config, "--duration", "1"]
            refused = subprocess.run(again, env=unconfigured(), capture_output=True, text=True)
    assert refused.returncode == 2
    assert "already sending intents" in refused.stderr
    assert "from one" in refused.stderr


def test_the_default_scope_looks_only_at_its_own_computer_but_hides_from_nobody(tmp_path):
    config = write_config(tmp_path, "lab1")
    with Lab("one", "two") as lab, started(lab, "one", config), started(lab, "two", config):
        viewer = [*lab.prefix("one"), sys.executable, "-c", VIEWER]
        found = subprocess.run(viewer, env=unconfigured(), capture_output=True, text=True).stdout
    parts = "wearer.imu", "wearer.emg", "labels"
    assert {f"acqd:one:lab1.{part}" for part in parts} <= set(found.split())
    assert "acqd:two:lab1.health" in found
