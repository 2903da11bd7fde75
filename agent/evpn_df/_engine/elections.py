"""The segments that an engine elects: their timers, and when each is looked at."""

from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from heapq import heappop, heappush

from evpn_df._election.rules import Rules
from evpn_df._engine import link_reports, sightings, withdrawals
from evpn_df._engine.arrears import Arrears
from evpn_df._engine.awaiting import Outlook
from evpn_df._engine.first_tables import FirstTables
from evpn_df._engine.holdings import Holdings
from evpn_df._engine.local import LocalPe
from evpn_df._engine.segment import Segment
from evpn_df._engine.sources import Sources
from evpn_df._engine.table import RouteTable
from evpn_df._model import events as ev
from evpn_df._model.checkpoint import LocalMemory, PeMemory, SegmentRecord
from evpn_df._model.esi import Esi
from evpn_df._model.state import Cause, Change


class Elections:
    def __init__(
        self, rules: Rules, pe: PeMemory, table: RouteTable, sources: Sources, first_tables: FirstTables
    ) -> None:
        self.by_esi: dict[Esi, Segment] = {}
        self.outlook = Outlook()
        self.arrears = Arrears()
        self.unsent: set[Esi] = set()
        self._rules, self._pe, self._table = rules, pe, table
        self._sources, self._first_tables = sources, first_tables
        self._timers: list[tuple[float, Esi]] = []
        self._armed: dict[Esi, float] = {}
        self._outdated: set[Esi] = set()
        """Segments that have not yet taken up a new configuration. Each does when it is next looked at."""

    def start(self) -> None:
        for esi in self._rules.segments:
            self._adopt(esi, self._new_memory(esi, booting=True))
            self._table.touch(esi, Cause("start", "the segment is configured"))

    def resume(self, records: Iterable[SegmentRecord]) -> None:
        for record in records:
            if self._elects(record.esi):
                self._adopt(record.esi, deepcopy(record.local)).resume(record.history)

    def local_pe(self, esi: Esi) -> LocalPe | None:
        if esi in self._outdated:
            self._renew(esi)
        segment = self.by_esi.get(esi)
        return segment.local if segment else None

    def local_pes(self) -> Iterator[LocalPe]:
        return filter(None, map(self.local_pe, self._rules.segments))

    def as_last_elected(self) -> Iterator[LocalPe]:
        """For reading only. Unlike `local_pes` it makes no segment take up a new configuration."""
        return (segment.local for segment in self.by_esi.values() if segment.local)

    def reconfigure(self, rules: Rules) -> None:
        self._rules, self._outdated = rules, {*self._table.segments, *rules.segments}
        cause = Cause("configuration", "the configuration changed")
        for esi in self._outdated:
            self._table.touch(esi, cause)

    def renew_all(self) -> None:
        for esi in list(self._outdated):
            self._renew(esi)

    def _renew(self, esi: Esi) -> None:
        self._outdated.remove(esi)
        self._table.resolve_again(esi)
        old = self.local_pe(esi)
        if self._elects(esi):
            segment = self._adopt(esi, old.memory if old else self._new_memory(esi, booting=False))
            if old and segment.local:
                segment.local.succeed(old)
        elif old:
            self.by_esi[esi].local = None

    def _elects(self, esi: Esi) -> bool:
        """An observer elects every segment it hears of, and a PE only its own."""
        return self._rules.config.local is None or esi in self._rules.segments

    def _new_memory(self, esi: Esi, booting: bool) -> LocalMemory | None:
        config = self._rules.segments.get(esi)
        if config is None:
            return None
        return LocalMemory(link=ev.Link.UP if config.up else ev.Link.DOWN, booting=booting)

    def _adopt(self, esi: Esi, memory: LocalMemory | None) -> Segment:
        """Start electing a segment, or go on under the present rules."""
        identity, local = self._rules.config.local, None
        if identity and memory:
            local = LocalPe(self._rules, identity, self._rules.segments[esi], self._pe, memory)
        if segment := self.by_esi.get(esi):
            segment.configure(self._rules, local)
        else:
            segment = self.by_esi[esi] = Segment(self._table, esi, self._rules, local)
        return segment

    def settle(
        self, now: float, by_feeds: bool = True, enough: Callable[[], bool] | None = None
    ) -> list[Change]:
        """Without `by_feeds`, a PE that has gone from the table is not known to have withdrawn its route."""
        changes: list[Change] = []
        touched = self._table.touched
        esis = iter(sorted(touched))
        for esi in esis:
            changes += self._elect(touched[esi], now, by_feeds)
            # A PE that is cut off has nothing more urgent to do than to give up its roles.
            if enough and self._pe.core_up and enough():
                self.arrears.add(esis, by_feeds)
        touched.clear()
        return changes

    def catch_up(self, now: float, enough: Callable[[], bool] | None) -> list[Change]:
        changes: list[Change] = []
        while self.arrears:
            changes += self._elect(self._table.segments[self.arrears.first()], now, by_feeds=True)
            if enough and enough():
                break
        return changes

    def _elect(self, holdings: Holdings, now: float, by_feeds: bool) -> list[Change]:
        esi, changes = holdings.esi, []
        configured = esi in self._rules.segments
        if esi in self.arrears:
            by_feeds &= self.arrears.clear(esi)
        if holdings.dropped:
            self._table.tidy(holdings)
        if esi in self._outdated:
            self._renew(esi)
        segment = self.by_esi.get(esi)
        if holdings.stale_tables or esi in self._table.disputed:
            withdrawals.reconcile(holdings, self._table, self._sources)
        if configured or self._rules.config.local is None:
            segment = segment or self._adopt(esi, None)
            if pe := segment.local:
                stale_links = link_reports.are_stale(self._pe, pe)
                own = pe.identity.address
                pe.belief = sightings.believe(holdings, own, stale_links, self.outlook, self._sources)
            if change := segment.settle(now, self.outlook.blind and configured, by_feeds):
                changes.append(change)
            if pe and pe.has_unsent_routes:
                self.unsent.add(esi)
            elif self.unsent:
                self.unsent.discard(esi)
            if segment.local or self._armed:
                self._arm(esi, segment.local.deadline if segment.local else None)
        else:
            if segment and segment.state:
                changes.append(Change(now, esi, segment.state, None, tuple(holdings.causes)))
            self.by_esi.pop(esi, None)
            self._arm(esi, None)
            self.unsent.discard(esi)
            holdings.take_flips()
            holdings.causes.clear()
        if not configured and not holdings:
            self.by_esi.pop(esi, None)
            self._table.discard(esi)
        self._table.touched.pop(esi, None)
        return self._first_tables.marked(esi, changes)

    def _arm(self, esi: Esi, deadline: float | None) -> None:
        if deadline is None:
            self._armed.pop(esi, None)
        elif self._armed.get(esi) != deadline:
            self._armed[esi] = deadline
            heappush(self._timers, (deadline, esi))

    def deadline(self) -> float | None:
        timers = self._timers
        while timers and self._armed.get(timers[0][1]) != timers[0][0]:
            heappop(timers)
        return timers[0][0] if timers else None

    def fire_timers(self, due: float) -> None:
        while self._timers and self._timers[0][0] <= due:
            deadline, esi = heappop(self._timers)
            # It stays in `_armed`, so that a deadline which its segment leaves standing fires only once.
            if self._armed.get(esi) == deadline:
                self._table.touch(esi)

    def put_off_timers(self, until: float) -> None:
        for pe in filter(None, map(self.local_pe, self._armed)):
            if pe.put_off_timers(until):
                self._table.touch(pe.config.esi)
