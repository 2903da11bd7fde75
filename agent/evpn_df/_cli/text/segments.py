"""Segments and findings in full, for people and as JSON."""

from collections.abc import Iterable, Iterator, Sequence

import typer
from msgspec.structs import asdict

from evpn_df._api.change_summary import MoveSummary
from evpn_df._cli.text.terminal import columns, is_terminal, paragraph, room, styled, table
from evpn_df._election.summary import LocalSummary, SegmentSummary, Signal
from evpn_df._model.names import NO_NAMES, Names
from evpn_df._model.state import Finding
from evpn_df._model.tags import abridged, count_tags
from evpn_df._model.text import counted

_TAG_SOURCES = {"learned": ", learned from A-D routes", "assumed": ", assumed since none are configured"}
_BLOCKS = {"bum": "BUM traffic", "all": "all traffic"}


def segment_document(segment: SegmentSummary, names: Names = NO_NAMES) -> dict[str, object]:
    document = {"esi": segment.esi, "name": names.segments.get(segment.esi)} | asdict(segment)
    del document["findings"]
    if not segment.local:
        del document["local"]
    return document


def state_document(segments: Sequence[SegmentSummary], names: Names) -> dict[str, object]:
    return {
        "segments": [segment_document(each, names) for each in segments],
        "findings": all_findings(segments),
    } | ({"names": names.flat()} if names else {})


def all_findings(segments: Iterable[SegmentSummary]) -> list[Finding]:
    return [finding for segment in segments for finding in segment.findings]


def exit_on_findings(segments: Sequence[SegmentSummary], wanted: bool) -> None:
    if wanted and all_findings(segments):
        raise typer.Exit(1)


def segment_lines(segment: SegmentSummary, names: Names = NO_NAMES) -> Iterator[str]:
    rows = [
        (
            each.df and names.short(each.df),
            each.bdf and names.short(each.bdf),
            count_tags(each.tags),
            each.tags,
        )
        for each in segment.elections
    ]
    tags = counted(sum(row[2] for row in rows), "tag") + _TAG_SOURCES.get(segment.tag_source, "")
    marks = [
        mark for mark, shown in (("STALE", segment.stale), ("NOT PREDICTED", not segment.predicted)) if shown
    ]
    in_force = ", ".join((segment.algorithm, *segment.capabilities))
    title, about = names.full(segment.esi), "  ".join((in_force, tags))
    fits = len("  ".join((title, about, *marks))) <= columns() or not is_terminal()
    head = styled(title, bold=True), "  " + "  ".join((about, *(styled(mark, "yellow") for mark in marks)))
    yield from ("".join(head),) if fits else head
    signals = ", ".join(_signal(each, segment, names) for each in segment.signals)
    yield from paragraph(f"PEs: {signals or 'none'}", hanging="  ")
    if segment.local:
        yield from _local_lines(segment.local, names)
    width = room(2 * max((len(names.short(each)) for each in segment.candidates), default=3) + 13)
    yield from table(("DF", "BDF", "COUNT", "TAGS"), ((*row[:3], abridged(row[3], width)) for row in rows))


def _signal(signal: Signal, segment: SegmentSummary, names: Names) -> str:
    """The PE, with whatever it signals beyond what is in force."""
    words = [each for each in signal.capabilities if each not in segment.capabilities]
    if signal.preference is not None:
        words.insert(0, f"preference {signal.preference}")
    if signal.algorithm not in (segment.algorithm, None):
        words.insert(0, str(signal.algorithm))
    if signal.algorithm is None and any(each.algorithm for each in segment.signals):
        words.append("no community")
    words = ["DP" if each == "dont-preempt" else each for each in words]
    if (name := names.short(signal.address)) != signal.address:
        words.insert(0, signal.address)
    return f"{name} ({', '.join(words)})" if words else name


def _pair(preference: int | None, dont_preempt: bool) -> str:
    return f"{preference}{' with DP' * dont_preempt}"


def _local_lines(local: LocalSummary, names: Names) -> Iterator[str]:
    words = [f"{names.full(local.address)} in {local.state}"]
    if local.waiting_for:
        words.append(f"waiting for {local.waiting_for}")
    if local.link != "up":
        words.append(f"link {local.link}")
    if local.drained:
        words.append("drained")
    own = _pair(local.administrative.preference, local.administrative.dont_preempt)
    if (
        (sent := local.advertised)
        and sent.preference is not None
        and _pair(sent.preference, sent.dont_preempt) != own
    ):
        words.append(f"advertising {_pair(sent.preference, sent.dont_preempt)} in place of {own}")
    yield from paragraph(f"This PE: {', '.join(words)}", hanging="  ")
    for label, tags in (
        ("DF for", local.df_tags),
        (f"blocks {_BLOCKS.get(local.blocks, local.blocks)} on", local.blocked_tags),
        ("circuits down on", local.down_tags),
    ):
        if tags:
            yield f"    {label} {abridged(tags, room(len(label) + 5))}"


def finding_lines(findings: Sequence[Finding], names: Names = NO_NAMES) -> Iterator[str]:
    yield styled("Findings", bold=True)
    for finding in findings:
        yield f"  {styled(finding.kind, 'red')}  {names.full(finding.esi)}"
        yield from paragraph(names.in_text(finding.message), "    ")


def move_line(move: MoveSummary, names: Names = NO_NAMES) -> str:
    tags = f"tag {move.tags}" if move.count == 1 else f"{move.count:,} tags: {abridged(move.tags, 40)}"
    arrow = f"DF {names.short(move.old_df or 'none')} -> {names.short(move.new_df or 'none')}"
    return f"    {styled(arrow, 'green' if move.new_df else 'red')}  {tags}"
