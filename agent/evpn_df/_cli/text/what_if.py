"""The answers of `what-if`, for people."""

from collections.abc import Iterator

from evpn_df._analysis.comparison import Comparison, PeScore
from evpn_df._analysis.what_if import Effect, SegmentEffect
from evpn_df._cli.questions import MOST_LISTED, grouped_findings
from evpn_df._cli.text.terminal import paragraph, room, styled, table
from evpn_df._model.tags import abridged, count_tags
from evpn_df._model.text import counted


def effect_lines(effect: Effect, every_segment: bool) -> Iterator[str]:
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
        yield from paragraph(f"Note: {note}.", "")

    yield from ("", styled("Tags for which each PE is DF", bold=True))
    changed = [each for each in effect.load if each.before != each.after]
    shown = effect.load if len(effect.load) <= 2 * MOST_LISTED else changed
    rows = [(each.pe, each.before, each.after, f"{each.after - each.before:+6}") for each in shown]
    yield from table(("PE", "BEFORE", "AFTER", "CHANGE"), rows) if rows else ()
    if len(shown) < len(effect.load):
        yield f"  {counted(len(effect.load) - len(shown), 'other PE')}: no change"

    segments = sorted(effect.segments, key=lambda each: not each.no_df_tags)
    listed = segments if every_segment else segments[:MOST_LISTED]
    for segment in listed:
        yield from ("", *_segment_lines(segment))
    if rest := len(segments) - len(listed):
        yield from ("", f"And {counted(rest, 'more segment')}, which --json lists and --esi selects.")
    if effect.findings:
        yield from ("", styled("New findings", bold=True), *grouped_findings(effect.findings))
    if effect.cleared:
        kinds = dict.fromkeys(each.kind for each in effect.cleared)
        segment_count = len({each.esi for each in effect.cleared})
        yield from ("", f"Cleared on {counted(segment_count, 'segment')}: {', '.join(kinds)}.")


def _segment_lines(segment: SegmentEffect) -> Iterator[str]:
    algorithms = dict.fromkeys((segment.algorithm_before, segment.algorithm_after))
    yield f"{styled(segment.esi, bold=True)}  {' -> '.join(algorithms)}"
    if segment.moves:
        width = room(
            13 + 2 * max(len(pe or "") for move in segment.moves for pe in (move.old_df, move.new_df))
        )
        rows = (
            (move.old_df or "none", move.new_df or "none", move.count, abridged(move.tags, min(width, 60)))
            for move in segment.moves
        )
        yield from table(("FROM", "TO", "COUNT", "TAGS"), rows)
    if tags := segment.no_df_tags:
        yield styled(f"  No DF for {counted(count_tags(tags), 'tag')}: {abridged(tags)}", "red")


def comparison_lines(comparison: Comparison) -> Iterator[str]:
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
    yield "  The last three add up each PE failing alone: the tags that change DF, those of them that"
    yield "  leave a PE which has not failed, and those that lose their DF."
    for each in scores:
        for note in each.notes:
            yield from paragraph(f"Note on {each.algorithm}: {note}.")

    names = [each.algorithm.upper().removesuffix("-PREFERENCE") for each in scores]
    by_pe = list(zip(*(each.pes for each in scores), strict=True))
    listed = by_pe
    if len(by_pe) > 2 * MOST_LISTED:
        listed = sorted(by_pe, key=lambda row: -row[0].load)[: 2 * MOST_LISTED]
    yield from ("", styled("Tags for which each PE is DF", bold=True))
    loads = ((row[0].pe, round(row[0].even_load), *(each.load for each in row)) for row in listed)
    yield from table(("PE", "EVEN", *names), loads)
    yield from ("", styled("Tags that change DF when the PE fails (needlessly)", bold=True))
    yield from table(("PE", *names), ((row[0].pe, *map(_churn, row)) for row in listed))
    if len(listed) < len(by_pe):
        yield from ("", f"These are the {len(listed)} busiest of {len(by_pe):,} PEs; --json lists them all.")


def _churn(score: PeScore) -> str:
    return f"{score.moved} ({score.moved_needlessly})" if score.moved_needlessly else str(score.moved)
