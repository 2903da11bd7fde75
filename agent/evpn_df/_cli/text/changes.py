"""Changes for people: an entry for each cause, or for each change of each segment."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

from evpn_df._analysis.episodes import Episode, Episodes, Flow
from evpn_df._analysis.headlines import headline, place
from evpn_df._api.change_summary import ChangeSummary
from evpn_df._cli.text.segments import move_line
from evpn_df._cli.text.terminal import columns, paragraph, room, styled, wrapped
from evpn_df._model.finding_kinds import rank
from evpn_df._model.names import Names
from evpn_df._model.tags import abridged
from evpn_df._model.text import counted, format_time, listed, printable

_INDENT = "    "
_MOST_CAUSES = 6
_MOST_FLOWS = 6
_MOST_NOTES = 4
_MOST_SEGMENTS = 4


class ChangeLog:
    """Prints changes as they come with `detail`, and otherwise each episode once it is over."""

    def __init__(self, detail: bool, timed: bool = True, live: bool = False) -> None:
        self.episodes = Episodes(live)
        self._detail = detail
        self._timed = timed

    def add(self, changes: Iterable[ChangeSummary], names: Names) -> None:
        if self._detail:
            _print(line for change in changes for line in change_lines(change, names))
        else:
            self._print(self.episodes.add(changes), names)

    def finish(self, names: Names, is_syncing: Callable[[str], bool] | None = None) -> None:
        self._print(self.episodes.finish(is_syncing), names)

    def _print(self, episodes: Iterable[Episode], names: Names) -> None:
        _print(line for each in episodes for line in episode_lines(each, names, self._timed))


def _print(lines: Iterable[str]) -> None:
    if text := "\n".join(lines):
        print(text)


def _some(items: Iterable[Any], most: int, noun: str) -> Iterator[Any]:
    every = list(items)
    if len(every) <= most:
        yield from every
    else:
        yield from (*every[: most - 1], f"and {counted(len(every) - most + 1, f'more {noun}')}")


def episode_lines(episode: Episode, names: Names, timed: bool = True) -> Iterator[str]:
    flows = episode.flows()
    title, causes = headline(episode, flows, names)
    if (seconds := episode.end - episode.start) >= 0.1:
        title += f", over {seconds:.1f} s"
    when = f"{format_time(episode.start)}  " if timed else "  "
    yield from (styled(line, bold=True) for line in paragraph(when + title, "", _INDENT))
    for cause in _some(causes, _MOST_NOTES, "cause"):
        yield from paragraph(cause, _INDENT)
    yield from _finding_lines(episode, names)
    for flow in _some(flows, _MOST_FLOWS, "pair"):
        yield _flow_line(flow, len(episode.moves) > 1, names) if isinstance(flow, Flow) else _INDENT + flow
    notes = [
        names.in_text(note) + ("" if len(episode.moves) == 1 else f", on {place(esis, names)}")
        for note, esis in sorted(episode.notes.items(), key=lambda item: -len(item[1]))
    ]
    for note in _some(notes, _MOST_NOTES, "note"):
        yield from paragraph(note, _INDENT)
    unplaced = not flows or any(len(each.esis) > 1 for each in flows)
    if unplaced and 1 < len(episode.moves) <= _MOST_SEGMENTS and not episode.loading:
        yield from wrapped(f"on {_segments(episode.moves, names)}", _INDENT, "   ", columns())


def _segments(esis: Collection[str], names: Names) -> str:
    return listed([names.short(each) for each in esis], most=_MOST_SEGMENTS)


def _finding_lines(episode: Episode, names: Names) -> Iterator[str]:
    for kind in sorted(episode.raised, key=rank):
        if not (findings := episode.raised[kind]):
            continue
        messages = {each.message for each in findings.values()}
        if len(episode.moves) == 1 and not episode.loading:
            text = f"{kind}: {names.in_text(messages.pop())}"
        elif len(findings) == 1:
            text = f"{kind} on {place(findings, names)}: {names.in_text(messages.pop())}"
        else:
            text = f"{kind} on {place(findings, names)}: {_segments(findings, names)}"
        yield from (styled(line, "red") for line in paragraph(text, _INDENT))
    for kind, esis in episode.passing.items():
        yield from paragraph(f"{kind} came and went on {place(esis, names)}", _INDENT)


def _flow_line(flow: Flow, of_several: bool, names: Names) -> str:
    arrow = f"DF {names.short(flow.old_df or 'none')} -> {names.short(flow.new_df or 'none')}"
    if of_several:
        where = _segments(flow.esis, names) if len(flow.esis) == 1 else counted(len(flow.esis), "segment")
        tags = f"{counted(flow.size, 'tag')} on {where}"
    elif flow.size == 1:
        tags = f"tag {flow.tags}"
    else:
        tags = f"{flow.size:,} tags: {abridged(flow.tags, max(56 - len(arrow), 10))}"
    return f"{_INDENT}{styled(arrow, 'green' if flow.new_df else 'red')}  {tags}"


def change_lines(change: ChangeSummary, names: Names) -> Iterator[str]:
    causes = [names.in_text(printable(each.message)) for each in change.causes]
    causes = list(_some(causes, _MOST_CAUSES, "cause"))
    when, why, segment = format_time(change.time), "; ".join(causes), names.full(change.esi)
    mark = "  loading" * change.loading
    head = f"{when}  {styled(segment, bold=True)}{mark}"
    if len(why) <= room(len(when) + len(segment) + len(mark), least=0):
        yield f"{head}  {why}".rstrip()
    else:
        yield head
        for cause in causes:
            yield from paragraph(cause, _INDENT)
    yield from (move_line(each, names) for each in change.moves)
    for note in change.notes:
        yield from paragraph(names.in_text(note), _INDENT)
    if not change.moves and not change.notes:
        yield f"{_INDENT}no DF moves"
