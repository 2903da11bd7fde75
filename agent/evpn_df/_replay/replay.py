"""A recording run through the engine, on the recording's clock."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from operator import attrgetter

from msgspec.structs import replace

from evpn_df._engine.engine import Engine
from evpn_df._model.checkpoint import Checkpoint
from evpn_df._model.config.election import Config
from evpn_df._model.esi import NO_ESI
from evpn_df._model.events import AdRoutes, Batch, Event, Reconfigure, count_events
from evpn_df._model.routes import AdRoute, EsRoute
from evpn_df._model.state import Cause, Change, SegmentState
from evpn_df._model.tags import TagSet
from evpn_df._model.vpn import NO_RD
from evpn_df._replay.partition import WHOLE, Partition

_CHANGE_ORDER = attrgetter("time", "esi")

_AT_START = (Cause("start", "the state at the start of the recording"),)
_AFTER_GAP = (Cause("start", "the state after a gap in the recording"),)


class Replay:
    """`config` and `tags`, where given, replace those that a journal holds."""

    def __init__(
        self,
        config: Config | None = None,
        tags: TagSet | None = None,
        until: float | None = None,
        on_refusal: Callable[[str], None] = lambda reason: None,
        partition: Partition = WHOLE,
    ) -> None:
        self._config = config
        self._tags = tags
        self._until = until
        self._on_refusal = on_refusal
        self._partition = partition
        self._owns = lru_cache(maxsize=1 << 17)(partition.owns)
        self.engine = Engine(Config(), 0.0)
        """Its state is that after the last change that was given."""
        self.start: float | None = None
        """The time of the recording's first record."""
        self.events = 0
        """How many were applied, or would have been in another partition."""

    def run(self, records: Iterable[Batch | Checkpoint]) -> Iterator[Change]:
        """Every change in order. Without `until`, the timers that are pending at the end run out.

        A peer's restart time does not, since the recording cannot tell whether it came back.
        """
        for changes in self.steps(records):
            yield from changes

    def steps(self, records: Iterable[Batch | Checkpoint]) -> Iterator[list[Change]]:
        """The same, in steps that are alike in every partition. A step's changes go by time, then by ESI."""
        for changes in self._steps(records):
            if self._partition != WHOLE:
                changes = [change for change in changes if self._owns(change.esi)]
            changes.sort(key=_CHANGE_ORDER)
            yield changes

    def states(self) -> list[SegmentState]:
        return [state for state in self.engine.states() if self._owns(state.esi)]

    def _steps(self, records: Iterable[Batch | Checkpoint]) -> Iterator[list[Change]]:
        until, causes = self._until, _AT_START
        for record in records:
            if self.start is None:
                self.start = record.time
                start = record.time if until is None else min(record.time, until)
                if isinstance(record, Batch) or start < record.time:
                    yield self._begin(start)
            if until is not None and record.time > until:
                break
            if isinstance(record, Batch):
                yield self._apply(record)
            else:
                yield self._restore(record, causes)
                causes = _AFTER_GAP
        if self.start is None:
            yield self._begin(until or 0.0)
        changes = [] if until is None else self.engine.advance(until)
        while until is None and (deadline := self.engine.deadline(of_restarts=False)) is not None:
            changes += self.engine.advance(deadline)
        yield changes

    def _apply(self, batch: Batch) -> list[Change]:
        events = batch.events
        self.events += count_events(events)
        if events and type(events[-1]) is Reconfigure:
            batch = replace(batch, events=(*events[:-1], Reconfigure(self._adapted(events[-1].config))))
        if self._partition != WHOLE:
            batch = replace(batch, events=self._owned(batch.events))
        changes, refusals = self.engine.apply(batch)
        for refusal in refusals:
            self._on_refusal(refusal.reason)
        return changes

    def _owned(self, events: Sequence[Event]) -> list[Event]:
        """Of other partitions' routes there stays only that their peer was heard from, which bears on all segments."""
        kept: list[Event] = []
        peer = None
        for event in events:
            if not isinstance(event, AdRoutes | AdRoute | EsRoute):
                kept.append(event)
                peer = None
                continue
            if self._owns(event.esi):
                kept.append(event)
            elif event.peer is not peer:
                kept.append(AdRoute(event.peer, NO_ESI, NO_RD, 0, 0, None))
            peer = event.peer
        return kept

    def _adapted(self, recorded: Config) -> Config:
        config = replace(self._config, wait_for=recorded.wait_for) if self._config else recorded
        if self._partition != WHOLE:
            # While no partition is at its share of a limit, all together are within it.
            limits, total = config.limits, self._partition.total
            segments = max(limits.segments // total, len(config.segments))
            routes = limits.routes_per_source // total
            config = replace(config, limits=replace(limits, segments=segments, routes_per_source=routes))
        return replace(config, tags=self._tags) if self._tags else config

    def _begin(self, time: float) -> list[Change]:
        # A recording holds all that its feeds sent, so there is none to wait for.
        self.engine = Engine(self._adapted(Config()), time)
        return self.engine.advance(time)

    def _restore(self, checkpoint: Checkpoint, causes: tuple[Cause, ...]) -> list[Change]:
        before = {state.esi: state for state in self.engine.states()}
        records = [
            each if self._owns(each.esi) else replace(each, es_routes=[], ad_routes=[])
            for each in checkpoint.segments
        ]
        self.engine = Engine.restore(replace(checkpoint, segments=records))
        self.engine.apply(Batch(checkpoint.time, "", (Reconfigure(self._adapted(checkpoint.config)),)))
        after = {state.esi: state for state in self.engine.states()}
        return [
            Change(
                checkpoint.time,
                esi,
                before.get(esi),
                after.get(esi),
                causes,
                "" if causes is _AT_START else None,
            )
            for esi in before | after
            if before.get(esi) != after.get(esi)
        ]
