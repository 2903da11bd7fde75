"""ES and A-D routes as the UPDATEs of their originator (RFC 4760, RFC 7432 §7)."""

import struct
from collections.abc import Iterable, Iterator, Sequence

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
_FIRST_NEXT_HOP = 19 + 4 + 3 + 4
"""After the header, the two lengths, the attribute's header, the family and the next hop's length."""


def attribute(flags: int, kind: int, value: bytes) -> bytes:
    if len(value) > 255:
        return struct.pack(">BBH", flags | EXTENDED_LENGTH, kind, len(value)) + value
    return bytes((flags, kind, len(value))) + value


def _update(attributes: bytes) -> bytes:
    return frame(UPDATE, struct.pack(">HH", 0, len(attributes)) + attributes)


END_OF_RIB = _update(attribute(OPTIONAL, MP_UNREACH, EVPN_OCTETS))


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
        self._before = attribute(TRANSITIVE, ORIGIN, _IGP)
        self._after = b""
        long_path = _ONE_AS_SEQUENCE + local_as.to_bytes(4)
        if not external:
            self._before += attribute(TRANSITIVE, AS_PATH, b"")
            self._before += attribute(TRANSITIVE, LOCAL_PREF, _DEFAULT_LOCAL_PREF.to_bytes(4))
        elif four_octet_as:
            self._before += attribute(TRANSITIVE, AS_PATH, long_path)
        else:
            short_as = local_as if local_as <= 0xFFFF else AS_TRANS
            self._before += attribute(TRANSITIVE, AS_PATH, _ONE_AS_SEQUENCE + short_as.to_bytes(2))
            if short_as != local_as:  # RFC 6793 §4.2.2
                self._after = attribute(OPTIONAL | TRANSITIVE, AS4_PATH, long_path)

    def encode(self, routes: Iterable[Route]) -> list[bytes]:
        """Announce the routes that have attributes and withdraw the others, in few messages.

        Routes with equal attributes travel together, in the order of the first of each kind. So give each
        route once.
        """
        groups: dict[Attributes | None, list[bytes]] = {}
        for route in routes:
            groups.setdefault(route.attributes, []).append(route.nlri())
        return [message for attributes, group in groups.items() for message in self.packed(attributes, group)]

    def message(self, attributes: Attributes | None, nlri: bytes) -> bytes:
        """One UPDATE for routes that are already encoded."""
        if attributes is None:
            return _update(attribute(OPTIONAL, MP_UNREACH, EVPN_OCTETS + nlri))
        next_hop = address_octets(attributes.next_hop)
        reach = EVPN_OCTETS + bytes((len(next_hop),)) + next_hop + b"\x00" + nlri
        if communities := b"".join(attributes.communities()):
            communities = attribute(OPTIONAL | TRANSITIVE, EXTENDED_COMMUNITIES, communities)
        # RFC 7606 §5.1 puts the routes first.
        return _update(attribute(OPTIONAL, MP_REACH, reach) + self._before + communities + self._after)

    def packed(self, attributes: Attributes | None, routes: Sequence[bytes]) -> Iterator[bytes]:
        """As few UPDATEs as hold these encoded routes."""
        # The attribute that holds the routes may need a second length octet.
        room = self._max_length - 1 - len(self.message(attributes, b""))
        count = room // max(map(len, routes), default=1)
        if count <= 0:
            targets = len(attributes.route_targets) if attributes else 0
            raise InputError(
                f"a route with {targets} route targets exceeds an UPDATE of {self._max_length} octets"
            )
        for start in range(0, len(routes), count):
            yield self.message(attributes, b"".join(routes[start : start + count]))

    def surroundings(self, attributes: Attributes, length: int) -> tuple[bytes, bytes]:
        """What goes before and after one route of this length in its UPDATE."""
        (message,) = self.packed(attributes, (bytes(length),))
        start = _FIRST_NEXT_HOP + len(address_octets(attributes.next_hop)) + 1
        return message[:start], message[start + length :]
