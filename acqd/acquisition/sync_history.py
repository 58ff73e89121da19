"""The last few seconds of a stream."""

import math
from collections import deque

import numpy as np

from acqd.streams import Array


class History:
    """Keeps blocks as they are, so adding costs no copy. One thread may add while another reads."""

    def __init__(self, seconds: float) -> None:
        self.newest = -math.inf
        self._seconds = seconds
        self._blocks: deque[tuple[Array, Array]] = deque(maxlen=round(seconds * 2000))

    def add(self, times: Array, values: Array) -> None:
        self._blocks.append((times, values))
        self.newest = float(times[-1])
        self.forget_before(self.newest - self._seconds)

    def forget_before(self, time: float) -> None:
        """Keeps the sample before `time` too: an irregular stream holds that value."""
        while len(self._blocks) > 1 and self._blocks[1][0][0] < time:
            self._blocks.popleft()

    def samples(
        self, since: float = -math.inf, columns: list[int] | slice = slice(None)
    ) -> tuple[Array, Array] | None:
        blocks = [block for block in self._blocks.copy() if block[0][-1] >= since]
        if not blocks:
            return None
        times = np.concatenate([times for times, _ in blocks])
        return times, np.concatenate([values[:, columns] for _, values in blocks])
