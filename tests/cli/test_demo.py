import asyncio
import json
import subprocess
import sys

from acqd.intent import IntentClient
from tests.deployment.hosts import Lab
from tests.harness import ROOT, acqd, until
from tests.rigs import Listener, Service, inlet, pull


def test_the_demo_gives_right_labels_to_every_kind_of_subscriber(tmp_path):
    # A computer of its own, since the demo and `listen` use the usual ports and rig name.
    with Lab("alone") as lab, lab.on("alone"), Service("demo", cwd=tmp_path) as demo:
        assert demo.broker_port == 1883
        example = [sys.executable, ROOT / "examples" / "controller.py", "demo"]
        with (
            Listener(1883, "demo") as listener,
            inlet("demo.wearer.labels") as wearer,
            subprocess.Popen(example, stdout=subprocess.PIPE, text=True) as controller,
        ):
            try:
                lines = acqd("listen", "--json", "--duration", 3).stdout.splitlines()
                assert asyncio.run(first_change()).state in ("ok", "held", "degraded")
                times, truths = pull(wearer, 5)
                until(lambda: any(mode["mode"] == "walk" for mode in listener.modes))
            finally:
                controller.kill()
    assert any(json.loads(line)["label"] for line in lines)
    assert {"heel_strike", "toe_off"} <= {event["event"] for event in listener.events}
    right = [
        intent["label"] == truth
        for start, end, (truth,) in zip(times, times[1:], truths, strict=False)
        for intent in listener.intents
        if intent["label"] and start + 1 < intent["time"] < end - 0.4
    ]
    assert len(right) > 100
    assert sum(right) > 0.9 * len(right)
    assert list(tmp_path.iterdir()) == []


async def first_change():
    async with IntentClient("demo") as client:
        async for intent in client.changes():
            if intent:
                return intent
