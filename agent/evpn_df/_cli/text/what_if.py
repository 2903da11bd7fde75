"""The answers of `what-if`, for people."""

from collections.abc import Iterator, Sequence

from evpn_df._analysis.comparison import Comparison, PeScore
from evpn_df._analysis.what_if import Effect, SegmentEffect
from evpn_df._api.change_summary import MoveSummary
from evpn_df._cli.text.findings import MOST_LISTED, grouped_findings
from evpn_df._cli.text.terminal import paragraph, room, styled, table
from evpn_df._model.names import Names
from evpn_df._model.tags import abridged, count_tags
from evpn_df._model.text import counted, listed

_SINGLY = 4
"""Up to this many segments are each shown by themselves."""


def effect_lines(effect: Effect, names: Names, detail: bool) -> Iterator[str]:
    if not effect.tag_count:
        yield styled("Nothing can be predicted.", bold=True)
        yield from (line for note in effect.notes for line in paragraph(f"Note: {names.in_text(note)}.", ""))
        yield from grouped_findings(effect.findings, names, detail)
        return
    touched = sum(bool(each.moves) for each in effect.segments)
    yield styled(
        f"The DF changes for {effect.moved:,} of {counted(effect.tag_count, 'tag')}, "
        f"on {touched:,} of {counted(effect.segment_count, 'segment')}.",
        bold=True,
    )
    now = f" (now {effect.no_df_before:,})" if effect.no_df_before else ""
    if effect.no_df_after:
        yield styled(f"No DF is left for {counted(effect.no_df_after, 'tag')}{now}.", "red", bold=True)
    else:
        yield f"No tag is left without a DF{now}."
    for note in effect.notes:
        yield from paragraph(f"Note: {names.in_text(note)}.", "")
    if effect.findings:
        yield from ("", styled("New findings", bold=True), *grouped_findings(effect.findings, names, detail))

    changed = [each for each in effect.load if each.before != each.after]
    shown = effect.load
    if not detail and len(shown) > MOST_LISTED:
        shown = sorted(changed, key=lambda each: -abs(each.after - each.before))[: 2 * MOST_LISTED]
    rows = [
        (names.short(each.pe), each.before, each.after, f"{each.after - each.before:+6}") for each in shown
    ]
    if rows:
        yield from ("", styled("Tags for which each PE is DF", bold=True))
        yield from table(("PE", "BEFORE", "AFTER", "CHANGE"), rows)
    if rows and (rest := len(effect.load) - len(shown)):
        yield f"  {counted(rest, 'other PE')}: {'no' if len(shown) == len(changed) else 'less'} change"

    groups: dict[object, list[SegmentEffect]] = {}
    for each in sorted(effect.segments, key=lambda each: not each.no_df_tags):
        ways = frozenset((move.old_df, move.new_df) for move in each.moves)
        alike = each.algorithm_before, each.algorithm_after, ways, bool(each.no_df_tags)
        groups.setdefault(each.esi if detail or len(effect.segments) <= _SINGLY else alike, []).append(each)
    given = list(groups.values())[: None if detail else MOST_LISTED]
    for group in given:
        yield from ("", *_group_lines(group, names, detail))
    if rest := len(effect.segments) - sum(map(len, given)):
        yield from ("", f"And {counted(rest, 'more segment')}, which --detail lists and --esi selects.")
    if effect.cleared:
        kinds = dict.fromkeys(each.kind for each in effect.cleared)
        segment_count = len({each.esi for each in effect.cleared})
        yield from (
            "",
            *paragraph(f"Cleared on {counted(segment_count, 'segment')}: {', '.join(kinds)}.", ""),
        )


def _group_lines(group: Sequence[SegmentEffect], names: Names, detail: bool) -> Iterator[str]:
    """Segments on which the same PEs hand over to the same PEs."""
    first = group[0]
    algorithms = " -> ".join(dict.fromkeys((first.algorithm_before, first.algorithm_after)))
    title = names.full(first.esi) if len(group) == 1 else counted(len(group), "segment")
    head = styled(title, bold=True), f"  {algorithms}"
    yield from ("".join(head),) if len(title) + len(head[1]) <= room(-5) else head
    if len(group) > 1:
        yield from paragraph(listed([names.short(each.esi) for each in group], most=2))
    ways: dict[tuple[str, str], list[MoveSummary]] = {}
    for move in (move for each in group for move in each.moves):
        ways.setdefault((names.short(move.old_df or "none"), names.short(move.new_df or "none")), []).append(
            move
        )
    width = room(13 + 2 * max((len(pe) for way in ways for pe in way), default=0))
    rows = [
        (
            *way,
            sum(each.count for each in moves),
            _tags([each.tags for each in moves], width if detail else min(width, 40)),
        )
        for way, moves in ways.items()
    ]
    yield from table(("FROM", "TO", "COUNT", "TAGS"), rows) if rows else ()
    if first.no_df_tags:
        lost = [each.no_df_tags for each in group]
        tags = _tags(lost, room(30) if detail else 40)
        yield styled(f"  No DF for {counted(sum(map(count_tags, lost)), 'tag')}: {tags}", "red")


def _tags(lists: Sequence[str], width: int) -> str:
    return abridged(lists[0], width) if len(set(lists)) == 1 else "various"


def comparison_lines(comparison: Comparison, names: Names, detail: bool) -> Iterator[str]:
    scores = comparison.algorithms
    size = f"{counted(comparison.segment_count, 'segment')} with {counted(comparison.tag_count, 'tag')}"
    yield styled(f"The algorithms on {size}", bold=True)
    yield from table(
        ("ALGORITHM", "IMBALANCE", "NO DF", "DUAL DF", "MOVED", "NEEDLESSLY", "LOST"),
        (
            (
                each.algorithm,
                f"{each.imbalance:.2f}".rjust(len("IMBALANCE")),
                each.no_df,
                each.dual_df,
                sum(pe.moved for pe in each.pes),
                sum(pe.moved_needlessly for pe in each.pes),
                sum(pe.no_df for pe in each.pes),
            )
            for each in scores
        ),
    )
    yield ""
    yield "  IMBALANCE is the most that any PE has, as a multiple of its even share."
    yield "  The last three add up each PE failing alone: the tags that change DF, those"
    yield "  of them that leave a PE which has not failed, and those that lose their DF."
    for each in scores:
        for note in each.notes:
            yield from paragraph(f"Note on {each.algorithm}: {names.in_text(note)}.")

    columns = [each.algorithm.upper().removesuffix("-PREFERENCE") for each in scores]
    by_pe = list(zip(*(each.pes for each in scores), strict=True))
    shown = by_pe
    if not detail and len(by_pe) > 2 * MOST_LISTED:
        shown = sorted(by_pe, key=lambda row: -row[0].load)[: 2 * MOST_LISTED]
    yield from ("", styled("Tags for which each PE is DF", bold=True))
    loads = ((names.short(row[0].pe), round(row[0].even_load), *(each.load for each in row)) for row in shown)
    yield from table(("PE", "EVEN", *columns), loads)
    yield from ("", styled("Tags that change DF when the PE fails (needlessly)", bold=True))
    yield from table(("PE", *columns), ((names.short(row[0].pe), *map(_churn, row)) for row in shown))
    if len(shown) < len(by_pe):
        yield from ("", f"These are the {len(shown)} busiest of {len(by_pe):,} PEs; --detail lists them all.")


def _churn(score: PeScore) -> str:
    return f"{score.moved} ({score.moved_needlessly})" if score.moved_needlessly else str(score.moved)
