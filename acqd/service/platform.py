"""The event loop, signals and timers, which differ on Windows."""

import asyncio
import ctypes
import signal
import sys
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


def run(main: Coroutine[Any, Any, T]) -> T:
    """Runs on a selector loop: aiomqtt needs `add_reader`, which Windows' default loop lacks."""
    if sys.platform == "win32":
        ctypes.windll.winmm.timeBeginPeriod(1)  # or every wait lasts a multiple of 15.6 ms
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(main)


def on_stop_signal(stop: Callable[[], None]) -> None:
    """Calls `stop` in the running loop on Ctrl-C, Ctrl-Break, SIGTERM or a closed terminal."""
    loop = asyncio.get_running_loop()

    def handle(*_: object) -> None:
        if not loop.is_closed():
            loop.call_soon_threadsafe(stop)

    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number and not (
            name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
        ):  # nohup
            signal.signal(number, handle)  # not loop.add_signal_handler, which Windows lacks
