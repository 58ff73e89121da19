"""A recording in memory, whatever file it came from."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from acqd.streams import Array, StreamSpec


@dataclass(frozen=True)
class Stream:
    """All samples of one stream. A gap is a jump in `times`; a missing value is NaN."""

    spec: StreamSpec
    times: Array  # seconds, on the recording's own axis
    values: Array


class Interval(NamedTuple):
    """An activity from `start` up to, but not including, `end`."""

    start: float
    end: float
    label: str


@dataclass(frozen=True)
class Recording:
    name: str  # the file's name without folder or endings
    streams: tuple[Stream, ...]
    labels: tuple[Interval, ...] = ()  # in order, never overlapping; time between is unlabelled
    wearer: str = ""
    day: str = ""
    trial: str = ""
    path: Path | None = None
    meta: dict[str, Any] = field(default_factory=dict)  # configuration, versions and model id

    @property
    def signals(self) -> tuple[Stream, ...]:
        return tuple(stream for stream in self.streams if not stream.spec.is_markers)
