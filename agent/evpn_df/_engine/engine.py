"""The engine. Live operation, replay and simulation all run this one, so equal events give equal decisions."""

from collections.abc import Collection, Iterator, Sequence
from copy import deepcopy
from heapq import heappop, heappush
from typing import NamedTuple, Self

from evpn_df._election.ballot import Attached
from evpn_df._election.rules import Rules
from evpn_df._engine import records
from evpn_df._engine.local import LocalPe
from evpn_df._engine.local_events import apply_local_event
from evpn_df._engine.segment import Segment
from evpn_df._engine.sources import Sources
from evpn_df._engine.table import RouteTable
from evpn_df._model import events as ev
from evpn_df._model.checkpoint import Checkpoint, LocalMemory, PeMemory
from evpn_df._model.config.election import Config
from evpn_df._model.errors import InputError
from evpn_df._model.esi import Esi
from evpn_df._model.names import Names
from evpn_df._model.routes import AdRoute, EsRoute
from evpn_df._model.state import Cause, Change, SegmentState, SourceState, SourceStatus


class Outcome(NamedTuple):
    changes: list[Change]
    refusals: list[ev.Refusal]


class Engine:
    """Time only moves forwards, and a timer always fires at its own deadline, however late it is noticed."""

    def __init__(self, config: Config, now: float) -> None:
        """The first changes, those of the configured segments, come with the first `apply` or `advance`."""
        self._begin(config, now, PeMemory())
        self._await_feeds()
        for esi in self.rules.segments:
            self._adopt(esi, self._new_memory(esi, booting=True))
            self._table.touch(esi, Cause("start", "the segment is configured"))
        self._unreported = self._settle()

    def _begin(self, config: Config, now: float, pe: PeMemory) -> None:
        self.now = now
        self.rules = Rules(config)
        self._pe = pe
        self._table = RouteTable(self.rules.services, config.limits)
        self._sources = Sources(self._table, config.timers.sync, self._source_synced)
        self._segments: dict[Esi, Segment] = {}
        self._timers: list[tuple[float, Esi]] = []
        self._armed: dict[Esi, float] = {}
        self._blind = False
        self._unreported = []

    @classmethod
    def restore(cls, checkpoint: Checkpoint) -> Self:
        """An engine that goes on exactly as the one that made the checkpoint would have."""
        engine = cls.__new__(cls)
        engine._begin(checkpoint.config, checkpoint.time, deepcopy(checkpoint.pe))
        records.load(checkpoint, engine._table, engine._sources)
        for record in checkpoint.segments:
            if engine._elects(record.esi):
                engine._adopt(record.esi, deepcopy(record.local)).resume(record.history)
        engine._blind = engine._sources.all_lost
        engine._settle()
        for record in checkpoint.segments:
            if segment := engine._segments.get(record.esi):
                segment.history = record.history
        return engine

    def checkpoint(self, esis: Collection[Esi] | None = None) -> Checkpoint:
        """A copy of all that the engine knows, or of what bears on some segments. Later events leave it as it is."""
        wanted = self._table.segments.keys() if esis is None else self._table.segments.keys() & esis
        return Checkpoint(
            self.now,
            self.rules.config,
            deepcopy(self._pe),
            records.save_sources(self._sources),
            records.save_segments(wanted, self._table, self._sources, self._segments),
        )

    def state(self, esi: Esi) -> SegmentState | None:
        segment = self._segments.get(esi)
        return segment.state if segment else None

    def states(self) -> list[SegmentState]:
        """By ESI."""
        return [state for esi in sorted(self._segments) if (state := self._segments[esi].state)]

    @property
    def names(self) -> Names:
        return self.rules.names

    def sources(self) -> list[SourceStatus]:
        return self._sources.statuses()

    @property
    def sync_trace(self) -> int:
        """Engines that share out the segments act as one for as long as this is equal in all, after every batch."""
        return self._sources.trace

    @property
    def awaited(self) -> Sequence[str]:
        """The entries of `wait_for` that still hold the local PE back."""
        return self._pe.awaited

    @property
    def core_up(self) -> bool:
        """What the last `CoreState` said."""
        return self._pe.core_up

    def is_synced(self, name: str) -> bool:
        source = self._sources.by_name.get(name)
        return source is not None and source.sync.state is SourceState.SYNCED

    def attached(self, state: SegmentState) -> Attached:
        """Which PE has which circuit on a current segment, whether or not AC-DF is in force."""
        return self._segments[state.esi].circuits(
            self.rules.ballot(state.esi, state.candidates, state.result.tags)
        )

    def deadline(self) -> float | None:
        """When `advance` next has something to do."""
        timers = self._timers
        while timers and self._armed.get(timers[0][1]) != timers[0][0]:
            heappop(timers)
        deadlines = self._sources.deadlines()
        if timers:
            deadlines.append(timers[0][0])
        if self._pe.startup_deadline is not None:
            deadlines.append(self._pe.startup_deadline)
        return min(deadlines) if deadlines else None

    def advance(self, now: float) -> list[Change]:
        """Fire the timers that are due by `now`."""
        changes, self._unreported = self._unreported, []
        while (due := self.deadline()) is not None and due <= now:
            self.now = max(self.now, due)
            self._sources.expire(due)
            if self._pe.startup_deadline is not None and self._pe.startup_deadline <= due:
                self._stop_awaiting(
                    [], f"the startup timer ran out before {', '.join(self._pe.awaited)} synced"
                )
            while self._timers and self._timers[0][0] <= due:
                deadline, esi = heappop(self._timers)
                # It stays in `_armed`, so that a deadline which its segment leaves standing fires only once.
                if self._armed.get(esi) == deadline:
                    self._table.touch(esi)
            changes += self._settle()
        self.now = max(self.now, now)
        return changes

    def apply(self, batch: ev.Batch) -> Outcome:
        """Fire the timers that are due, take in the events, and elect each touched segment once."""
        events, name = batch.events, batch.source
        restarting = events and isinstance(events[0], ev.Restarted)
        changes = [] if restarting else self.advance(batch.time)
        now = self.now = max(self.now, batch.time)
        refusals: list[ev.Refusal] = []
        position, only_routes = 0, True
        while position < len(events):
            event = events[position]
            try:
                if isinstance(event, EsRoute | AdRoute):
                    position = self._sources.take_routes(name, event, events, position, now, refusals)
                    continue
                only_routes = False
                self._handle(name, event)
            except InputError as error:
                refusals.append(ev.Refusal(position, str(error)))
            position += 1
        if restarting:
            # Last, since the batch brings the new configuration.
            self._await_feeds()
        self._sources.heard(name, now)
        if (self._blind or not only_routes) and self._blind != self._sources.all_lost:
            self._blind = not self._blind
            self._touch_configured(Cause("feed", "every feed is lost" if self._blind else "a feed is back"))
        return Outcome(changes + self._settle(), refusals)

    def _handle(self, name: str, event: ev.Event) -> None:
        sources = self._sources
        match event:
            case ev.SourceUp():
                sources.up(name, self.now)
            case ev.SourceDown():
                sources.down(name)
            case ev.ForgetSource():
                sources.forget(event.name)
            case ev.PeerUp():
                sources.peer_up(name, event.name)
            case ev.PeerDown():
                sources.peer_down(name, event.name)
            case ev.EndOfSync():
                sources.end_of_sync(name, event.peer, self.now)
            case ev.Verdict():
                sources.record(name, event)
            case ev.Reconfigure():
                self._reconfigure(event.config)
            case ev.Restarted():
                self._restart()
            case ev.ClockOffset():
                self._pe.clock_offset = event.seconds
            case _:
                for pe, cause in apply_local_event(
                    event, self._pe, self.rules.config, self._local_pe, self._local_pes
                ):
                    pe.stop_if_down()
                    self._table.touch(pe.config.esi, cause)

    def _local_pe(self, esi: Esi) -> LocalPe | None:
        segment = self._segments.get(esi)
        return segment.local if segment else None

    def _local_pes(self) -> Iterator[LocalPe]:
        return filter(None, map(self._local_pe, self.rules.segments))

    def _touch_configured(self, cause: Cause) -> None:
        for esi in self.rules.segments:
            self._table.touch(esi, cause)

    def _await_feeds(self) -> None:
        """Keep segments from leaving INIT. After a restart, the routes in the table may be of any age."""
        config = self.rules.config
        self._pe.awaited = list(config.wait_for)
        self._pe.startup_deadline = self.now + config.timers.startup if config.wait_for else None

    def _source_synced(self, name: str) -> None:
        if self._pe.awaited:
            met = (
                name,
                *(each for each in self._pe.awaited if each.endswith("*") and name.startswith(each[:-1])),
            )
            self._stop_awaiting(
                [each for each in self._pe.awaited if each not in met], "the feeds have synced"
            )

    def _stop_awaiting(self, remaining: list[str], why: str) -> None:
        if not remaining:
            self._pe.startup_deadline = None
        if self._pe.awaited and not remaining:
            self._touch_configured(Cause("feed", why))
        self._pe.awaited = remaining

    def _restart(self) -> None:
        for name in self._sources.by_name:
            self._sources.down(name)
        for pe in self._local_pes():
            pe.restart_timers(self.now)
            self._table.touch(pe.config.esi)

    def _reconfigure(self, config: Config) -> None:
        if config == self.rules.config:
            return
        old_local = self.rules.config.local
        same_pe = old_local and config.local and old_local.address == config.local.address
        self.rules = Rules(config)
        self._table.limits = config.limits
        self._sources.sync_timer = config.timers.sync
        ribs = [rib for source in self._sources.by_name.values() for rib in source.ribs.values()]
        self._table.use_services(self.rules.services, ribs)
        self._stop_awaiting(
            [each for each in self._pe.awaited if each in config.wait_for], "no feed is awaited"
        )
        for esi in {*self._table.segments, *self.rules.segments}:
            self._table.touch(esi, Cause("configuration", "the configuration changed"))
            old = self._local_pe(esi) if same_pe else None
            if self._elects(esi):
                segment = self._adopt(esi, old.memory if old else self._new_memory(esi, booting=False))
                if old and segment.local:
                    segment.local.succeed(old)

    def _elects(self, esi: Esi) -> bool:
        """An observer elects every segment it hears of, and a PE only its own."""
        return self.rules.config.local is None or esi in self.rules.segments

    def _new_memory(self, esi: Esi, booting: bool) -> LocalMemory | None:
        config = self.rules.segments.get(esi)
        if config is None:
            return None
        return LocalMemory(link=ev.Link.UP if config.up else ev.Link.DOWN, booting=booting)

    def _adopt(self, esi: Esi, memory: LocalMemory | None) -> Segment:
        """Start electing a segment, or go on under the present rules."""
        identity, local = self.rules.config.local, None
        if identity and memory:
            local = LocalPe(self.rules, identity, self.rules.segments[esi], self._pe, memory)
        if segment := self._segments.get(esi):
            segment.configure(self.rules, local)
        else:
            segment = self._segments[esi] = Segment(self._table.touch(esi), self.rules, local)
        return segment

    def _settle(self) -> list[Change]:
        changes = []
        touched = self._table.touched
        for esi in sorted(touched):
            holdings, configured = touched[esi], esi in self.rules.segments
            segment = self._segments.get(esi)
            if configured or self.rules.config.local is None:
                segment = segment or self._adopt(esi, None)
                if change := segment.settle(self.now, self._blind and configured):
                    changes.append(change)
                if segment.local or self._armed:
                    self._arm(esi, segment.local.deadline if segment.local else None)
            else:
                if segment and segment.state:
                    changes.append(Change(self.now, esi, segment.state, None, tuple(holdings.causes)))
                self._segments.pop(esi, None)
                self._arm(esi, None)
                holdings.take_flips()
                holdings.causes.clear()
            if not configured and not holdings:
                self._segments.pop(esi, None)
                self._table.discard(esi)
        touched.clear()
        return changes

    def _arm(self, esi: Esi, deadline: float | None) -> None:
        if deadline is None:
            self._armed.pop(esi, None)
        elif self._armed.get(esi) != deadline:
            self._armed[esi] = deadline
            heappush(self._timers, (deadline, esi))
