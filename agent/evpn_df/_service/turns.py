"""Sharing the event loop, so that no long job delays a failover or a keepalive."""

import asyncio
from collections.abc import Callable
from time import perf_counter
from typing import TypeVar

_T = TypeVar("_T")

_TURN_SECONDS = 0.004


class Lane:
    """Long jobs of one rank. However many there are, each round of the loop gives one of them a turn."""

    def __init__(self) -> None:
        self._queue = asyncio.Lock()
        self._thread = asyncio.Lock()

    async def wait(self) -> None:
        async with self._queue:
            await asyncio.sleep(0)

    async def aside(self, work: Callable[[], _T]) -> _T:
        """For work that has no steps and touches no state. Each running thread slows the loop, so there is one."""
        async with self._thread:
            return await asyncio.to_thread(work)


class Turn:
    """One job's time on the loop. It has a turn from the start, so a short job never waits."""

    def __init__(self, lane: Lane) -> None:
        self._lane = lane
        self._end = perf_counter() + _TURN_SECONDS / 4

    async def share(self) -> None:
        """Call it between steps."""
        if perf_counter() > self._end:
            await self._lane.wait()
            self._end = perf_counter() + _TURN_SECONDS
