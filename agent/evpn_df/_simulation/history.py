"""Who really forwards each tag of a segment over time, and what a fault did to that.

A set of tags is held as a number with an octet per tag, so that `&` and `|` work on all of them at once.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from functools import reduce
from itertools import groupby
from operator import attrgetter, or_
from typing import NamedTuple

from evpn_df._election import core
from evpn_df._election.layout import TAG_WIDTH, tag_array
from evpn_df._election.results import df_selector
from evpn_df._model.state import Cause, SegmentState
from evpn_df._model.tags import TagSet
from evpn_df._simulation.network import Observation, instant
from evpn_df._simulation.result import Exposure, Forwarding, Handover, Impact, Moment

_NOTABLE = frozenset({"non-revertive", "policy"})
"""Causes that are worth a moment even when no tag moves."""

_TIME = attrgetter("time")

Groups = dict[tuple[str, ...], int]
"""For each set of PEs, the tags that exactly they forward."""


class _Step(NamedTuple):
    time: float
    groups: Groups
    causes: tuple[Cause, ...]
    last_df: Mapping[str, int]
    """The tags that each PE forwards, or was the last to."""


class History:
    """`elected` are those of the segment's tags that need a DF. The others are left out of every figure."""

    def __init__(
        self, tags: TagSet, elected: TagSet, pes: Iterable[str], observations: list[Observation]
    ) -> None:
        self.pes = tuple(pes)
        self._views: dict[str, list[Observation]] = {pe: [] for pe in self.pes}
        for each in observations:
            self._views[each.pe].append(each)
        self._tags = tag_array(tags)
        self._all = self._mask(elected)
        self._steps: list[_Step] = []
        forwarded, last_df = dict.fromkeys(self.pes, 0), dict.fromkeys(self.pes, 0)
        for time, simultaneous in groupby(observations, lambda each: each.time):
            before, seen = dict(forwarded), list(simultaneous)
            forwarded.update((each.pe, self._forwarded(each.state)) for each in seen)
            causes = dict.fromkeys(
                Cause(cause.kind, cause.message, each.pe)
                for each in seen
                for cause in each.causes
                if cause.kind in _NOTABLE or before[each.pe] != forwarded[each.pe]
            )
            if causes or before != forwarded or not self._steps:
                groups = self._group(forwarded)
                last_df = {pe: tags & groups.get((), 0) | forwarded[pe] for pe, tags in last_df.items()}
                self._steps.append(_Step(time, groups, tuple(causes), last_df))

    def _mask(self, tags: TagSet) -> int:
        return int.from_bytes(core.within(self._tags, tags.packed()))

    def _text(self, mask: int) -> tuple[int, str]:
        return mask.bit_count(), core.text(self._tags, mask.to_bytes(len(self._tags) // TAG_WIDTH))

    def _forwarded(self, state: SegmentState | None) -> int:
        """A DF whose circuit is down forwards nothing."""
        if state is None or state.local is None:
            return 0
        won = int.from_bytes(df_selector(state.result, state.local.address))
        return won & self._all & ~self._mask(state.local.down_tags)

    def _group(self, forwarded: Mapping[str, int]) -> Groups:
        groups: Groups = {(): self._all}
        for pe, mask in forwarded.items():
            split = [
                part
                for pes, tags in groups.items()
                for part in ((pes, tags & ~mask), ((*pes, pe), tags & mask))
            ]
            groups = {pes: tags for pes, tags in split if tags}
        return dict(sorted(groups.items(), key=lambda group: list(map(self.pes.index, group[0]))))

    def moments(self) -> list[Moment]:
        moments, before = [], self._steps[0].groups
        for time, groups, causes, _ in self._steps:
            forwarding = (Forwarding(pes, *self._text(tags)) for pes, tags in groups.items())
            handovers = (
                Handover(old, new, *self._text(was & now))
                for old, was in before.items()
                for new, now in groups.items()
                if old != new and was & now
            )
            moments.append(Moment(time, tuple(forwarding), tuple(handovers), causes))
            before = groups
        return moments

    def forwarding(self, time: float, tags: TagSet) -> list[Forwarding]:
        """Who forwards these tags, once all that happens at this time has happened."""
        wanted = self._mask(tags)
        groups = self._steps[bisect_right(self._steps, time, key=_TIME) - 1].groups
        return [Forwarding(pes, *self._text(mask & wanted)) for pes, mask in groups.items() if mask & wanted]

    def states(self, time: float) -> dict[str, SegmentState]:
        """The view of each PE that is alive."""
        counts = ((views, bisect_right(views, time, key=_TIME)) for views in self._views.values())
        latest = (views[count - 1] for views, count in counts if count)
        return {each.pe: each.state for each in latest if each.state}

    def impact(self, name: str, start: float, stop: float | None, end: float) -> Impact:
        """What happened from `start` until just before `stop`, the time of the next fault if there is one."""
        steps = self._steps
        earlier = bisect_left(steps, start, key=_TIME)
        last_df = steps[earlier - 1].last_df if earlier else dict.fromkeys(self.pes, 0)
        first = bisect_right(steps, start, key=_TIME) - 1
        during = steps[first : None if stop is None else bisect_left(steps, stop, key=_TIME)]
        spans = [(max(step.time, start), step.groups) for step in during]
        gained = _union(_held(spans[-1][1], pe) & ~tags for pe, tags in last_df.items())
        until = end if stop is None else stop
        return Impact(
            name,
            *self._text(gained & _union(last_df.values())),
            self._exposure([(time, groups.get((), 0)) for time, groups in spans], until),
            self._exposure([(time, _duplicated(groups)) for time, groups in spans], until),
        )

    def _exposure(self, spans: list[tuple[float, int]], until: float) -> Exposure:
        stops = [*(time for time, _ in spans[1:]), until]
        seconds = sum(stop - time for (time, tags), stop in zip(spans, stops, strict=True) if tags)
        ever = _union(tags for _, tags in spans)
        return Exposure(instant(float(seconds)), *self._text(ever), ongoing=bool(spans[-1][1]))


def _union(masks: Iterable[int]) -> int:
    return reduce(or_, masks, 0)


def _held(groups: Groups, pe: str) -> int:
    return _union(tags for pes, tags in groups.items() if pe in pes)


def _duplicated(groups: Groups) -> int:
    return _union(tags for pes, tags in groups.items() if len(pes) > 1)
