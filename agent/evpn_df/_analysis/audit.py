"""An audit: every finding on the present segments, and the routers' own verdicts against ours."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from msgspec import Struct

from evpn_df._analysis.checks import flapping, lopsided_ports, segment_findings
from evpn_df._analysis.situation import Situation
from evpn_df._analysis.verdicts import Referee
from evpn_df._model.esi import Esi
from evpn_df._model.events import Verdict
from evpn_df._model.finding_kinds import rank
from evpn_df._model.state import Finding, SourceState
from evpn_df._model.text import format_time


class Audit(Struct, frozen=True, kw_only=True):
    time: float
    segment_count: int
    tag_count: int
    verdict_count: int
    """How many routers' verdicts on a segment were compared with ours."""
    findings: list[Finding]
    ignored: list[Finding]


def audit(
    situation: Situation,
    given: Mapping[str, Sequence[Verdict]] | None = None,
    esis: Collection[Esi] = (),
    ignored: Collection[str] = (),
) -> Audit:
    """`given` holds verdicts by where they came from. They add to those that the engine was sent."""
    states = {state.esi: state for state in situation.states(esis)}
    checkpoint = situation.engine.checkpoint(esis or None)
    # What a lost feed last said may be older than the routes that other feeds have brought since.
    sent = [
        (each.name, each.verdicts) for each in checkpoint.sources if each.sync.state is not SourceState.LOST
    ]
    verdicts = defaultdict(list)
    for source, said in (*sent, *(given or {}).items()):
        for verdict in said:
            if verdict.claims and (not esis or verdict.esi in esis):
                verdicts[verdict.esi].append((source, verdict))

    referee = Referee(situation.rules)
    found: list[Finding] = []
    ports, compared = [], 0
    for record in checkpoint.segments:
        if state := states.get(record.esi):
            outlook = situation.outlook(state)
            found += segment_findings(situation, checkpoint, record, state, outlook)
            found += flapping(record.esi, situation.departures(record))
            if outlook.ballot.port_active and state.predicted:
                ports.append(outlook)
            for source, verdict in verdicts.pop(record.esi, ()):
                found += referee.differences(source, verdict, state, outlook)
                compared += 1
    found += lopsided_ports(ports)
    for unmatched in verdicts.values():
        for source, verdict in unmatched:
            found += referee.unknown_segment(source, verdict)
    for esi in () if esis else situation.past.departures.keys() - states.keys():
        departures = sorted(situation.past.departures[esi])
        found += flapping(esi, departures)
        message = (
            f"every PE has left the segment, {departures[-1][1]} last, at {format_time(departures[-1][0])}"
        )
        found.append(Finding("no-df", esi, message))
    if not states:
        found.append(Finding("no-segment", "", "there is no segment, so nothing was checked"))

    found.sort(key=lambda each: (rank(each.kind), each.esi))
    return Audit(
        time=situation.engine.now,
        segment_count=len(states),
        tag_count=sum(len(state.result.df) for state in states.values()),
        verdict_count=compared,
        findings=[each for each in found if each.kind not in ignored],
        ignored=[each for each in found if each.kind in ignored],
    )
