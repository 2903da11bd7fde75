"""Many findings in few lines: one entry for each kind and group of PEs."""

from collections.abc import Iterator, Sequence

from evpn_df._cli.text.terminal import paragraph, styled
from evpn_df._model.finding_kinds import rank
from evpn_df._model.names import NO_NAMES, Names
from evpn_df._model.state import Finding
from evpn_df._model.text import counted, listed

MOST_LISTED = 10
_MOST_GROUPS = 5


def grouped_findings(
    findings: Sequence[Finding], names: Names = NO_NAMES, detail: bool = False
) -> Iterator[str]:
    """The gravest kind first, and within it the group with the most segments."""
    kinds: dict[str, dict[object, list[Finding]]] = {}
    for number, each in enumerate(sorted(findings, key=lambda each: rank(each.kind))):
        kinds.setdefault(each.kind, {}).setdefault(number if detail else each.pes, []).append(each)
    for kind, by_pes in kinds.items():
        groups = sorted(by_pes.values(), key=lambda group: -len(group))
        shown = groups if detail else groups[:_MOST_GROUPS]
        for group in shown:
            yield from _entry(group, names)
        if rest := sum(map(len, groups[len(shown) :])):
            yield f"  {styled(kind, 'red')}  and {counted(rest, 'more finding')}, which --detail lists"


def _entry(group: Sequence[Finding], names: Names) -> Iterator[str]:
    first, kind = group[0], styled(group[0].kind, "red")
    esis = list(dict.fromkeys(each.esi for each in group if each.esi))
    messages = list(dict.fromkeys(each.message for each in group))
    if len(esis) < 2:
        yield f"  {kind}  {names.full(first.esi)}".rstrip()
        for message in messages[:_MOST_GROUPS]:
            yield from paragraph(names.in_text(message), "    ")
        if len(messages) > _MOST_GROUPS:
            yield f"    and {len(messages) - _MOST_GROUPS:,} more, which --detail lists"
        return
    yield f"  {kind}  {counted(len(esis), 'segment')}"
    yield from paragraph(listed([names.short(each) for each in esis], most=2), "    ")
    yield from paragraph(
        ("On the first, " if len(messages) > 1 else "") + names.in_text(first.message), "    "
    )
