"""Pairs of sensors whose offset is known by construction, made from real movement."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

GRAVITY = 9.80665
NOISE = 0.1  # m/s^2
HUGADB_RATE, GAIT_RATE = 58.8, 204.8


class Movement(NamedTuple):
    """A real accelerometer's samples in m/s^2, which stand for what the segment did."""

    values: np.ndarray
    rate: float

    @property
    def seconds(self) -> float:
        return len(self.values) / self.rate

    def seen(self, times: np.ndarray, rate: float) -> np.ndarray:
        """What a sensor at `rate` reads at these true times. It shares no code with acqd."""
        first = max(int((times[0] - 1) * self.rate), 0)
        part = self.values[first : int((times[-1] + 1) * self.rate)]
        fine = signal.resample_poly(part, 4, 1, axis=0, padtype="line")
        if rate < self.rate:
            low = signal.butter(4, 0.4 * rate, fs=4 * self.rate, output="sos")
            fine = signal.sosfiltfilt(low, fine, axis=0)
        return CubicSpline((first + np.arange(len(fine)) / 4) / self.rate, fine)(times)


class Sensor(NamedTuple):
    times: np.ndarray
    values: np.ndarray
    rate: float


class Case(NamedTuple):
    reference: Sensor
    other: Sensor
    offset: float  # the truth, half way through `other`


def gait_events(data: Path) -> list[Movement]:
    found = []
    for name in ("imu_sample", "imu_sample_healthy_stair_up", "imu_sample_healthy_stair_down"):
        table = pd.read_csv(data / "gait-events" / f"{name}.csv", header=[0, 1], index_col=0)
        for foot in ("left_sensor", "right_sensor"):
            found.append(Movement(table[foot][["acc_x", "acc_y", "acc_z"]].to_numpy(), GAIT_RATE))
    return found


def hugadb(data: Path, sensor: str) -> list[Movement]:
    """`sensor` is rf, rs or rt for the right foot, shin or thigh."""
    columns = [f"acc_{sensor}_{axis}" for axis in "xyz"]
    paths = sorted((data / "hugadb").glob("*.txt"))
    tables = (pd.read_csv(path, sep="\t", comment="#", usecols=columns) for path in paths)
    return [Movement(table.to_numpy() * 2 * GRAVITY / 32768, HUGADB_RATE) for table in tables]


def moving_span(
    movements: list[Movement], seconds: float, random: np.random.Generator
) -> tuple[Movement, float]:
    """A movement, and a time from which it is not at rest for `seconds`."""
    while True:
        movement = movements[random.integers(len(movements))]
        if movement.seconds > seconds + 6:
            start = random.uniform(3, movement.seconds - seconds - 3)
            rows = slice(int(start * movement.rate), int((start + seconds) * movement.rate))
            if np.linalg.norm(movement.values[rows].std(axis=0)) > 1:
                return movement, start


def make_case(
    movement: Movement, start: float, seconds: float, random: np.random.Generator, *,
    turned: bool = True,
) -> Case:  # fmt: skip
    """The second sensor has another rate, offset, drift and orientation, and may lack an axis."""
    rate, other_rate = random.choice([100, 148.148, 200, 240, 1000], 2, replace=False)
    offset, drift = random.uniform(-1.5, 1.5), random.uniform(-100e-6, 100e-6)
    times = start - 2 + np.arange(round((seconds + 4) * rate)) / rate
    true = start + random.uniform(0, 0.01) + np.arange(round(seconds * other_rate)) / other_rate
    turn = Rotation.random(rng=random).as_matrix() if turned else np.eye(3)
    turn = (turn * random.choice([-1, 1]))[:, : random.choice([2, 3])]
    ours, theirs = movement.seen(times, rate), movement.seen(true, other_rate) @ turn
    stamps = true - offset - drift * (true - true.mean())
    return Case(
        Sensor(times, random.normal(ours, NOISE), rate),
        Sensor(stamps, random.normal(theirs, NOISE), other_rate),
        offset,
    )
