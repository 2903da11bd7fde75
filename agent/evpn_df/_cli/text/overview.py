"""Many segments at a glance: a summary, and a table with a row to a segment, trouble first."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from evpn_df._cli.text.terminal import columns, is_terminal, styled, table, width_of, wrapped
from evpn_df._election.summary import SegmentSummary
from evpn_df._model.address import Address, address_order
from evpn_df._model.finding_kinds import rank
from evpn_df._model.names import Names
from evpn_df._model.tags import count_tags
from evpn_df._model.text import counted

_OK = "ok"
_MOST_PES = 8
_LEAST_NAME = 8
_ALGORITHMS = {"highest-preference": "pref-high", "lowest-preference": "pref-low"}


class _Row(NamedTuple):
    segment: SegmentSummary
    load: Counter[str | None]
    """How many tags each DF has."""
    states: list[str]


def _row(segment: SegmentSummary) -> _Row:
    load: Counter[str | None] = Counter()
    for each in segment.elections:
        load[each.df] += count_tags(each.tags)
    states = sorted({each.kind for each in segment.findings}, key=rank)
    if segment.stale:
        states.append("stale")
    if local := segment.local:
        if local.link != "up":
            states.append(f"link-{local.link}")
        elif local.waiting_for:
            states.append(f"awaits-{local.waiting_for}")
        if local.drained:
            states.append("drained")
    return _Row(segment, load, states)


def overview_lines(
    segments: Sequence[SegmentSummary], names: Names, most: int | None = None
) -> Iterator[str]:
    """Of more than `most` segments, only so many of those in trouble are listed."""
    rows = sorted(map(_row, segments), key=_trouble_first)
    yield from _summary_lines(rows, names)
    shown = rows if most is None or len(rows) <= most else [each for each in rows[:most] if each.states]
    if shown:
        yield ""
        yield from _table_lines(shown, names)
    if len(shown) < len(rows):
        yield f"  Not listed: {counted(len(rows) - len(shown), 'segment')}. --detail prints every one."


def _trouble_first(row: _Row) -> tuple[object, ...]:
    return not row.states, rank(row.states[0]) if row.states else 0, row.segment.esi


def _summary_lines(rows: Sequence[_Row], names: Names) -> Iterator[str]:
    attached = Counter(pe for each in rows for pe in each.segment.candidates)
    troubled = sum(bool(each.segment.findings) for each in rows)
    stale = sum(each.segment.stale for each in rows)
    size = f"{counted(len(rows), 'segment')} on {counted(len(attached), 'PE')}"
    yield styled(f"{size}: {troubled:,} with a finding, {stale:,} stale.", bold=True)
    for state, count in sorted(
        Counter(state for each in rows for state in each.states).items(), key=lambda item: rank(item[0])
    ):
        if state != "stale":
            yield f"  {styled(state, 'red')} on {counted(count, 'segment')}"
    in_force = Counter(" ".join((each.segment.algorithm, *each.segment.capabilities)) for each in rows)
    for algorithm, count in in_force.most_common(4):
        yield f"  {algorithm} is in force on {counted(count, 'segment')}"
    if not 0 < len(attached) <= _MOST_PES:
        return
    load: Counter[str | None] = Counter()
    for each in rows:
        load.update(each.load)
    for pe in sorted(map(Address, attached), key=address_order):
        share = f"on {counted(attached[pe], 'segment')}, DF for {counted(load[pe], 'tag')}"
        yield from wrapped(f"{names.full(pe)}: {share}", "  ", "  ", columns())


def _dfs(row: _Row, names: Names, style: int) -> str:
    """Every DF, or with less room the first and a count, or only a count."""
    dfs = [names.short(each) for each in row.segment.candidates if row.load[each]]
    if len(dfs) < 2 or style == 0:
        return ",".join(dfs) or "none"
    return f"{dfs[0]}+{len(dfs) - 1}" if style == 1 else f"{len(dfs)}-PEs"


def _table_lines(rows: Sequence[_Row], names: Names) -> list[str]:
    """It gives up the columns that matter least until it fits. A pipe never gets a name cut short."""
    cells: dict[str, Sequence[object]] = {
        "ESI": [each.segment.esi for each in rows],
        "NAME": [names.segments.get(each.segment.esi) for each in rows],
        "ALGORITHM": [_ALGORITHMS.get(each.segment.algorithm, each.segment.algorithm) for each in rows],
        "PES": [len(each.segment.candidates) for each in rows],
        "TAGS": [each.load.total() for each in rows],
        "DF": [_dfs(each, names, 0) for each in rows],
        "STATE": [",".join(each.states) or _OK for each in rows],
    }
    if not any(cells["NAME"]):
        del cells["NAME"]

    def excess() -> int:
        widths = (
            max(len(key), *(width_of(str(cell or "-")) for cell in each)) for key, each in cells.items()
        )
        return sum(widths) + 2 * (len(cells) - 1) - columns()

    uniform = len(set(cells["ALGORITHM"])) == 1
    brief_states = [
        f"{each.states[0]}{'+' * (len(each.states) > 1)}" if each.states else _OK for each in rows
    ]
    for key, narrower in (
        ("STATE", brief_states),
        ("ALGORITHM", None if uniform else cells["ALGORITHM"]),
        ("PES", None),
        ("DF", [_dfs(each, names, 1) for each in rows]),
        ("ALGORITHM", None),
        ("TAGS", None),
        ("DF", [_dfs(each, names, 2) for each in rows]),
    ):
        if excess() > 0 and key in cells:
            cells[key] = narrower or cells[key]
            if narrower is None:
                del cells[key]
    for key in ("NAME", "DF") if is_terminal() else ():
        if key in cells and excess() > 0:
            width = max(max(len(str(each or "")) for each in cells[key]) - excess(), _LEAST_NAME)
            cells[key] = [each and _cut(str(each), width) for each in cells[key]]
    head, *lines = table(list(cells), zip(*cells.values(), strict=True), indent="")
    colours = ("red" if each.segment.findings else "yellow" if each.states else None for each in rows)
    return [
        head,
        *(styled(line, colour) if colour else line for line, colour in zip(lines, colours, strict=True)),
    ]


def _cut(text: str, width: int) -> str:
    """Names tend to differ at their ends."""
    return text if len(text) <= width else f"{text[: (width - 1) // 2]}\u2026{text[-(width // 2) :]}"
