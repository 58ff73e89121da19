"""Tells how late a message is, although the sender's clock and ours are unrelated."""

from dataclasses import dataclass

_DRIFT = 500e-6  # the fastest that NTP slews a clock
_STEADY_S = 0.05
_PROBATION_S = 0.1
_RUNS = 8


@dataclass
class _Run:
    floor: float  # the least arrival time less sending time
    seen: float
    steady_since: float
    trusted: bool = False


class Freshness:
    """The quickest message sets the floor, and whatever another takes beyond that is lateness.

    A backlog cannot set the floor: it arrives faster than it was sent, and no sender is believed
    until its messages have kept pace with our clock for a while.
    """

    def __init__(self) -> None:
        self._runs: dict[str, _Run] = {}

    def sent_at(self, run: str, sent: float, arrived: float) -> float | None:
        """When, on our clock, a message left. None while that cannot be known."""
        lag = arrived - sent
        known = self._runs.pop(run, None) or _Run(lag, arrived, arrived)
        self._runs[run] = known
        if len(self._runs) > _RUNS:
            del self._runs[next(iter(self._runs))]
        known.floor += _DRIFT * (arrived - known.seen)
        known.seen = arrived
        if not known.trusted:
            if lag < known.floor - _STEADY_S:
                known.floor, known.steady_since = lag, arrived
            waited = arrived - known.steady_since >= _PROBATION_S
            known.trusted = waited and lag <= known.floor + _STEADY_S
            if not known.trusted:
                return None
        known.floor = min(known.floor, lag)
        return sent + known.floor
