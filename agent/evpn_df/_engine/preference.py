"""The preference that the local PE advertises: policy, drains and the non-revertive procedure (RFC 9785)."""

from collections.abc import Iterable, Mapping

from evpn_df._election.agreement import request
from evpn_df._election.ballot import preferred
from evpn_df._election.results import df_selector
from evpn_df._election.summary import summarise_local
from evpn_df._model.address import Address
from evpn_df._model.config.election import Track
from evpn_df._model.df_election import (
    MAX_PREFERENCE,
    PREFERENCE_ALGORITHMS,
    Algorithm,
    DfElection,
    algorithm_name,
)
from evpn_df._model.events import Link, PortLink
from evpn_df._model.state import Candidate, Pair, SegmentState
from evpn_df._model.tags import abridged

HIGHEST, LOWEST = Algorithm.HIGHEST_PREFERENCE, Algorithm.LOWEST_PREFERENCE
Directions = tuple[Algorithm, ...]


def penalty(tracks: Iterable[Track], ports: Mapping[str, PortLink]) -> int:
    """By how much tracked ports worsen the preference (§4.1 f). A port never heard of is taken as healthy."""
    total = 0
    for track in tracks:
        if port := ports.get(track.port):
            short = port.bandwidth_mbps is not None and port.bandwidth_mbps < (track.min_bandwidth_mbps or 0)
            if port.link is Link.DOWN or short:
                total += track.decrement
    return total


def worsened(preference: int, by: int, direction: Algorithm) -> int:
    return max(preference - by, 0) if direction is HIGHEST else min(preference + by, MAX_PREFERENCE)


def borrow(own: Pair, remotes: tuple[Candidate, ...], directions: Directions, strict: bool) -> Pair | None:
    """The pair with which a returning PE preempts nobody, or None if its own will do (§4.3 step 5).

    `strict` is the drafts' comparison, under which equal preferences borrow nothing.
    """
    for direction in directions if remotes else ():
        reference = request(preferred(direction, remotes))
        lead = own.preference - reference.preference
        if reference.dont_preempt and (lead if direction is HIGHEST else -lead) >= (1 if strict else 0):
            return Pair(reference.preference, False)
    return None


def leads(own: Candidate, remotes: tuple[Candidate, ...], directions: Directions) -> bool:
    """Whether the local PE is now the Highest-PE or the Lowest-PE (§4.3 step 6)."""
    return any(preferred(direction, (own, *remotes)).address == own.address for direction in directions)


def losing_preference(own: Address, remotes: tuple[Candidate, ...], directions: Directions) -> int | None:
    """A preference that wins no tag. With both directions in use it lies between the others', or loses a tie."""
    if len(directions) == 1:
        return 0 if directions[0] is HIGHEST else MAX_PREFERENCE
    preferences = [request(each).preference for each in remotes]
    if preferences:
        for middle in ((max(preferences) + min(preferences)) // 2, max(preferences)):
            if not leads(Candidate(own, DfElection.signalling(HIGHEST, 0, middle)), remotes, directions):
                return middle
    return None


def drain_obstacle(state: SegmentState) -> str | None:
    """Why a drain does not keep the local PE from being DF on this segment, or None if it does."""
    local = state.local
    if local is None:
        return None
    if state.algorithm not in PREFERENCE_ALGORITHMS:
        return f"{algorithm_name(state.algorithm)} is in force, and it takes no account of preference"
    if all(each.address == local.address for each in state.candidates):
        return "there is no other candidate"
    if 1 in df_selector(state.result, local.address):
        tags = abridged(summarise_local(local, state.result).df_tags)
        return f"this PE stays DF for tags {tags}: no other PE that has those tags is preferred to it"
    return None
