"""Why an algorithm is in force, and how it decided one tag. The DF is the engine's; this only reads it."""

from collections.abc import Sequence

from msgspec import Struct

from evpn_df._analysis.situation import Outlook, served
from evpn_df._election import core
from evpn_df._election.agreement import request
from evpn_df._election.ballot import Ballot
from evpn_df._election.layout import spans, unpack
from evpn_df._election.results import forwarders
from evpn_df._election.rules import Rules, opposite_direction
from evpn_df._model.address import Address, address_octets
from evpn_df._model.df_election import PORT_ACTIVE, PREFERENCE_ALGORITHMS, Algorithm, algorithm_name
from evpn_df._model.profiles import Number
from evpn_df._model.state import Candidate
from evpn_df._model.tags import TagSet


class Standing(Struct, frozen=True):
    """One candidate in one tag's election. What the algorithm makes no use of is None."""

    address: Address
    ordinal: int | None = None
    weight: int | None = None
    preference: int | None = None
    missing: str | None = None
    """The route for want of which AC-DF pruned it: "ad-per-es" or "ad-per-evi"."""


class Decision(Struct, frozen=True, kw_only=True):
    tag: int
    number: int | None
    """What the tag elects on, under modulo and HRW."""
    algorithm: str
    df: Address | None
    bdf: Address | None
    decided_by: str
    reason: str
    standings: tuple[Standing, ...]


def why_in_force(ballot: Ballot) -> str:
    agreement, candidates = ballot.agreement, ballot.candidates
    if not candidates:
        return "it is configured, and no PE has an ES route"
    if objections := [each.message for each in agreement.objections if each.kind != "hrw-tie"]:
        return "; ".join(objections)
    silent = [each.address for each in candidates if each.df_election is None]
    if len(silent) == len(candidates):
        return "no PE sends a DF Election community, which means modulo"
    signalled = request(candidates[0]).algorithm
    who = "every PE" if len(candidates) > 1 else "the only PE"
    if silent:
        return f"{who} signals it, or like {', '.join(silent)} sends no DF Election community, which means the same"
    if signalled != agreement.algorithm:
        return f"{who} signals {algorithm_name(signalled)}, which [compatibility] takes to mean it"
    return f"{who} signals it"


def position(ballot: Ballot, tag: int) -> int | None:
    return next((span.start for span in spans(ballot.layout.tags, TagSet(((tag, tag),)))), None)


def decide(rules: Rules, outlook: Outlook, tag: int, at: int) -> Decision:
    """`at` is the tag's position."""
    ballot = outlook.ballot
    algorithm = ballot.agreement.algorithm
    if ballot.opposite and ballot.opposite[at] and not ballot.port_active:
        algorithm = opposite_direction(algorithm)
    number = _number(ballot, algorithm, at)
    standings = _standings(outlook, algorithm, number, at)
    df, bdf = forwarders(outlook.result, tag)
    if not ballot.agreement.predicted:
        decided_by, reason = "not-predicted", "the PEs hold an election that is not implemented"
    elif df is None:
        decided_by, reason = "no-candidate", "AC-DF prunes every PE" if standings else "no PE has an ES route"
    elif bdf is None:
        decided_by = "only-candidate"
        reason = f"{df} is the only candidate{' that AC-DF leaves' * (len(standings) > 1)}"
    else:
        decided_by, reason = _contest(ballot, algorithm, number, standings, df, bdf)
        if preface := _preface(rules, ballot, algorithm, tag, number):
            reason = f"{preface}; {reason}"
    return Decision(
        tag=tag,
        number=number,
        algorithm=algorithm_name(algorithm),
        df=df,
        bdf=bdf,
        decided_by=decided_by,
        reason=reason,
        standings=standings,
    )


def _number(ballot: Ballot, algorithm: int, at: int) -> int | None:
    if algorithm not in (Algorithm.MODULO, Algorithm.HRW) or not ballot.agreement.predicted:
        return None
    if ballot.port_active:
        return int.from_bytes(ballot.hashed_esi[3:7]) if algorithm == Algorithm.MODULO else None
    return unpack(ballot.layout.numbers)[at]


def _standings(outlook: Outlook, algorithm: int, number: int | None, at: int) -> tuple[Standing, ...]:
    ballot, attached = outlook.ballot, outlook.attached
    standings, ordinal = [], 0
    for candidate in ballot.candidates:
        pe = candidate.address
        preference = request(candidate).preference if algorithm in PREFERENCE_ALGORITHMS else None
        if not ballot.agreement.predicted:
            standing = Standing(pe)
        elif attached is not None and pe not in attached:
            standing = Standing(pe, preference=preference, missing="ad-per-es")
        elif attached is not None and not served(ballot, attached[pe])[at]:
            standing = Standing(pe, preference=preference, missing="ad-per-evi")
        elif algorithm == Algorithm.MODULO:
            standing, ordinal = Standing(pe, ordinal=ordinal), ordinal + 1
        elif algorithm == Algorithm.HRW:
            standing = Standing(pe, weight=core.hrw_weight(ballot.hashed_esi, number, address_octets(pe)))
        else:
            standing = Standing(pe, preference=preference)
        standings.append(standing)
    return tuple(standings)


def _preface(rules: Rules, ballot: Ballot, algorithm: int, tag: int, number: int | None) -> str:
    """What makes this tag's election other than the segment's algorithm on the tag itself."""
    if ballot.agreement.capabilities & PORT_ACTIVE:
        inputs = {Algorithm.MODULO: ", on octets 3-6 of the ESI", Algorithm.HRW: ", on the ESI alone"}
        return f"port-active holds one election for every tag{inputs.get(Algorithm(algorithm), '')}"
    if algorithm != ballot.agreement.algorithm:
        return f"an override elects this tag by {algorithm_name(algorithm)}"
    if number is None or number == tag:
        return ""
    circuit = rules.services.circuit(tag)
    if circuit and number in circuit.service.tags and circuit.service in rules.services.bundles:
        return f"the tag is in a bundle, which elects on its lowest tag, {number}"
    if any(tag in each and number in each for each in ballot.learned_bundles):
        return f"the routes show the tag in a VLAN-aware bundle, which elects on its lowest tag, {number}"
    assert rules.vendors
    kind = rules.vendors.profile(ballot.candidates[0].address).elects_on
    if kind is Number.NONE:
        return "by their profiles the PEs elect on no number"
    return f"by their profiles the PEs elect on the {kind.upper()}, {number}"


def _contest(
    ballot: Ballot,
    algorithm: int,
    number: int | None,
    standings: Sequence[Standing],
    df: Address,
    bdf: Address,
) -> tuple[str, str]:
    """The first thing in which the DF and the runner-up differ."""
    remaining = {each.address: each for each in standings if not each.missing}
    first, second = remaining[df], remaining[bdf]
    if algorithm == Algorithm.MODULO:
        return (
            "ordinal",
            f"{number} mod {len(remaining)} is {first.ordinal}, the ordinal of {df} in address order",
        )
    if algorithm == Algorithm.HRW:
        if first.weight != second.weight:
            return "weight", f"{df} has the highest weight"
        return _by_address(f"{df} and {bdf} tie on weight", df, bdf)
    if first.preference != second.preference:
        best = algorithm_name(algorithm).replace("-", " ")
        return "preference", f"{df} has the {best}, {first.preference} against {second.preference}"
    tie = f"{df} and {bdf} tie on preference {first.preference}"
    if _sets_dp(ballot.candidates, df) != _sets_dp(ballot.candidates, bdf):
        return "dont-preempt", f"{tie}, and only {df} sets DP"
    return _by_address(f"{tie} and on DP", df, bdf)


def _sets_dp(candidates: Sequence[Candidate], pe: Address) -> bool:
    return any(each.address == pe and request(each).dont_preempt for each in candidates)


def _by_address(tie: str, df: Address, bdf: Address) -> tuple[str, str]:
    rule = "the lower address wins" if (":" in df) == (":" in bdf) else "IPv4 goes before IPv6"
    return "address", f"{tie}, so {rule}"
