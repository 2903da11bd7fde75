"""An audit: every finding on the present segments, the routers' own word against ours, and what is left unchecked."""

from collections.abc import Collection, Iterator

from msgspec import Struct

from evpn_df._analysis.checks import flapping, lopsided_ports, unknown_pes
from evpn_df._analysis.inspection import Inspection
from evpn_df._analysis.routers.accounts import Account, accounts
from evpn_df._analysis.routers.contradictions import against_itself
from evpn_df._analysis.situation import Situation
from evpn_df._analysis.unchecked import Unchecked
from evpn_df._model.esi import Esi
from evpn_df._model.finding_kinds import rank
from evpn_df._model.state import Finding
from evpn_df._model.text import format_time


class Audit(Struct, frozen=True, kw_only=True):
    time: float
    segment_count: int
    tag_count: int
    verdict_count: int
    """How many routers' verdicts on a segment were compared."""
    findings: list[Finding]
    ignored: list[Finding]
    unchecked: list[Unchecked]
    routers: list[Account]


def audit(situation: Situation, esis: Collection[Esi] | None = None, ignored: Collection[str] = ()) -> Audit:
    """Without `esis`, of every segment."""
    wanted = None if esis is None else frozenset(esis)
    checkpoint = situation.checkpoint if wanted is None else situation.engine.checkpoint(wanted)
    inspection = Inspection(situation, checkpoint)
    records = {record.esi: record for record in checkpoint.segments}
    states = {each.esi: each for each in situation.engine.states() if wanted is None or each.esi in wanted}
    spoken = {esi for esi in inspection.spoken_of() if wanted is None or esi in wanted}
    found = [each for esi, state in states.items() for each in inspection.segment(state, records[esi])]
    for esi in spoken - states.keys():
        found += inspection.unknown_segment(esi)
    found += lopsided_ports(inspection.ports)
    for inference in situation.detection.inferences.values():
        found += (each for each in against_itself(inference) if each.esi in spoken)
    count = len(states.keys() | (set() if situation.has_routes else spoken))
    if wanted is None:
        found += _deserted(situation, states)
        found += unknown_pes(situation, checkpoint)
    if not count:
        found.append(Finding("no-segment", "", "there is no segment, so nothing was checked"))
    inspection.omissions.of_input()
    inspection.omissions.of_reflectors(checkpoint.segments, inspection.deliveries)

    found.sort(key=lambda each: (rank(each.kind), each.esi))
    return Audit(
        time=situation.engine.now,
        segment_count=count,
        tag_count=sum(len(state.result.df) for state in states.values()),
        verdict_count=inspection.verdict_count,
        findings=[each for each in found if each.kind not in ignored],
        ignored=[each for each in found if each.kind in ignored],
        unchecked=inspection.omissions.all(),
        routers=accounts(situation.testimony, situation.detection, wanted),
    )


def _deserted(situation: Situation, present: Collection[Esi]) -> Iterator[Finding]:
    for esi in situation.past.departures.keys() - set(present):
        departures = sorted(situation.past.departures[esi])
        yield from flapping(esi, departures)
        time, pe = departures[-1]
        yield Finding("no-df", esi, f"every PE has left the segment, {pe} last, at {format_time(time)}")
