"""Changes gathered by their cause: a PE that leaves 500 segments is one episode, and so is a first table."""

from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import count
from typing import NamedTuple

from evpn_df._api.change_summary import CLEARED, ChangeSummary, MoveSummary
from evpn_df._model.state import Cause, Finding
from evpn_df._model.tags import TagSet

_QUIET_SECONDS = 1.0
_LOADING_SECONDS = 2.0
"""A first table may pause for this long."""
_LONGEST_SECONDS = 30.0
"""A cause that goes on is told again this often."""
_MOST_MESSAGES = 64
_OF_A_PE = ("pe-joined", "pe-left", "pe-changed", "ad-per-es", "ad-per-evi")

_Key = tuple[tuple[str, str], ...]


class Flow(NamedTuple):
    """The tags that went from one DF to another. `tags` is known only for one segment."""

    old_df: str | None
    new_df: str | None
    size: int
    esis: Collection[str]
    tags: str


class Episode:
    def __init__(self, key: _Key, first: ChangeSummary, number: int) -> None:
        self.key, self.number = key, number
        self.overtaken: set[str] = set()
        """The segments that a later episode has changed the other way. To join this one would hide a flap."""
        self.start = self.end = first.time
        self.loading, self.loading_from = first.loading, first.loading_from
        self.moves: dict[str, list[MoveSummary]] = {}
        """By ESI, for every segment that it changed."""
        self.causes: dict[Cause, None] = {}
        """The first few."""
        self.pes: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
        """By kind of cause and by PE, the segments."""
        self.notes: dict[str, dict[str, None]] = defaultdict(dict)
        self.raised: dict[str, dict[str, Finding]] = defaultdict(dict)
        """By kind and by ESI, the findings that it leaves standing."""
        self.passing: dict[str, set[str]] = defaultdict(set)
        """By kind, the segments where it raised a finding and cleared it again."""

    def add(self, change: ChangeSummary) -> None:
        esi, self.end = change.esi, change.time
        moves = self.moves.setdefault(esi, [])
        if self.loading:
            self.forget_findings(esi)
            # A configured segment has no DF before its first route, and that is no news.
            for finding in change.findings if change.candidates else ():
                self.raised[finding.kind][esi] = finding
            return
        moves += change.moves
        for cause in change.causes:
            if len(self.causes) < _MOST_MESSAGES:
                self.causes[cause] = None
            if cause.kind in _OF_A_PE:
                self.pes[cause.kind][cause.pe].add(esi)
        standing = {each.kind: each for each in change.findings}
        for note in change.notes:
            if (kind := note.partition(": ")[0]) in standing:
                self.raised[kind][esi] = standing[kind]
            elif note.endswith(CLEARED) and esi in self.raised[kind := note.removesuffix(CLEARED)]:
                del self.raised[kind][esi]
                self.passing[kind].add(esi)
            else:
                self.notes[note][esi] = None
        for kind, findings in self.raised.items():
            if esi in findings and kind in standing:
                findings[esi] = standing[kind]

    def forget_findings(self, esi: str) -> None:
        for findings in self.raised.values():
            findings.pop(esi, None)

    def flows(self) -> list[Flow]:
        """From before the episode to after it. Tags left without a DF come first, and then the most."""
        pairs: dict[tuple[str | None, str | None], dict[str, list[MoveSummary]]] = defaultdict(dict)
        for esi, moves in self.moves.items():
            for move in _net(moves):
                pairs[move.old_df, move.new_df].setdefault(esi, []).append(move)
        flows = []
        for (old, new), segments in pairs.items():
            moves = [move for each in segments.values() for move in each]
            tags = str(TagSet.parse(",".join(each.tags for each in moves))) if len(segments) == 1 else ""
            flows.append(Flow(old, new, sum(each.count for each in moves), segments.keys(), tags))
        return sorted(flows, key=lambda each: (each.new_df is not None, -each.size))


def _net(moves: list[MoveSummary]) -> list[MoveSummary]:
    """A tag that moved twice counts once, and one that came back not at all."""
    if {each.old_df for each in moves}.isdisjoint(each.new_df for each in moves):
        return moves
    paths: dict[tuple[str | None, str | None], TagSet] = defaultdict(TagSet)
    for move in moves:
        rest = TagSet.parse(move.tags)
        for first, last in [each for each in paths if each[1] == move.old_df]:
            if again := paths[first, last] & rest:
                paths[first, last] -= again
                paths[first, move.new_df] |= again
                rest -= again
        paths[move.old_df, move.new_df] |= rest
    return [
        MoveSummary(*pair, str(tags), tags.count)
        for pair, tags in paths.items()
        if tags and pair[0] != pair[1]
    ]


def _key(change: ChangeSummary) -> _Key:
    """What a PE's ES route and its A-D routes do together is one cause, and so is all that a lost peer takes along."""
    if change.loading:
        return (("loading", change.loading_from or ""),)
    if others := [("other", each.message) for each in change.causes if each.kind not in _OF_A_PE]:
        return tuple(others)
    return tuple(
        sorted(
            {
                ("changed" if each.kind == "pe-changed" else "down" if each.is_loss() else "up", each.pe)
                for each in change.causes
            }
        )
    )


def _opposite(key: _Key) -> _Key:
    return tuple(({"up": "down", "down": "up"}.get(what, ""), whom) for what, whom in key)


class Episodes:
    """Gives each episode once it is over, in the order in which they began.

    For a `live` reader, one that is over does not wait for an earlier one, such as a long table.
    """

    def __init__(self, live: bool = False) -> None:
        self._live = live
        self._numbers = count()
        self._reviewed = 0.0
        self._waiting: deque[Episode] = deque()
        self._open: dict[_Key, Episode] = {}
        self._interrupted: set[str] = set()

    def __bool__(self) -> bool:
        return bool(self._waiting)

    @property
    def patience(self) -> float:
        """For how long a live feed may be silent before all that is open counts as over."""
        return _LOADING_SECONDS if any(each.loading for each in self._open.values()) else _QUIET_SECONDS / 4

    def add(self, changes: Iterable[ChangeSummary]) -> Iterator[Episode]:
        for change in changes:
            key = _key(change)
            # Only the engine knows when a table has ended, so one waits for a change that is no part of it.
            while self._waiting and not change.loading and self._is_over(self._waiting[0], change.time):
                yield self._close(self._waiting[0])
            if self._live and change.time - self._reviewed > _QUIET_SECONDS / 4:
                self._reviewed = change.time
                over = [
                    each for each in self._waiting if not each.loading and self._is_over(each, change.time)
                ]
                yield from map(self._close, over)
            episode = self._open.get(key)
            if episode is None or (not change.loading and self._is_anew(episode, change)):
                episode = self._open[key] = Episode(key, change, next(self._numbers))
                self._waiting.append(episode)
            if (undone := self._open.get(_opposite(key))) and key and undone.number < episode.number:
                undone.overtaken.add(change.esi)
            if change.loading:
                while self._interrupted:
                    episode.forget_findings(self._interrupted.pop())
            elif self._waiting[0].loading:
                self._interrupted.add(change.esi)
            episode.add(change)

    def finish(self, is_syncing: Callable[[str], bool] | None = None) -> Iterator[Episode]:
        """A table that has only paused, with findings that the rest may clear, stays open."""
        for each in list(self._waiting):
            if not (
                is_syncing
                and each.loading_from
                and any(each.raised.values())
                and is_syncing(each.loading_from)
            ):
                yield self._close(each)

    def _close(self, episode: Episode) -> Episode:
        self._waiting.remove(episode)
        if self._open.get(episode.key) is episode:
            del self._open[episode.key]
        if episode.loading:
            self._interrupted.clear()
        return episode

    @staticmethod
    def _is_over(episode: Episode, now: float) -> bool:
        if episode.loading:
            return now - episode.end >= _LOADING_SECONDS
        return now - episode.end > _QUIET_SECONDS or now - episode.start > _LONGEST_SECONDS

    def _is_anew(self, episode: Episode, change: ChangeSummary) -> bool:
        """Only routes come and go in parts. Any other cause that meets a segment again has happened again."""
        repeated = change.esi in episode.moves and any(
            what in ("other", "changed") for what, _ in episode.key
        )
        return repeated or change.esi in episode.overtaken or self._is_over(episode, change.time)
