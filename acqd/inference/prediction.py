"""Runs a recording through the pipeline, a few seconds at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from acqd.errors import UserError
from acqd.inference.decision import Decider, Decision
from acqd.inference.extraction import Extractor, Rows
from acqd.inference.model import Model
from acqd.inference.plan import Plan
from acqd.processing.corrections import Corrections
from acqd.recordings.recording import Recording

CHUNK_S = 2.0


def rows_of(
    plan: Plan,
    recording: Recording,
    progress: Callable[[float], None] | None = None,
    *,
    allow_missing: bool = False,
) -> Iterator[Rows]:
    """Exactly the features that a live pipeline would have had."""
    try:
        specs = [stream.spec for stream in recording.streams]
        extractor = Extractor(plan, specs, allow_missing=allow_missing)
    except UserError as error:
        raise UserError(f"{recording.name}: {error}") from None
    values = {s.spec.name: s.values for s in recording.signals if s.spec.name in extractor.streams}
    corrections = Corrections.recorded_in(recording)
    times = {s.spec.name: corrections.apply(s.spec.name, s.times) for s in recording.signals}
    fed = dict.fromkeys(values, 0)
    total = sum(map(len, values.values()))
    while left := [name for name in fed if fed[name] < len(values[name])]:
        # Feeding whichever stream is furthest behind keeps them all within a chunk of each other.
        name = min(left, key=lambda n: times[n][fed[n] - 1] if fed[n] else -np.inf)
        start = fed[name]
        stop = np.searchsorted(times[name][start:], times[name][start] + CHUNK_S)
        fed[name] += max(1, int(stop))
        extractor.push(name, times[name][start : fed[name]], values[name][start : fed[name]])
        ended = [n for n in fed if fed[n] == len(values[n])]
        if len(ended) < len(fed):
            yield from extractor.advance(ended)
        if progress:
            progress(sum(fed.values()) / total)
    for name in fed:  # the stream that goes on longest has the last word
        yield from extractor.advance(set(fed) - {name})


def decisions_in(
    model: Model,
    recording: Recording,
    progress: Callable[[float], None] | None = None,
    *,
    allow_missing: bool = False,
) -> Iterator[Decision]:
    decider = Decider(model)
    for rows in rows_of(model.plan, recording, progress, allow_missing=allow_missing):
        yield from decider.decide(rows)


def predict(model: Model, recording: Recording, *, allow_missing: bool = False) -> list[Decision]:
    """The decisions that a controller would have been sent during this recording."""
    return list(decisions_in(model, recording, allow_missing=allow_missing))
