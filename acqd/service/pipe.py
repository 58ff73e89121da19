"""JSON lines between the supervisor and a child. Neither end can stall the other."""

import asyncio
import json
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

Note = dict[str, Any]


class Pipe:
    """Threads do the reading and writing, as Windows' selector loop cannot wait on pipes."""

    def __init__(
        self,
        source: IO[bytes],
        sink: IO[bytes],
        receive: Callable[[Note], None],
        ended: Callable[[], None],
    ) -> None:
        """`receive` is called in the event loop; `ended` in a thread, even if the loop hangs."""
        self._loop = asyncio.get_running_loop()
        self._outbox: queue.Queue[Note | None] = queue.Queue(maxsize=1000)
        self._writer = threading.Thread(target=self._write, args=(sink,), daemon=True)
        self._writer.start()
        threading.Thread(target=self._read, args=(source, receive, ended), daemon=True).start()

    def send(self, note: Note) -> None:
        with suppress(queue.Full):
            self._outbox.put_nowait(note)

    def close(self, wait_s: float = 0.0) -> None:
        """The other end sees the end of its input once the rest has been written."""
        with suppress(queue.Full):
            self._outbox.put_nowait(None)
        self._writer.join(wait_s)

    def _write(self, sink: IO[bytes]) -> None:
        with suppress(OSError), sink:
            while (note := self._outbox.get()) is not None:
                sink.write(json.dumps(note, default=str).encode() + b"\n")
                sink.flush()

    def _read(
        self, source: IO[bytes], receive: Callable[[Note], None], ended: Callable[[], None]
    ) -> None:
        with suppress(OSError, RuntimeError), source:
            for line in source:
                with suppress(ValueError):  # the last line of a killed process may be cut
                    self._loop.call_soon_threadsafe(receive, json.loads(line))
        with suppress(RuntimeError):  # the loop has closed
            ended()
