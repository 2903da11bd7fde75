"""Which algorithm and capabilities a segment's PEs have in common (RFC 8584 §2.2)."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from operator import and_
from typing import NamedTuple

from evpn_df._election.core import MAX_PES
from evpn_df._model.address import Address, address_octets
from evpn_df._model.config.election import Compatibility
from evpn_df._model.df_election import (
    AC_DF,
    DONT_PREEMPT,
    PORT_ACTIVE,
    TIME_SYNC,
    Algorithm,
    DfElection,
    algorithm_name,
    capability_names,
)
from evpn_df._model.state import Candidate

_IMPLEMENTED = AC_DF | PORT_ACTIVE | TIME_SYNC
_NO_COMMUNITY = DfElection()


class Objection(NamedTuple):
    """A finding that is not yet tied to a segment."""

    kind: str
    message: str
    pes: tuple[Address, ...] = ()


class Agreement(NamedTuple):
    """What is in force. When it is not `predicted`, we cannot tell what the PEs elect."""

    algorithm: int
    capabilities: int = 0
    predicted: bool = True
    objections: tuple[Objection, ...] = ()


def request(candidate: Candidate) -> DfElection:
    """What a PE asks for. No community means modulo with no capabilities."""
    return candidate.df_election or _NO_COMMUNITY


@lru_cache(maxsize=1 << 12)
def agree(candidates: tuple[Candidate, ...], compatibility: Compatibility) -> Agreement:
    """The agreement among one or more candidates."""
    algorithm = request(candidates[0]).algorithm
    if len(candidates) > MAX_PES:
        message = f"{len(candidates)} PEs have an ES route and the limit is {MAX_PES}, so no DF is predicted"
        return Agreement(algorithm, predicted=False, objections=(Objection("limit-exceeded", message),))
    if any(request(each).algorithm != algorithm for each in candidates):
        mismatch = _mismatch("algorithm", candidates, lambda each: request(each).algorithm, _FALLBACK)
        return Agreement(Algorithm.MODULO, objections=(mismatch,))

    common = reduce(and_, (request(each).capabilities for each in candidates))
    # D never has to match (RFC 9785 §4.3 step 1), and port mode ignores A (RFC 9786 §3.5).
    compared = 0xFFFF & ~DONT_PREEMPT & ~(AC_DF if common & PORT_ACTIVE else 0)
    common &= compared
    differing = 0
    for each in candidates:
        differing |= request(each).capabilities & compared & ~common
    objections = []
    if differing:
        tolerated = compatibility.ignore_capability_mismatch or (
            differing == TIME_SYNC and not compatibility.strict_fast_recovery
        )
        names = ", ".join(capability_names(differing))
        effect = f"the algorithm is kept without {names}, but a PE that compares every bit uses modulo"
        objections.append(
            _mismatch(
                "capability",
                candidates,
                lambda each: request(each).capabilities & compared,
                effect if tolerated else _FALLBACK,
            )
        )
        if not tolerated:
            return Agreement(Algorithm.MODULO, objections=tuple(objections))

    if algorithm == Algorithm.EXPERIMENTAL and compatibility.experimental_algorithm is not None:
        algorithm = compatibility.experimental_algorithm
    if unsupported := _unsupported(algorithm, common):
        return Agreement(algorithm, common, False, (*objections, unsupported))
    if algorithm == Algorithm.HRW:
        objections += _hrw_ties(candidates)
    return Agreement(algorithm, common, True, tuple(objections))


_FALLBACK = "the segment falls back to modulo with no capabilities"


def _mismatch(
    what: str, candidates: Sequence[Candidate], position: Callable[[Candidate], int], effect: str
) -> Objection:
    """Name the PEs that stand apart from the largest camp. In a draw, the camp that asks for more is right."""
    camps = defaultdict(list)
    for each in candidates:
        camps[position(each)].append(each)
    ranked = sorted(camps, key=lambda key: (len(camps[key]), key != 0), reverse=True)
    first, second = ranked[:2]
    clear = (len(camps[first]), first != 0) != (len(camps[second]), second != 0)
    responsible = [each for each in candidates if not clear or position(each) != first]
    claims = "; ".join(f"{each.address} signals {_signal(each)}" for each in responsible)
    if clear:
        others = ", ".join(each.address for each in camps[first])
        claims += f", against {_signal(camps[first][0])} from {others}"
    return Objection(f"{what}-mismatch", f"{claims}: {effect}", tuple(each.address for each in responsible))


def _signal(candidate: Candidate) -> str:
    if candidate.df_election is None:
        return "no DF Election community"
    names = capability_names(candidate.df_election.capabilities & ~DONT_PREEMPT)
    return algorithm_name(candidate.df_election.algorithm) + (f" with {' and '.join(names)}" if names else "")


def _unsupported(algorithm: int, capabilities: int) -> Objection | None:
    if algorithm == Algorithm.EXPERIMENTAL:
        what = "the experimental algorithm, and compatibility.experimental_algorithm is not set"
    elif algorithm > Algorithm.LOWEST_PREFERENCE:
        what = f"algorithm {algorithm}, which is not implemented"
    elif capabilities & ~_IMPLEMENTED:
        what = f"{', '.join(capability_names(capabilities & ~_IMPLEMENTED))}, which is not implemented"
    else:
        return None
    return Objection("unsupported", f"every PE signals {what}, so no DF is predicted")


def _hrw_ties(candidates: Sequence[Candidate]) -> list[Objection]:
    """Only the low 31 bits of an address enter the weight (RFC 8584 §3.2)."""
    alike = defaultdict(list)
    for each in candidates:
        alike[int.from_bytes(address_octets(each.address)) & 0x7FFFFFFF].append(each.address)
    return [
        Objection(
            "hrw-tie",
            f"{' and '.join(pes)} end in the same 31 bits, so HRW ties on every tag and {pes[0]} always wins",
            tuple(pes),
        )
        for pes in alike.values()
        if len(pes) > 1
    ]
