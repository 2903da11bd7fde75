"""The EVPN UPDATE decoder that every feed shares (RFC 4760, RFC 7432 §7, RFC 7606, RFC 7911).

Most UPDATEs of a large fabric hold one A-D route and differ from an earlier one only in that route. The
decoder remembers the octets around the route, and when they come again it reads nothing but the route.
"""

import struct
from collections.abc import Callable
from enum import StrEnum
from functools import cache, lru_cache
from typing import Any

from evpn_df._feeds.bgp.esi_table import esi_table
from evpn_df._feeds.bgp.messages import EVPN_OCTETS, BgpError
from evpn_df._feeds.bgp.path_attributes import (
    EXTENDED_COMMUNITIES,
    MP_REACH,
    MP_UNREACH,
    Session,
    Spans,
    find_attributes,
)
from evpn_df._feeds.tally import Tally
from evpn_df._model.address import Address, address_from_octets
from evpn_df._model.attributes import Attributes
from evpn_df._model.esi import NO_ESI, RESERVED_ESIS, esi_from_octets
from evpn_df._model.events import EndOfSync, Event
from evpn_df._model.routes import PER_ES, AdRoute, EsRoute, Peer
from evpn_df._model.vpn import Rd, rd_from_octets

OTHER_FAMILIES = "updates of other address families"
OTHER_TYPES = "EVPN routes of other types"
RESERVED_ESI = "routes with a reserved ESI"
MALFORMED = "malformed messages"

_AD_ROUTE, _ES_ROUTE = 1, 4
_AD_LENGTH = 25
_AD_BODY = struct.Struct(">8s10sIBH")
_BODY_LENGTHS = {1: (25,), 2: (33, 36, 37, 40, 49, 52), 3: (17, 29), 4: (23, 35), 5: (34, 58)}
_IMPOSSIBLE, _POSSIBLE, _LIKELY, _CERTAIN = range(4)
_IPV4_MAPPED = bytes(10) + b"\xff\xff"
_MAX_REMEMBERED = 1 << 15
_MAX_REMEMBERED_LENGTH = 512
_UNKNOWN_SESSION = Session()
_ANY_ATTRIBUTES = Attributes(Address("0.0.0.0"))

_Path = tuple[Rd, int, int, Attributes | None, int]


class AddPath(StrEnum):
    """Whether routes carry path identifiers. AUTO believes the data over what the OPENs declared."""

    AUTO = "auto"
    ON = "on"
    OFF = "off"


class _Memo:
    """The surroundings of single A-D routes. Tables that are read by the same rules share one."""

    def __init__(self) -> None:
        self.places: dict[int, int] = {}
        """By message length: where the last one of that length had its route."""
        self.meanings: dict[tuple[bytes, bytes], tuple[Attributes | None, int]] = {}
        """From the octets before and after the route, to its attributes and path identifier."""
        self.paths: dict[tuple[bytes, bytes], _Path] = {}
        """From the octets before and after the ESI, to all else about an A-D per EVI route."""

    def path(self, head: bytes, tail: bytes) -> _Path | None:
        meaning, tag = self.meanings.get((head[:-8], tail[7:])), int.from_bytes(tail[:4])
        if meaning is None or tag == PER_ES:
            return None
        if len(self.paths) >= _MAX_REMEMBERED:
            self.paths.clear()
        path = self.paths[head, tail] = rd_from_octets(head[-8:]), tag, int.from_bytes(tail[4:7]), *meaning
        return path

    def remember(self, message: bytes, body: int, route: AdRoute) -> None:
        if len(self.meanings) >= _MAX_REMEMBERED:
            self.meanings.clear()
        self.places[len(message)] = body
        self.meanings[message[:body], message[body + _AD_LENGTH :]] = route.attributes, route.path_id


@cache
def _memo(session: Session, path_ids: bool) -> _Memo:
    return _Memo()


@lru_cache(maxsize=1 << 10)
def _cutter(lead: int, before: int, length: int) -> Callable[[bytes, int], tuple[Any, ...]]:
    """Cuts a message and what leads it on either side of the ESI, which follows the RD."""
    return struct.Struct(f"{lead}s{before + 8}s10s{length - before - 18}s").unpack_from


@lru_cache(maxsize=1 << 15)
def _shared_attributes(next_hop: bytes, communities: bytes) -> Attributes:
    return _attributes(next_hop, communities)


def _attributes(next_hop: bytes, communities: bytes) -> Attributes:
    # Of 32 octets, the second 16 are a link-local address (RFC 2545 §3).
    address = address_from_octets(next_hop[12:16] if next_hop.startswith(_IPV4_MAPPED) else next_hop[:16])
    return Attributes.from_communities(address, communities)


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
        self._tally = tally
        self._session = session
        self._detects = add_path is AddPath.AUTO
        self._esis = esi_table(tally.partition)
        self._stand_ins = [AdRoute(peer, NO_ESI, Rd("0:0"), 0, 0, each) for each in (_ANY_ATTRIBUTES, None)]
        """For an announcement and a withdrawal of an A-D per EVI route of another partition."""
        self._expect_path_ids(declared if self._detects else add_path is AddPath.ON)

    def _expect_path_ids(self, path_ids: bool) -> None:
        self._path_ids = path_ids
        self._memo = _memo(self._session, path_ids)

    def decode(self, message: bytes) -> list[Event]:
        """The events in a framed UPDATE. Raises BgpError where RFC 7606 resets the session."""
        events: list[Event] = []
        self.read(message, 0, len(message), events)
        return events

    def read(self, data: bytes, start: int, length: int, events: list[Event]) -> None:
        """`decode` for a message that lies whole within `data`. After an error `events` is as it was."""
        if not self.read_known(data, start, start + length, length, events):
            events += self._parse(data[start : start + length])

    def read_known(
        self, data: bytes, start: int, end: int, length: int, events: list[Event], lead: bytes = b""
    ) -> int:
        """Read messages of one length for as long as their surroundings are known, and say how many there were.

        Each holds one A-D per EVI route, and they are all announcements or all withdrawals.
        `lead` is what must come before each, in a format that wraps them. Known surroundings include the BGP
        header, so nothing else need check the framing.
        """
        place = self._memo.places.get(length)
        if place is None:
            return 0
        cut, stride = _cutter(len(lead), place, length), len(lead) + length
        memo, esis, peer, known = self._memo, self._esis, self.peer, len(events)
        last_head = last_tail = None
        at = start
        while at + stride <= end:
            wrapper, head, octets, tail = cut(data, at)
            if tail != last_tail or head != last_head:
                if (path := memo.paths.get((head, tail)) or memo.path(head, tail)) is None:
                    break
                last_head, last_tail, (rd, tag, label, attributes, path_id) = head, tail, path
                third = at + 2 * stride
                if at == start:
                    stand_in = self._stand_ins[attributes is None]
                elif stand_in is not self._stand_ins[attributes is None]:
                    break
            if wrapper != lead or (esi := esis[octets]) is NO_ESI:
                break
            events.append(AdRoute(peer, esi, rd, tag, label, attributes, path_id) if esi else stand_in)
            at += stride
            if at == third:
                # Two alike: a router sends one tag's routes for all its segments in a row.
                run = esis.run(data, at, end, lead + head, tail)
                events += [
                    AdRoute(peer, each, rd, tag, label, attributes, path_id) if each else stand_in
                    for each in run
                ]
                at += len(run) * stride
        count = len(events) - known
        self._tally.routes += count
        return count

    def table_entry(self, nlri: bytes, attributes: bytes, path_id: int) -> list[Event]:
        """The route in an MRT RIB entry, whose MP_REACH_NLRI may be only the next hop (RFC 6396 §4.3.4)."""
        spans, fault = find_attributes(attributes, 0, len(attributes), self._session)
        _, start, end = spans.get(MP_REACH, (0, 0, 0))
        if attributes.startswith(EVPN_OCTETS, start, end):
            start += len(EVPN_OCTETS)
        next_hop = _next_hop(attributes, start, end)
        meaning = self._meaning(attributes, spans, next_hop, fault)
        routes = self._routes(path_id.to_bytes(4) + nlri, meaning, path_ids=True)
        self._tally.routes += len(routes)
        return routes

    def _parse(self, message: bytes) -> list[Event]:
        start = 23 + int.from_bytes(message[19:21])
        end = start + int.from_bytes(message[start - 2 : start])
        if end > len(message):
            raise BgpError("the withdrawn routes and attributes run past the end of the UPDATE", 3, 1)
        spans, fault = find_attributes(message, start, end, self._session)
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
                if self._detects:
                    self._detect_path_ids(nlri)
                events += self._routes(nlri, attributes, self._path_ids)
            except BgpError as error:  # RFC 4760 §7
                raise BgpError(str(error), 3, 9, message[first:end]) from None
            fields.append((start, end))
        if not fields:
            self._tally.skip(OTHER_FAMILIES)
            return events
        self._tally.routes += len(events)
        if len(fields) == 1 and not fault:
            start, end = fields[0]
            if start == end and MP_REACH not in spans:
                return [EndOfSync(self.peer)]  # RFC 4724 §2
            alone = end - start == 4 * self._path_ids + 2 + _AD_LENGTH
            if alone and events and type(events[0]) is AdRoute and len(message) <= _MAX_REMEMBERED_LENGTH:
                self._memo.remember(message, end - _AD_LENGTH, events[0])
        return events

    def _meaning(self, data: bytes, spans: Spans, next_hop: bytes, fault: str) -> Attributes | None:
        if fault:
            self._tally.warn(f"routes from {self.peer.name} are treated as withdrawn: {fault}")
            return None
        _, start, end = spans.get(EXTENDED_COMMUNITIES, (0, 0, 0))
        read = _shared_attributes if end - start <= _MAX_REMEMBERED_LENGTH else _attributes
        return read(next_hop, data[start:end])

    def _detect_path_ids(self, nlri: bytes) -> None:
        """FRR's BMP declares path identifiers and sends none; GoBGP's sends them undeclared."""
        fit = _fit(nlri, self._path_ids)
        if fit < _CERTAIN and _fit(nlri, not self._path_ids) > max(fit, _POSSIBLE):
            self._expect_path_ids(not self._path_ids)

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
