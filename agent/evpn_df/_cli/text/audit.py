"""The answer of `audit`, for people."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from evpn_df._analysis.audit import Audit
from evpn_df._analysis.unchecked import Unchecked
from evpn_df._cli.text.findings import MOST_LISTED, grouped_findings
from evpn_df._cli.text.routers import router_lines
from evpn_df._cli.text.terminal import paragraph, styled, table
from evpn_df._model.names import Names
from evpn_df._model.text import counted, listed


def audit_lines(result: Audit, names: Names, detail: bool) -> Iterator[str]:
    kinds = Counter(each.kind for each in result.findings)
    sections = {
        "Findings": grouped_findings(result.findings, names, detail),
        "Findings by kind": table(("KIND", "FINDINGS"), kinds.items())
        if len(result.findings) > MOST_LISTED
        else (),
        "Routers": router_lines(result.routers, names, detail),
        "Not checked": _unchecked(result.unchecked, names, detail),
    }
    for title, lines in sections.items():
        if body := list(lines):
            yield from (styled(title, bold=True), *body, "")
    checked = f"{counted(result.segment_count, 'segment')} with {counted(result.tag_count, 'tag')}"
    word, colour = ("FAILED", "red") if result.findings else ("PASSED", "green")
    found = counted(len(result.findings), "finding") if result.findings else "no findings"
    first, *rest = paragraph(
        f"{word}: {found} on {checked}; {counted(result.verdict_count, 'router verdict')} compared.", ""
    )
    yield from (styled(word, colour, bold=True) + first.removeprefix(word), *rest)
    if result.unchecked and not result.findings:
        yield "That covers nothing that is listed under Not checked."
    if ignored := Counter(each.kind for each in result.ignored):
        yield from paragraph(
            f"Ignored: {', '.join(f'{count:,} {kind}' for kind, count in ignored.items())}.", ""
        )


def _unchecked(entries: Sequence[Unchecked], names: Names, detail: bool) -> Iterator[str]:
    by_kind = defaultdict(list)
    for each in entries:
        by_kind[each.kind].append(each)
    for kind, alike in by_kind.items():
        for each in alike if detail else alike[:3]:
            pes = listed([names.short(pe) for pe in each.pes], most=len(each.pes) if detail else 3)
            where = (
                listed([names.short(esi) for esi in each.esis], most=len(each.esis))
                if detail or len(each.esis) == 1
                else counted(len(each.esis), "segment")
            )
            scope = " on ".join(filter(None, (pes, where if each.esis else "")))
            yield from paragraph(f"{kind}  {scope}".rstrip(), hanging="    ")
            yield from paragraph(f"{names.in_text(each.message)}. Collect {each.collect}", "    ")
        if not detail and len(alike) > 3:
            yield f"  {kind}  and {len(alike) - 3:,} more, which --detail lists"
