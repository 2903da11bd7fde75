"""The route table: every ES and A-D route, held per source, peer, view and route key."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import cast
from weakref import WeakKeyDictionary

from evpn_df._engine.holdings import AdEntry, Holdings, RouteKey, Sender, ad_key, es_key, resolve
from evpn_df._engine.learned_bundles import Watch, bundles
from evpn_df._model.address import Address
from evpn_df._model.checkpoint import SyncMemory
from evpn_df._model.config.election import Limits
from evpn_df._model.esi import RESERVED_ESIS, Esi
from evpn_df._model.events import AdRoutes, Event, Refusal, Verdict
from evpn_df._model.routes import NO_ATTRIBUTES, AdPath, AdPaths, AdRoute, EsRoute, Peer
from evpn_df._model.services import ServiceMap
from evpn_df._model.state import Cause
from evpn_df._model.tags import TagSet
from evpn_df._model.vpn import NO_RD

Entry = EsRoute | AdEntry
Routes = dict[Esi, dict[RouteKey, Entry]]

Subject = Address | Sender
"""Whose ES route, or whose A-D routes."""

_MOST_ES_ROUTES = 1024
"""Of one rib on one segment. Every election goes through them all, and 64 PEs are the most it takes."""
_MOST_SHARED_ENTRIES = 1 << 17


def subject(entry: Entry) -> Subject:
    return entry.sender if isinstance(entry, AdEntry) else entry.originator


class Source:
    """One feed."""

    __slots__ = ("name", "ribs", "routes", "segments", "staleness", "sync", "verdicts")

    def __init__(self, name: str, sync: SyncMemory) -> None:
        self.name = name
        self.sync = sync
        self.ribs: dict[Peer, Rib] = {}
        self.verdicts: dict[Esi, Verdict] = {}
        self.staleness = _Search(), _Search()
        self.routes = 0
        self.segments = 0
        """How many segments it was the first to name. The limit is per source, so that none can crowd out another."""

    def is_unrefreshed(self, rib: "Rib") -> bool:
        """Whether the rib has stale routes that the source's dump must send again."""
        return bool(rib.stale) and rib.peer.name not in self.sync.kept

    def has_stale(self) -> bool:
        return self.staleness[0].finds(self.ribs, self.is_unrefreshed)

    def has_unfinished_stale(self) -> bool:
        """Whether a peer with stale routes has yet to end its dump."""
        return self.staleness[1].finds(
            self.ribs, lambda rib: self.is_unrefreshed(rib) and rib.peer not in self.sync.finished
        )


class _Search:
    """A search of a source's ribs that is made after every event. It goes on from where it last succeeded."""

    def __init__(self) -> None:
        self._left: list[Peer] = []

    def finds(self, ribs: "dict[Peer, Rib]", wanted: "Callable[[Rib], object]") -> bool:
        left = self._left
        while left and not (left[-1] in ribs and wanted(ribs[left[-1]])):
            left.pop()
        if not left:
            left += (peer for peer, rib in ribs.items() if wanted(rib))
        return bool(left)


class Rib:
    """One source's routes from one peer in one view. A key is in `fresh` or in `stale`, never in both."""

    __slots__ = ("fresh", "peer", "source", "stale")

    def __init__(self, source: Source, peer: Peer) -> None:
        self.source = source
        self.peer = peer
        self.fresh: Routes = {}
        self.stale: Routes = {}


class RouteTable:
    def __init__(self, services: ServiceMap, limits: Limits) -> None:
        self.limits = limits
        self.segments: dict[Esi, Holdings] = {}
        self.touched: dict[Esi, Holdings] = {}
        """The segments that need a new look. The engine empties it."""
        self.several_sources = False
        self.withdrawn: dict[Esi, dict[Source, set[Subject]]] = {}
        """Whose routes each source has withdrawn, in case another still holds them. See `withdrawals`."""
        self.disputed: set[Esi] = set()
        """The segments on which that needs a new look."""
        self._services = services
        self._unresolved: set[Esi] = set()
        self._bundles = Watch()
        self._founders: dict[Esi, Source] = {}
        self._shared: dict[tuple[object, ...], AdEntry] = {}
        self._numbered: WeakKeyDictionary[AdPaths, list[AdEntry | None]] = WeakKeyDictionary()

    def holdings(self, esi: Esi) -> Holdings:
        holdings = self.segments.get(esi)
        if holdings is None:
            holdings = self.segments[esi] = Holdings(esi)
        return holdings

    def touch(self, esi: Esi, cause: Cause | None = None) -> Holdings:
        holdings = self.touched[esi] = self.holdings(esi)
        if cause:
            holdings.causes[cause] = None
        return holdings

    def held(self, esi: Esi) -> Iterator[tuple[Rib, dict[RouteKey, Entry]]]:
        """A segment's routes, fresh and stale, by rib."""
        for rib in cast("Iterable[Rib]", self.segments[esi].tables):
            yield from ((rib, routes[esi]) for routes in (rib.fresh, rib.stale) if esi in routes)

    def learned_bundles(self, esi: Esi) -> tuple[TagSet, ...]:
        if not self._bundles.has_seen_one:
            return ()
        entries = (entry for _, held in self.held(esi) for entry in held.values())
        return bundles(entry.member for entry in entries if type(entry) is AdEntry)

    def discard(self, esi: Esi) -> None:
        """Forget a segment that has no route left."""
        del self.segments[esi]
        self.withdrawn.pop(esi, None)
        if founder := self._founders.pop(esi, None):
            founder.segments -= 1

    def take(self, rib: Rib, events: Sequence[Event], start: int, refusals: list[Refusal]) -> int:
        """Apply the run of routes from this rib's peer that begins at `start`, and return where it ends.

        Single A-D announcements are collected by segment and stored together, since going from one segment's
        tables to the next for each would miss the CPU's caches.
        """
        peer, shared = rib.peer, self._shared
        is_plain = not rib.stale and rib.source.routes + len(events) - start <= self.limits.routes_per_source
        collected: dict[Esi, list[AdEntry]] = {}
        last = None
        for position in range(start, len(events)):
            route = events[position]
            reason = None
            if type(route) is AdRoute and route.attributes and (route.peer is peer or route.peer == peer):
                path = route.rd, route.ethernet_tag, route.label, route.attributes, route.path_id
                if path != last:
                    last, entry = path, shared.get(path) or self.share(AdPath(*path))
                if entries := collected.get(route.esi):
                    entries.append(entry)
                elif is_plain and route.esi in rib.fresh:
                    collected[route.esi] = [entry]
                else:
                    reason = self._announce(rib, route.esi, entry.key, entry)
            else:
                while collected:
                    self._store(rib, *collected.popitem())
                if not isinstance(route, AdRoutes | AdRoute | EsRoute) or route.peer != peer:
                    return position
                if isinstance(route, AdRoutes):
                    reason = self._take_array(rib, route)
                elif isinstance(route, AdRoute):
                    self._withdraw(rib, route.esi, ad_key(route))
                elif route.attributes is None:
                    for key in self._withdrawn_keys(rib, route):
                        self._withdraw(rib, route.esi, key)
                else:
                    reason = self._announce(rib, route.esi, es_key(route), route)
            if reason:
                refusals.append(Refusal(position, reason))
        for esi, entries in collected.items():
            self._store(rib, esi, entries)
        return len(events)

    def _take_array(self, rib: Rib, routes: AdRoutes) -> str | None:
        if routes.withdrawn:
            for path in map(routes.paths.__getitem__, routes.indexes):
                self._withdraw(rib, routes.esi, ad_key(path))
            return None
        known = self._numbered.get(routes.paths) or self._numbered.setdefault(routes.paths, [])
        if len(known) < len(routes.paths):
            new = routes.paths[len(known) :]
            known += (None if path.attributes is NO_ATTRIBUTES else self.share(path) for path in new)
        first, *rest = cast("Iterator[AdEntry]", map(known.__getitem__, routes.indexes))
        # The first makes the segment's tables, or is refused.
        refused = self._announce(rib, routes.esi, first.key, first)
        return (self._store(rib, routes.esi, rest) if rest else None) or refused

    def _store(self, rib: Rib, esi: Esi, entries: list[AdEntry]) -> str | None:
        """`_announce` for each, in one go where all are new and within the limits."""
        held, new = rib.fresh.get(esi), {entry.key: entry for entry in entries}
        if (
            held
            and esi not in rib.stale
            and len(new) == len(entries) <= self.limits.routes_per_source - rib.source.routes
            and held.keys().isdisjoint(new.keys())
        ):
            held.update(new)
            rib.source.routes += len(new)
            self.touch(esi).add_ad_routes(entries)
            return None
        reason = None
        for entry in entries:
            reason = self._announce(rib, esi, entry.key, entry) or reason
        return reason

    def _withdrawn_keys(self, rib: Rib, route: EsRoute) -> list[RouteKey]:
        """Typed events may leave out the RD, of the withdrawal or of the route. Then any other fits."""
        key, holdings = es_key(route), self.segments.get(route.esi)
        if holdings is None or (rib, key) in holdings.es_routes:
            return [key]
        return [
            key
            for (table, key), held in holdings.es_routes.items()
            if table is rib
            and (held.originator, held.path_id) == (route.originator, route.path_id)
            and NO_RD in (held.rd, route.rd)
        ]

    def share(self, path: AdPath) -> AdEntry:
        """The one entry for all the segments that have this path."""
        fields = path.rd, path.ethernet_tag, path.label, path.attributes, path.path_id
        entry = self._shared.get(fields)
        if entry is None:
            if len(self._shared) >= _MOST_SHARED_ENTRIES:
                self._shared.clear()
            entry = self._shared[fields] = resolve(path, self._services)
            self._bundles.note(entry.member)
        return entry

    def _announce(self, rib: Rib, esi: Esi, key: RouteKey, entry: Entry) -> str | None:
        """Store a route, or say why it is refused."""
        if esi in RESERVED_ESIS:
            return f"ESI {esi} is reserved and names no segment" if isinstance(entry, EsRoute) else None
        old = self._pop(rib, esi, key)
        if old is None and (reason := self._lack_of_room(rib.source, esi)):
            return reason
        if old is None and type(entry) is EsRoute and self._es_count(rib, esi) >= _MOST_ES_ROUTES:
            return (
                f"the peer has sent {_MOST_ES_ROUTES:,} ES routes for segment {esi}, the most that are held"
            )
        self.hold(rib, esi, key, entry, replacing=old)
        return None

    def hold(self, rib: Rib, esi: Esi, key: RouteKey, entry: Entry, replacing: Entry | None = None) -> None:
        """Store a fresh route, whatever the limits."""
        rib.fresh.setdefault(esi, {})[key] = entry
        if replacing is entry or replacing == entry:
            return
        if esi not in self.segments:
            self._founders[esi] = rib.source
            rib.source.segments += 1
        holdings = self.touch(esi)
        if replacing is None:
            rib.source.routes += 1
            holdings.tables.setdefault(rib, 0)
        else:
            holdings.remove(rib, key, replacing)
        holdings.add(rib, key, entry)

    def _es_count(self, rib: Rib, esi: Esi) -> int:
        return self.segments[esi].tables.get(rib, 0) if esi in self.segments else 0

    def _lack_of_room(self, source: Source, esi: Esi) -> str | None:
        if source.routes >= self.limits.routes_per_source:
            return f"the source holds {source.routes:,} routes, all that limits.routes_per_source allows"
        if esi not in self.segments and source.segments >= self.limits.segments:
            return f"the source has {source.segments:,} segments, all that limits.segments allows"
        return None

    def _withdraw(self, rib: Rib, esi: Esi, key: RouteKey) -> None:
        old = self._pop(rib, esi, key)
        if old is not None:
            rib.source.routes -= 1
            self.touch(esi).remove(rib, key, old)
            self._let_go(rib, esi)
            if self.several_sources:
                self.note_withdrawn(rib.source, esi, (subject(old),))

    def _let_go(self, rib: Rib, esi: Esi) -> None:
        if esi not in rib.fresh and esi not in rib.stale:
            del self.segments[esi].tables[rib]

    def note_withdrawn(self, source: Source, esi: Esi, subjects: Iterable[Subject]) -> None:
        self.withdrawn.setdefault(esi, {}).setdefault(source, set()).update(subjects)
        self.disputed.add(esi)

    def remove(self, rib: Rib, esi: Esi, key: RouteKey) -> None:
        """Take out a stale route on another source's word."""
        holdings, held = self.touch(esi), rib.stale[esi]
        holdings.remove(rib, key, held.pop(key))
        rib.source.routes -= 1
        if not held:
            del rib.stale[esi]
            holdings.stale_tables -= 1
            self._let_go(rib, esi)

    def _pop(self, rib: Rib, esi: Esi, key: RouteKey) -> Entry | None:
        """Take a route out of the rib alone."""
        for routes in (rib.fresh, rib.stale):
            held = routes.get(esi)
            if held and key in held:
                old = held.pop(key)
                if routes is rib.stale:
                    rib.source.sync.refreshed = True
                if not held:
                    del routes[esi]
                    if routes is rib.stale:
                        self.touch(esi, _REFRESHED).stale_tables -= 1
                return old
        return None

    def age(self, rib: Rib, cause: Cause | None) -> None:
        """Mark all of a rib's routes stale."""
        for esi, held in rib.fresh.items():
            holdings = self.touch(esi, cause)
            if esi in rib.stale:
                rib.stale[esi].update(held)
            else:
                rib.stale[esi] = held
                holdings.stale_tables += 1
            if esi in self.withdrawn:
                self.disputed.add(esi)
        rib.fresh.clear()

    def age_route(self, rib: Rib, esi: Esi, key: RouteKey) -> None:
        held = rib.fresh[esi]
        if esi not in rib.stale:
            self.touch(esi).stale_tables += 1
        rib.stale.setdefault(esi, {})[key] = held.pop(key)
        if not held:
            del rib.fresh[esi]

    def sweep(self, rib: Rib, cause: Cause | None) -> None:
        """Withdraw a rib's stale routes. A table may have millions, so `tidy` counts off the A-D routes later."""
        stale, rib.stale = rib.stale, {}
        for esi, held in stale.items():
            holdings = self.touch(esi, cause)
            holdings.stale_tables -= 1
            rib.source.routes -= len(held)
            self._let_go(rib, esi)
            if len(held) > len(holdings.es_routes):
                keys = [key for table, key in holdings.es_routes if table is rib and key in held]
                rest, held = held, {key: held.pop(key) for key in keys}
                holdings.dropped += ((rib, rest.items()),)
            self._count_off(holdings, rib, held.items())

    def tidy(self, holdings: Holdings) -> None:
        """Call it before a segment that has `dropped` routes is elected."""
        dropped, holdings.dropped = holdings.dropped, ()
        for rib, routes in dropped:
            self._count_off(holdings, cast("Rib", rib), routes)

    def _count_off(self, holdings: Holdings, rib: Rib, routes: Collection[tuple[RouteKey, Entry]]) -> None:
        for key, entry in routes:
            holdings.remove(rib, key, entry)
        if self.several_sources:
            self.note_withdrawn(rib.source, holdings.esi, (subject(entry) for _, entry in routes))

    def drop(self, rib: Rib, cause: Cause | None) -> None:
        """Withdraw all of a rib's routes, and the rib itself."""
        self.age(rib, cause)
        self.sweep(rib, cause)
        del rib.source.ribs[rib.peer]

    def use_services(self, services: ServiceMap) -> None:
        """Each segment is then to be put through `resolve_again`."""
        if services is not self._services:
            self._services, self._unresolved = services, set(self.segments)
            self._shared.clear()
            self._numbered.clear()

    def resolve_again(self, esi: Esi) -> None:
        """Work out anew what a segment's A-D routes stand for, if the services have changed."""
        if esi not in self._unresolved:
            return
        self._unresolved.remove(esi)
        holdings = self.segments[esi]
        for rib, held in self.held(esi):
            for key, entry in held.items():
                if isinstance(entry, AdEntry):
                    held[key] = resolved = self.share(entry.path)
                    if resolved.circuit != entry.circuit:
                        holdings.remove(rib, key, entry)
                        holdings.add(rib, key, resolved)


_REFRESHED = Cause("feed", "a feed refreshed its routes")
