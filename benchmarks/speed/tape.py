"""Plays samples that were made beforehand, and logs when each was in hand. Peers use it too."""

import asyncio
import json
import struct
from pathlib import Path
from time import perf_counter

import numpy as np


class Tape:
    """Stands for a device's link. It loops, and after a stall gives all that is due at once."""

    def __init__(self, path, log):
        described = json.loads(Path(path).with_suffix(".json").read_text(encoding="utf-8"))
        self.rate, self.channels = described["rate"], described["channels"]
        self._block, self._values = described["block"], np.load(path)
        self._log = Path(log).open("wb")  # noqa: SIM115
        self._start, self._count = None, 0

    async def take(self):
        """The next samples, and the number of the first."""
        self._start = self._start or perf_counter()
        first = self._count
        await asyncio.sleep(self._start + (first + self._block) / self.rate - perf_counter())
        due = int((perf_counter() - self._start) * self.rate / self._block) * self._block
        at = first % len(self._values)
        values = self._values[at : at + max(due - first, self._block)]
        self._count += len(values)
        self._log.write(struct.pack("dd", self._count, perf_counter()))
        return values, first

    def close(self):
        self._log.close()


def read_log(log):
    """Rows of (samples so far, when the last of them was in hand)."""
    numbers = np.fromfile(log)
    return numbers[: len(numbers) // 2 * 2].reshape(-1, 2)


def held_at(log, numbers):
    """When the samples with these numbers were in hand; NaN if the log ends before."""
    counts, times = read_log(log).T
    return np.append(times, np.nan)[np.searchsorted(counts, numbers, "right")]
