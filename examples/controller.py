"""A 200 Hz mid-level controller that takes its mode from acqd. It prints; it drives nothing.

    python examples/controller.py RIG [mqtt://HOST:PORT]

An illustration of the protocol, not a safety case: what is safe depends on the device.
"""

import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from acqd.intent import Event, Intent, IntentClient

PERIOD_S = 1 / 200
SAFE = "safe"  # for a knee, high resistance to bending in stance and a passive swing
MODES = {"sit", "stand", "walk", "stair_ascent", "stair_descent", "ramp_ascent", "ramp_descent"}
STILL = {"sit", "stand", SAFE}
NO_STEPS_S = 1.5  # with no gait event for this long, the leg is at rest
LEAST_CONFIDENCE = 0.6


@dataclass
class Controller:
    mode: str = SAFE
    last_event: float = float("-inf")

    def step(self, now: float, intent: Intent | None, events: Sequence[Event]) -> str:
        if events:
            self.last_event = now
        if intent is None or intent.label not in MODES:
            self.mode = SAFE  # at once: the next event may never be announced
        elif intent.state != "held" and intent.confidence >= LEAST_CONFIDENCE:
            at_event = any(event.name in ("heel_strike", "toe_off") for event in events)
            # Sitting and standing have no events to wait for.
            at_rest = now - self.last_event > NO_STEPS_S and intent.label in STILL
            if at_event or at_rest:
                self.mode = intent.label
        return self.mode


def main(rig: str, *broker: str) -> None:
    controller, shown = Controller(), ""
    with IntentClient(rig, *broker) as client:
        while True:
            now = time.perf_counter()
            mode = controller.step(now, client.current(), client.events())
            client.report_mode(None if mode == SAFE else mode)
            if mode != shown:
                shown = mode
                print(f"{mode} {client.reason}", flush=True)
            time.sleep(PERIOD_S - time.perf_counter() % PERIOD_S)


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3:
        sys.exit(__doc__)
    with suppress(KeyboardInterrupt):
        main(*sys.argv[1:])
