"""Waits for something that another thread or process brings about."""

import asyncio
from collections.abc import Callable

_POLL_S = 0.02


async def eventually(condition: Callable[[], object], seconds: float) -> bool:
    """Whether `condition` came true in time. For start-up and stopping, not for samples."""
    for _ in range(round(seconds / _POLL_S)):
        if condition():
            return True
        await asyncio.sleep(_POLL_S)
    return bool(condition())
