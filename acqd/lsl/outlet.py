"""Publishes a stream, with the metadata that viewers and recorders look for."""

import os
import socket

import pylsl

from acqd import __version__
from acqd.streams import Block, StreamSpec

_BACKLOG_S = 60  # kept for a consumer that has stalled
_TYPES = {"marker": "Markers", "emg": "EMG", "force": "Force", "fsr": "FSR", "piezo": "Piezo"}
_MOTION = {"acc", "gyro", "mag", "quat", "angle", "position", "velocity"}


class Outlet:
    def __init__(self, spec: StreamSpec) -> None:
        self.spec = spec
        self._markers = spec.is_markers
        kind = spec.channels[0].kind
        info = pylsl.StreamInfo(
            spec.name,
            _TYPES.get(kind, "MoCap" if kind in _MOTION else "Signals"),
            len(spec.channels),
            spec.rate,
            "string" if self._markers else "float32",
            # The same after a restart, so that viewers resume; different on another computer.
            f"acqd:{socket.gethostname()}:{spec.name}",
        )
        channels = info.desc().append_child("channels")
        for channel in spec.channels:
            entry = channels.append_child("channel")
            entry.append_child_value("label", channel.name)
            entry.append_child_value("unit", channel.unit)
            entry.append_child_value("type", channel.kind)
        # Without this, pyxdf spreads a gap over the samples around it.
        info.desc().append_child("synchronization").append_child_value("can_drop_samples", "true")
        maker = info.desc().append_child("acqd")
        maker.append_child_value("version", __version__)
        maker.append_child_value("pid", str(os.getppid()))  # the supervisor
        self._outlet = pylsl.StreamOutlet(info, max_buffered=_BACKLOG_S)
        self.uid: str = self._outlet.get_info().uid()

    def push(self, block: Block) -> None:
        if self._markers:
            for time, row in zip(block.times.tolist(), block.values.tolist(), strict=True):
                self._outlet.push_sample(row, time)
        else:
            self._outlet.push_chunk(block.values, block.times.tolist())

    def mark(self, time: float, text: str) -> None:
        self._outlet.push_sample([text], time)
