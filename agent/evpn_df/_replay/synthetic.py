"""A seeded fabric with faults, as the routes that its route reflector sends."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice
from random import Random

from msgspec import Struct
from msgspec.structs import replace

from evpn_df._model.address import Address, address_from_octets
from evpn_df._model.attributes import TUNNEL_VXLAN, Attributes, EsiLabel
from evpn_df._model.df_election import AC_DF, MAX_PREFERENCE, Algorithm, DfElection
from evpn_df._model.esi import Esi, esi_octets
from evpn_df._model.routes import NO_PEER, PER_ES, AdRoute, EsRoute, Route
from evpn_df._model.tags import TagSet
from evpn_df._model.vpn import Rd, RouteTarget
from evpn_df._replay.busy_table import BusyTable, Update

START = 1_767_225_600.0
"""2026-01-01T00:00:00Z."""

_FIRST_PE = 0xC6120001
"""198.18.0.1, in the range that RFC 2544 sets aside for benchmarks."""
_MICROSECONDS_PER_ROUTE = 10
_MICROSECONDS_BETWEEN_FAULTS = 5_000_000
_FAULT_WEIGHTS = {"circuit": 60, "link": 39, "pe": 1}


class Fabric(Struct, frozen=True, kw_only=True):
    """Racks of `pes` PEs each. A segment is on every PE of one rack, and has every tag."""

    segments: int
    pes: int
    tags: TagSet
    racks: int = 1
    algorithm: Algorithm = Algorithm.HRW
    ac_df: bool = False
    faults: int = 0
    seed: int = 0
    other_routes: int = 0
    """In percent of the table."""

    def address(self, pe: int) -> Address:
        return address_from_octets((_FIRST_PE + pe).to_bytes(4))

    def esis(self, pe: int) -> list[Esi]:
        """The segments that a PE is attached to."""
        prefix = Random(self.seed).randbytes(5)
        numbers = range(1 + pe // self.pes, 1 + self.segments, self.racks)
        return [Esi((b"\x00" + prefix + number.to_bytes(4)).hex(":")) for number in numbers]

    def es_route(self, pe: int, esi: Esi) -> EsRoute:
        address = self.address(pe)
        preference = Random(f"{self.seed} {pe} {esi}").randint(1, MAX_PREFERENCE - 1)
        election = DfElection.signalling(self.algorithm, AC_DF * self.ac_df, preference)
        attributes = Attributes(address, df_election=election, es_import=esi_octets(esi)[1:7])
        return EsRoute(NO_PEER, esi, Rd(f"{address}:0"), address, attributes)

    def routes(self, pe: int, esis: list[Esi]) -> Iterator[Route]:
        """A PE's routes for some segments, in a reflector's order: by route distinguisher."""
        yield from (self.es_route(pe, esi) for esi in esis)
        for tag in (PER_ES, *self.tags):
            yield from self._ad_routes(pe, tag, esis)

    def _ad_routes(self, pe: int, tag: int, esis: list[Esi]) -> Iterator[AdRoute]:
        rd, label, attributes = _ad_path(self.address(pe), tag)
        return (AdRoute(NO_PEER, esi, rd, tag, label, attributes) for esi in esis)

    def table(self) -> Iterator[Route]:
        for pe in range(self.racks * self.pes):
            yield from self.routes(pe, self.esis(pe))

    def dump(self) -> Iterator[Route | Update]:
        """The table as a reflector sends it."""
        if self.other_routes:
            return BusyTable(self.other_routes, self.seed).updates(self.table())
        return self.table()

    def bursts(self) -> Iterator[Iterable[Route | Update]]:
        """The table, and then each fault and its repair. The last fault stays."""
        yield self.dump()
        random, tags = Random(self.seed), list(self.tags)
        attached = lru_cache(maxsize=1 << 10)(self.esis)
        for remaining in reversed(range(self.faults)):
            pe = random.randrange(min(self.racks, self.segments) * self.pes)
            (kind,) = random.choices(tuple(_FAULT_WEIGHTS), tuple(_FAULT_WEIGHTS.values()))
            esis = attached(pe) if kind == "pe" else [random.choice(attached(pe))]
            tag = random.choice(tags) if kind == "circuit" and tags else None
            for repair in (False, True) if remaining else (False,):
                routes = self.routes(pe, esis) if tag is None else self._ad_routes(pe, tag, esis)
                yield routes if repair else (replace(route, attributes=None) for route in routes)

    def history(self, routes_at_once: int = 12) -> Iterator[tuple[float, list[Route | Update]]]:
        """The bursts on a clock, a few UPDATEs at a time. Twelve about fill an Ethernet frame."""
        microseconds = 0
        for burst in map(iter, self.bursts()):
            while routes := list(islice(burst, routes_at_once)):
                yield START + microseconds / 1e6, routes
                microseconds += _MICROSECONDS_PER_ROUTE * len(routes)
            microseconds += _MICROSECONDS_BETWEEN_FAULTS


@lru_cache(maxsize=1 << 15)
def _ad_path(address: Address, tag: int) -> tuple[Rd, int, Attributes]:
    """Each tag is an EVI of its own, and its route carries the tag, so a replay needs no [[service]]."""
    if tag == PER_ES:
        return (
            Rd(f"{address}:0"),
            0,
            Attributes(address, (RouteTarget("65000:0"),), esi_label=EsiLabel(False)),
        )
    attributes = Attributes(address, (RouteTarget(f"65000:{tag}"),), tunnel_type=TUNNEL_VXLAN)
    return Rd(f"{address}:{(tag - 1) % 0xFFFF + 1}"), tag & 0xFFFFFF, attributes
