"""A simulation, for people. What happens to many segments at once is told once, unless every line is asked for."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from math import inf

from evpn_df._cli.text.segments import finding_lines
from evpn_df._cli.text.terminal import paragraph, styled, table
from evpn_df._model.finding_kinds import rank
from evpn_df._model.names import Names
from evpn_df._model.tags import abridged
from evpn_df._model.text import counted, listed, printable
from evpn_df._simulation.expectations import seconds
from evpn_df._simulation.result import (
    Campaign,
    Check,
    Exposure,
    Fault,
    Handover,
    Impact,
    Moment,
    Simulation,
    Timeline,
)

_TAGS_WIDTH = 40
_FEW = 4
"""Up to so many segments, each has its own lines."""
_SAME_MOMENT = 0.1
"""Seconds. Jitter spreads one cause out."""
_INDENT = " " * 16
_MOST_FLOWS = 6

_Entry = tuple[float, list[str]]


def simulation_lines(simulation: Simulation, detail: bool = False) -> Iterator[str]:
    brief = not detail and len(simulation.segments) > _FEW
    if simulation.title:
        yield from (styled(printable(simulation.title), bold=True), "")
    roles = [styled("Role changes", bold=True), *_timeline_lines(simulation, brief)]
    faults = [styled("Faults and changes", bold=True), *_fault_lines(simulation.faults, brief)]
    sections = [roles, faults] if simulation.faults else [roles]
    if brief:
        sections.reverse()
    sections.append(
        [
            styled(f"At the end, {seconds(simulation.end)}", bold=True),
            *_final_lines(simulation.segments, brief),
        ]
    )
    if simulation.findings:
        sections.append(list(_finding_lines(simulation, brief)))
    if simulation.checks:
        sections.append(list(_check_lines(simulation.checks)))
    yield "\n\n".join(map("\n".join, sections))


def campaign_lines(campaign: Campaign) -> Iterator[str]:
    for failure in campaign.failures:
        yield f"Seed {failure.seed} {styled('fails', 'red')}. To see how: evpn-df simulate {failure.file}"
        yield from (f"  {each.found}" for each in failure.checks)
    yield f"{counted(campaign.seeds, 'seed')} with {counted(campaign.events, 'event')}: {len(campaign.failures)} failed"
    yield f"Slowest return to one DF for every tag: {seconds(campaign.slowest_recovery)} after the last fault"
    if campaign.split_for_good:
        yield f"Excused from that, since a reflector never returned: {counted(campaign.split_for_good, 'seed')}"


def _pes(pes: Sequence[str]) -> str:
    return "+".join(pes) or "none"


def _tags(count: int, tags: str) -> str:
    return f"tag {tags}" if count == 1 else f"{count:,} tags: {abridged(tags, _TAGS_WIDTH)}"


def _place(segments: Sequence[str]) -> str:
    return printable(segments[0]) if len(segments) == 1 else counted(len(segments), "segment")


def _timeline_lines(simulation: Simulation, brief: bool) -> Iterator[str]:
    entries = [(fault.time, [styled(printable(fault.description), "yellow")]) for fault in simulation.faults]
    moments = [
        (segment.name, moment)
        for segment in simulation.segments
        for moment in segment.moments
        if moment.handovers or moment.causes
    ]
    if brief:
        entries += _gathered(moments, [each.time for each in simulation.faults])
    else:
        entries += [(moment.time, _moment_lines([(name, moment)])) for name, moment in moments]
    for time, (first, *rest) in sorted(entries, key=lambda entry: entry[0]):
        yield f"{time:10.3f} s  {first}"
        yield from (_INDENT + line for line in rest)


def _gathered(moments: list[tuple[str, Moment]], faults: list[float]) -> Iterator[_Entry]:
    """Moments with the same kinds of cause, close together and with no fault between them."""
    groups: list[dict[str, Moment]] = []
    latest: dict[object, tuple[float, dict[str, Moment]]] = {}
    for name, moment in sorted(moments, key=lambda each: each[1].time):
        key = frozenset(each.kind for each in moment.causes), bisect_right(faults, moment.time)
        time, group = latest.get(key, (-inf, {}))
        if moment.time - time > _SAME_MOMENT or name in group:
            groups.append(group := {})
        group[name] = moment
        latest[key] = moment.time, group
    for group in groups:
        yield next(iter(group.values())).time, _moment_lines(list(group.items()))


def _moment_lines(moments: Sequence[tuple[str, Moment]]) -> list[str]:
    actors: dict[str, dict[str, None]] = defaultdict(dict)
    flows: dict[tuple[tuple[str, ...], ...], list[Handover]] = defaultdict(list)
    for _, moment in moments:
        for cause in moment.causes:
            actors[cause.message][cause.pe] = None
        for each in moment.handovers:
            flows[each.old, each.new].append(each)
    most = len(actors) if len(moments) == 1 else 2
    causes = listed([f"{listed(list(pes))}: {message}" for message, pes in actors.items()], "; ", most)
    lines = [f"{styled(_place([name for name, _ in moments]), bold=True)}  {printable(causes)}".rstrip()]
    ordered = list(flows.items())
    if len(moments) > 1:
        ordered.sort(key=lambda item: (len(item[0][1]) == 1, -len(item[1])))
        del ordered[_MOST_FLOWS:]
    for (old, new), handovers in ordered:
        arrow, count = printable(f"DF {_pes(old)} -> {_pes(new)}"), sum(each.count for each in handovers)
        if len(moments) == 1:
            tags = _tags(count, handovers[0].tags)
        else:
            tags = f"{counted(count, 'tag')} on {counted(len(handovers), 'segment')}"
        lines.append(f"{styled(arrow, 'green' if len(new) == 1 else 'red')}  {tags}")
    if len(ordered) < len(flows):
        lines.append(f"and {counted(len(flows) - len(ordered), 'more pair')}")
    return lines


def _exposure(exposures: Sequence[Exposure]) -> str | None:
    """The longest, and all the tags."""
    if not (count := sum(each.count for each in exposures)):
        return None
    ongoing = any(each.ongoing for each in exposures)
    return (
        f"{seconds(max(each.seconds for each in exposures))}, {counted(count, 'tag')}{', not over' * ongoing}"
    )


def _harm(impact: Impact) -> tuple[bool, ...]:
    """The worst sorts first."""
    dual, gap = impact.dual_df, impact.no_df
    return not (dual.ongoing or gap.ongoing), not dual.count, not gap.count


def _fault_lines(faults: Sequence[Fault], brief: bool) -> list[str]:
    rows: list[tuple[object, ...]] = []
    for fault in faults:
        groups = [[each] for each in fault.impacts]
        if brief:
            groups = [list(group) for _, group in groupby(sorted(fault.impacts, key=_harm), _harm)]
        impacts: list[tuple[object, ...]] = [
            (
                _place([each.segment for each in group]),
                sum(each.moved_count for each in group),
                _exposure([each.no_df for each in group]),
                _exposure([each.dual_df for each in group]),
            )
            for group in groups
        ]
        first, *rest = impacts or [(None, 0, None, None)]
        rows.append((seconds(fault.time), *first, fault.description))
        rows += [("", *impact, "") for impact in rest]
    return table(("TIME", "SEGMENT", "MOVED", "NO DF", "TWO DFS", "EVENT"), rows)


def _final_lines(segments: Sequence[Timeline], brief: bool) -> list[str]:
    shares = [(segment.name, each) for segment in segments for each in segment.moments[-1].forwarding]
    if not brief:
        rows = ((name, _pes(each.pes), each.count, abridged(each.tags, _TAGS_WIDTH)) for name, each in shares)
        return table(("SEGMENT", "DF", "COUNT", "TAGS"), rows)
    tags: Counter[tuple[str, ...]] = Counter()
    places = defaultdict(list)
    for name, each in shares:
        tags[each.pes] += each.count
        places[each.pes].append(name)
    order = sorted(tags, key=lambda pes: (len(pes) == 1, pes))
    return table(("DF", "TAGS", "ON"), ((_pes(pes), tags[pes], _place(places[pes])) for pes in order))


def _finding_lines(simulation: Simulation, brief: bool) -> Iterator[str]:
    names = Names(
        {address: printable(name) for name, address in simulation.pes.items() if name != address},
        {each.esi: printable(each.name) for each in simulation.segments if each.name != each.esi},
    )
    if not brief:
        yield from finding_lines(simulation.findings, names)
        return
    yield styled("Findings", bold=True)
    for kind, group in groupby(
        sorted(simulation.findings, key=lambda each: rank(each.kind)), lambda each: each.kind
    ):
        findings = list(group)
        segments = list(dict.fromkeys(names.short(each.esi) for each in findings))
        yield f"  {styled(kind, 'red')}  {listed(segments, most=2)}"
        lead = "" if len({each.message for each in findings}) == 1 else f"on {segments[0]}: "
        yield from paragraph(lead + names.in_text(findings[0].message), "    ")


def _check_lines(checks: Sequence[Check]) -> Iterator[str]:
    yield styled(f"Expectations: {sum(check.met for check in checks)} of {len(checks)} met", bold=True)
    for check in checks:
        if not check.met:
            yield f"  {styled('NOT MET', 'red')}  {printable(check.expected)}"
            yield f"    found: {printable(check.found)}"
