"""What each PE itself concludes, given how its kind of router is known to elect.

A profile holds no election of its own. It changes what goes into the one election: the routes as that router
reads them, and the numbers that it elects on.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from msgspec.structs import replace

from evpn_df._election import core
from evpn_df._election.agreement import request
from evpn_df._election.ballot import Attached, Ballot
from evpn_df._election.layout import pack, unpack
from evpn_df._election.results import selecting, withheld
from evpn_df._model.address import Address, address_from_octets, address_octets
from evpn_df._model.config.election import Config
from evpn_df._model.df_election import PREFERENCE_ALGORITHMS, Algorithm, algorithm_name
from evpn_df._model.esi import Esi
from evpn_df._model.profiles import PROFILES, Number, Profile
from evpn_df._model.services import Service
from evpn_df._model.state import Candidate, Result
from evpn_df._model.tags import TagSet

_NUMBERED = (Algorithm.MODULO, Algorithm.HRW)


class Conclusion(NamedTuple):
    """One PE's own election. `result` names no DF for the tags that are `unknown`."""

    pe: Address
    name: str | None
    """Of its profile. A PE without one is taken to elect as the agent does."""
    profile: Profile
    ballot: Ballot | None
    """None when the PE holds no election, or it is not known which it holds."""
    result: Result
    unknown: bytes = b""
    """A selector of the tags whose result cannot be told, or empty if there are none."""
    doubt: str = ""
    """Why it cannot, and the setting that would let it."""


class Vendors:
    """`ballot` makes an election under the configuration, but with every capability bit compared."""

    def __init__(
        self,
        config: Config,
        ballot: Callable[[Esi, tuple[Candidate, ...], bytes, tuple[TagSet, ...]], Ballot],
    ) -> None:
        vxlan = any(each.vni is not None or each.vni_base is not None for each in config.services)
        self._profiles = {
            pe.address: (pe.profile_name, _in_fabric(pe.traits(), vxlan))
            for pe in config.pes
            if not pe.only_names
        }
        self._services = config.services
        self._observer = config.local is None
        self._ballot = ballot
        self._tables: dict[frozenset[Number], dict[int, int]] = {}
        self._numbers = lru_cache(maxsize=64)(self._renumber)

    def profile(self, pe: Address) -> Profile:
        return self._profiles[pe][1] if pe in self._profiles else PROFILES["rfc"]

    def followed(self, ballot: Ballot) -> Ballot:
        """An observer's modulo election, with each tag on the number that all its PEs elect on, if they agree."""
        if not self._observer or ballot.agreement.algorithm != Algorithm.MODULO or ballot.port_active:
            return ballot
        kinds = frozenset(self.profile(each.address).elects_on for each in ballot.candidates)
        return self._on(ballot, kinds)[0] if kinds else ballot

    def _on(self, ballot: Ballot, kinds: frozenset[Number]) -> tuple[Ballot, bytes]:
        """The ballot on other numbers, and a selector of the tags that have none and keep their own."""
        if Number.TAG in kinds:
            return ballot, b""
        numbers, digests, unknown = self._numbers(ballot.layout.numbers, kinds)
        return replace(ballot, layout=replace(ballot.layout, numbers=numbers, digests=digests)), unknown

    def conclusions(
        self, ballot: Ballot, result: Result, attached: Callable[[], Attached | None]
    ) -> list[Conclusion]:
        """One for each candidate, in order. There are none when no candidate has a profile."""
        if not ballot.agreement.predicted or self._profiles.keys().isdisjoint(result.pes):
            return []
        by_profile: dict[tuple[Profile, int], Conclusion] = {}
        found = []
        for candidate in ballot.candidates:
            pe = candidate.address
            if pe not in self._profiles:
                found.append(Conclusion(pe, None, PROFILES["rfc"], ballot, result))
                continue
            name, profile = self._profiles[pe]
            key = profile, request(candidate).algorithm
            if key not in by_profile:
                by_profile[key] = self._conclude(candidate, profile, ballot, result, attached)
            found.append(by_profile[key]._replace(pe=pe, name=name))
        return found

    def _conclude(
        self,
        own: Candidate,
        profile: Profile,
        ours: Ballot,
        result: Result,
        attached: Callable[[], Attached | None],
    ) -> Conclusion:
        every_tag = b"\1" * ours.layout.size
        nobody = Conclusion(own.address, None, profile, None, withheld(result, every_tag))
        signalled = request(own).algorithm
        if profile.on_mismatch == "non-df" and any(
            request(each).algorithm != signalled or not profile.runs(request(each).algorithm)
            for each in ours.candidates
            if each is not own
        ):
            return nobody
        if len(ours.candidates) == 1:
            return nobody._replace(ballot=ours, result=result)
        ballot = self._ballot(
            ours.esi, _as_read(ours.candidates, profile), ours.layout.tags, ours.learned_bundles
        )
        if doubt := _doubt(profile, signalled, ballot):
            return nobody._replace(unknown=every_tag, doubt=doubt)
        unknown = b""
        if by_number(ballot):
            ballot, unknown = self._on(ballot, frozenset({profile.elects_on}))
        if profile.tie_break == "reversed-address" and ballot.agreement.algorithm in PREFERENCE_ALGORITHMS:
            result = replace(_elect_reversed(ballot, attached() if ballot.ac_df else None), pes=result.pes)
        elif ballot != ours:
            result = ballot.elect(attached() if ballot.ac_df else None)
        if not unknown or profile.tag_stands_in:
            return nobody._replace(ballot=ballot, result=result)
        key = profile.elects_on.value
        doubt = (
            f"it elects on the {key.upper()}, which is not known; give the tags a [[service]] with {key} or "
            f'{key}_base, or set elects_on = "tag" in its [[pe]] if they are what it elects on'
        )
        return Conclusion(own.address, None, profile, ballot, withheld(result, unknown), unknown, doubt)

    def _renumber(self, tags: bytes, kinds: frozenset[Number]) -> tuple[bytes, bytes, bytes]:
        """For a layout's numbers: those of these kinds, their digests, and where there is none."""
        if kinds == {Number.NONE}:
            return bytes(len(tags)), core.tag_digests(bytes(len(tags))), b""
        if kinds not in self._tables:
            self._tables[kinds] = dict(set.intersection(*(_pairs(self._services, kind) for kind in kinds)))
        table = self._tables[kinds]
        numbers = pack(map(table.get, unpack(tags), unpack(tags)))
        unknown = selecting(bytes(map(table.__contains__, unpack(tags))), 0)
        return numbers, core.tag_digests(numbers), unknown if 1 in unknown else b""


def _in_fabric(profile: Profile, vxlan: bool) -> Profile:
    return replace(profile, unproven=True) if vxlan and profile.unproven_with_vxlan else profile


def by_number(ballot: Ballot) -> bool:
    """Whether the number that a tag elects on has any part in this election."""
    return ballot.agreement.algorithm in _NUMBERED and not ballot.port_active


def _pairs(services: tuple[Service, ...], kind: Number) -> set[tuple[int, int]]:
    """Each tag that has a VNI or an EVI, with it. This is done once for a configuration."""
    circuits = ((tag, service.circuit(tag)) for service in services for tag in service.tags)
    return {(tag, number) for tag, each in circuits if (number := getattr(each, kind, None)) is not None}


@lru_cache(maxsize=1 << 12)
def _as_read(candidates: tuple[Candidate, ...], profile: Profile) -> tuple[Candidate, ...]:
    """The candidates without the differences that this kind of router takes no notice of."""
    first, unseen = request(candidates[0]).capabilities, 0
    for each in candidates:
        unseen |= (request(each).capabilities ^ first) & profile.ignores
    return tuple(
        Candidate(each.address, replace(sent, capabilities=sent.capabilities & ~unseen))
        if (sent := each.df_election)
        else each
        for each in candidates
    )


def _elect_reversed(ballot: Ballot, attached: Attached | None) -> Result:
    """A preference election in which addresses compare from their last octet to their first."""

    def reverse(pe: Address) -> Address:
        return address_from_octets(address_octets(pe)[::-1])

    candidates = tuple(Candidate(reverse(each.address), each.df_election) for each in ballot.candidates)
    circuits = attached and {reverse(pe): each for pe, each in attached.items()}
    return replace(ballot, candidates=candidates).elect(circuits)


def _doubt(profile: Profile, signalled: int, ballot: Ballot) -> str:
    algorithm = ballot.agreement.algorithm
    if not profile.runs(signalled):
        name = algorithm_name(signalled)
        return f"it signals {name}, which its profile lacks; correct profile or algorithms in its [[pe]]"
    if not ballot.agreement.predicted:
        return "the election that it holds is not implemented"
    if ballot.port_active and algorithm == Algorithm.MODULO and not profile.port_octets_known:
        return (
            "its manuals disagree on which octets of the ESI a port-active modulo election takes; "
            "highest-preference does not depend on them"
        )
    if by_number(ballot) and not profile.number_known:
        return "no output shows which number it elects on; set elects_on in its [[pe]] if you know"
    hashing = by_number(ballot) and algorithm == Algorithm.HRW
    if hashing and profile.elects_on is not Number.TAG and not profile.hashes_number:
        return (
            "no router output shows which number it hashes under HRW; set elects_on in its [[pe]] if you know"
        )
    return ""
