"""From blocks of samples to rows of features, at times on an absolute grid."""

import math
from collections import deque
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

import numba
import numpy as np

from acqd.errors import UserError
from acqd.inference.binding import Source, bind
from acqd.inference.lane import Lane
from acqd.inference.plan import Plan
from acqd.processing.gait_events import LATEST_S, GaitEvent, GaitEventDetector, gait_channels
from acqd.processing.intake import TOLERANCE_S, Intake
from acqd.processing.norms import STATISTICS
from acqd.processing.quality import Gauge
from acqd.streams import Array, StreamSpec

INTERVAL = "interval"  # the cause of a classification that no gait event asked for
BATCH = 256  # grid points at a time
WARM_UP_MS = 250  # at most this long passes after a start or a gap before the first decision
LONGEST_LEAD_S = 60  # how far one stream may run ahead of the decisions before it loses samples


class Rows(NamedTuple):
    """Some grid points, each of which gets a decision, and the features of those to classify."""

    ticks: list[int]  # the grid point, in steps since time 0
    times: list[float]  # of the newest sample used
    events: list[str]  # why it is classified; "" where the label is only repeated
    absent: Array  # (points, the model's channels): 0; 1 if it is silent; 2 if it is no number
    ends: Array  # for each row of x, when its windows end
    x: Array  # (classified points, features), float32; NaN for a missing channel's
    checks: list[Array | None]  # at some points, (channels, STATISTICS) of the raw samples


class Feed:
    """Everything that works on one stream."""

    def __init__(self, plan: Plan, source: Source) -> None:
        self.source = source
        self.intake = Intake(source.rate, source.columns, source.factors, plan.recipe.bridge_ms)
        self.gauge = Gauge(source.rate)
        self.intake.reach = self.gauge.length
        place = {wanted.name: index for index, wanted in enumerate(plan.channels)}
        self.places = np.array([place[wanted.name] for wanted in source.inputs], np.int64)
        names = {wanted.name for wanted in source.inputs}
        self.lanes = [
            Lane(chain, source, self.intake)
            for chain in plan.chains
            if any(parts <= names for parts in chain.made_from.values())
        ]
        self.detector: GaitEventDetector | None = None
        self._gait_columns: list[int] = []

    def detect_events_in(self, names: Collection[str]) -> None:
        inputs = self.source.inputs
        self._gait_columns = [i for i, wanted in enumerate(inputs) if wanted.name in names]
        channels = [inputs[i].channel for i in self._gait_columns]
        with suppress(UserError):  # what is left of the sensor will not do: intervals take over
            self._gait_columns = [self._gait_columns[i] for i in gait_channels(channels, "")]
        channels = [inputs[i].channel for i in self._gait_columns]
        self.detector = GaitEventDetector(channels, self.source.rate)

    def push(self, times: Array, values: Array) -> list[GaitEvent]:
        intake = self.intake
        stamped = intake.stamps.first + intake.stamps.size
        rows = intake.push(times, values)
        for lane in self.lanes:
            lane.push(rows)
        if self.detector is None:
            return []
        stamps = intake.stamps.rows[stamped - intake.stamps.first : intake.stamps.size]
        if len(stamps) < len(rows):  # the detector sees gaps for itself
            rows = intake.rows.rows[stamps[:, 1].astype(np.int64) - intake.rows.first]
        return self.detector.push(stamps[:, 0].copy(), rows.take(self._gait_columns, axis=1))

    def forget_before(self, time: float) -> None:
        needed_from = self.intake.forget_before(max(time, self.intake.newest - LONGEST_LEAD_S))
        for lane in self.lanes:
            lane.rows.needed_from = needed_from


class Extractor:
    """The first half of the pipeline, and all that training needs of it."""

    def __init__(
        self,
        plan: Plan,
        specs: Sequence[StreamSpec],
        *,
        allow_missing: bool = False,
        announce: bool = False,
    ) -> None:
        """With `announce`, gait events are detected even if the recipe has no use for them."""
        self._plan, self._recipe = plan, plan.recipe
        self.feeds = [Feed(plan, s) for s in bind(plan, specs, allow_missing=allow_missing)]
        self.streams: dict[str, list[Feed]] = {}
        for feed in self.feeds:
            self.streams.setdefault(feed.source.stream, []).append(feed)
        self._attach_detector(announce)
        self.announced: deque[GaitEvent] = deque(maxlen=1024)

        step_ms, events = self._recipe.step_ms, self._recipe.events
        self._step_s = step_ms / 1000
        self._interval = self._recipe.interval_steps
        self._check_every = self._recipe.check_steps * self._recipe.detect_faults
        self._idle = math.ceil(events.idle_ms / step_ms)
        shortest = [c.signal.ages_ms[-1] + min(c.signal.windows_ms) for c in plan.chains]
        self._warm_up = math.ceil(min(max(shortest), WARM_UP_MS) / step_ms)
        slowest_ms = 1000 / max(wanted.rate for wanted in plan.channels)
        self._longest_skip = 1 + math.ceil((self._recipe.bridge_ms + 1.5 * slowest_ms) / step_ms)
        self._history_s = 2 * LATEST_S if events.names else 0.0
        self._channels, self._features = len(plan.channels), len(plan.columns)
        self._start()

    def _attach_detector(self, announce: bool) -> None:
        names = set(self._plan.selection.events)
        if announce and not names:
            channels = [wanted.channel for feed in self.feeds for wanted in feed.source.inputs]
            with suppress(UserError):  # no sensor suits, so there are no events
                picked = gait_channels(channels, self._recipe.events.sensor)
                names = {channels[index].name for index in picked}
        for feed in self.feeds:
            kinds = {wanted.kind for wanted in feed.source.inputs if wanted.name in names}
            if kinds - {"acc"}:
                feed.detect_events_in(names)
                return

    def _start(self) -> None:
        self._next: int | None = None  # the first grid point still open
        self._newest = -math.inf  # the newest sample used
        self._stalled = True  # whether the last grid point had nothing new
        self._last_tick = self._last_event = -math.inf
        self._ready_at = 0
        self._classified = False
        self._waiting: deque[GaitEvent] = deque(maxlen=100_000)
        self._tidy_at = -math.inf

    def reset(self) -> None:
        """Starts afresh, but keeps what was measured at rest."""
        self._start()
        self.announced.clear()
        for feed in self.feeds:
            feed.intake.interrupt()
            if feed.detector:
                feed.detector.reset()

    def push(self, stream: str, times: Array, values: Array) -> None:
        for feed in self.streams.get(stream, ()):
            if events := feed.push(times, values):
                self.announced.extend(events)
                self._waiting.extend(e for e in events if e.name in self._recipe.events.names)

    def awaited(self, without: Collection[str]) -> list[str]:
        """The streams that have not reached the first open grid point."""
        due = -math.inf if self._next is None else self._next
        return [
            f.source.stream
            for f in self.feeds
            if (f.intake.newest + f.intake.period - TOLERANCE_S) / self._step_s <= due
            and f.source.stream not in without
        ]

    def advance(self, without: Collection[str] = ()) -> list[Rows]:
        """Closes every grid point that all streams have reached, except those in `without`."""
        reached = math.inf
        for feed in self.feeds:
            if feed.source.stream not in without:
                reached = min(reached, feed.intake.newest + feed.intake.period)
        if math.isinf(reached):
            self._tidy(-math.inf)
            return []
        stop = math.ceil((reached - TOLERANCE_S) / self._step_s)
        batches = []
        while self._next is None or self._next < stop:
            if self._stalled or self._next is None:  # leap over a gap, however long
                coming = min(feed.intake.next_after(self._newest) for feed in self.feeds)
                leap = math.floor(min(coming, reached) / self._step_s) - 1
                self._next = leap if self._next is None else max(self._next, leap)
            ticks = range(self._next, min(stop, self._next + BATCH))
            self._next = ticks.stop
            if rows := self._close(ticks):
                batches.append(rows)
        if reached > self._tidy_at or not batches:
            self._tidy(self._next * self._step_s - self._history_s)
            self._tidy_at = reached + 0.1
        return batches

    def _tidy(self, time: float) -> None:
        for feed in self.feeds:
            feed.forget_before(time)

    def _ends(self, at: Array) -> tuple[list[Array], Array, Array]:
        newest, absent = np.empty(len(at)), np.empty((len(at), self._channels), np.int8)
        _nothing_heard(newest, absent)
        return [f.intake.close(at, f.places, newest, absent) for f in self.feeds], newest, absent

    def _close(self, ticks: range) -> Rows | None:
        at = np.empty(len(ticks))
        _grid(ticks.start, self._step_s, at)
        ends, newest, absent = self._ends(at)
        kept, times, events, end_times = [], [], [], []
        for index, (tick, time) in enumerate(zip(ticks, newest.tolist(), strict=True)):
            self._stalled = time <= self._newest
            if self._stalled:
                continue
            if tick - self._last_tick > self._longest_skip:
                self._ready_at, self._classified = tick + self._warm_up, False
            self._newest, self._last_tick = time, tick
            if tick < self._ready_at:
                continue
            event, end = self._cause(tick)
            kept.append(index)
            times.append(time)
            events.append(event)
            if event:
                end_times.append(end)
        if not kept:
            return None
        checks = [self._check(ticks[index], index, ends) for index in kept]
        if len(kept) < len(ticks) or events.count(INTERVAL) < len(ticks):
            at, absent = np.array(end_times, np.float64), absent[kept]
            ends = self._ends(at)[0] if end_times else []
        x = np.empty((len(at), self._features), np.float32)
        _unknown(x)
        for feed, feed_ends in zip(self.feeds, ends, strict=False):
            for lane in feed.lanes:
                lane.measure(feed_ends, x)
        return Rows([ticks[index] for index in kept], times, events, absent, at, x, checks)

    def _check(self, tick: int, index: int, ends: list[Array]) -> Array | None:
        if not self._check_every or tick % self._check_every:
            return None
        check = np.empty((self._channels, STATISTICS), np.float32)
        _unknown(check)
        for feed, feed_ends in zip(self.feeds, ends, strict=True):
            feed.gauge.check(feed.intake.rows, int(feed_ends[index]), feed.places, check)
        return check

    def _cause(self, tick: int) -> tuple[str, float]:
        """Why this grid point is classified, if it is, and when its windows end."""
        now = tick * self._step_s
        while self._waiting:
            event = self._waiting[0]
            end = event.time + self._recipe.events.delay_ms / 1000
            if end > now + TOLERANCE_S or event.announced > self._known_by(now):
                break
            self._waiting.popleft()
            if now - end < self._history_s:
                self._last_event, self._classified = tick, True
                return event.name, end
        idle = tick - self._last_event > self._idle
        if not self._classified or (idle and tick % self._interval == 0):
            self._classified = True
            return INTERVAL, now
        return "", now

    def _known_by(self, now: float) -> float:
        """Only samples up to the closing one are sure to have reached the detector."""
        intake = next(feed.intake for feed in self.feeds if feed.detector)
        return min(intake.next_after(now - intake.period + TOLERANCE_S), now + TOLERANCE_S)


# On cold caches, each of these is several times quicker than numpy's way to say it.
@numba.njit(cache=True)
def _grid(first: int, step_s: float, at: Array) -> None:
    for index in range(len(at)):
        at[index] = (first + index) * step_s


@numba.njit(cache=True)
def _nothing_heard(newest: Array, absent: Array) -> None:
    newest[:] = -np.inf
    absent[:] = 1


@numba.njit(cache=True)
def _unknown(table: Array) -> None:
    table[:] = np.nan
