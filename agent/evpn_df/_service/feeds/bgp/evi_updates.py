"""The UPDATEs for a segment's A-D per EVI routes.

A link that comes up brings thousands, and the same service on the next segment differs only in the ESI. So the
octets on either side of the ESI are worked out once.
"""

from functools import lru_cache

from evpn_df._engine.advertisements import Transport, evi_attributes, evi_changes, transport_of
from evpn_df._feeds.bgp.update_encoder import UpdateEncoder
from evpn_df._model.esi import NO_ESI, esi_octets
from evpn_df._model.evi_routes import EviRoute
from evpn_df._model.routes import NO_PEER, AdRoute
from evpn_df._model.state import Advertised
from evpn_df._model.vpn import Rd, RouteTarget

_NLRI_LENGTH, _ESI_START, _ESI_END = 27, 10, 20


class EviUpdates:
    def __init__(self, encoder: UpdateEncoder) -> None:
        self._encoder = encoder
        self._surroundings = lru_cache(maxsize=1 << 15)(self._new_surroundings)

    def between(self, before: Advertised | None, after: Advertised | None) -> bytes:
        gone, come = evi_changes(before, after)
        parts: list[bytes] = []
        if before and gone:
            parts += self._encoder.packed(None, _encoded(before, gone))
        if after and come:
            alike: dict[tuple[tuple[RouteTarget, ...], int], list[bytes]] = {}
            for route, nlri in zip(come, _encoded(after, come), strict=True):
                alike.setdefault((route.route_targets, after.flags[route.position]), []).append(nlri)
            transport = transport_of(after)
            for (targets, flag), routes in alike.items():
                if len(routes) == 1:
                    parts.append(routes[0].join(self._surroundings(transport, targets, flag)))
                else:
                    parts += self._encoder.packed(evi_attributes(transport, targets, flag), routes)
        return b"".join(parts)

    def _new_surroundings(
        self, transport: Transport, targets: tuple[RouteTarget, ...], flag: int
    ) -> tuple[bytes, bytes]:
        return self._encoder.surroundings(evi_attributes(transport, targets, flag), _NLRI_LENGTH)


def _encoded(advertised: Advertised, routes: list[EviRoute]) -> list[bytes]:
    esi = esi_octets(advertised.es_route.esi)
    return [esi.join(_around_esi(rd, tag, label)) for _, rd, tag, label, _ in routes]


@lru_cache(maxsize=1 << 15)
def _around_esi(rd: Rd, ethernet_tag: int, label: int) -> tuple[bytes, bytes]:
    nlri = AdRoute(NO_PEER, NO_ESI, rd, ethernet_tag, label, None).nlri()
    return nlri[:_ESI_START], nlri[_ESI_END:]
