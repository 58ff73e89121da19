"""Runs a rig from start to stop, for `acqd run`, `demo` and `replay`."""

import asyncio
import math
from collections.abc import Callable
from typing import Any

from acqd.errors import UserError
from acqd.lsl.network import now
from acqd.service.config import Config
from acqd.service.display import display
from acqd.service.platform import on_stop_signal, run
from acqd.service.supervisor import Part, Supervisor

_REFRESH_S = 0.2
_DRAIN_S = 0.6  # after a recording's last sample, for its last decisions to get out


def serve(
    config: Config,
    *,
    only: Part | None = None,
    duration: float | None = None,
    needs_broker: bool = False,
) -> None:
    """Returns after `duration` seconds, on a signal, or when every device has ended."""
    supervisor = Supervisor(config, only)
    supervisor.check()
    with display() as show:
        run(_until_stopped(supervisor, show, duration or math.inf, needs_broker))


async def _until_stopped(
    supervisor: Supervisor, show: Callable[[Any], None], duration: float, needs_broker: bool
) -> None:
    running = asyncio.create_task(_run(supervisor, show, duration, needs_broker))

    def stop() -> None:
        running.cancel()

    on_stop_signal(stop)
    try:
        await asyncio.wait([running])
    finally:
        await supervisor.stop()
    if not running.cancelled():
        running.result()


async def _run(
    supervisor: Supervisor, show: Callable[[Any], None], duration: float, needs_broker: bool
) -> None:
    async def check_broker() -> None:
        if needs_broker and (problem := supervisor.status()["broker"]["problem"]):
            raise UserError(problem)

    await supervisor.start(check_broker)
    print(_ready(supervisor), flush=True)
    end = now() + duration
    while now() < end:
        status = supervisor.status()
        show(status)
        states = {device["state"] for device in status["devices"].values()}
        if states == {"ended"} and supervisor.only != "inference":
            end = min(end, now() + _DRAIN_S)
        await asyncio.sleep(min(_REFRESH_S, end - now()))


def _ready(supervisor: Supervisor) -> str:
    status = supervisor.status()
    parts = [f"ready: rig {status['rig']}", f"{len(status['streams'])} streams on LSL"]
    if supervisor.broker_url:
        parts.append(f"intents on acqd/{status['rig']}/intent at {supervisor.broker_url}")
    return ", ".join(parts)
