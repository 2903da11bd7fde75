"""The virtual clock, and what is due on it."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from random import Random
from typing import Any


class Agenda:
    """What is due at one time happens in the order in which it was planned."""

    def __init__(self, seed: int) -> None:
        self.now = 0.0
        self.random = Random(seed)
        self._queue: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = count()

    def at(self, time: float, action: Callable[..., None], *arguments: object) -> None:
        heappush(self._queue, (max(time, self.now), next(self._order), action, arguments))

    def step(self, end: float) -> bool:
        """Do the next thing, unless there is none by `end`."""
        if not self._queue or self._queue[0][0] > end:
            return False
        self.now, _, action, arguments = heappop(self._queue)
        action(*arguments)
        return True
