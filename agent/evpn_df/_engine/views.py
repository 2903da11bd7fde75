"""Which of a source's tables count: a peer's pre-policy routes do only while no post-policy ones are reported."""

from collections.abc import Callable
from contextlib import suppress

from msgspec.structs import replace

from evpn_df._engine.holdings import AdEntry
from evpn_df._engine.table import Rib, RouteTable, Source
from evpn_df._model.errors import InputError
from evpn_df._model.events import AdRoutes
from evpn_df._model.routes import Peer, Route, View
from evpn_df._model.state import Cause, SourceState

_BEFORE_POLICY = {View.ADJ_RIB_IN: View.ADJ_RIB_IN_PRE, View.ADJ_RIB_OUT: View.ADJ_RIB_OUT_PRE}
_AFTER_POLICY = {before: after for after, before in _BEFORE_POLICY.items()}


def twin_of(peer: Peer) -> Peer | None:
    """The post-policy table of a pre-policy one."""
    return Peer(peer.name, _AFTER_POLICY[peer.view]) if peer.view in _AFTER_POLICY else None


class Views:
    """`begin_sync` is called for a synced source that starts to dump its second view."""

    def __init__(self, table: RouteTable, begin_sync: Callable[[Source, float], None]) -> None:
        self._table = table
        self._begin_sync = begin_sync

    def rib(self, source: Source, peer: Peer, now: float) -> Rib | None:
        """The rib for a peer's routes, or None for a pre-policy table whose post-policy twin is reported."""
        seen = source.sync.post_policy
        if twin_of(peer) in seen:
            return None
        rib = self._own_rib(source, peer)
        if peer.view in _BEFORE_POLICY and peer not in seen:
            is_first = not seen
            seen.add(peer)
            for ended in sorted(source.sync.finished, key=str) if is_first else ():
                if ended.view in _BEFORE_POLICY:
                    self.rib(source, ended, now)
            source.sync.expected.discard(peer)
            if twin := source.ribs.get(Peer(peer.name, _BEFORE_POLICY[peer.view])):
                self._supersede(twin, rib, now)
        return rib

    def _own_rib(self, source: Source, peer: Peer) -> Rib:
        if peer not in source.ribs:
            self.check_peers(len(source.ribs))
            source.ribs[peer] = Rib(source, peer)
        return source.ribs[peer]

    def _supersede(self, before_policy: Rib, rib: Rib, now: float) -> None:
        """Let the post-policy table take over from its twin.

        A router that dumps one view after the other has only begun the second. Until that ends, the first
        view's routes stand in as stale, or every PE would seem to have left.
        """
        source, table = rib.source, self._table
        if before_policy.peer in source.sync.finished:
            table.age(before_policy, None)
        for esi, held in before_policy.stale.items():
            for key, entry in held.items():
                if key not in rib.stale.get(esi, ()):
                    table.hold(
                        rib, esi, key, entry if isinstance(entry, AdEntry) else replace(entry, peer=rib.peer)
                    )
                    table.age_route(rib, esi, key)
        table.drop(
            before_policy,
            Cause("feed", f"post-policy routes from {rib.peer.name} replace the pre-policy ones"),
        )
        if rib.stale and source.sync.state is SourceState.SYNCED:
            self._begin_sync(source, now)

    def ended_ribs(self, source: Source, peer: Peer, now: float) -> list[Rib]:
        """FRR ends a dump with a post-policy End-of-RIB even if it reports only the pre-policy view.

        So until a post-policy route has come, that takes nothing over, and ends the pre-policy table too.
        """
        sync = source.sync
        if peer.view in _BEFORE_POLICY and not (sync.post_policy or sync.expected):
            twin = source.ribs.get(Peer(peer.name, _BEFORE_POLICY[peer.view]))
            return [self._own_rib(source, peer), *((twin,) if twin and twin.fresh else ())]
        rib = None if twin_of(peer) in sync.expected else self.rib(source, peer, now)
        return [rib] if rib else []

    def park(self, source: Source, route: Route | AdRoutes) -> None:
        """Put a pre-policy route aside while its post-policy twin, which may lack it, is still to be dumped."""
        if len(source.sync.parked) + source.routes >= self._table.limits.routes_per_source:
            raise InputError("the source holds all the routes that limits.routes_per_source allows")
        source.sync.parked += route.routes() if isinstance(route, AdRoutes) else (route,)

    def unpark(self, source: Source, now: float) -> None:
        """The router no longer reports those post-policy tables."""
        parked, source.sync.parked, source.sync.expected = source.sync.parked, [], set()
        for route in parked:
            with suppress(InputError):
                if rib := self.rib(source, route.peer, now):
                    self._table.take(rib, (route,), 0, [])
                    source.sync.refreshed = True

    def check_peers(self, count: int) -> None:
        if count >= self._table.limits.peers_per_source:
            raise InputError(f"the source has {count:,} peers, all that limits.peers_per_source allows")
