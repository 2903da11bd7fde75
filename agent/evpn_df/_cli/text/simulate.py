"""A simulation, for people."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from evpn_df._cli.text.segments import finding_lines
from evpn_df._cli.text.terminal import styled, table
from evpn_df._model.tags import abridged
from evpn_df._model.text import counted, printable
from evpn_df._simulation.expectations import seconds
from evpn_df._simulation.result import Check, Exposure, Fault, Moment, Simulation

_TAGS_WIDTH = 40


def simulation_lines(simulation: Simulation) -> Iterator[str]:
    if simulation.title:
        yield from (styled(printable(simulation.title), bold=True), "")
    yield styled("Role changes", bold=True)
    yield from _timeline_lines(simulation)
    if simulation.faults:
        yield from ("", styled("Faults and changes", bold=True))
        yield from _fault_lines(simulation.faults)
    yield from ("", styled(f"At the end, {seconds(simulation.end)}", bold=True))
    yield from table(
        ("SEGMENT", "DF", "COUNT", "TAGS"),
        (
            (segment.name, _pes(each.pes), each.count, abridged(each.tags, _TAGS_WIDTH))
            for segment in simulation.segments
            for each in segment.moments[-1].forwarding
        ),
    )
    if simulation.findings:
        yield ""
        yield from finding_lines(simulation.findings)
    if simulation.checks:
        yield ""
        yield from _check_lines(simulation.checks)


def _pes(pes: Sequence[str]) -> str:
    return "+".join(pes) or "none"


def _tags(count: int, tags: str) -> str:
    return f"tag {tags}" if count == 1 else f"{count:,} tags: {abridged(tags, _TAGS_WIDTH)}"


def _timeline_lines(simulation: Simulation) -> Iterator[str]:
    entries = [(fault.time, [styled(printable(fault.description), "yellow")]) for fault in simulation.faults]
    entries += [
        (moment.time, list(_moment_lines(segment.name, moment)))
        for segment in simulation.segments
        for moment in segment.moments
        if moment.handovers or moment.causes
    ]
    for time, (first, *rest) in sorted(entries, key=lambda entry: entry[0]):
        yield f"{time:10.3f} s  {first}"
        yield from (f"{'':16}{line}" for line in rest)


def _moment_lines(segment: str, moment: Moment) -> Iterator[str]:
    actors = defaultdict(list)
    for cause in moment.causes:
        actors[cause.message].append(cause.pe)
    causes = "; ".join(f"{', '.join(pes)}: {message}" for message, pes in actors.items())
    yield f"{styled(printable(segment), bold=True)}  {printable(causes)}".rstrip()
    for each in moment.handovers:
        arrow = printable(f"DF {_pes(each.old)} -> {_pes(each.new)}")
        yield f"{styled(arrow, 'green' if len(each.new) == 1 else 'red')}  {_tags(each.count, each.tags)}"


def _exposure(exposure: Exposure) -> str | None:
    if not exposure.count:
        return None
    return f"{seconds(exposure.seconds)}, {counted(exposure.count, 'tag')}{', not over' * exposure.ongoing}"


def _fault_lines(faults: Sequence[Fault]) -> list[str]:
    rows: list[tuple[object, ...]] = []
    for fault in faults:
        impacts: list[tuple[object, ...]] = [
            (each.segment, each.moved_count, _exposure(each.no_df), _exposure(each.dual_df))
            for each in fault.impacts
        ]
        first, *rest = impacts or [(None, 0, None, None)]
        rows.append((seconds(fault.time), *first, fault.description))
        rows += [("", *impact, "") for impact in rest]
    return table(("TIME", "SEGMENT", "MOVED", "NO DF", "TWO DFS", "EVENT"), rows)


def _check_lines(checks: Sequence[Check]) -> Iterator[str]:
    yield styled(f"Expectations: {sum(check.met for check in checks)} of {len(checks)} met", bold=True)
    for check in checks:
        if not check.met:
            yield f"  {styled('NOT MET', 'red')}  {printable(check.expected)}"
            yield f"    found: {printable(check.found)}"
