"""Sharing the event loop, so that no long job delays a failover or a keepalive."""

import asyncio
from collections.abc import Callable
from time import perf_counter
from typing import TypeVar

_T = TypeVar("_T")

TURN_SECONDS = 0.004
REST_SECONDS = 0.001
"""A call takes a dozen rounds of the loop. In a rest they follow each other, with no turn of a long job between."""
_TURNS_WITHOUT_REST = 4


class Lane:
    """Long jobs of one rank. However many there are, each round of the loop gives one of them a turn."""

    def __init__(self, urgent: bool = False) -> None:
        """Urgent jobs never rest."""
        self._urgent = urgent
        self._queue = asyncio.Lock()
        self._thread = asyncio.Lock()
        self._waiting = 0
        self._free_until: float | None = None

    def free_until(self) -> float:
        """The jobs that begin in one round share a turn, which nobody need wait for."""
        if self._free_until is None:
            self._free_until = perf_counter() + TURN_SECONDS / 2
            asyncio.get_running_loop().call_soon(setattr, self, "_free_until", None)
        return self._free_until

    async def wait(self, rest: bool = False) -> None:
        self._waiting += 1
        try:
            async with self._queue:
                rest = rest or self._waiting > _TURNS_WITHOUT_REST
                await asyncio.sleep(REST_SECONDS if rest and not self._urgent else 0)
        finally:
            self._waiting -= 1

    async def aside(self, work: Callable[[], _T]) -> _T:
        """For work that has no steps and touches no state. Each running thread slows the loop, so there is one."""
        async with self._thread:
            return await asyncio.to_thread(work)


class Turn:
    """One job's time on the loop."""

    def __init__(self, lane: Lane) -> None:
        self.lane = lane
        self._end = lane.free_until()
        self._taken = 0

    async def share(self) -> None:
        """Call it between steps."""
        if perf_counter() > self._end:
            self._taken += 1
            await self.lane.wait(rest=self._taken > _TURNS_WITHOUT_REST)
            self._end = perf_counter() + TURN_SECONDS
