"""The changes that one subscriber has not been sent yet."""

import asyncio
from collections.abc import Collection, Iterable, Sequence
from itertools import chain, compress
from typing import NamedTuple

from evpn_df._model.esi import Esi
from evpn_df._model.state import Change, SegmentState
from evpn_df._service.turns import Lane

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

    def __init__(self, esis: Collection[Esi] | None, merges: Lane) -> None:
        """Subscribers that stall together fill up together, so they merge in turns."""
        self.closed = False
        self._esis, self._merges = esis, merges
        self._runs: list[Iterable[Notice]] = []
        """Each is read once. A batch's notices are made only then, since every subscriber gets the batch."""
        self._weight = 0
        self._allowance = _SLACK_BYTES
        self._merging: asyncio.Task[None] | None = None
        self._ready = asyncio.Event()

    def add(self, changes: Sequence[Change], last_sequence: int) -> None:
        numbers: Sequence[int] = range(last_sequence - len(changes) + 1, last_sequence + 1)
        if self._esis is not None:
            wanted = [change.esi in self._esis for change in changes]
            numbers, changes = [*compress(numbers, wanted)], [*compress(changes, wanted)]
        if not changes:
            return
        self._runs.append(map(Notice, numbers, changes))
        self._weight += sum([weight(change.after) for change in changes])
        if self._weight > self._allowance and self._merging is None:
            self._merging = asyncio.create_task(self._merge_in_turn())
        self._ready.set()

    async def _merge_in_turn(self) -> None:
        await self._merges.wait()
        self._merging = None
        if self._weight > self._allowance:
            self._merge()

    def _merge(self) -> None:
        latest: dict[Esi, Notice] = {}
        for notice in chain.from_iterable(self._runs):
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
        self._runs = [list(latest.values())] if latest else []
        self._weight = sum(weight(notice.change.after) for notice in latest.values())
        self._allowance = self._weight + self._weight // 4 + _SLACK_BYTES

    def close(self) -> None:
        """Let `take` return what is left, and then nothing."""
        self.closed = True
        self._ready.set()

    async def take(self) -> Iterable[Notice] | None:
        """Wait for changes, and take them all, in order. None once the backlog is closed."""
        while not self._runs and not self.closed:
            self._ready.clear()
            await self._ready.wait()
        runs, self._runs = self._runs, []
        self._weight, self._allowance = 0, _SLACK_BYTES
        return chain.from_iterable(runs) if runs else None
