"""ES and A-D routes as the UPDATEs of their originator (RFC 4760, RFC 7432 §7)."""

import struct
from collections.abc import Iterable, Iterator

from evpn_df._feeds.bgp.messages import AS_TRANS, EVPN_OCTETS, MAX_LENGTH, UPDATE, frame
from evpn_df._feeds.bgp.path_attributes import (
    AS4_PATH,
    AS_PATH,
    EXTENDED_COMMUNITIES,
    EXTENDED_LENGTH,
    LOCAL_PREF,
    MP_REACH,
    MP_UNREACH,
    OPTIONAL,
    ORIGIN,
    TRANSITIVE,
)
from evpn_df._model.address import address_octets
from evpn_df._model.attributes import Attributes
from evpn_df._model.errors import InputError
from evpn_df._model.routes import Route

_IGP = b"\x00"
_ONE_AS_SEQUENCE = b"\x02\x01"
_DEFAULT_LOCAL_PREF = 100


def _attribute(flags: int, kind: int, value: bytes) -> bytes:
    if len(value) > 255:
        return struct.pack(">BBH", flags | EXTENDED_LENGTH, kind, len(value)) + value
    return bytes((flags, kind, len(value))) + value


def _update(attributes: bytes) -> bytes:
    return frame(UPDATE, struct.pack(">HH", 0, len(attributes)) + attributes)


END_OF_RIB = _update(_attribute(OPTIONAL, MP_UNREACH, EVPN_OCTETS))


class UpdateEncoder:
    """Writes UPDATEs for one session. `four_octet_as` says whether both sides have that capability."""

    def __init__(
        self,
        local_as: int,
        *,
        external: bool = False,
        four_octet_as: bool = True,
        max_length: int = MAX_LENGTH,
    ) -> None:
        self._max_length = max_length
        self._before = _attribute(TRANSITIVE, ORIGIN, _IGP)
        self._after = b""
        long_path = _ONE_AS_SEQUENCE + local_as.to_bytes(4)
        if not external:
            self._before += _attribute(TRANSITIVE, AS_PATH, b"")
            self._before += _attribute(TRANSITIVE, LOCAL_PREF, _DEFAULT_LOCAL_PREF.to_bytes(4))
        elif four_octet_as:
            self._before += _attribute(TRANSITIVE, AS_PATH, long_path)
        else:
            short_as = local_as if local_as <= 0xFFFF else AS_TRANS
            self._before += _attribute(TRANSITIVE, AS_PATH, _ONE_AS_SEQUENCE + short_as.to_bytes(2))
            if short_as != local_as:  # RFC 6793 §4.2.2
                self._after = _attribute(OPTIONAL | TRANSITIVE, AS4_PATH, long_path)

    def encode(self, routes: Iterable[Route]) -> list[bytes]:
        """Announce the routes that have attributes and withdraw the others, in few messages.

        Routes with equal attributes travel together, in the order of the first of each kind. So give each
        route once.
        """
        groups: dict[Attributes | None, list[bytes]] = {}
        for route in routes:
            groups.setdefault(route.attributes, []).append(route.nlri())
        return [
            self.message(attributes, nlri)
            for attributes, group in groups.items()
            for nlri in self._packed(attributes, group)
        ]

    def message(self, attributes: Attributes | None, nlri: bytes) -> bytes:
        """One UPDATE for routes that are already encoded."""
        if attributes is None:
            return _update(_attribute(OPTIONAL, MP_UNREACH, EVPN_OCTETS + nlri))
        next_hop = address_octets(attributes.next_hop)
        reach = EVPN_OCTETS + bytes((len(next_hop),)) + next_hop + b"\x00" + nlri
        if communities := b"".join(attributes.communities()):
            communities = _attribute(OPTIONAL | TRANSITIVE, EXTENDED_COMMUNITIES, communities)
        # RFC 7606 §5.1 puts the routes first.
        return _update(_attribute(OPTIONAL, MP_REACH, reach) + self._before + communities + self._after)

    def _packed(self, attributes: Attributes | None, routes: list[bytes]) -> Iterator[bytes]:
        # The attribute that holds the routes may need a second length octet.
        room = self._max_length - 1 - len(self.message(attributes, b""))
        targets = len(attributes.route_targets) if attributes else 0
        nlri = b""
        for route in routes:
            if len(route) > room:
                raise InputError(
                    f"a route with {targets} route targets exceeds an UPDATE of {self._max_length} octets"
                )
            if len(nlri) + len(route) > room:
                yield nlri
                nlri = b""
            nlri += route
        if nlri:
            yield nlri
