"""An election among PEs that the caller describes, with no routes and no agent."""

from collections.abc import Iterable
from itertools import pairwise

from msgspec import Struct
from msgspec.structs import replace

from evpn_df._election.core import MAX_PES
from evpn_df._election.layout import tag_array
from evpn_df._election.rules import Rules, in_address_order
from evpn_df._model.address import parse_address
from evpn_df._model.config.election import Config
from evpn_df._model.df_election import (
    AC_DF,
    DEFAULT_PREFERENCE,
    DONT_PREEMPT,
    MAX_PREFERENCE,
    PORT_ACTIVE,
    TIME_SYNC,
    DfElection,
    parse_algorithm,
)
from evpn_df._model.errors import InputError, quoted
from evpn_df._model.esi import Esi
from evpn_df._model.names import NO_NAMES, Names
from evpn_df._model.profiles import PeConfig, parse_profile
from evpn_df._model.state import Candidate, SegmentState, TagSource
from evpn_df._model.tags import ALL_VLANS, TagSet

_FLAGS = {
    "dp": "dont_preempt",
    "ac-df": "ac_df",
    "port-active": "port_active",
    "fast-recovery": "fast_recovery",
}
_FORM = (
    "ADDRESS[,preference=N][,dp][,algorithm=ALG|none][,ac-df][,port-active][,fast-recovery][,profile=NAME]"
)


class Pe(Struct, frozen=True):
    """A PE and what its ES route signals.

    `algorithm` replaces the segment's for this PE, and "none" is a route without the DF Election community.
    `profile` names the vendor behaviour to predict for it.
    """

    address: str
    preference: int = DEFAULT_PREFERENCE
    dont_preempt: bool = False
    algorithm: str | None = None
    ac_df: bool = False
    port_active: bool = False
    fast_recovery: bool = False
    profile: str | None = None


def parse_pe(text: str, names: Names = NO_NAMES) -> Pe:
    address, *options = (part.strip() for part in text.split(","))
    pe, given = Pe(names.address(address) if names.pes else address), set()
    for option in filter(None, options):
        key, equals, value = (part.strip() for part in option.lower().partition("="))
        if equals and key in given:
            raise InputError(f"{key} is given twice in {quoted(text)}: give it once")
        if option.isdigit():
            raise InputError(
                f"{quoted(option)} in {quoted(text)} has no key: write preference=N, with no comma in the number"
            )
        given.add(key)
        if key in _FLAGS and not equals:
            pe = replace(pe, **{_FLAGS[key]: True})
        elif key == "preference" and value.isascii() and value.isdigit() and len(value) < 20:
            pe = replace(pe, preference=int(value))
        elif key in ("algorithm", "profile") and value:
            pe = replace(pe, **{key: value})
        else:
            raise InputError(f"{quoted(option)} in {quoted(text)} is not understood: a PE is {_FORM}")
    return pe


def candidate_for(pe: Pe, algorithm: int, capabilities: int, rules: Rules) -> Candidate:
    """The PE as a candidate on a segment whose PEs all signal this much, unless they say otherwise.

    One whose profile lacks the algorithm signals the one that its router starts with.
    """
    address = parse_address(pe.address)
    if rules.vendors and not (profile := rules.vendors.profile(address)).runs(algorithm):
        algorithm = profile.algorithms[0]
    if not 0 <= pe.preference <= MAX_PREFERENCE:
        raise InputError(f"the preference of {address} is {pe.preference}: expected 0 to {MAX_PREFERENCE}")
    if pe.algorithm is not None:
        if pe.algorithm.strip().lower() == "none":
            return Candidate(address)
        algorithm = parse_algorithm(pe.algorithm)
    capabilities |= DONT_PREEMPT * pe.dont_preempt | AC_DF * pe.ac_df
    capabilities |= PORT_ACTIVE * pe.port_active | TIME_SYNC * pe.fast_recovery
    return Candidate(address, DfElection.signalling(algorithm, capabilities, pe.preference))


def with_profiles(config: Config, pes: Iterable[Pe]) -> Config:
    """The configuration, with a `[[pe]]` for each of these that names a profile."""
    named = {parse_address(pe.address): parse_profile(pe.profile) for pe in pes if pe.profile}
    if not named:
        return config
    kept = (each for each in config.pes if each.address not in named)
    return replace(config, pes=(*kept, *(PeConfig(address=key, profile=name) for key, name in named.items())))


def elect_once(
    esi: Esi, tags: TagSet | None, algorithm: int, capabilities: int, pes: Iterable[Pe | str], config: Config
) -> SegmentState:
    described = [parse_pe(pe) if isinstance(pe, str) else pe for pe in pes]
    if not 1 <= len(described) <= MAX_PES:
        raise InputError(f"{len(described)} PEs were given: a segment takes 1 to {MAX_PES}")
    rules = Rules(with_profiles(config, described))
    candidates = in_address_order(candidate_for(pe, algorithm, capabilities, rules) for pe in described)
    for first, second in pairwise(candidates):
        if first.address == second.address:
            raise InputError(f"the PE {first.address} is given twice")
    tags = tags or rules.configured_tags(esi)
    ballot = rules.ballot(esi, candidates, tag_array(tags or ALL_VLANS))
    result = ballot.elect()
    return SegmentState(
        esi,
        ballot.agreement.algorithm,
        ballot.agreement.capabilities,
        ballot.agreement.predicted,
        candidates,
        result,
        TagSource.CONFIGURED if tags else TagSource.ASSUMED,
        findings=tuple(rules.findings(ballot, result, lambda: None)),
    )
