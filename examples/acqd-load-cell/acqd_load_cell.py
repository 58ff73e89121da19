"""An acqd driver for a made-up load cell, which sends `<sample number> <newtons>` lines by TCP."""

import asyncio

import numpy as np

from acqd.drivers import Channel, DeviceError, Reading, Settings, StreamSpec

RATE = 200
LONGEST_LINE = 64


def decode(lines: list[bytes]) -> tuple[np.ndarray, int]:
    """A row of (number, newtons) for each sound line, and how many were not sound."""
    rows = []
    for line in lines:
        try:
            number, newtons = line.split()
            rows.append((int(number), float(newtons)))
        except ValueError:
            continue
    return np.array(rows, float).reshape(-1, 2), len(lines) - len(rows)


class LoadCellSettings(Settings):
    host: str
    port: int = 4001
    tare_n: float = 0.0


class LoadCell:
    Settings = LoadCellSettings

    def __init__(self, name: str, settings: LoadCellSettings) -> None:
        self._name, self._settings = name, settings
        self._writer: asyncio.StreamWriter | None = None
        self._unfinished = b""

    async def open(self) -> list[StreamSpec]:
        host, port = self._settings.host, self._settings.port
        try:
            self._reader, self._writer = await asyncio.open_connection(host, port)
        except OSError:
            raise DeviceError(f"nothing answers at {host}:{port}. Switch it on.") from None
        return [StreamSpec(self._name, RATE, (Channel(f"{self._name}_fz", "N", "force"),))]

    async def read(self) -> list[Reading]:
        try:
            data = await self._reader.read(4096)
        except OSError:
            data = b""
        if not data:
            raise DeviceError("the load cell hung up. Check its battery.")
        *lines, rest = (self._unfinished + data).split(b"\n")
        self._unfinished = rest[:LONGEST_LINE]
        rows, corrupt = decode(lines)
        newtons = rows[:, 1:] - self._settings.tare_n
        return [Reading(self._name, newtons, counter=rows[:, 0], wrap=65536, corrupt=corrupt)]

    async def close(self) -> None:
        if self._writer:
            self._writer.close()
