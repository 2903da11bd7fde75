"""What one neighbor has been sent, and what it is still owed."""

from collections import OrderedDict
from collections.abc import Iterable, Sequence
from itertools import starmap

from msgspec.structs import replace

from evpn_df._engine.advertisements import advertised, route_changes
from evpn_df._feeds.bgp.update_encoder import END_OF_RIB, UpdateEncoder
from evpn_df._model.esi import Esi
from evpn_df._model.state import Advertised, Change, SegmentState
from evpn_df._service.feeds.bgp.evi_updates import EviUpdates

_Step = tuple[Advertised | None, Advertised | None]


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

    def take(self) -> list[_Step]:
        """For the segment that has waited longest. A refresh has two steps: the change, and all routes anew."""
        esi, wanted = self.owed.popitem(last=False)
        steps = [(self._sent.pop(esi, None), wanted)]
        if esi in self._repeat:
            self._repeat.remove(esi)
            steps.append((None, wanted))
        if wanted:
            self._sent[esi] = wanted
        return steps


class RibOut:
    """The ES and A-D per ES routes of all segments go before any A-D per EVI route.

    They move the DF while this PE's timers run, so they must not wait behind thousands of routes per segment.
    """

    def __init__(self, encoder: UpdateEncoder, states: Iterable[SegmentState]) -> None:
        self._encoder = encoder
        self._evi_updates = EviUpdates(encoder)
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
        if self._per_es.owed:
            steps = self._per_es.take()
            return b"".join(update for step in steps for update in self._encoder.encode(route_changes(*step)))
        if self._per_evi.owed:
            return b"".join(starmap(self._evi_updates.between, self._per_evi.take()))
        self._owes_end_of_rib = False
        return END_OF_RIB
