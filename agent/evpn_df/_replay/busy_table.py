"""A synthetic fabric's routes among all the others that a reflector holds."""

import struct
from collections.abc import Iterable, Iterator
from itertools import groupby
from random import Random
from typing import NamedTuple

from evpn_df._feeds.bgp.messages import EVPN, EVPN_OCTETS, UPDATE, frame
from evpn_df._feeds.bgp.path_attributes import (
    AS_PATH,
    EXTENDED_COMMUNITIES,
    LOCAL_PREF,
    MP_REACH,
    MP_UNREACH,
    OPTIONAL,
    ORIGIN,
    TRANSITIVE,
)
from evpn_df._feeds.bgp.update_encoder import attribute
from evpn_df._model.address import address_octets
from evpn_df._model.attributes import Attributes
from evpn_df._model.esi import esi_octets
from evpn_df._model.routes import PER_ES, AdRoute, Route
from evpn_df._model.vpn import rd_octets

FAMILIES = frozenset({EVPN, (1, 1), (2, 1)})

_NEXT_HOP, _MED, _COMMUNITIES, _ORIGINATOR_ID, _CLUSTER_LIST = 3, 4, 8, 9, 10
_MAC_MOBILITY, _ROUTER_MAC = b"\x06\x00\x00\x00", b"\x06\x03"
_REFLECTOR = bytes((192, 0, 2, 254))

# Shares of the UPDATEs.
_PACKED = 0.06
_WITHDRAWALS, _OTHER_FAMILIES, _PREFIXES = 0.03, 0.05, 0.15


class Update(NamedTuple):
    message: bytes
    routes: list[Route]
    """The ES and A-D routes in it."""


class BusyTable:
    """`percent` of the routes are MAC/IP and prefix routes, their withdrawals, and IPv4 and IPv6 unicast."""

    def __init__(self, percent: int, seed: int) -> None:
        self._others_per_route = percent / (100 - percent)
        self._random = Random(seed)
        self._owed = 0.0
        self._hosts = 0

    def updates(self, routes: Iterable[Route]) -> Iterator[Update]:
        """The others come with the routes of their route distinguisher, as in a reflector's dump."""
        for _, alike in groupby(routes, lambda route: route.rd):
            group = list(alike)
            for _, same in groupby(group, lambda route: route.attributes):
                rest = list(same)[::-1]
                while rest:
                    yield self._update([rest.pop() for _ in range(min(self._packing(), len(rest)))])
            self._owed += self._others_per_route * len(group)
            last = group[-1]
            if isinstance(last, AdRoute) and last.attributes and last.ethernet_tag != PER_ES:
                yield from self._others(last, last.attributes, [esi_octets(route.esi) for route in group])

    def _packing(self) -> int:
        return self._random.randint(2, 8) if self._random.random() < _PACKED else 1

    def _update(self, routes: list[Route]) -> Update:
        nlri, attributes = b"".join(route.nlri() for route in routes), routes[0].attributes
        assert attributes is not None
        communities = b"".join(attributes.communities())
        return Update(self._announcement(address_octets(attributes.next_hop), nlri, communities), routes)

    def _others(self, like: AdRoute, attributes: Attributes, esis: list[bytes]) -> Iterator[Update]:
        random, pe, communities = (
            self._random,
            address_octets(attributes.next_hop),
            b"".join(attributes.communities()),
        )
        rd, label, router_mac = rd_octets(like.rd), like.label.to_bytes(3), _ROUTER_MAC + b"\x02\x00" + pe
        announced = b""
        while self._owed >= 1:
            count, kind = self._packing(), random.random()
            hosts = [
                (0x0A000000 | number & 0xFFFFFF).to_bytes(4)
                for number in range(self._hosts, self._hosts + count)
            ]
            self._hosts += count
            self._owed -= count
            if kind < _WITHDRAWALS and announced:
                message, announced = _withdrawal(announced), b""
            elif kind < _WITHDRAWALS + _OTHER_FAMILIES:
                message = self._unicast(pe, hosts)
            elif kind < _WITHDRAWALS + _OTHER_FAMILIES + _PREFIXES:
                nlri = b"".join(
                    b"\x05\x22" + rd + bytes(14) + b"\x20" + host + bytes(4) + label for host in hosts
                )
                message = self._announcement(pe, nlri, communities + router_mac)
            else:
                head = (
                    rd
                    + (random.choice(esis) if random.random() < 0.5 else bytes(10))
                    + bytes(4)
                    + b"\x30\x02\x00"
                )
                if random.random() < 0.5:
                    announced = b"".join(b"\x02\x21" + head + host + b"\x00" + label for host in hosts)
                else:
                    announced = b"".join(b"\x02\x25" + head + host + b"\x20" + host + label for host in hosts)
                moved = _MAC_MOBILITY + random.randint(1, 50).to_bytes(4) if random.random() < 0.2 else b""
                message = self._announcement(pe, announced, communities + moved)
            yield Update(message, [])

    def _unicast(self, pe: bytes, hosts: list[bytes]) -> bytes:
        if self._random.random() < 0.5:
            nlri = b"".join(b"\x20" + host for host in hosts)
            return _message(self._reflected(pe) + attribute(TRANSITIVE, _NEXT_HOP, pe), nlri)
        prefix = b"\x20\x01\x0d\xb8"
        nlri = b"".join(b"\x40" + prefix + host for host in hosts)
        reach = b"\x00\x02\x01\x10" + prefix + bytes(8) + pe + b"\x00" + nlri
        return _message(attribute(OPTIONAL, MP_REACH, reach) + self._reflected(pe))

    def _announcement(self, pe: bytes, nlri: bytes, communities: bytes) -> bytes:
        reach = attribute(OPTIONAL, MP_REACH, EVPN_OCTETS + b"\x04" + pe + b"\x00" + nlri)
        return _message(
            reach + self._reflected(pe) + attribute(OPTIONAL | TRANSITIVE, EXTENDED_COMMUNITIES, communities)
        )

    def _reflected(self, pe: bytes) -> bytes:
        """What a reflector adds, and attributes that differ from route to route."""
        bits = self._random.getrandbits(16)
        path = struct.pack(">BBI", 2, 1, 64512 + (bits >> 10)) if bits & 3 == 0 else b""
        parts = [
            attribute(TRANSITIVE, ORIGIN, b"\x00"),
            attribute(TRANSITIVE, AS_PATH, path),
            attribute(OPTIONAL, _MED, (bits >> 8).to_bytes(4)) if bits & 12 == 0 else b"",
            attribute(TRANSITIVE, LOCAL_PREF, (100).to_bytes(4)),
            attribute(OPTIONAL | TRANSITIVE, _COMMUNITIES, struct.pack(">HH", 65000, bits >> 9))
            if bits & 48 == 0
            else b"",
            attribute(OPTIONAL, _ORIGINATOR_ID, pe),
            attribute(OPTIONAL, _CLUSTER_LIST, _REFLECTOR),
        ]
        return b"".join(parts)


def _withdrawal(nlri: bytes) -> bytes:
    return _message(attribute(OPTIONAL, MP_UNREACH, EVPN_OCTETS + nlri))


def _message(attributes: bytes, nlri: bytes = b"") -> bytes:
    return frame(UPDATE, struct.pack(">HH", 0, len(attributes)) + attributes + nlri)
