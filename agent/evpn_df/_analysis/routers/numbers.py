"""Which number a router's modulo election takes, as far as its DFs show."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from evpn_df._analysis.routers.testimony import Testimony, Witness
from evpn_df._election.layout import tag_array
from evpn_df._election.rules import Rules, in_address_order
from evpn_df._feeds.show.statements import Carving, Router
from evpn_df._model.address import Address
from evpn_df._model.config.election import Config
from evpn_df._model.df_election import Algorithm
from evpn_df._model.esi import NO_ESI, Esi
from evpn_df._model.profiles import PROFILES, Number
from evpn_df._model.services import ServiceMap
from evpn_df._model.state import Candidate
from evpn_df._model.tags import NO_TAGS, TagSet

WORDS = {Number.TAG: "VLAN", Number.VNI: "VNI", Number.EVI: "EVI"}
STANDARD = Rules(Config())


class Trial(NamedTuple):
    """One of a router's results, and whether each number that is known for it gives that result."""

    witness: Witness
    carving: Carving
    fits: dict[Number, bool]


class Inference(NamedTuple):
    trials: dict[Esi, list[Trial]]
    fitting: list[Number]
    ruled_out: list[Number]
    guessed_vnis: bool
    """The VNIs fit only in that the numbers in the route targets do."""

    @property
    def only(self) -> Number | None:
        """A number that fits proves little until another is ruled out."""
        return self.fitting[0] if len(self.fitting) == 1 and self.ruled_out else None


@lru_cache(maxsize=1 << 12)
def _elected(pes: frozenset[Address], numbers: TagSet) -> frozenset[Address]:
    result = STANDARD.ballot(NO_ESI, in_address_order(map(Candidate, pes)), tag_array(numbers)).elect()
    return frozenset(pe for index, pe in enumerate(result.pes[:255]) if index in result.df)


def _fits(witness: Witness, carving: Carving, numbers: TagSet) -> bool:
    dfs = _elected(frozenset(carving.pes or witness.candidates), numbers)
    return dfs == {carving.df or witness.pe} if carving.df or carving.is_df else witness.pe not in dfs


def _numbers(router: Router, carving: Carving, services: ServiceMap, evi: int | None) -> dict[Number, TagSet]:
    vlans = TagSet.of([carving.vlans.lowest]) if carving.bundled and carving.vlans else carving.vlans
    found = {Number.TAG: vlans, Number.EVI: carving.evis or (TagSet.of([evi]) if evi else NO_TAGS)}
    if carving.vni:
        found[Number.VNI] = TagSet.of([carving.vni])
    elif vlans and (vlans.lowest in router.vnis or services.circuit(vlans.lowest)):
        circuits = [services.circuit(vlan) for vlan in vlans]
        vnis = [
            router.vnis.get(vlan) or (each and each.vni) for vlan, each in zip(vlans, circuits, strict=True)
        ]
        for kind, values in ((Number.VNI, vnis), (Number.EVI, [each and each.evi for each in circuits])):
            if all(values):
                found[kind] = TagSet.of(filter(None, values))
    return {kind: numbers for kind, numbers in found.items() if numbers}


def _contested(router: Router) -> Iterator[tuple[Witness, Carving]]:
    for segment in router.segments.values():
        witness = Witness(router, segment)
        # Junos printed no algorithm while it had only modulo.
        modulo = segment.algorithm == Algorithm.MODULO or (
            segment.algorithm is None and router.vendor == "juniper-junos"
        )
        if witness.is_up and modulo and segment.all_pes and not segment.port_active:
            for carving in segment.carvings:
                if (carving.df or witness.pe) and len(carving.pes or witness.candidates) > 1:
                    yield witness, carving


def infer(router: Router, testimony: Testimony, services: ServiceMap) -> Inference:
    trials = defaultdict(list)
    outcomes, guesses = defaultdict(set), set()
    for witness, carving in _contested(router):
        known = _numbers(router, carving, services, testimony.evis.get(carving.name))
        fits = {kind: _fits(witness, carving, numbers) for kind, numbers in known.items()}
        trials[witness.segment.esi].append(Trial(witness, carving, fits))
        for kind, fit in fits.items():
            outcomes[kind].add(fit)
        if carving.likely_vni and Number.VNI not in known:
            guesses.add(_fits(witness, carving, TagSet.of([carving.likely_vni])))
    guessed = guesses == {True} and Number.VNI not in outcomes
    if guessed:
        outcomes[Number.VNI] = guesses
    return Inference(
        dict(trials),
        [kind for kind in WORDS if outcomes.get(kind) == {True}],
        [kind for kind in WORDS if False in outcomes.get(kind, ())],
        guessed,
    )


def expected_numbers(router: Router, carving: Carving) -> set[Number]:
    """Those that its kind of router may elect on."""
    profile = PROFILES[router.vendor]
    return {profile.elects_on, *([Number.VNI] if profile.unproven_with_vxlan and carving.vni else [])}
