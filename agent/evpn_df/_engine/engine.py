"""The engine. Live operation, replay and simulation all run this one, so equal events give equal decisions."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from copy import deepcopy
from typing import NamedTuple, Self

from evpn_df._election.ballot import Attached
from evpn_df._election.rules import Rules
from evpn_df._engine import awaiting, link_reports, records
from evpn_df._engine.elections import Elections
from evpn_df._engine.first_tables import FirstTables, at_start
from evpn_df._engine.local import LocalPe
from evpn_df._engine.local_events import apply_local_event
from evpn_df._engine.source_roll import matches
from evpn_df._engine.sources import Sources
from evpn_df._engine.table import RouteTable, Source
from evpn_df._model import events as ev
from evpn_df._model.checkpoint import Checkpoint, LoadingMemory, PeMemory
from evpn_df._model.config.election import Config
from evpn_df._model.errors import InputError
from evpn_df._model.esi import Esi
from evpn_df._model.names import Names
from evpn_df._model.routes import AdRoute, EsRoute
from evpn_df._model.state import (
    HOLDING_BACK,
    Cause,
    Change,
    Result,
    SegmentState,
    SourceState,
    SourceStatus,
    Wait,
)

_READING_SECONDS = 0.5


class Outcome(NamedTuple):
    changes: list[Change]
    refusals: list[ev.Refusal]


class Engine:
    """Time only moves forwards, and a timer always fires at its own deadline, however late it is noticed."""

    def __init__(self, config: Config, now: float) -> None:
        """The first changes, those of the configured segments, come with the first `apply` or `advance`."""
        self._begin(config, now, PeMemory())
        awaiting.begin(self._pe, config, now)
        self._elections.start()
        self._elections.outlook = awaiting.outlook(self._pe, config, self._sources)
        self._unreported = at_start(self._elections.settle(now))

    def _begin(self, config: Config, now: float, pe: PeMemory) -> None:
        self.now = now
        self.rules = Rules(config)
        self._pe = pe
        self._table = RouteTable(self.rules.services, config.limits)
        self._sources = Sources(self._table, config, self._source_stepped)
        self._first_tables = FirstTables(self._sources.by_name, LoadingMemory())
        self._elections = Elections(self.rules, pe, self._table, self._sources, self._first_tables)
        self.arrears = self._elections.arrears
        self._reported = link_reports.Reported(pe, ())
        self._unreported = []

    @classmethod
    def restore(cls, checkpoint: Checkpoint) -> Self:
        """An engine that goes on exactly as the one that made the checkpoint would have."""
        engine = cls.__new__(cls)
        engine._begin(checkpoint.config, checkpoint.time, deepcopy(checkpoint.pe))
        records.load(checkpoint, engine._table, engine._sources)
        engine._elections.resume(checkpoint.segments)
        engine._elections.outlook = awaiting.outlook(engine._pe, checkpoint.config, engine._sources)
        engine._reported = link_reports.Reported(engine._pe, engine._elections.local_pes())
        engine._elections.settle(engine.now)
        engine._first_tables.memory = deepcopy(checkpoint.loading)
        for record in checkpoint.segments:
            if segment := engine._elections.by_esi.get(record.esi):
                segment.history = record.history
        return engine

    def checkpoint(self, esis: Collection[Esi] | None = None) -> Checkpoint:
        """A copy of all that the engine knows, or of what bears on some segments. Later events leave it as it is."""
        self._elections.renew_all()
        wanted = self._table.segments.keys() if esis is None else self._table.segments.keys() & esis
        return Checkpoint(
            self.now,
            self.rules.config,
            deepcopy(self._pe),
            records.save_sources(self._sources),
            records.save_segments(wanted, self._table, self._sources, self._elections.by_esi),
            self._first_tables.saved(),
        )

    def state(self, esi: Esi) -> SegmentState | None:
        segment = self._elections.by_esi.get(esi)
        return segment.state if segment else None

    def states(self) -> list[SegmentState]:
        """By ESI."""
        return [
            state for esi in sorted(self._elections.by_esi) if (state := self._elections.by_esi[esi].state)
        ]

    @property
    def names(self) -> Names:
        return self.rules.names

    def loading(self, now: float) -> set[Esi]:
        """The segments that a first table is still filling."""
        return self._first_tables.loading(now)

    def sources(self) -> list[SourceStatus]:
        return self._sources.statuses()

    def route_count(self, name: str) -> int:
        source = self._sources.by_name.get(name)
        return source.routes if source else 0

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
        """Whether the local PE's advertisements reach the other PEs."""
        return self._pe.core_up

    def holding_back(self) -> Counter[Wait]:
        """On how many segments the local PE waits for something that no timer ends."""
        waits = (pe.waiting_for for pe in self._elections.as_last_elected())
        return Counter(each for each in waits if each in HOLDING_BACK)

    @property
    def is_blind(self) -> bool:
        """Whether every feed is lost."""
        return self._elections.outlook.blind

    @property
    def has_stale_links(self) -> bool:
        return any(pe.belief.stale_links for pe in self._elections.as_last_elected())

    @property
    def advertising(self) -> bool:
        return self._pe.advertising

    @property
    def unsent(self) -> Collection[Esi]:
        """The segments whose wait timer starts with `RoutesSent`."""
        return self._elections.unsent

    def is_synced(self, name: str) -> bool:
        source = self._sources.by_name.get(name)
        return source is not None and source.sync.state is SourceState.SYNCED

    def attached(self, state: SegmentState) -> Attached:
        """Which PE has which circuit on a current segment, whether or not AC-DF is in force."""
        return self._elections.by_esi[state.esi].circuits(
            self.rules.ballot(state.esi, state.candidates, state.result.tags)
        )

    def prospects(self, esi: Esi) -> list[Result]:
        """The results that one of the local PE's segments is likely to have next."""
        return self._elections.by_esi[esi].prospects()

    def deadline(self, of_restarts: bool = True) -> float | None:
        """When `advance` next has something to do."""
        deadlines = self._sources.deadlines()
        if of_restarts and (restart := self._sources.restart_deadline()) is not None:
            deadlines.append(restart)
        if (timer := self._elections.deadline()) is not None:
            deadlines.append(timer)
        if self._pe.startup_deadline is not None:
            deadlines.append(self._pe.startup_deadline)
        return min(deadlines) if deadlines else None

    def advance(self, now: float, enough: Callable[[], bool] | None = None) -> list[Change]:
        """Fire the timers that are due by `now`."""
        changes, self._unreported = self._unreported, []
        while (due := self.deadline()) is not None and due <= now:
            self.now = max(self.now, due)
            self._sources.expire(due)
            self._review_feeds()
            self._elections.fire_timers(due)
            changes += self._elections.settle(self.now, enough=enough)
        self.now = max(self.now, now)
        return changes

    def apply(self, batch: ev.Batch, enough: Callable[[], bool] | None = None) -> Outcome:
        """Fire the timers that are due, take in the events, and elect each touched segment once.

        Once `enough` says so, the other segments go into `arrears`, which empty batches work off.
        """
        self.arrears.latest = []
        events, name = batch.events, batch.source
        first = events[0] if events else None
        changes = [] if isinstance(first, ev.Restarted | ev.Stalled) else self.advance(batch.time, enough)
        now = self.now = max(self.now, batch.time)
        loading = self._first_tables.before(batch, now)
        refusals: list[ev.Refusal] = []
        position, reconfigured = 0, False
        while position < len(events):
            event = events[position]
            try:
                if isinstance(event, ev.AdRoutes | EsRoute | AdRoute):
                    position = self._sources.take_routes(name, event, events, position, now, refusals)
                    continue
                reconfigured |= isinstance(event, ev.Reconfigure)
                self._handle(name, event)
            except InputError as error:
                refusals.append(ev.Refusal(position, str(error)))
            position += 1
        if isinstance(first, ev.Restarted):
            # Last, since the batch brings the new configuration.
            awaiting.begin(self._pe, self.rules.config, now)
            self._sources.changed = True
        self._sources.heard(name, now)
        if self._sources.changed:
            self._review_feeds()
        self._first_tables.after(batch, self._table.touched, loading)
        changes += self._elections.settle(now, not reconfigured, enough)
        if not events:
            changes += self._elections.catch_up(now, enough)
        return Outcome(changes, refusals)

    def _handle(self, name: str, event: ev.Event) -> None:
        sources = self._sources
        match event:
            case ev.SourceUp():
                sources.up(name, event, self.now)
            case ev.SourceDown():
                sources.down(name)
            case ev.ForgetSource():
                sources.forget(event.name)
            case ev.PeerUp():
                sources.peer_up(name, event.name, self.now)
            case ev.PeerLost():
                sources.peer_lost(name, event.name, event.seconds, self.now)
            case ev.PeerDown():
                sources.peer_down(name, event.name, self.now)
            case ev.EndOfSync():
                sources.end_of_sync(name, event.peer, self.now)
            case ev.Verdict():
                sources.record(name, event)
            case ev.Reconfigure():
                self._reconfigure(event.config)
            case ev.Restarted():
                self._restart(event.resume)
            case ev.Stalled():
                self._allow_for_stall(event.seconds)
            case ev.Advertising():
                self._advertise(event.on)
            case ev.RoutesSent():
                for pe in filter(
                    None, map(self._elections.local_pe, self._elections.unsent.intersection(event.esis))
                ):
                    pe.memory.sent = True
                    self._table.touch(pe.config.esi)
            case ev.ClockOffset():
                self._pe.clock_offset = event.seconds
            case ev.SegmentLink() | ev.PortLink() | ev.AcState():
                link_reports.note(self._pe, name, event, self._apply_locally(event))
                self._reported.add(name, event)
                if self._reported.is_overgrown:
                    self._reported = link_reports.Reported(self._pe, self._elections.local_pes())
                if name != ev.AGENT:
                    sources.note_link_report(name, self.now)
            case _:
                self._apply_locally(event)

    def _apply_locally(self, event: ev.Event) -> list[LocalPe]:
        concerned = apply_local_event(event, self._pe, self.rules, self._elections.local_pe)
        for pe, cause in concerned:
            self._touch_local((pe,), cause)
        return [pe for pe, _ in concerned]

    def _touch_local(self, segments: Iterable[LocalPe], cause: Cause) -> None:
        for pe in segments:
            pe.stop_if_down()
            self._table.touch(pe.config.esi, cause)

    def _touch_configured(self, cause: Cause | None) -> None:
        for esi in self.rules.segments:
            self._table.touch(esi, cause)

    def _source_stepped(self, source: Source) -> None:
        name, sync, pe = source.name, source.sync, self._pe
        if sync.state is not SourceState.LOST:
            self._stop_awaiting(
                [each for each in pe.awaited if not matches(each, name)], "the feeds have synced"
            )
        if not sync.reports_links:
            return
        ports, esis = self._reported.of(name, self.rules.ports)
        segments = filter(None, map(self._elections.local_pe, esis))
        if sync.state is SourceState.LOST:
            cause = Cause("feed", f"the link states from {name} are stale")
            self._touch_local(link_reports.age(pe, name, ports, segments), cause)
        elif sync.state is SourceState.SYNCED:
            cause = Cause("link", f"{name} ended its dump without a link state that it had reported")
            self._touch_local(link_reports.sweep(pe, name, ports, segments), cause)

    def _stop_awaiting(self, remaining: list[str], why: str) -> None:
        if self._pe.awaited and not remaining:
            self._touch_configured(Cause("feed", why))
        self._pe.awaited = remaining

    def _review_feeds(self) -> None:
        """Draw the consequences of the sources' states for the local PE."""
        pe, sources, was = self._pe, self._sources, self._elections.outlook
        sources.changed = False
        if why := awaiting.review(pe, self.rules.config, sources, self.now):
            self._touch_configured(Cause("feed", why))
        if pe.advertising and pe.core_up != sources.carry_own_routes:
            self._apply_locally(ev.CoreState(not pe.core_up))
        self._elections.outlook = awaiting.outlook(pe, self.rules.config, sources)
        if self._elections.outlook != was:
            self._touch_configured(awaiting.cause(was, self._elections.outlook))

    def _advertise(self, on: bool) -> None:
        self._pe.advertising, self._sources.changed = on, True
        self._touch_configured(None)
        if not (on or self._pe.core_up):
            self._apply_locally(ev.CoreState(True))

    def _restart(self, resume: bool) -> None:
        for name in self._sources.by_name:
            self._sources.down(name)
        expired = Cause(
            "start", "the roles in the journal have expired, so this PE starts as one that returns"
        )
        for pe in self._elections.local_pes():
            if resume:
                pe.restart_timers(self.now)
            else:
                pe.boot()
            self._table.touch(pe.config.esi, None if resume else expired)

    def _allow_for_stall(self, seconds: float) -> None:
        """No timer that takes silence for an answer runs out before the waiting input has been read."""
        read_by = self.now + _READING_SECONDS
        self._sources.allow_for_stall(seconds, read_by)
        if self._pe.startup_deadline is not None:
            self._pe.startup_deadline = max(self._pe.startup_deadline, read_by)
        self._elections.put_off_timers(read_by)

    def _reconfigure(self, config: Config) -> None:
        if config == self.rules.config:
            return
        old_local = self.rules.config.local
        same_pe = old_local and config.local and old_local.address == config.local.address
        self.rules = Rules(config)
        self._table.limits = config.limits
        self._sources.configure(config)
        if not same_pe:
            self._sources.forget_echoes()
        self._table.use_services(self.rules.services)
        self._stop_awaiting(
            [each for each in self._pe.awaited if each in config.wait_for], "no feed is awaited"
        )
        self._elections.reconfigure(self.rules)
