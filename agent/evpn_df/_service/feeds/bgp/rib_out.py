"""What one neighbor has been sent, and what it is still owed."""

from collections import OrderedDict
from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from evpn_df._engine.advertisements import advertised, route_changes
from evpn_df._feeds.bgp.update_encoder import END_OF_RIB, UpdateEncoder
from evpn_df._model.esi import Esi
from evpn_df._model.routes import PER_ES, AdRoute, Route
from evpn_df._model.state import Advertised, Change, SegmentState


class _Ledger:
    """It holds the latest decision per segment and no queue of messages, so a slow neighbor costs no memory."""

    def __init__(self) -> None:
        self.owed: OrderedDict[Esi, Advertised | None] = OrderedDict()
        self._sent: dict[Esi, Advertised] = {}
        self._repeat: set[Esi] = set()

    def want(self, esi: Esi, routes: Advertised | None) -> None:
        if routes != self._sent.get(esi) or esi in self.owed:
            self.owed[esi] = routes

    def refresh(self) -> None:
        self._repeat.update(self._sent)
        for esi, routes in self._sent.items():
            self.owed.setdefault(esi, routes)

    def take(self) -> list[Route]:
        """The routes of the segment that has waited longest."""
        esi, wanted = self.owed.popitem(last=False)
        routes = route_changes(self._sent.pop(esi, None), wanted)
        if esi in self._repeat:
            self._repeat.remove(esi)
            routes = [route for route in routes if route.attributes is None] + route_changes(None, wanted)
        if wanted:
            self._sent[esi] = wanted
        return routes


class RibOut:
    """The ES and A-D per ES routes of all segments go before any A-D per EVI route.

    They move the DF while this PE's timers run, so they must not wait behind thousands of routes per segment.
    """

    def __init__(self, encoder: UpdateEncoder, states: Iterable[SegmentState]) -> None:
        self._encoder = encoder
        self._per_es, self._per_evi = _Ledger(), _Ledger()
        self._owes_end_of_rib = True
        for state in states:
            self._want(state.esi, advertised(state))

    def _want(self, esi: Esi, routes: Advertised | None) -> None:
        self._per_es.want(esi, routes and replace(routes, per_evi=None, flags=b""))
        self._per_evi.want(esi, routes)

    @property
    def owes(self) -> bool:
        return bool(self._per_es.owed or self._per_evi.owed or self._owes_end_of_rib)

    def settled(self, esis: Iterable[Esi]) -> list[Esi]:
        """Those of these segments for which nothing is owed."""
        return [esi for esi in esis if esi not in self._per_es.owed and esi not in self._per_evi.owed]

    def follow(self, changes: Sequence[Change]) -> None:
        for change in changes:
            self._want(change.esi, advertised(change.after))

    def refresh(self) -> None:
        """Owe every route again (RFC 2918)."""
        self._per_es.refresh()
        self._per_evi.refresh()

    def take(self) -> bytes:
        """The next UPDATEs, which may be none. Call it while it `owes`."""
        routes: Iterable[Route]
        if self._per_es.owed:
            routes = self._per_es.take()
        elif self._per_evi.owed:
            routes = filter(_is_per_evi, self._per_evi.take())
        else:
            self._owes_end_of_rib = False
            return END_OF_RIB
        return b"".join(self._encoder.encode(routes))


def _is_per_evi(route: Route) -> bool:
    return isinstance(route, AdRoute) and route.ethernet_tag != PER_ES
