"""Receives one stream. Every call here may block, so it belongs in a thread."""

import socket
from typing import Any

import numpy as np
import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from acqd.recordings.stream_xml import spec_from_xml
from acqd.streams import Block

_OPEN_S = 5.0
_SAME_CLOCK_S = 0.02  # LSL's estimate stays well within this even on a busy computer


class StreamLost(Exception):
    """The outlet has gone, or does not answer."""


class Inlet:
    """Blocks keep the sender's times. Add `offset()` to them for this computer's."""

    def __init__(self, info: Any, backlog_s: int = 5) -> None:
        # Our callers search again themselves: liblsl would wait for ever for a changed stream.
        self._inlet = pylsl.StreamInlet(info, max_buflen=backlog_s, recover=False)
        self.uid: str = info.uid()
        self._same_name = info.hostname() == socket.gethostname()
        self._same_clock = False
        try:
            self.spec = spec_from_xml(self._inlet.info(_OPEN_S).as_xml())
        except (LostError, LslTimeoutError) as error:
            raise StreamLost(info.name()) from error
        self._markers = self.spec.is_markers
        self._most = 64 if self._markers else max(32, int(self.spec.rate / 10))

    def open(self) -> None:
        """Samples pushed from now on are kept for `pull`."""
        try:
            self._inlet.open_stream(_OPEN_S)
        except (LostError, LslTimeoutError) as error:
            raise StreamLost(self.spec.name) from error

    def offset(self) -> float:
        """LSL's clock correction. Only the first call waits, for about 0.7 s."""
        if self._same_clock:
            return 0.0
        try:
            offset = float(self._inlet.time_correction(_OPEN_S))
        except (LostError, LslTimeoutError) as error:
            raise StreamLost(self.spec.name) from error
        # On one computer the estimate is only noise, which would make times differ by reader.
        self._same_clock = self._same_name and abs(offset) < _SAME_CLOCK_S
        return 0.0 if self._same_clock else offset

    def pull(self, timeout: float) -> Block | None:
        """Waits for one sample, and takes whatever else has come."""
        try:
            values, times = self._inlet.pull_chunk(
                timeout, self._most, min_samples=1, as_numpy=True
            )
        except LostError as error:
            raise StreamLost(self.spec.name) from error
        if not len(times):
            return None
        if self._markers:
            text = [[_text(value) for value in row] for row in values.tolist()]
            values = np.array(text, dtype=object)
        return Block(self.spec.name, times, values)


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
