"""A log line and some counts for each decision, made in spare time so that subscribers hear of it first."""

import asyncio
import logging
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import ceil
from time import thread_time

from evpn_df._api.change_summary import ChangeSummary, summarise_change
from evpn_df._model.df_election import Algorithm
from evpn_df._model.names import Names
from evpn_df._model.state import Change, SegmentState
from evpn_df._model.tags import abridged
from evpn_df._model.text import format_time
from evpn_df._service.api.backlog import weight
from evpn_df._service.hub import Hub
from evpn_df._service.turns import TURN_SECONDS

_DELAY_SECONDS = 0.25
_PAUSE_SECONDS = 0.001
_BUSY_PAUSE_SECONDS = 0.05
_WAITING_PER_LINE = 512
"""A turn delays whatever arrives during it, so it logs a line for this many that wait."""
_LATE_SECONDS = 5.0
"""An older decision is logged even if the agent is busy."""
_MOST_WAITING_BYTES = 64 << 20
"""Beyond this, older decisions are logged at once: the feeds then wait, and no line is lost."""
_MOST_LISTED = 16
_DISAGREEMENTS = ("algorithm-mismatch", "capability-mismatch")

log = logging.getLogger(__name__)


def has_fallen_back(state: SegmentState | None) -> bool:
    """Whether modulo is in force because the PEs disagree (RFC 8584 §2.2)."""
    return (
        state is not None
        and state.algorithm == Algorithm.MODULO
        and any(finding.kind in _DISAGREEMENTS for finding in state.findings)
    )


class Decisions:
    def __init__(self, hub: Hub) -> None:
        self.df_changes = self.moved_tags = self.fallbacks = 0
        self.role_changes = Counter({"df": 0, "ndf": 0})
        """How many of the local PE's tags took each role."""
        self._hub = hub
        self._waiting: deque[tuple[int, Change]] = deque()
        self._weight = 0
        self._turn: asyncio.TimerHandle | None = None

    @contextmanager
    def following(self, counted: bool) -> Iterator[None]:
        """Follow the hub, unless neither the log nor the counts are wanted."""
        if not counted and not log.isEnabledFor(logging.INFO):
            yield
            return
        try:
            with self._hub.listening(self._add):
                yield
        finally:
            if self._turn:
                self._turn.cancel()
            while self._waiting:
                self._take_one()

    def _add(self, changes: Sequence[Change]) -> None:
        if self._weight > _MOST_WAITING_BYTES:
            for _ in range(min(len(self._waiting), 2 * len(changes))):
                self._take_one()
        self._waiting.extend(enumerate(changes, self._hub.sequence - len(changes) + 1))
        self._weight += sum(weight(change.after) for change in changes)
        if self._turn is None:
            self._pause(_DELAY_SECONDS)

    def _pause(self, seconds: float) -> None:
        busy_beyond = thread_time() + seconds / 2
        self._turn = asyncio.get_running_loop().call_later(seconds, self._take_some, busy_beyond)

    def _take_some(self, busy_beyond: float) -> None:
        self._turn = None
        late = self._hub.clock.now() - self._waiting[0][1].time > _LATE_SECONDS
        if not late and thread_time() > busy_beyond:
            self._pause(_BUSY_PAUSE_SECONDS)
            return
        due = len(self._waiting) if late else ceil(len(self._waiting) / _WAITING_PER_LINE)
        end = thread_time() + TURN_SECONDS
        for _ in range(due):
            self._take_one()
            if thread_time() > end:
                break
        if self._waiting:
            self._pause(_PAUSE_SECONDS)

    def _take_one(self) -> None:
        sequence, change = self._waiting.popleft()
        self._weight -= weight(change.after)
        summary = summarise_change(change)
        self._count(change, summary)
        if log.isEnabledFor(logging.INFO):
            log.info("decision", extra=_fields(sequence, summary) | _names(change, self._hub.feeds.names))

    def _count(self, change: Change, summary: ChangeSummary) -> None:
        self.fallbacks += has_fallen_back(change.after) and not has_fallen_back(change.before)
        state = change.after or change.before
        local = state.local.address if state and state.local else ""
        # What a first table does to this PE's own roles has really happened.
        if summary.loading and not any(local in (each.new_df, each.old_df) for each in summary.moves):
            return
        self.df_changes += bool(summary.moves)
        for move in summary.moves:
            self.moved_tags += move.count
            if local in (move.new_df, move.old_df):
                self.role_changes["df" if move.new_df == local else "ndf"] += move.count


def _fields(sequence: int, summary: ChangeSummary) -> dict[str, object]:
    return {
        "esi": summary.esi,
        "sequence": sequence,
        "decided": format_time(summary.time),
        "causes": [{"kind": each.kind, "message": each.message} for each in summary.causes[:_MOST_LISTED]],
        "moves": [
            {"old_df": each.old_df, "new_df": each.new_df, "count": each.count, "tags": abridged(each.tags)}
            for each in summary.moves
        ],
        "notes": summary.notes,
    } | ({"loading": True} if summary.loading else {})


def _names(change: Change, names: Names) -> dict[str, object]:
    pes = (pe for state in (change.before, change.after) if state for pe in state.result.pes)
    return {"names": found.flat()} if (found := names.among((change.esi, *pes))) else {}
