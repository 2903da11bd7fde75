"""The report of a replay, gathered in bounded memory as the changes go by."""

from collections.abc import Iterable, Iterator, Sequence

from evpn_df._api.change_summary import ChangeSummary
from evpn_df._election.summary import SegmentSummary
from evpn_df._model.address import Address, address_order
from evpn_df._model.tags import TagSet
from evpn_df._model.text import counted, printable
from evpn_df._report.causes import shortened
from evpn_df._report.content import Move, Pes, Report, Share, Step, Track
from evpn_df._report.finding_log import FindingLog
from evpn_df._report.tag_lists import MOST_CHARACTERS, TagList, TagLists

MOST_STEPS = 100_000
MOST_SEGMENTS = 50_000

_BURST_PAUSE = 1.0
"""A burst of routes has ended once there is a pause of this many seconds."""
_MOST_OPENING_NOTES = 8
_AD_ROUTES = frozenset({"ad-per-es", "ad-per-evi"})
_ARRIVALS = _AD_ROUTES | {"start", "pe-joined"}
_TAG_SOURCES = {
    "learned": "tags learned from A-D routes",
    "assumed": "tags assumed, since none are configured",
}


class _Following:
    """A track, and what is needed to continue it."""

    def __init__(self, first: ChangeSummary) -> None:
        esi = first.esi
        self.track = Track(name=esi, esi=esi, about=[], since=first.time, left_out=0, steps=[], final=[])
        self.time = first.time
        self.pes: set[str] | None = None
        """Those that the last change's causes name."""
        self.opening = True
        """Whether the segment's first routes are still arriving."""
        self.loaded = first.loading
        """Whether they come in a feed's first table, and not as a new segment of a fabric that was known."""
        self.follows = False
        self.starting = True
        self.load: dict[str, int] = {}
        self.no_df_tags = ""
        self.unloaded = ""
        """The tags that have had no DF since its first table began."""
        self.doubtful = 0
        """How many of its latest steps may count those as a gap."""
        self.disputed = False
        """Whether a finding ever said that the PEs do not forward as they were elected."""

    def advance(self, change: ChangeSummary) -> None:
        at_once = change.time - self.time < _BURST_PAUSE
        if self.track.steps:
            self.opening &= change.loading or (not self.loaded and at_once and _only_arrivals(change))
        pes = {each.pe for each in change.causes}
        self.follows = at_once and pes == self.pes and all(each.kind in _AD_ROUTES for each in change.causes)
        self.time, self.pes = change.time, pes
        self.starting = (
            self.starting
            and bool(change.no_df_tags)
            and not any(each.kind == "no-df" for each in change.findings)
        )
        self.disputed = self.disputed or any(
            each.kind in ("dual-df", "other-df") or (each.kind == "no-df" and each.tags != change.no_df_tags)
            for each in change.findings
        )
        load = dict.fromkeys(change.candidates, 0) | self.load
        for move in change.moves:
            for pe, sign in ((move.old_df, -1), (move.new_df, 1)):
                if pe:
                    load[pe] += sign * move.count
        self.load = {pe: load[pe] for pe in change.candidates}
        if change.candidates or change.no_df_tags:
            self.no_df_tags = change.no_df_tags
        else:
            # With its last ES route gone, none of the tags that a segment had has a DF.
            self.no_df_tags = _union([self.no_df_tags, *(move.tags for move in change.moves)])


def _only_arrivals(change: ChangeSummary) -> bool:
    return all(each.kind in _ARRIVALS and not each.is_loss() for each in change.causes)


def _union(lists: Iterable[str]) -> str:
    distinct = set(lists) - {""}
    return str(TagSet.parse(",".join(distinct))) if len(distinct) > 1 else "".join(distinct)


def _pes(pe: str | None) -> Pes:
    return (pe,) if pe else ()


class ReplayReport:
    def __init__(self) -> None:
        # Half of the room is kept for the final state.
        self._lists = TagLists(MOST_CHARACTERS // 2)
        self._findings = FindingLog(self._lists)
        self._segments: dict[str, _Following] = {}
        self._steps = 0
        self._unfollowed = 0

    def add(self, change: ChangeSummary) -> None:
        segment = self._segments.get(change.esi)
        if segment is None:
            if len(self._segments) >= MOST_SEGMENTS:
                self._unfollowed += 1
                return
            segment = self._segments[change.esi] = _Following(change)
        segment.advance(change)
        self._findings.update(change.esi, change.time, change.findings, segment.opening or change.loading)
        steps, step = segment.track.steps, self._step(change, segment)
        if change.loading:
            self._excuse(segment)
        if segment.opening and steps:
            first = steps[0]
            first.load, first.gap, first.overlap = step.load, step.gap, step.overlap
            first.starting = step.starting
            first.loading_from = first.loading_from or step.loading_from
            first.changes += 1
            joined = (each.message for each in change.causes if each.kind == "pe-joined")
            first.causes += map(printable, joined)
            first.notes += (note for note in step.notes if note not in first.notes)
            del first.notes[:-_MOST_OPENING_NOTES]
            return
        steps.append(step)
        segment.doubtful += 1
        self._steps += 1
        if self._steps > MOST_STEPS:
            self._shed()

    def _excuse(self, segment: _Following) -> None:
        """The table goes on after a fault in its midst. What it had yet to bring was no gap, as it seemed then."""
        if segment.opening:
            segment.unloaded = segment.no_df_tags
        elif segment.unloaded:
            unloaded = TagSet.parse(segment.unloaded)
            for step in segment.track.steps[-segment.doubtful :]:
                if step.gap and not step.gap.text.endswith("..."):
                    rest = TagSet.parse(step.gap.text) - unloaded
                    step.gap = self._lists.of(str(rest)) if rest else None
            segment.unloaded, segment.doubtful = str(unloaded & TagSet.parse(segment.no_df_tags)), 0

    def _step(self, change: ChangeSummary, segment: _Following) -> Step:
        def tags_of(kind: str, *more: str) -> TagList | None:
            tags = _union([*more, *(each.tags for each in change.findings if each.kind == kind)])
            return self._lists.of(tags) if tags else None

        moves = () if segment.opening else change.moves
        return Step(
            time=change.time,
            causes=shortened([each.message for each in change.causes]),
            moves=[Move(_pes(each.old_df), _pes(each.new_df), self._lists.of(each.tags)) for each in moves],
            notes=[printable(note) for note in change.notes],
            load=segment.load,
            gap=tags_of("no-df", segment.no_df_tags),
            overlap=tags_of("dual-df"),
            starting=segment.starting,
            follows=segment.follows,
            loading_from=change.loading_from and printable(change.loading_from),
        )

    def _shed(self) -> None:
        """Drop the oldest steps of the longest tracks, so that a flapping segment costs the others nothing."""
        tracks = [segment.track for segment in self._segments.values()]
        keep = max(len(track.steps) for track in tracks)
        while keep > 1 and self._steps > MOST_STEPS * 3 // 4:
            keep = keep * 9 // 10
            self._steps = sum(min(len(track.steps), keep) for track in tracks)
        for track in tracks:
            track.left_out += sum(step.changes for step in track.steps[:-keep])
            del track.steps[:-keep]
        self._lists.recount()

    def finish(self, segments: Sequence[SegmentSummary], end: float, warnings: Sequence[str]) -> Report:
        """`segments` is the state at the time `end`."""
        tracks = [self._segments[esi].track for esi in sorted(self._segments)]
        final = {segment.esi: segment for segment in segments}
        self._lists.recount()
        self._lists.budget = MOST_CHARACTERS
        # If the tag lists do not all fit, those of the segments where something happened matter most.
        for track in sorted(tracks, key=lambda each: len(each.steps) == 1):
            self._conclude(track, final.get(track.esi))
        pes = {Address(pe) for track in tracks for step in track.steps for pe in step.load}
        end = max([end, *(segment.time for segment in self._segments.values())])
        return Report(
            title="DF election replay",
            simulated=False,
            notices=[*(f"Warning: {printable(each)}" for each in warnings), *self._omissions(tracks)],
            start=min((track.since for track in tracks), default=end),
            end=end,
            pes=[(pe, pe) for pe in sorted(pes, key=address_order)],
            tracks=tracks,
            findings=self._findings.occurrences(),
        )

    def _conclude(self, track: Track, segment: SegmentSummary | None) -> None:
        if segment is None:
            track.about = ["gone at the end"]
            return
        marks = (
            _TAG_SOURCES.get(segment.tag_source),
            segment.local and f"as {segment.local.address} sees it",
            segment.stale and "stale at the end",
            not segment.predicted and "not predicted",
            self._segments[track.esi].disputed and "the PEs' rows show who is elected, not who forwards",
        )
        track.about = [segment.algorithm, *segment.capabilities, *(mark for mark in marks if mark)]
        track.final = [
            Share(_pes(each.df), self._lists.of(each.tags), each.bdf) for each in segment.elections
        ]

    def _omissions(self, tracks: list[Track]) -> Iterator[str]:
        if cut := [track.left_out for track in tracks if track.left_out]:
            yield (
                f"The earliest {counted(sum(cut), 'change')} of {counted(len(cut), 'segment')} were left out "
                "to keep this page small, and its figures do not count them. "
                "Replay with --until to see an earlier part."
            )
        if self._unfollowed:
            yield (
                f"Only the first {MOST_SEGMENTS:,} segments are shown. "
                f"Left out: {counted(self._unfollowed, 'change')} to others."
            )
        if self._findings.left_out:
            yield f"Left out: the earliest {counted(self._findings.left_out, 'finding')} that came and went."
