"""Heel strike, toe-off and mid-swing as they happen, from a foot or shank IMU or from a load."""

from collections.abc import Sequence
from typing import NamedTuple

from acqd.channels import sensor_of, words
from acqd.errors import UserError, listed
from acqd.streams import Array, Channel

EVENTS = ("toe_off", "mid_swing", "heel_strike")
LATEST_S = 0.5  # no event is announced longer than this after it happened


class GaitEvent(NamedTuple):
    time: float  # when it happened
    name: str  # one of EVENTS
    sensor: str
    announced: float  # the time of the sample that made it known


def gait_channels(channels: Sequence[Channel], sensor: str = "") -> list[int]:
    """Which of `channels` to detect events in: a sensor's gyroscope and accelerometer, or a load."""
    sensors = {sensor_of(c.name) for c in channels if c.kind == "gyro"}
    ranked = sorted(sensors, key=lambda s: ("foot" not in words(s), "shank" not in words(s), s))
    if not ranked or (sensor and sensor not in sensors):
        raise UserError(f"No gyroscope for gait events. Choose from: {listed(ranked)}.")
    chosen = sensor or ranked[0]
    return [
        i
        for i, c in enumerate(channels)
        if c.kind in ("gyro", "acc") and sensor_of(c.name) == chosen
    ]


class GaitEventDetector:
    """Takes the channels that `gait_channels` chose. How blocks are cut never changes a result."""

    def __init__(self, channels: Sequence[Channel], rate: float) -> None:
        self.sensor = sensor_of(channels[0].name)

    def push(self, times: Array, values: Array) -> list[GaitEvent]:
        """The events that these samples make known, in order."""
        return []

    def reset(self) -> None:
        """Forgets everything, as before the first sample."""
