"""The changes that one subscriber has not been sent yet."""

import asyncio
from collections.abc import Collection, Sequence
from typing import NamedTuple

from evpn_df._model.esi import Esi
from evpn_df._model.state import Change, SegmentState

_SLACK_BYTES = 4 << 20
_MOST_CAUSES = 16


class Notice(NamedTuple):
    """A change with its number. `merged` counts the earlier changes that it stands for."""

    sequence: int
    change: Change
    merged: int = 0


def weight(state: SegmentState | None) -> int:
    """Roughly the bytes that a state takes."""
    return 1000 + (2 * len(state.result.df) if state else 0)


class Backlog:
    """Holds every change while there are few. Beyond that a segment's changes are merged into one.

    It therefore never holds much more than two states per segment, however long the subscriber stalls.
    """

    def __init__(self, esis: Collection[Esi] | None = None) -> None:
        self.closed = False
        self._esis = esis
        self._notices: list[Notice] = []
        self._weight = 0
        self._allowance = _SLACK_BYTES
        self._ready = asyncio.Event()

    def add(self, changes: Sequence[Change], last_sequence: int) -> None:
        for sequence, change in enumerate(changes, last_sequence - len(changes) + 1):
            if self._esis is None or change.esi in self._esis:
                self._notices.append(Notice(sequence, change))
                self._weight += weight(change.after)
        if self._weight > self._allowance:
            self._merge()
        if self._notices:
            self._ready.set()

    def _merge(self) -> None:
        latest: dict[Esi, Notice] = {}
        for notice in self._notices:
            sequence, new, merged = notice
            if earlier := latest.pop(new.esi, None):
                old = earlier.change
                if old.before is None and new.after is None:
                    continue
                causes = (*old.causes, *new.causes)[-_MOST_CAUSES:]
                loading = None if old.loading is None else new.loading
                change = Change(new.time, new.esi, old.before, new.after, causes, loading)
                notice = Notice(sequence, change, earlier.merged + merged + 1)
            latest[new.esi] = notice
        self._notices = list(latest.values())
        self._weight = sum(weight(notice.change.after) for notice in self._notices)
        self._allowance = self._weight + self._weight // 4 + _SLACK_BYTES

    def close(self) -> None:
        """Let `take` return what is left, and then nothing."""
        self.closed = True
        self._ready.set()

    async def take(self) -> list[Notice]:
        """Wait for changes, and take them all, in order. Empty once the backlog is closed."""
        while not self._notices and not self.closed:
            self._ready.clear()
            await self._ready.wait()
        notices, self._notices = self._notices, []
        self._weight, self._allowance = 0, _SLACK_BYTES
        return notices
