"""Segments, changes and findings, for people and as JSON."""

from collections.abc import Iterable, Iterator, Sequence

import typer
from msgspec.structs import asdict

from evpn_df._api.change_summary import ChangeSummary, MoveSummary
from evpn_df._cli.text.terminal import paragraph, print_json, room, styled, table
from evpn_df._election.summary import LocalSummary, SegmentSummary, Signal
from evpn_df._model.state import Finding
from evpn_df._model.tags import abridged, count_tags
from evpn_df._model.text import counted, format_time, printable

_TAG_SOURCES = {"learned": ", learned from A-D routes", "assumed": ", assumed since none are configured"}
_BLOCKS = {"bum": "BUM traffic", "all": "all traffic"}
_MOST_CAUSES = 6
_AT_A_GLANCE = 4
"""The segments that fit on a screen. More get a line of totals."""


def segment_document(segment: SegmentSummary) -> dict[str, object]:
    document = asdict(segment)
    del document["findings"]
    if not segment.local:
        del document["local"]
    return document


def state_document(segments: Sequence[SegmentSummary]) -> dict[str, object]:
    return {"segments": [segment_document(each) for each in segments], "findings": all_findings(segments)}


def all_findings(segments: Iterable[SegmentSummary]) -> list[Finding]:
    return [finding for segment in segments for finding in segment.findings]


def print_state(segments: Sequence[SegmentSummary], as_json: bool) -> None:
    if as_json:
        print_json(state_document(segments))
        return
    blocks = ["\n".join(segment_lines(segment)) for segment in segments] or ["No segments."]
    if findings := all_findings(segments):
        blocks.append("\n".join(finding_lines(findings)))
    if len(segments) > _AT_A_GLANCE:
        stale = sum(each.stale for each in segments)
        blocks.append(f"{len(segments):,} segments, {stale:,} stale, {counted(len(findings), 'finding')}.")
    print("\n\n".join(blocks))


def exit_on_findings(segments: Sequence[SegmentSummary], wanted: bool) -> None:
    if wanted and all_findings(segments):
        raise typer.Exit(1)


def segment_lines(segment: SegmentSummary) -> Iterator[str]:
    rows = [(each.df, each.bdf, count_tags(each.tags), each.tags) for each in segment.elections]
    tags = counted(sum(row[2] for row in rows), "tag") + _TAG_SOURCES.get(segment.tag_source, "")
    marks = [
        mark for mark, shown in (("STALE", segment.stale), ("NOT PREDICTED", not segment.predicted)) if shown
    ]
    in_force = ", ".join((segment.algorithm, *segment.capabilities))
    yield "  ".join(
        (styled(segment.esi, bold=True), in_force, tags, *(styled(mark, "yellow") for mark in marks))
    )
    yield "  PEs: " + (", ".join(_signal(each, segment) for each in segment.signals) or "none")
    if segment.local:
        yield from _local_lines(segment.local)
    width = room(2 * max(map(len, segment.candidates), default=3) + 13)
    yield from table(("DF", "BDF", "COUNT", "TAGS"), ((*row[:3], abridged(row[3], width)) for row in rows))


def _signal(signal: Signal, segment: SegmentSummary) -> str:
    """The PE, with whatever it signals beyond what is in force."""
    words = [each for each in signal.capabilities if each not in segment.capabilities]
    if signal.preference is not None:
        words.insert(0, f"preference {signal.preference}")
    if signal.algorithm not in (segment.algorithm, None):
        words.insert(0, str(signal.algorithm))
    if signal.algorithm is None and any(each.algorithm for each in segment.signals):
        words.append("no community")
    return f"{signal.address} ({', '.join(words)})".replace("dont-preempt", "DP") if words else signal.address


def _pair(preference: int | None, dont_preempt: bool) -> str:
    return f"{preference}{' with DP' * dont_preempt}"


def _local_lines(local: LocalSummary) -> Iterator[str]:
    words = [f"{local.address} in {local.state}"]
    if local.waiting_for:
        words.append(f"waiting for {local.waiting_for}")
    if local.link != "up":
        words.append(f"link {local.link}")
    if local.drained:
        words.append(styled("drained", "yellow"))
    own = _pair(local.administrative.preference, local.administrative.dont_preempt)
    if (
        (sent := local.advertised)
        and sent.preference is not None
        and _pair(sent.preference, sent.dont_preempt) != own
    ):
        words.append(f"advertising {_pair(sent.preference, sent.dont_preempt)} in place of {own}")
    yield "  This PE: " + ", ".join(words)
    for label, tags in (
        ("DF for", local.df_tags),
        (f"blocks {_BLOCKS.get(local.blocks, local.blocks)} on", local.blocked_tags),
        ("circuits down on", local.down_tags),
    ):
        if tags:
            yield f"    {label} {abridged(tags, room(len(label) + 5))}"


def finding_lines(findings: Sequence[Finding]) -> Iterator[str]:
    yield styled("Findings", bold=True)
    for finding in findings:
        yield f"  {styled(finding.kind, 'red')}  {finding.esi}"
        yield from paragraph(finding.message, "    ")


def move_line(move: MoveSummary) -> str:
    tags = f"tag {move.tags}" if move.count == 1 else f"{move.count:,} tags: {abridged(move.tags, 40)}"
    arrow = f"DF {move.old_df or 'none'} -> {move.new_df or 'none'}"
    return f"    {styled(arrow, 'green' if move.new_df else 'red')}  {tags}"


def change_lines(change: ChangeSummary, when: str | None = None) -> Iterator[str]:
    """`when` replaces the time of day."""
    causes = [printable(cause.message) for cause in change.causes]
    if len(causes) > _MOST_CAUSES:
        causes[_MOST_CAUSES - 1 :] = [f"and {len(causes) - _MOST_CAUSES + 1} more"]
    when, why = format_time(change.time) if when is None else when, "; ".join(causes)
    head = f"{when}  {styled(change.esi, bold=True)}"
    if len(why) <= room(len(when) + len(change.esi), least=0):
        yield f"{head}  {why}".rstrip()
    else:
        yield head
        for cause in causes:
            yield from paragraph(cause, "    ")
    yield from map(move_line, change.moves)
    for note in change.notes:
        yield from paragraph(note, "    ")
    if not change.moves and not change.notes:
        yield "    no DF moves"
