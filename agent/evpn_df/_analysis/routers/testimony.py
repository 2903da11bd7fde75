"""The routers behind some files of `show` output, and which PE each one is."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import NamedTuple

from evpn_df._feeds.show.gathering import combined
from evpn_df._feeds.show.records import MOST_PES
from evpn_df._feeds.show.statements import Condition, Router, ShownSegment
from evpn_df._model.address import Address, address_order
from evpn_df._model.errors import InputError
from evpn_df._model.esi import Esi
from evpn_df._model.names import NO_NAMES, Names, offered_name

_ELSEWHERE = (Condition.REMOTE, Condition.GATEWAY)


class Witness(NamedTuple):
    """A router that is attached to a segment, with what it says of it."""

    router: Router
    segment: ShownSegment

    @property
    def pe(self) -> Address | None:
        return self.segment.own or self.router.pe

    @property
    def label(self) -> str:
        return self.pe or label(self.router)

    @property
    def is_up(self) -> bool:
        return self.segment.condition is Condition.UP

    @property
    def candidates(self) -> set[Address]:
        """Those that it counts, itself included."""
        return self.segment.pes | ({self.pe} if self.pe and self.is_up else set())

    @property
    def lists_itself(self) -> bool:
        """FRR lists only its peers, so then the file is not from the PE that it was said to be from."""
        return self.router.vendor == "frr" and self.pe in self.segment.pes

    @property
    def is_alone(self) -> bool:
        counted = len(self.segment.pes - {self.pe}) - (not self.pe and self.router.vendor != "frr")
        return self.is_up and self.segment.all_pes and counted <= 0


def label(router: Router) -> str:
    return router.pe or router.host or f"the router in {router.file}"


def listed(pes: Collection[Address]) -> str:
    return ", ".join(sorted(pes, key=address_order))


class Testimony:
    """`known` has the PEs that the routes show on each segment, and `names` those that the PEs already have."""

    def __init__(
        self,
        routers: Sequence[Router] = (),
        doubts: Sequence[str] = (),
        known: Mapping[Esi, Collection[Address]] | None = None,
        names: Names = NO_NAMES,
    ) -> None:
        self.by_file = [each for each in routers if each.segments or each.routes or each.all_segments]
        self.doubts = list(doubts)
        self.evis = {name: evi for each in routers for name, evi in each.evis.items()}
        """By the name of a service. One file may hold those that the segments in another need."""
        _name(routers, names)
        _eliminate(_grouped(routers), known or {})
        self.routers = [combined(group, self.doubts.append) for group in _grouped(routers)]
        self.by_address = {each.pe: each for each in self.routers if each.pe}
        self.witnesses: dict[Esi, list[Witness]] = defaultdict(list)
        self.tables: dict[Esi, list[Router]] = defaultdict(list)
        """The routers that show ES routes of a segment."""
        for router in self.routers:
            for esi, segment in router.segments.items():
                if segment.condition not in _ELSEWHERE:
                    self.witnesses[esi].append(Witness(router, segment))
            for esi in router.routes:
                self.tables[esi].append(router)
        for esi, found in self.witnesses.items():
            if len(found) > MOST_PES:
                raise InputError(
                    f"{len(found):,} routers have segment {esi}: at most {MOST_PES} are compared"
                )

    def __bool__(self) -> bool:
        return bool(self.routers)

    def of(self, esi: Esi) -> list[Witness]:
        return self.witnesses.get(esi, [])

    def esis(self) -> set[Esi]:
        return self.witnesses.keys() | self.tables.keys()

    def names(self, over: Names) -> Names:
        """The prompts and the routers' names for segments, under those that are given."""
        pes = {str(each.pe): each.host for each in self.routers if each.pe and each.host}
        called = {str(esi): {each.segment.name for each in found} for esi, found in self.witnesses.items()}
        segments = {esi: offered_name(min(found)) for esi, found in called.items() if len(found) == 1}
        # Routers may give different segments one name.
        uses = defaultdict(list)
        for esi, name in (segments | over.segments).items():
            uses[name.casefold()].append(esi)
        unique = {esi: name for esi, name in segments.items() if name and len(uses[name.casefold()]) == 1}
        return Names(over.over(pes).pes, unique | over.segments)


def _name(routers: Sequence[Router], names: Names) -> None:
    """A prompt, or else the file, may have the name of a PE."""
    by_name = defaultdict(list)
    for address, name in names.pes.items():
        by_name[name.casefold()].append(Address(address))
    for router in routers:
        found = by_name.get((router.host or PurePath(router.file).stem).casefold(), [])
        if not router.pe and len(found) == 1:
            router.pe = found[0]


def _grouped(routers: Sequence[Router]) -> list[list[Router]]:
    """One router's parts share an address, or a prompt if their addresses do not differ."""
    addresses = defaultdict(set)
    for each in routers:
        if each.host and each.pe:
            addresses[each.vendor, each.host].add(each.pe)
    groups: dict[object, list[Router]] = defaultdict(list)
    for each in routers:
        known = addresses.get((each.vendor, each.host), ())
        each.pe = each.pe or (min(known) if len(known) == 1 else None)
        groups[each.vendor, each.pe or each.host or id(each)].append(each)
    return list(groups.values())


def _eliminate(groups: Sequence[Sequence[Router]], routes: Mapping[Esi, Collection[Address]]) -> None:
    """zebra lists only its peers, so it is the one PE of its segments that it does not list."""
    known: dict[Esi, set[Address]] = defaultdict(set)
    spoken_for = set()
    for witness in (each for group in groups for each in _attached(group)):
        esi = witness.segment.esi
        known[esi] |= set(routes.get(esi, ())) or witness.candidates | witness.segment.uncounted.keys()
        if witness.segment.carvings:
            spoken_for.add((esi, witness.pe))
    for router in (each for group in groups for each in group):
        for esi, found in router.routes.items():
            known[esi] |= set(routes.get(esi, ())) or found.keys()
    for group in (each for each in groups if each[0].vendor == "frr" and not each[0].pe):
        choices = []
        for segment in (each.segment for each in _attached(group) if each.is_up):
            peers = segment.pes | segment.uncounted.keys()
            if peers and peers < known[segment.esi]:
                free = known[segment.esi] - peers
                choices.append(
                    {pe for pe in free if not segment.carvings or (segment.esi, pe) not in spoken_for}
                )
        if choices and len(only := set.intersection(*choices)) == 1:
            for router in group:
                router.pe = min(only)


def _attached(group: Sequence[Router]) -> Iterator[Witness]:
    for router in group:
        yield from (
            Witness(router, each) for each in router.segments.values() if each.condition not in _ELSEWHERE
        )
