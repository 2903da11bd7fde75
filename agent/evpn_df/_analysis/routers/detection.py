"""The profiles and services that the routers' output implies, where the configuration gives none."""

from collections.abc import Iterator, Mapping

from msgspec import Struct
from msgspec.structs import replace

from evpn_df._analysis.routers.numbers import Inference, infer
from evpn_df._analysis.routers.testimony import Testimony, Witness
from evpn_df._election.agreement import request
from evpn_df._election.layout import pack
from evpn_df._election.results import df_selector
from evpn_df._election.rules import Rules
from evpn_df._feeds.show.statements import Router
from evpn_df._model.address import Address
from evpn_df._model.config.election import Config
from evpn_df._model.esi import Esi
from evpn_df._model.profiles import PROFILES, Number, PeConfig
from evpn_df._model.services import Service, ServiceType, service_map
from evpn_df._model.state import Candidate
from evpn_df._model.tags import TagSet

Candidates = Mapping[Esi, tuple[Candidate, ...]]

_MAX_VNI = 0xFFFFFF


class Detection(Struct, frozen=True):
    inferences: dict[int, Inference] = {}
    """By the identity of a router."""
    detected: frozenset[Address] = frozenset()
    """The PEs whose profile is from their own output."""
    presumed: frozenset[Address] = frozenset()
    """Their peers without a profile, which are taken to elect on the same numbers and ties."""
    upgraded: frozenset[Address] = frozenset()
    """Those configured as `frr` that break ties as FRR does from 10.6."""

    @property
    def guessed_vnis(self) -> bool:
        return any(each.guessed_vnis for each in self.inferences.values())


def detect(config: Config, testimony: Testimony, candidates: Candidates) -> tuple[Config, Detection]:
    services = service_map(config.services)
    inferences = {id(each): infer(each, testimony, services) for each in testimony.routers}
    pes = {each.address: each for each in config.pes}
    given = {address for address, each in pes.items() if not each.only_names}
    detected, upgraded = {}, set()
    for address, router in testimony.by_address.items():
        entry = pes.get(address, PeConfig(address=address))
        numeric = _breaks_ties_numerically(router, address, candidates)
        if address not in given and router.segments:
            profile = "frr-10.6" if router.vendor == "frr" and numeric is not False else router.vendor
            number = _number(router, inferences[id(router)], config)
            pes[address] = detected[address] = replace(entry, profile=profile, elects_on=number)
        elif entry.profile_name == "frr" and entry.tie_break is None and numeric:
            pes[address] = replace(entry, profile="frr-10.6")
            upgraded.add(address)
    presumed = dict(_presumed(detected, given, pes, candidates))
    more = tuple(_services(config, testimony, inferences))
    if detected or upgraded or more:
        config = replace(config, pes=tuple((pes | presumed).values()), services=config.services + more)
    return config, Detection(inferences, frozenset(detected), frozenset(presumed), frozenset(upgraded))


def _number(router: Router, inference: Inference, config: Config) -> Number | None:
    """What it elects on, where that is not its profile's number."""
    usual = PROFILES[router.vendor].elects_on
    if usual is Number.EVI and all(each.evi is None and each.evi_base is None for each in config.services):
        # A tag that no service describes is just the number elected on.
        return Number.TAG
    return None if usual in inference.fitting else next(iter(inference.fitting), None)


def _presumed(
    detected: Mapping[Address, PeConfig],
    given: set[Address],
    pes: Mapping[Address, PeConfig],
    candidates: Candidates,
) -> Iterator[tuple[Address, PeConfig]]:
    for group in set(candidates.values()):
        model = next((detected[each.address].traits() for each in group if each.address in detected), None)
        if model and (model.elects_on is not Number.TAG or model.tie_break != "lowest-address"):
            for pe in (each.address for each in group if each.address not in detected.keys() | given):
                entry = pes.get(pe, PeConfig(address=pe))
                yield pe, replace(entry, elects_on=model.elects_on, tie_break=model.tie_break)


def _breaks_ties_numerically(router: Router, pe: Address, candidates: Candidates) -> bool | None:
    """None unless it is an FRR with a tie that the two orders decide differently."""
    if router.vendor != "frr":
        return None
    releases = [Rules(Config(pes=(PeConfig(address=pe, profile=name),))) for name in ("frr", "frr-10.6")]
    signs = set()
    for esi, segment in router.segments.items():
        witness = Witness(router, segment)
        group = candidates.get(esi, ())
        if segment.all_pes:
            group = tuple(each for each in group if each.address in witness.candidates)
        tied = len({request(each).preference for each in group}) < len(group)
        if tied and witness.is_up and segment.carvings and not witness.lists_itself:
            old, new = (_takes(rules, esi, group, pe) for rules in releases)
            if old != new:
                signs.add(new == segment.carvings[0].is_df)
    return signs.pop() if len(signs) == 1 else None


def _takes(rules: Rules, esi: Esi, group: tuple[Candidate, ...], pe: Address) -> bool:
    assert rules.vendors
    ballot = rules.ballot(esi, group, pack([1]))
    conclusions = rules.vendors.conclusions(ballot, ballot.elect(), lambda: None)
    return any(1 in df_selector(each.result, pe) for each in conclusions if each.pe == pe)


def _services(config: Config, testimony: Testimony, inferences: Mapping[int, Inference]) -> Iterator[Service]:
    """Where routers differ on a VLAN, the first counts."""
    if config.local:
        return
    configured, taken = service_map(config.services), set[int]()
    for router in testimony.routers:
        guessed = inferences[id(router)].guessed_vnis
        carvings = (each for segment in router.segments.values() for each in segment.carvings if each.name)
        for carving in {each.vlans: each for each in carvings if each.vlans}.values():
            vlans: TagSet = carving.vlans
            vni = carving.vni or router.vnis.get(vlans.lowest) or (carving.likely_vni if guessed else None)
            vni = vni if vni and vni <= _MAX_VNI else None
            if (
                (vni or vlans.count > 1)
                and taken.isdisjoint(vlans)
                and not any(map(configured.circuit, vlans))
            ):
                taken.update(vlans)
                kind = ServiceType.VLAN_AWARE_BUNDLE if vlans.count > 1 else ServiceType.VLAN_BASED
                yield Service(tags=vlans, type=kind, vni=vni)
