"""What an audit looks for on a segment, beyond the findings that the engine makes as it elects."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache

from evpn_df._analysis.situation import Outlook, Situation, carving_times, identities, served
from evpn_df._election import core
from evpn_df._election.agreement import request
from evpn_df._election.layout import unpack
from evpn_df._election.results import df_selector, load, without
from evpn_df._engine.holdings import owner
from evpn_df._model.address import Address, address_order
from evpn_df._model.attributes import Attributes
from evpn_df._model.carving_time import RESOLUTION
from evpn_df._model.checkpoint import Checkpoint, SegmentRecord
from evpn_df._model.df_election import AC_DF, PREFERENCE_ALGORITHMS, Algorithm, algorithm_name
from evpn_df._model.routes import PER_ES
from evpn_df._model.state import Finding, SegmentState
from evpn_df._model.tags import abridged
from evpn_df._model.text import format_time, listed
from evpn_df._model.vpn import rd_address

_FLAPS, _FLAP_WINDOW = 3, 600
_ENOUGH_PER_PE = {Algorithm.MODULO: 2, Algorithm.HRW: 8}
"""With fewer elections for each PE, an uneven share is no fault of the numbering."""


def segment_findings(
    situation: Situation, checkpoint: Checkpoint, record: SegmentRecord, state: SegmentState, outlook: Outlook
) -> Iterator[Finding]:
    yield from state.findings
    per_es = _per_es_routes(record, checkpoint)
    if state.stale:
        yield Finding(
            "stale", state.esi, "a feed is lost or still syncing, so these routes may be out of date"
        )
    if len(state.candidates) == 1:
        message = f"only {state.candidates[0].address} has an ES route, so the segment has no redundancy"
        yield Finding("single-pe", state.esi, message, state.result.pes)
    yield from dont_preempt(state)
    yield from _redundancy(state, per_es, outlook)
    yield from _carving_times(state, record, checkpoint)
    if outlook.ballot.port_active:
        yield from _port_active(state, per_es, outlook)
    elif state.predicted:
        yield from _lopsided(state, outlook)
        if record.ad_routes and not outlook.ballot.ac_df:
            yield from _missing_circuits(situation, state, outlook)


def _listed(pes: Iterable[Address]) -> str:
    return ", ".join(pes)


def _per_es_routes(record: SegmentRecord, checkpoint: Checkpoint) -> dict[Address, list[Attributes]]:
    """Those of the other PEs. The local PE is as it is configured, whatever echo of its routes there is."""
    known, own = identities(record, checkpoint.config), checkpoint.config.local
    found = defaultdict(list)
    for group in record.ad_routes:
        for path in [path for path in group.paths if path.ethernet_tag == PER_ES]:
            pe = owner((path.attributes.next_hop, rd_address(path.rd)), known)
            if pe and not (own and pe == own.address):
                found[pe].append(path.attributes)
    return found


def dont_preempt(state: SegmentState) -> Iterator[Finding]:
    if state.algorithm not in PREFERENCE_ALGORITHMS:
        return
    sets_dp = {each.address: request(each).dont_preempt for each in state.candidates}
    if state.local and state.local.address in sets_dp:
        sets_dp[state.local.address] = state.local.administrative.dont_preempt
    having, lacking = ([pe for pe in sets_dp if sets_dp[pe] is wanted] for wanted in (True, False))
    if not having or not lacking:
        return
    message = (
        f"DP is set on {_listed(having)} but not on {_listed(lacking)}, so the DF may be preempted when a PE "
        "returns: set it on every PE or on none"
    )
    preferences = {each.address: request(each).preference for each in state.candidates}
    if all(preferences[pe] in map(preferences.get, having) for pe in lacking):
        message += ". A PE that has returned and borrows the DF's preference looks the same, and is no fault"
    yield Finding("dp-mismatch", state.esi, message, tuple(lacking))


def _redundancy(
    state: SegmentState, per_es: Mapping[Address, Sequence[Attributes]], outlook: Outlook
) -> Iterator[Finding]:
    modes = {
        (pe, each.esi_label.single_active)
        for pe, routes in per_es.items()
        for each in routes
        if each.esi_label
    }
    if state.local:
        modes.add((state.local.address, state.local.single_active))
    single, every = (
        sorted((pe for pe, mode in modes if mode is wanted), key=address_order) for wanted in (True, False)
    )
    if every and outlook.ballot.port_active:
        message = f"port-active is in force, which needs single-active, but all-active is signalled by {_listed(every)}"
        yield Finding("redundancy-mismatch", state.esi, message, tuple(every))
    elif every and single:
        message = (
            f"single-active is signalled by {_listed(single)} and all-active by {_listed(every)}: "
            "configure one mode on every PE"
        )
        yield Finding("redundancy-mismatch", state.esi, message, tuple(dict.fromkeys(single + every)))


def _port_active(
    state: SegmentState, per_es: Mapping[Address, Sequence[Attributes]], outlook: Outlook
) -> Iterator[Finding]:
    if pes := tuple(each.address for each in state.candidates if request(each).capabilities & AC_DF):
        message = (
            f"AC-DF is signalled with port-active by {_listed(pes)}: RFC 9786 forbids that, and it is ignored"
        )
        yield Finding("capability-mismatch", state.esi, message, pes)
    if not state.predicted or any(each.unknown for each in outlook.conclusions):
        return
    # Under RFC 9786 the P bit of the A-D per ES route is the router's own verdict.
    for index, pe in enumerate(state.result.pes):
        result = outlook.conclusions[index].result if outlook.conclusions else outlook.result
        elected = result.df[0] == index
        if (not elected) in {each.layer2.primary for each in per_es.get(pe, ()) if each.layer2}:
            says, ours = ("clears", "it") if elected else ("sets", "another PE")
            message = f"{pe} {says} the P bit on its A-D per ES route, but we elect {ours} for the port"
            yield Finding("verdict-mismatch", state.esi, message, (pe,))


def _carving_times(state: SegmentState, record: SegmentRecord, checkpoint: Checkpoint) -> Iterator[Finding]:
    """Under RFC 9722 a carving time outside the wait timer is discarded, and the recovery is slow again."""
    advice = "check that the clocks are in step and the wait timers equal"
    wait, reported = checkpoint.config.timers.wait, set()
    for pe, ahead in carving_times(record, checkpoint).items():
        if ahead > wait + RESOLUTION:
            reported.add(pe)
            message = f"the carving time of {pe} is {ahead:.3f} s ahead, more than the wait timer: {advice}"
            yield Finding("carving-time", state.esi, message, (pe,))
    for cause in record.history.causes:
        if cause.kind == "carving-time" and cause.pe and cause.pe not in reported:
            yield Finding("carving-time", state.esi, f"{cause.message}; {advice}", (cause.pe,))


def _missing_circuits(situation: Situation, state: SegmentState, outlook: Outlook) -> Iterator[Finding]:
    """The black hole that AC-DF exists to prevent (RFC 8584 §1.3.2).

    A-D per EVI routes are optional, so a PE that sends none at all is not blamed.
    """
    result = outlook.prediction.result
    own = state.local and state.local.address
    having = {
        pe: served(outlook.ballot, circuits)
        for pe, circuits in situation.circuits(state)().items()
        if circuits
    }
    for pe, selector in having.items():
        if pe == own or 1 not in (lacking := without(df_selector(result, pe), selector)):
            continue
        nowhere = lacking
        for other in having.values():
            nowhere = without(nowhere, other)
        if tags := core.text(result.tags, without(lacking, nowhere)):
            message = (
                f"{pe} is DF for tags {abridged(tags)} but has no A-D per EVI route for them, while another PE "
                "has: bring its circuits up, or enable AC-DF on every PE"
            )
            yield Finding("missing-circuit", state.esi, message, (pe,), tags)


@lru_cache(maxsize=64)
def _elections(numbers: bytes) -> int:
    return len(set(unpack(numbers)))


def _is_lopsided(algorithm: int, elections: int, loads: Mapping[Address, int]) -> bool:
    """Some PE has less than half an even share, under an algorithm that is meant to share evenly."""
    if algorithm not in _ENOUGH_PER_PE or len(loads) < 2:
        return False
    starved = 2 * len(loads) * min(loads.values()) < sum(loads.values())
    return starved and elections >= _ENOUGH_PER_PE[Algorithm(algorithm)] * len(loads)


def _shares(loads: Mapping[Address, int]) -> str:
    return ", ".join(f"{count:,} to {pe}" for pe, count in loads.items())


def _lopsided(state: SegmentState, outlook: Outlook) -> Iterator[Finding]:
    loads = load(outlook.result)
    if _is_lopsided(state.algorithm, _elections(outlook.ballot.layout.numbers), loads):
        message = (
            f"{algorithm_name(state.algorithm)} shares the tags unevenly, {_shares(loads)}: "
            "`what-if --compare` shows the other algorithms"
        )
        yield Finding("lopsided", state.esi, message, state.result.pes)


def lopsided_ports(outlooks: Iterable[Outlook]) -> Iterator[Finding]:
    """A port-active segment has one DF by design, so its balance is over all the segments of the same PEs."""
    groups: dict[tuple[int, tuple[Address, ...]], Counter[int]] = defaultdict(Counter)
    for each in outlooks:
        groups[each.ballot.agreement.algorithm, each.result.pes][each.result.df[0]] += 1
    for (algorithm, pes), won in groups.items():
        loads = {pe: won[index] for index, pe in enumerate(pes)}
        if _is_lopsided(algorithm, won.total(), loads):
            message = (
                f"{algorithm_name(algorithm)} shares the port-active segments unevenly, {_shares(loads)}"
            )
            if algorithm == Algorithm.MODULO:
                message += ": it takes only octets 3-6 of the ESI, so vary those or use hrw"
            yield Finding("lopsided", "", message, pes)


def flapping(esi: str, departures: Iterable[tuple[float, Address]]) -> Iterator[Finding]:
    """`departures` are oldest first."""
    by_pe = defaultdict(list)
    for time, pe in departures:
        by_pe[pe].append(time)
    for pe, times in by_pe.items():
        if any(last - first <= _FLAP_WINDOW for first, last in zip(times, times[_FLAPS - 1 :], strict=False)):
            message = (
                f"the ES route of {pe} was withdrawn {len(times)} times between {format_time(times[0])} and "
                f"{format_time(times[-1])}"
            )
            yield Finding("flapping", esi, message, (pe,))


def unknown_pes(situation: Situation, checkpoint: Checkpoint) -> Iterator[Finding]:
    """A profile for an address that is no PE applies to nobody, and the PE that was meant goes without."""
    config, detection = checkpoint.config, situation.detection
    routes = [held.route for record in checkpoint.segments for held in record.es_routes]
    pes = {route.originator for route in routes}
    known = pes | {pe for left in situation.past.departures.values() for _, pe in left}
    known |= situation.testimony.by_address.keys() | ({config.local.address} if config.local else set())
    # BMP from a PE may lack that PE's own routes.
    speaking = {each.identifier for each in situation.speakers.values()}
    given = {each.address for each in config.pes if not each.only_names} - detection.presumed
    lacking = sorted(pes - given, key=address_order)
    # A few routers' output covers a part of the fabric, and a configuration all of it.
    if not routes or not (situation.has_routes or pes - (given - detection.detected)):
        return
    aliases = {
        alias: (what, route.originator)
        for route in routes
        if route.attributes
        for what, alias in (
            ("route distinguisher", rd_address(route.rd)),
            ("next hop", route.attributes.next_hop),
        )
    }
    for pe in sorted(given - known - (speaking - aliases.keys()), key=address_order):
        hint = (
            f"These have no profile: {listed(lacking)}" if lacking else "Every PE that was seen has a profile"
        )
        if pe in aliases:
            hint = "It is in the {} of {}, whose originator address is wanted".format(*aliases[pe])
        message = (
            f"a [[pe]] is for {pe}, which originates no ES route, so its profile applies to nobody. {hint}"
        )
        yield Finding("unknown-pe", "", message, (pe,))
