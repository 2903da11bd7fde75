"""The EVPN UPDATE decoder that every feed shares (RFC 4760, RFC 7432 §7, RFC 7606, RFC 7911).

It is the authority. The scanner (csrc/scan/update.c) reads the ordinary UPDATEs by the same rules, and the tests
hold it to this.
"""

import struct
from enum import StrEnum
from functools import lru_cache

from evpn_df._feeds.bgp.messages import EVPN_OCTETS, BgpError
from evpn_df._feeds.bgp.path_attributes import (
    EXTENDED_COMMUNITIES,
    MP_REACH,
    MP_UNREACH,
    Session,
    Spans,
    find_attributes,
)
from evpn_df._feeds.tally import OTHER_FAMILIES, OTHER_TYPES, RESERVED_ESI, Tally
from evpn_df._model.address import address_from_octets
from evpn_df._model.attributes import Attributes
from evpn_df._model.esi import RESERVED_ESIS, esi_from_octets
from evpn_df._model.events import EndOfSync, Event
from evpn_df._model.routes import AdRoute, EsRoute, Peer
from evpn_df._model.vpn import rd_from_octets

_AD_ROUTE, _ES_ROUTE = 1, 4
_AD_LENGTH = 25
_AD_BODY = struct.Struct(">8s10sIBH")
_BODY_LENGTHS = {1: (25,), 2: (33, 36, 37, 40, 49, 52), 3: (17, 29), 4: (23, 35), 5: (34, 58)}
_IMPOSSIBLE, _POSSIBLE, _LIKELY, _CERTAIN = range(4)
_IPV4_MAPPED = bytes(10) + b"\xff\xff"
_LONGEST_SHARED = 512
_UNKNOWN_SESSION = Session()


class AddPath(StrEnum):
    """Whether routes carry path identifiers. AUTO believes the data over what the OPENs declared."""

    AUTO = "auto"
    ON = "on"
    OFF = "off"


def shared_attributes(next_hop: bytes, communities: bytes) -> Attributes:
    read = _known_attributes if len(communities) <= _LONGEST_SHARED else _attributes
    return read(next_hop, communities)


def _attributes(next_hop: bytes, communities: bytes) -> Attributes:
    return Attributes.from_communities(address_from_octets(next_hop), communities)


_known_attributes = lru_cache(maxsize=1 << 15)(_attributes)


class UpdateDecoder:
    """Turns the UPDATEs of one table into events.

    `declared` says whether the OPENs agreed on ADD-PATH in this direction. A live session knows for sure,
    and passes ON or OFF instead.
    """

    def __init__(
        self,
        peer: Peer,
        tally: Tally,
        add_path: AddPath = AddPath.AUTO,
        *,
        declared: bool = False,
        session: Session = _UNKNOWN_SESSION,
    ) -> None:
        self.peer = peer
        self.session = session
        self.detects = add_path is AddPath.AUTO
        self.path_ids = declared if self.detects else add_path is AddPath.ON
        self._tally = tally

    def table_entry(self, nlri: bytes, attributes: bytes, path_id: int) -> list[Event]:
        """The route in an MRT RIB entry, whose MP_REACH_NLRI may be only the next hop (RFC 6396 §4.3.4)."""
        spans, fault = find_attributes(attributes, 0, len(attributes), self.session)
        _, start, end = spans.get(MP_REACH, (0, 0, 0))
        if attributes.startswith(EVPN_OCTETS, start, end):
            start += len(EVPN_OCTETS)
        next_hop = _next_hop(attributes, start, end)
        meaning = self._meaning(attributes, spans, next_hop, fault)
        routes = self._routes(path_id.to_bytes(4) + nlri, meaning, path_ids=True)
        self._tally.routes += len(routes)
        return routes

    def decode(self, message: bytes) -> list[Event]:
        """The events in a framed UPDATE. Raises BgpError where RFC 7606 resets the session."""
        start = 23 + int.from_bytes(message[19:21])
        end = start + int.from_bytes(message[start - 2 : start])
        if end > len(message):
            raise BgpError("the withdrawn routes and attributes run past the end of the UPDATE", 3, 1)
        spans, fault = find_attributes(message, start, end, self.session)
        events: list[Event] = []
        fields = []
        # Withdrawals go first, so that a route in both stays announced (RFC 4271 §4.3).
        for kind in (MP_UNREACH, MP_REACH):
            if kind not in spans:
                continue
            first, start, end = spans[kind]
            try:
                if end - start < len(EVPN_OCTETS):
                    raise BgpError(f"attribute {kind} is too short to name an address family", 3)
                if not message.startswith(EVPN_OCTETS, start):
                    continue
                start += len(EVPN_OCTETS)
                attributes = None
                if kind == MP_REACH:
                    next_hop = _next_hop(message, start, end - 1)
                    start += len(next_hop) + 2
                    attributes = self._meaning(message, spans, next_hop, fault)
                nlri = message[start:end]
                if self.detects:
                    self._detect_path_ids(nlri)
                events += self._routes(nlri, attributes, self.path_ids)
            except BgpError as error:  # RFC 4760 §7
                raise BgpError(str(error), 3, 9, message[first:end]) from None
            fields.append(nlri)
        if not fields:
            self._tally.skip(OTHER_FAMILIES)
            return events
        self._tally.routes += len(events)
        if len(fields) == 1 and not (fault or fields[0] or MP_REACH in spans):
            return [EndOfSync(self.peer)]  # RFC 4724 §2
        return events

    def _meaning(self, data: bytes, spans: Spans, next_hop: bytes, fault: str) -> Attributes | None:
        if fault:
            self._tally.warn(f"routes from {self.peer.name} are treated as withdrawn: {fault}")
            return None
        _, start, end = spans.get(EXTENDED_COMMUNITIES, (0, 0, 0))
        # Of 32 octets, the second 16 are a link-local address (RFC 2545 §3).
        address = next_hop[12:16] if next_hop.startswith(_IPV4_MAPPED) else next_hop[:16]
        return shared_attributes(address, data[start:end])

    def _detect_path_ids(self, nlri: bytes) -> None:
        """FRR's BMP declares path identifiers and sends none; GoBGP's sends them undeclared."""
        fit = _fit(nlri, self.path_ids)
        if fit < _CERTAIN and _fit(nlri, not self.path_ids) > max(fit, _POSSIBLE):
            self.path_ids = not self.path_ids

    def _routes(self, nlri: bytes, attributes: Attributes | None, path_ids: bool) -> list[Event]:
        routes: list[Event] = []
        peer, size = self.peer, len(nlri)
        start = path_id = 0
        while start < size:
            if path_ids:
                path_id = int.from_bytes(nlri[start : start + 4])
                start += 4
            body = start + 2
            if body > size or (end := body + nlri[start + 1]) > size:
                raise BgpError("an EVPN route runs past the end of its attribute", 3)
            kind, length, start = nlri[start], end - body, end
            route: AdRoute | EsRoute
            if kind == _AD_ROUTE and length == _AD_LENGTH:
                rd, esi, tag, high, low = _AD_BODY.unpack_from(nlri, body)
                label = high << 16 | low
                route = AdRoute(
                    peer, esi_from_octets(esi), rd_from_octets(rd), tag, label, attributes, path_id
                )
            elif kind == _ES_ROUTE and length in (23, 35) and nlri[body + 18] == 8 * (length - 19):
                esi, rd = esi_from_octets(nlri[body + 8 : body + 18]), rd_from_octets(nlri[body : body + 8])
                route = EsRoute(
                    peer, esi, rd, address_from_octets(nlri[body + 19 : end]), attributes, path_id
                )
            elif kind in (_AD_ROUTE, _ES_ROUTE):
                raise BgpError(
                    f"an EVPN route of type {kind} and {length} octets has an impossible length", 3
                )
            else:
                self._tally.skip(OTHER_TYPES)
                continue
            if route.esi in RESERVED_ESIS:
                self._tally.skip(RESERVED_ESI)
            else:
                routes.append(route)
        return routes


def _next_hop(data: bytes, start: int, end: int) -> bytes:
    """The next hop whose length octet is at `start`."""
    if start >= end or data[start] not in (4, 16, 32) or start + 1 + data[start] > end:
        raise BgpError("MP_REACH_NLRI has no next hop of 4, 16 or 32 octets", 3)
    return data[start + 1 : start + 1 + data[start]]


def _fit(nlri: bytes, path_ids: bool) -> int:
    """How well the octets read as EVPN routes, with or without a path identifier before each."""
    fit, start, gap = _CERTAIN, 0, 4 * path_ids
    while start + gap + 2 <= len(nlri):
        kind, length = nlri[start + gap], nlri[start + gap + 1]
        if length not in _BODY_LENGTHS.get(kind, ()):
            # Every route type starts with an RD, and those assigned so far are low.
            fit = min(fit, _LIKELY if 5 < kind < 16 and length >= 8 else _POSSIBLE)
        start += gap + 2 + length
    return fit if start == len(nlri) else _IMPOSSIBLE
