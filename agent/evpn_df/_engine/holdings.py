"""The routes that all sources together hold for one segment."""

from collections.abc import Collection, Hashable, Iterable
from functools import lru_cache
from typing import NamedTuple

from msgspec import Struct

from evpn_df._engine.learned_bundles import Member, member
from evpn_df._model.address import Address
from evpn_df._model.config.election import Local
from evpn_df._model.esi import Esi
from evpn_df._model.routes import PER_ES, AdPath, AdRoute, EsRoute
from evpn_df._model.services import ServiceMap
from evpn_df._model.state import Cause
from evpn_df._model.vpn import rd_address

WHOLE_SEGMENT = -1
"""In place of a circuit: an A-D per ES route."""
NO_SERVICE = 0
"""In place of a circuit: an A-D per EVI route that fits no service."""

RouteKey = str
"""Within a segment and a table. Unlike a tuple, text is hashed only once, and makes a smaller dict."""

Sender = tuple[Address, Address | None]
"""All that an A-D route says of its PE: the next hop, and the address in a type 1 RD."""


class AdEntry(Struct, frozen=True, gc=False):
    """An A-D route with what it stands for. Equal routes of different segments share one."""

    key: RouteKey
    sender: Sender
    circuit: int
    path: AdPath
    member: Member | None


def ad_key(route: AdRoute | AdPath) -> RouteKey:
    return f"{route.rd} {route.ethernet_tag} {route.path_id}"


def es_key(route: EsRoute) -> RouteKey:
    return f"{route.rd} {route.originator} {route.path_id}"


def resolve(path: AdPath, services: ServiceMap) -> AdEntry:
    if path.ethernet_tag == PER_ES:
        circuit = WHOLE_SEGMENT
    else:
        targets = path.attributes.route_targets
        circuit = services.resolve(path.rd, path.ethernet_tag, path.label, targets) or NO_SERVICE
    sender = path.attributes.next_hop, rd_address(path.rd)
    return AdEntry(ad_key(path), sender, circuit, path, member(path, circuit, services))


class Presence:
    """One sender's A-D routes: how many copies there are per circuit, and which circuits came or went."""

    __slots__ = ("array", "copies", "flipped")

    def __init__(self) -> None:
        self.copies: dict[int, int] = {}
        self.flipped: list[int] = []
        self.array: bytes | None = None
        """The circuits as the election takes them, kept until the next flips are taken."""


class Identity(NamedTuple):
    """Addresses by which a PE's A-D routes can be told. A PE has one for each way by which its ES route came."""

    address: Address
    next_hop: Address
    rd_address: Address | None
    local: bool = False


def identify(routes: Iterable[EsRoute], local: Local | None) -> tuple[Identity, ...]:
    """From every copy of a segment's ES routes, the local PE's echoes included."""
    own = local.address if local else None
    found = {
        (route.originator, route.attributes.next_hop, rd_address(route.rd), route.originator == own)
        for route in routes
        if route.attributes
    }
    if local:
        found.add((local.address, local.next_hop or local.address, local.identifier, True))
    return _shared(frozenset(found))


@lru_cache(maxsize=1 << 12)
def _shared(identities: frozenset[tuple[Address, Address, Address | None, bool]]) -> tuple[Identity, ...]:
    return tuple(map(Identity._make, identities))


def owner(sender: Sender, identities: Iterable[Identity]) -> Address | None:
    """The PE that sent an A-D route: the one whose own address is the next hop, else the one that the RD names.

    Any other next hop is the last resort, since a gateway or an anycast VTEP gives several PEs the same one.
    """
    next_hop, in_rd = sender
    pes, local, by_next_hop, by_rd = set(), set(), set(), set()
    for each in identities:
        pes.add(each.address)
        if each.local:
            local.add(each.address)
        if next_hop in (each.address, each.next_hop):
            by_next_hop.add(each.address)
        if in_rd is not None and in_rd in (each.address, each.rd_address):
            by_rd.add(each.address)
    # A PE may pass on another's routes, or echo ours, with itself as the next hop.
    passed_on = by_rd if len(by_rd) == 1 and by_rd <= by_next_hop | local else set()
    for found in (passed_on, pes & {next_hop}, by_rd, by_rd & by_next_hop, by_next_hop):
        if len(found) == 1:
            return min(found)
    return None


class Holdings:
    __slots__ = (
        "causes",
        "dropped",
        "es_changed",
        "es_routes",
        "esi",
        "presences",
        "regrouped",
        "stale_tables",
        "tables",
    )

    def __init__(self, esi: Esi) -> None:
        self.esi = esi
        self.es_routes: dict[tuple[Hashable, RouteKey], EsRoute] = {}
        """By table and key, with the last changed last."""
        self.es_changed = False
        self.presences: dict[Sender, Presence] = {}
        self.stale_tables = 0
        self.tables: dict[Hashable, int] = {}
        """Those that hold routes for the segment, oldest first, and how many ES routes each has."""
        self.dropped: tuple[tuple[Hashable, Collection[tuple[RouteKey, EsRoute | AdEntry]]], ...] = ()
        """By table, A-D routes that have left it all at once and are still counted in `presences`."""
        self.regrouped = False
        """An A-D route came or went since the bundles were last learned."""
        self.causes: dict[Cause, None] = {}
        """What happened to the segment since it was last elected, apart from single routes."""

    def __bool__(self) -> bool:
        return bool(self.es_routes or self.presences)

    def add(self, table: Hashable, key: RouteKey, entry: EsRoute | AdEntry) -> None:
        if isinstance(entry, EsRoute):
            self.es_routes[table, key] = entry
            self.tables[table] += 1
            self.es_changed = True
        else:
            self.add_ad_routes((entry,))

    def add_ad_routes(self, entries: Iterable[AdEntry]) -> None:
        sender, self.regrouped = None, True
        for entry in entries:
            if entry.sender != sender:
                sender = entry.sender
                presence = self.presences.get(sender) or self.presences.setdefault(sender, Presence())
                copies, flipped = presence.copies, presence.flipped
            if (circuit := entry.circuit) in copies:
                copies[circuit] += 1
            else:
                copies[circuit] = 1
                flipped.append(circuit)

    def remove(self, table: Hashable, key: RouteKey, entry: EsRoute | AdEntry) -> None:
        if isinstance(entry, EsRoute):
            del self.es_routes[table, key]
            if table in self.tables:
                self.tables[table] -= 1
            self.es_changed = True
            return
        presence, self.regrouped = self.presences[entry.sender], True
        copies = presence.copies.pop(entry.circuit)
        if copies > 1:
            presence.copies[entry.circuit] = copies - 1
        else:
            presence.flipped.append(entry.circuit)

    def originators(self) -> dict[Address, EsRoute]:
        """Each PE's ES route. Where its copies differ, the one that changed last counts."""
        return {route.originator: route for route in self.es_routes.values()}

    def take_flips(self) -> dict[Sender, list[int]]:
        """The circuits whose first route came or last route went since the previous call."""
        flips = {sender: presence.flipped for sender, presence in self.presences.items() if presence.flipped}
        for sender in flips:
            presence = self.presences[sender]
            presence.flipped, presence.array = [], None
            if not presence.copies:
                del self.presences[sender]
        return flips
