"""Which changes are only a feed's first table arriving. This bears on what is reported, never on a decision.

A dump brings routes in the router's order, so for a moment a healthy segment has one PE, or none with a circuit.
"""

from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from evpn_df._engine.table import Source
from evpn_df._model.checkpoint import LoadingMemory
from evpn_df._model.esi import Esi
from evpn_df._model.events import AGENT, Batch, EndOfSync, SourceDown, SourceUp
from evpn_df._model.state import Cause, Change, SourceState

_PAUSE = 2.0
"""Seconds of silence that end a first table, unless End-of-RIB was promised. Some recordings count whole seconds."""
_LONGEST = 600.0
_NONE: frozenset[Cause] = frozenset()


def at_start(changes: list[Change]) -> list[Change]:
    """A segment that is only configured has had no chance of a DF."""
    return [
        replace(each, loading="") if all(cause.kind == "start" for cause in each.causes) else each
        for each in changes
    ]


class FirstTables:
    def __init__(self, sources: Mapping[str, Source], memory: LoadingMemory) -> None:
        self.memory = memory
        self._sources = sources
        self._filling: dict[Esi, str] = {}
        """The segments whose last change was part of a first table, and its feed."""
        self._owed: dict[Esi, str] = {}
        """The segments that a first table has touched since their last election."""

    def saved(self) -> LoadingMemory:
        memory = self.memory
        return LoadingMemory(feeds=dict(memory.feeds), losses=dict(memory.losses))

    def loading(self, now: float) -> set[Esi]:
        """The segments whose last change came from a first table that is still arriving."""
        arriving = {name for name in self.memory.feeds if self._is_arriving(name, now)}
        return {esi for esi, name in self._filling.items() if name in arriving}

    def _is_arriving(self, name: str, now: float) -> bool:
        source, span = self._sources.get(name), self.memory.feeds[name]
        if source is None or span is None or source.sync.state is SourceState.LOST:
            return False
        promised = source.sync.state is SourceState.SYNCING and source.sync.promised
        return now - span[0] <= _LONGEST and (promised or now - span[1] < _PAUSE)

    def before(self, batch: Batch, now: float) -> bool:
        """Call it before the batch is applied. Says whether its routes belong to a first table."""
        name, feeds = batch.source, self.memory.feeds
        for each in list(feeds):
            if each not in self._sources or (feeds[each] and not self._is_arriving(each, now)):
                self._end(each)
        source = self._sources.get(name)
        if name == AGENT or (source and name not in feeds):
            return False
        kinds, span = set(map(type, batch.events)), feeds.get(name)
        syncing = source is not None and source.sync.state is SourceState.SYNCING
        if span and (SourceUp in kinds or SourceDown in kinds):
            if not syncing:
                self._end(name)
                return False
            # It was cut off, so the next connection brings the rest.
            span = None
        peers = {getattr(each, "peer", None) for each in batch.events if type(each) is not EndOfSync} - {None}
        if loading := bool(peers) and not (source and peers & source.sync.finished):
            span = span[0] if span else now, now
        elif span and syncing and not peers:
            # Most of a real table is routes that never get here.
            span = span[0], now
        feeds[name] = span
        return loading

    def after(self, batch: Batch, touched: Iterable[Esi], loading: bool) -> None:
        """Call it before the segments that the batch touched are elected, which may be much later."""
        name, memory = batch.source, self.memory
        if loading:
            self._owed.update(dict.fromkeys(touched, name))
        if name in memory.feeds and any(type(each) is EndOfSync and not each.peer for each in batch.events):
            self._end(name)

    def marked(self, esi: Esi, changes: list[Change]) -> list[Change]:
        """Call it with the result of every election."""
        memory, feed = self.memory, self._owed.pop(esi, None)
        if not changes or not (feed or memory.feeds):
            return changes
        (change,) = changes
        arriving = any(memory.feeds.values())
        if (losses := memory.losses.pop(esi, _NONE)) and _pes(losses) & _pes(change.causes):
            feed = None
            losses = frozenset(
                each for each in losses if not any(_repairs(cause, each) for cause in change.causes)
            )
        if _is_fault(change):
            feed = None
            losses |= {each for each in change.causes if each.pe and each.is_loss()}
        if losses and arriving:
            memory.losses[esi] = losses
        if feed and arriving:
            self._filling[esi] = feed
        else:
            self._filling.pop(esi, None)
        return [replace(change, loading=feed)] if feed else changes

    def _end(self, name: str) -> None:
        memory = self.memory
        del memory.feeds[name]
        if not any(memory.feeds.values()):
            memory.losses.clear()
            self._filling.clear()


def _pes(causes: Iterable[Cause]) -> set[str]:
    return {each.pe for each in causes}


def _repairs(cause: Cause, loss: Cause) -> bool:
    """Until then, whatever that PE sends may be the repair, which is as much news as the loss was."""
    if cause.kind == "pe-joined":
        return cause.pe == loss.pe
    return cause.message == loss.message.replace(" withdrew ", " advertised ", 1) != loss.message


def _is_fault(change: Change) -> bool:
    """Something went, or a PE signals anew. A table that only arrives does neither."""
    before, after = change.before, change.after
    if before and (after is None or before.candidates is not after.candidates):
        # The local PE's own signal follows the others' routes.
        own = before.local.address if before.local else None
        if after is None or any(
            each not in after.candidates and each.address != own for each in before.candidates
        ):
            return True
    return any(map(Cause.is_loss, change.causes))
