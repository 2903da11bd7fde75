"""The life of feeds: when their dumps begin and end, and when their routes go stale and are swept.

Losing a feed is not losing the peers. An agent that forgot its routes would elect itself beside the real DF.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from heapq import heappop, heappush

from msgspec.structs import replace

from evpn_df._engine.source_roll import SourceRoll
from evpn_df._engine.table import Rib, RouteTable, Source
from evpn_df._engine.views import Views, twin_of
from evpn_df._model.checkpoint import SyncMemory
from evpn_df._model.config.election import Config
from evpn_df._model.errors import InputError, quoted
from evpn_df._model.events import AdRoutes, Event, Refusal, SourceUp
from evpn_df._model.routes import Peer, Route, View
from evpn_df._model.state import Cause, SourceState

_LONGEST_SYNC = 30
"""In sync timers. A source that never falls quiet and never ends its dump is taken as synced after this."""


class Sources(SourceRoll):
    """`on_step` is told of a source whose routes have gone stale, whose sweep is held, or that has synced."""

    def __init__(self, table: RouteTable, config: Config, on_step: Callable[[Source], None]) -> None:
        super().__init__(table, config)
        self._on_step = on_step
        self._views = Views(table, self._begin_sync)
        self._restarts: list[tuple[float, str, str]] = []
        """A heap of the times in `kept`, with their sources and peers. Some have been overtaken."""

    def add(self, name: str, sync: SyncMemory) -> Source:
        source = super().add(name, sync)
        for peer, until in sync.kept.items():
            self._keep(source, peer, until)
        return source

    def note_link_report(self, name: str, now: float) -> None:
        """A link's state counts even if there is no room for its source."""
        with suppress(InputError):
            is_new, source = name not in self.by_name, self.get(name)
            source.sync.only_links |= is_new
            source.sync.reports_links = self.changed = True
            self._return_if_refreshed(source, now)

    def take_routes(
        self,
        name: str,
        route: Route | AdRoutes,
        events: Sequence[Event],
        start: int,
        now: float,
        refusals: list[Refusal],
    ) -> int:
        """Apply the run of routes that begins with `route` at `start`, and return where it ends."""
        source = self.get(name)
        sync, end = source.sync, start + 1
        if sync.expected and twin_of(route.peer) in sync.expected:
            self._views.park(source, route)
        elif rib := self._views.rib(source, route.peer, now):
            end = self._table.take(rib, events, start, refusals)
        self.changed |= sync.reports_links
        sync.only_links = False
        self._return_if_refreshed(source, now)
        return end

    def _return_if_refreshed(self, source: Source, now: float) -> None:
        """A source that makes no dumps is lost by a restart, and back once it has said everything again."""
        if source.sync.state is SourceState.LOST and not source.has_stale():
            self._enter(source, SourceState.SYNCED)
            self._mark(f"{source.name} returned {now}")

    def up(self, name: str, event: SourceUp, now: float) -> None:
        source = self.get(name)
        self._age(source, Cause("feed", f"{name} reconnected"))
        source.sync = replace(
            source.sync,
            connected=True,
            only_links=False,
            refreshed=False,
            router=event.router,
            promised=event.promised,
            restarted=event.restarted,
            advertising=event.advertising,
        )
        self._begin_sync(source, now)

    def down(self, name: str) -> None:
        if source := self.by_name.get(name):
            self._age(source, Cause("feed", f"{name} was lost"))

    def _age(self, source: Source, cause: Cause) -> None:
        was = source.sync
        if was.advertising:
            for rib in [each for each in source.ribs.values() if each.peer.name not in was.kept]:
                self._table.drop(rib, Cause("peer-down", f"BGP peer {rib.peer.name} went down"))
            was.echoed.clear()
            self.echoing.pop(source.name, None)
        for rib in source.ribs.values():
            self._table.age(rib, cause)
        source.ribs = {peer: rib for peer, rib in source.ribs.items() if rib.stale}
        expected = (was.post_policy | was.expected) if was.router else set()
        source.sync = SyncMemory(
            router=was.router,
            reports_links=was.reports_links,
            only_links=was.only_links,
            echoed=was.echoed,
            expected=expected,
            # Only a session of our own shows whether its peer is back in time.
            kept=was.kept if was.advertising else {},
        )
        self._enter(source, SourceState.LOST)
        self._on_step(source)

    def _begin_sync(self, source: Source, now: float) -> None:
        sync, timers = source.sync, self._config.timers
        sync.limit = now + (timers.end_of_rib if sync.promised else timers.sync * _LONGEST_SYNC)
        sync.deadline = sync.limit if sync.promised else now + timers.sync
        self._enter(source, SourceState.SYNCING)
        self._mark(f"{source.name} began {now}")

    def heard(self, name: str, now: float) -> None:
        """A dump that is still arriving is not swept, and a hold ends once there is nothing left to sweep."""
        self._full = False
        if source := self._syncing.get(name):
            sync = source.sync
            if sync.held and not source.has_stale():
                self._finish(source, "")
            elif not (sync.held or sync.promised):
                sync.deadline = min(now + self._config.timers.sync, sync.limit)

    def allow_for_stall(self, seconds: float, read_by: float) -> None:
        """Time in which the agent read nothing is no silence of a feed."""
        for source in self._syncing.values():
            sync = source.sync
            sync.limit = max(sync.limit + seconds, read_by)
            sync.deadline = max((sync.deadline or 0) + seconds, read_by)

    def forget(self, name: str) -> None:
        source = self.by_name.get(name)
        if source is None:
            raise InputError(f"there is no source called {quoted(name)}")
        if source.sync.state is SourceState.SYNCING:
            raise InputError(f"{name} is connected and sending its routes: stop it first")
        for rib in list(source.ribs.values()):
            self._table.drop(rib, Cause("operator", f"the routes of {name} were dropped"))
        # Its link states have nobody left to correct them, but nothing better is known.
        self._age(source, Cause("operator", f"{name} was forgotten"))
        self._discard(source)

    def peer_up(self, name: str, peer: str, now: float) -> None:
        source = self.get(name)
        sync = source.sync
        if peer in sync.kept:
            self._keep(source, peer, now + self._config.timers.end_of_rib)
        if sync.state is SourceState.SYNCING:
            self._views.check_peers(len(sync.awaited))
            sync.awaited.add(peer)

    def peer_down(self, name: str, peer: str, now: float) -> None:
        source = self.get(name)
        sync = source.sync
        for view in View:
            table = Peer(peer, view)
            if rib := source.ribs.get(table):
                self._table.drop(rib, Cause("peer-down", f"BGP peer {peer} went down"))
            sync.finished.discard(table)
            sync.post_policy.discard(table)
            if table in sync.expected:
                sync.expected.remove(table)
                sync.parked = [route for route in sync.parked if route.peer.name != peer]
        sync.awaited.discard(peer)
        sync.kept.pop(peer, None)
        self._end_if_complete(source, now)

    def peer_lost(self, name: str, peer: str, seconds: float | None, now: float) -> None:
        source = self.get(name)
        why = "is no longer monitored" if seconds is None else f"is restarting, for up to {seconds:g} s"
        for view in View:
            source.sync.finished.discard(table := Peer(peer, view))
            if rib := source.ribs.get(table):
                # A router keeps what a restarting peer sent it, but not what it sent that peer.
                is_gone = seconds is not None and view in (View.ADJ_RIB_OUT, View.ADJ_RIB_OUT_PRE)
                (self._table.drop if is_gone else self._table.age)(
                    rib, Cause("feed", f"BGP peer {peer} {why}")
                )
        if _stale_ribs(source, peer):
            self._keep(source, peer, None if seconds is None else now + seconds)
        source.sync.awaited.discard(peer)
        self._end_if_complete(source, now)

    def _keep(self, source: Source, peer: str, until: float | None) -> None:
        source.sync.kept[peer] = until
        if until is None:
            self._table.several_sources = True
        else:
            heappush(self._restarts, (until, source.name, peer))

    def end_of_sync(self, name: str, peer: Peer | None, now: float) -> None:
        source = self.get(name)
        sync = source.sync
        if peer is None:
            self._end(source, f"{name} ended its dump", now, believed=not sync.router)
        elif ribs := self._views.ended_ribs(source, peer, now):
            for rib in ribs:
                if not (sync.router and _is_doubted(sync)):
                    self._table.sweep(rib, Cause("sweep", f"{name} ended its dump without some routes"))
                sync.finished.add(rib.peer)
            sync.awaited.discard(peer.name)
            if not _stale_ribs(source, peer.name):
                sync.kept.pop(peer.name, None)
            self._end_if_complete(source, now)

    def _end_if_complete(self, source: Source, now: float) -> None:
        sync = source.sync
        if (
            sync.state is not SourceState.SYNCED
            and sync.finished
            and not sync.awaited
            and not source.has_unfinished_stale()
        ):
            self._end(source, f"{source.name} ended its dump", now, believed=not sync.router)

    def _end(self, source: Source, why: str, now: float, believed: bool) -> None:
        """A router that has just restarted knows no more than we do, so what it lacks is not swept yet."""
        sync = source.sync
        self._views.unpark(source, now)
        if believed or not (_is_doubted(sync) and source.has_stale()):
            self._finish(source, why)
        elif not sync.held:
            sync.held, sync.deadline = True, now + self._config.timers.restart_hold
            self._enter(source, SourceState.SYNCING)
            self._mark(f"{source.name} is held {now}")
            self._on_step(source)

    def _finish(self, source: Source, why: str) -> None:
        table, sync = self._table, source.sync
        for rib in filter(source.is_unrefreshed, source.ribs.values()):
            table.sweep(rib, Cause("sweep", f"{why} without some routes"))
        for esi, withdrawn in table.withdrawn.items():
            if source in withdrawn and table.segments[esi].stale_tables:
                table.touch(esi)
                table.disputed.add(esi)
        sync.deadline, sync.refreshed = None, True
        sync.held = sync.restarted = sync.promised = sync.only_links = False
        sync.awaited.clear()
        self._enter(source, SourceState.SYNCED)
        self._mark(f"{source.name} ended {why}")
        self._on_step(source)

    def deadlines(self) -> list[float]:
        return [each.sync.deadline for each in self._syncing.values() if each.sync.deadline is not None]

    def restart_deadline(self) -> float | None:
        """When a peer's kept routes next go."""
        while self._restarts:
            until, name, peer = self._restarts[0]
            if (source := self.by_name.get(name)) and source.sync.kept.get(peer) == until:
                return until
            heappop(self._restarts)
        return None

    def expire(self, now: float) -> None:
        while (until := self.restart_deadline()) is not None and until <= now:
            _, name, peer = heappop(self._restarts)
            del self.by_name[name].sync.kept[peer]
            for rib in _stale_ribs(self.by_name[name], peer):
                self._table.sweep(
                    rib, Cause("peer-down", f"BGP peer {peer} did not finish its restart in time")
                )
        for name, source in sorted(self._syncing.items()):
            if source.sync.deadline is not None and source.sync.deadline <= now:
                held = source.sync.held
                why = f"the {'restart hold' if held else 'sync timer'} of {name} ran out"
                self._end(source, why, now, believed=held)


def _stale_ribs(source: Source, peer: str) -> list[Rib]:
    return [rib for view in View if (rib := source.ribs.get(Peer(peer, view))) and rib.stale]


def _is_doubted(sync: SyncMemory) -> bool:
    return sync.held or sync.restarted or not sync.refreshed
