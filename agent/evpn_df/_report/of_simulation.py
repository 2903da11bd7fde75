"""The report of a simulation."""

from evpn_df._model.state import Cause
from evpn_df._model.tags import TagSet
from evpn_df._model.text import printable
from evpn_df._report.causes import shortened
from evpn_df._report.content import Fault, Move, Pes, Report, Share, Step, Track
from evpn_df._report.finding_log import occurrence
from evpn_df._report.tag_lists import MOST_CHARACTERS, TagLists
from evpn_df._simulation.result import Check, Moment, Simulation, Timeline


def simulation_report(simulation: Simulation) -> Report:
    lists = TagLists(MOST_CHARACTERS)
    return Report(
        title=printable(simulation.title) or "DF election simulation",
        simulated=True,
        notices=[],
        start=0.0,
        end=simulation.end,
        pes=[(printable(name), address) for name, address in simulation.pes.items()],
        tracks=[_track(timeline, lists) for timeline in simulation.segments],
        findings=[occurrence(finding, lists) for finding in simulation.findings],
        faults=[
            Fault(
                fault.time,
                fault.until,
                printable(fault.description),
                {printable(each.segment): lists.of(each.moved_tags) for each in fault.impacts},
            )
            for fault in simulation.faults
        ],
        checks=[
            Check(printable(each.expected), printable(each.found), each.met) for each in simulation.checks
        ],
    )


def _names(pes: Pes) -> Pes:
    return tuple(map(printable, pes))


def _track(timeline: Timeline, lists: TagLists) -> Track:
    steps = [_step(moment, timeline.pes, lists) for moment in timeline.moments]
    steps[0].moves = []
    first_df = next((number for number, step in enumerate(steps) if any(step.load.values())), 0)
    for step in steps[:first_df]:
        step.starting = True
    return Track(
        name=printable(timeline.name),
        esi=timeline.esi,
        about=[],
        since=0.0,
        left_out=0,
        steps=steps,
        final=[Share(_names(each.pes), lists.of(each.tags)) for each in timeline.moments[-1].forwarding],
    )


def _step(moment: Moment, pes: Pes, lists: TagLists) -> Step:
    gap = ",".join(each.tags for each in moment.forwarding if not each.pes)
    overlap = TagSet.parse(",".join(each.tags for each in moment.forwarding if len(each.pes) > 1))
    return Step(
        time=moment.time,
        causes=shortened([_attributed(cause) for cause in moment.causes]),
        moves=[Move(_names(each.old), _names(each.new), lists.of(each.tags)) for each in moment.handovers],
        notes=[],
        load={printable(pe): sum(each.count for each in moment.forwarding if pe in each.pes) for pe in pes},
        gap=lists.of(gap) if gap else None,
        overlap=lists.of(str(overlap)) if overlap else None,
        starting=False,
    )


def _attributed(cause: Cause) -> str:
    return f"{cause.pe}: {cause.message}" if cause.pe else cause.message
