"""The pace of new attempts."""

import random


class Backoff:
    """Pauses that double up to a ceiling, with jitter so that many agents do not return together."""

    def __init__(self, first: float = 0.25, longest: float = 10.0) -> None:
        self._first = self._next = first
        self._longest = longest

    def reset(self) -> None:
        """Call it once a connection has proved itself, not when it merely opened."""
        self._next = self._first

    def pause(self) -> float:
        pause, self._next = self._next, min(self._next * 2, self._longest)
        return pause * random.uniform(0.75, 1.0)
