"""The inference process: samples in from LSL, intents out on MQTT and LSL."""

import asyncio
import gc
import json
import logging
import math
import socket
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

from acqd.errors import UserError, listed
from acqd.inference.announcer import Announcer, Message
from acqd.inference.live_model import LiveModel
from acqd.inference.model import Model, load_model
from acqd.inference.pipeline import Decision
from acqd.inference.worker_outputs import WorkerOutputs
from acqd.intent.broker import Broker
from acqd.intent.messages import read_mode
from acqd.intent.publisher import Publisher
from acqd.lsl.feed import Feed
from acqd.lsl.network import now
from acqd.lsl.search import FIREWALL
from acqd.lsl.waiting import eventually
from acqd.streams import Block, Side, StreamSpec

log = logging.getLogger(__name__)

_TICK_S = 0.025
_WARM_UP_S = 1.5  # a new model runs beside the old one for this long, to fill its windows
_TRIAL_S = 15.0
_HEALTH_LOST_S = 2.0
_SEARCH_S = 5.0


class Worker:
    """The supervisor calls `open`, `bind` and `begin`, and after that `use_model` at any time."""

    def __init__(self, rig: str, broker: Broker, valid_s: float, patience_s: float) -> None:
        self._rig = rig
        self._patience_s = patience_s
        self._loop = asyncio.get_running_loop()
        self._inbox: deque[tuple[Block, float]] = deque(maxlen=20_000)
        self._announcer = Announcer(valid_s, now())
        self._publisher = Publisher(rig, broker, self._status, self._on_mode)
        self._outputs: WorkerOutputs | None = None
        self._feed = Feed(Side.HEALTH.of(rig), self._deliver)
        self._tasks: list[asyncio.Task[None]] = []
        self._binding = asyncio.Lock()
        self._model: Model | None = None
        self._live: LiveModel | None = None
        self._candidate: LiveModel | None = None
        self._candidate_since = self._offset = 0.0
        self._health: dict[str, Any] = {}
        self._problem = ""
        self._awake, self._woke, self._health_at = 0.0, now(), 0.0
        self._mode: tuple[str | None, float] = None, math.inf
        self._malformed = self._missed = 0
        self._stepping = self._scheduled = False

    async def open(self, model: str | None) -> None:
        if model:
            self._model = await asyncio.to_thread(load_model, Path(model))
            self._announcer.model = self._model.id
        self._stepping = True
        self._tasks.append(asyncio.create_task(self._tick()))

    async def bind(self, wait_s: float) -> None:
        """Waits a while for the rig's streams, and raises if the model does not suit them."""
        await eventually(lambda: self._health, wait_s)
        if self._health and await eventually(self._streams_known, 20):
            await self._rebind(strict=True)
            await eventually(lambda: not self._live or self._live.streams <= self._feed.open, 10)

    async def begin(self) -> None:
        self._outputs = WorkerOutputs(self._rig, self._publisher)
        self._tasks.append(asyncio.create_task(self._publisher.run()))
        self._tasks.append(asyncio.create_task(self._keep_bound()))
        await self._publisher.tried.wait()
        gc.collect()
        gc.freeze()  # a full collection of all that is loaded would cost several decisions

    async def use_model(self, path: str) -> str:
        """Swaps models with no pause in the intents, and returns the new one's id."""
        model = await asyncio.to_thread(load_model, Path(path))
        async with self._binding:
            if not await eventually(self._streams_known, 10):
                raise UserError(f"{path} cannot be tried, because {self._reason()}")
            candidate = await self._bind(model, strict=True)
            self._candidate, self._candidate_since, self._problem = candidate, math.inf, ""
            self._follow()
            await eventually(lambda: self._candidate is None, _TRIAL_S)
            self._candidate = None
            self._follow()
        if self._live is not candidate:
            problem, self._problem = self._problem or "it made no decision on live samples", ""
            raise UserError(f"{path} was not put live: {problem}. Check the sensors, or retrain.")
        return model.id

    def report(self) -> dict[str, Any]:
        for task in self._tasks:
            if task.done():
                task.result()  # ends the process, so that the supervisor starts a sound one
        report = self._status() | {"intent": self._announcer.latest}
        return report | {"broker_problem": self._publisher.problem}

    async def close(self) -> None:
        self._step()
        self._stepping = False
        self._send(self._announcer.unavailable(now(), "acqd is stopping"))
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._feed.close()

    def _deliver(self, block: Block) -> None:
        self._inbox.append((block, now()))
        if not self._scheduled:
            self._scheduled = True
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._step)

    async def _tick(self) -> None:
        while True:
            due_in = self._announcer.due_in(now()) if self._outputs else _TICK_S
            await asyncio.sleep(min(_TICK_S, max(due_in, 0.001)))
            self._step()
            if self._outputs and self._announcer.due_in(now()) <= 0:
                self._send(self._announcer.heartbeat(now(), self._reason()))

    def _step(self) -> None:
        self._scheduled = False
        if not self._stepping:
            return
        woke = now()
        self._awake += min(woke - self._woke, 2 * _TICK_S)
        self._woke = woke
        self._announcer.offset = self._feed.offset
        if woke > self._mode[1]:
            self._set_mode(None, math.inf)
        taken = [self._inbox.popleft() for _ in range(len(self._inbox))]
        blocks = [block for block, _ in taken]
        for block in blocks:
            if Side.HEALTH.names(block.stream):
                self._on_health(json.loads(block.values[-1, 0]))
        if self._live:
            decisions = self._run(self._live, blocks)
            for message in self._announcer.announce(decisions, now()):
                self._send(message)
            if decisions and taken and now() - taken[0][1] > self._live.model.step_s:
                self._missed += 1
            for event in self._live.pipeline.take_events():
                if self._outputs:
                    self._outputs.event(event, self._announcer.run, self._feed.offset)
        if self._candidate:
            self._try(self._candidate, blocks)

    def _run(self, live: LiveModel, blocks: list[Block]) -> list[Decision]:
        try:
            for block in blocks:
                live.push(block, self._awake)
            return live.decide(self._awake)
        except Exception as error:  # the controller hears why, and the model is bound afresh
            self._problem = f"the model failed with {error!r}"
            log.error("%s", self._problem)
            if live is self._candidate:
                self._candidate = None
            else:
                self._live = None
            return []

    def _try(self, candidate: LiveModel, blocks: list[Block]) -> None:
        decisions = self._run(candidate, blocks)
        candidate.pipeline.take_events()
        if not decisions:
            return
        self._candidate_since = min(self._candidate_since, self._awake)
        if decisions[-1].state == "unavailable":
            self._problem = decisions[-1].reason or ""
        elif not self._live or self._awake - self._candidate_since >= _WARM_UP_S:
            self._model, self._candidate = candidate.model, None
            self._announcer.model = candidate.model.id
            self._go_live(candidate)
            log.info("model %s is live", candidate.model.id)

    def _send(self, message: Message) -> None:
        if self._outputs:
            self._outputs.intent(message, self._feed.offset)

    def _signals(self) -> list[StreamSpec]:
        names = [*self._health.get("streams", ()), Side.SYNC.of(self._rig)]
        return [self._feed.specs[name] for name in names if name in self._feed.specs]

    def _streams_known(self) -> bool:
        return bool(self._health) and len(self._signals()) > len(self._health["streams"])

    async def _bind(self, model: Model, *, strict: bool) -> LiveModel:
        # A device that has yet to connect may be the one with the missing channels.
        strict &= all(d["state"] != "connecting" for d in self._health["devices"].values())
        specs = self._signals()
        return await asyncio.to_thread(LiveModel, model, specs, self._patience_s, strict=strict)

    async def _rebind(self, *, strict: bool) -> None:
        async with self._binding:
            self._offset = self._feed.offset
            try:
                if self._model:
                    self._go_live(await self._bind(self._model, strict=strict))
            except UserError as error:
                if strict:
                    raise
                self._live, self._problem = None, str(error)

    async def _keep_bound(self) -> None:
        while True:
            await asyncio.sleep(0.25)
            changed = not self._live or list(self._live.specs) != self._signals()
            rebooted = abs(self._feed.offset - self._offset) > 1  # its times start again
            if self._streams_known() and (changed or rebooted):
                await self._rebind(strict=False)

    def _go_live(self, live: LiveModel) -> None:
        self._live, self._problem = live, ""
        self._set_mode(*self._mode)
        self._follow()
        self._publisher.status_changed()

    def _follow(self) -> None:
        self._feed.follow(
            {s for live in (self._live, self._candidate) if live for s in live.streams}
        )

    def _on_health(self, health: dict[str, Any]) -> None:
        def states(of: dict[str, Any]) -> list[str]:
            return [
                part["state"] for key in ("devices", "sync") for part in of.get(key, {}).values()
            ]

        if states(health) != states(self._health):
            self._publisher.status_changed()
        self._health, self._health_at = health, self._awake
        self._feed.expect([*health["streams"], Side.SYNC.of(self._rig)])

    def _on_mode(self, payload: bytes) -> None:
        try:
            mode, seconds = read_mode(payload)
            if mode is not None and mode not in (self._model.labels if self._model else ()):
                raise ValueError("not one of the model's labels")
        except ValueError:
            self._malformed += 1
        else:
            self._set_mode(mode, now() + seconds)

    def _set_mode(self, mode: str | None, until: float) -> None:
        self._mode = mode, until
        if self._live:
            self._live.pipeline.set_mode(mode if mode in self._live.model.labels else None)

    def _rig_is_silent(self) -> bool:
        return not self._health or self._awake - self._health_at > _HEALTH_LOST_S

    def _reason(self) -> str:
        """Why there is no decision, if the worker knows."""
        if self._feed.problem:
            return self._feed.problem
        if self._awake < _SEARCH_S and not self._streams_known():
            return "looking for the rig's streams"
        if self._rig_is_silent():
            return f"the LSL stream {Side.HEALTH.of(self._rig)} is missing. Start acqd. {FIREWALL}"
        if self._model is None:
            return "no model is live"
        if hidden := self._health["streams"].keys() - self._feed.specs.keys():
            return f"the LSL stream {listed(sorted(hidden))} is missing. {FIREWALL}"
        if self._live and self._live.silent:
            return f"no samples from {listed(self._live.silent)}"
        return "" if self._live else self._problem

    def _status(self) -> dict[str, Any]:
        health = {"devices": {}, "streams": {}, "sync": {}} | self._health
        if self._rig_is_silent():
            lost = {"state": "lost", "problem": "the acquisition process does not answer"}
            health |= {"devices": dict.fromkeys(health["devices"], lost), "sync": {}}
        return {
            "state": "online",
            "host": socket.gethostname(),
            "run": self._announcer.run,
            "model": self._announcer.model,
            "labels": list(self._model.labels) if self._model else [],
            **health,
            "faults": dict(self._live.pipeline.faults) if self._live else {},
            "mode": self._mode[0],
            "malformed_modes": self._malformed,
            "delay_ms": self._announcer.delay_ms(),
            "missed_deadlines": self._missed,
            "dropped_decisions": self._announcer.dropped,
        }
