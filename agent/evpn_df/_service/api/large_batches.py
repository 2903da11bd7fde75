"""A batch that would hold the loop, cut into parts that each take a turn.

A segment's events stay together and in order, so it is still elected once and never on half of them. What concerns
many segments comes last: a sweep or a lost peer that is late moves no tag too early.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from evpn_df._model import events as ev
from evpn_df._model.esi import Esi
from evpn_df._model.routes import AdRoute, EsRoute
from evpn_df._service.turns import Turn

_SURELY_SMALL = 256
_WHOLE, _PART = 16_384, 4096
"""In weights: an A-D route's cost to the engine is 1."""
_STEP = 4096
_OF_ONE_SEGMENT = AdRoute | EsRoute | ev.SegmentLink | ev.AcState | ev.Verdict


def _weight(event: ev.Event) -> int:
    if type(event) is AdRoute:
        return 1
    if type(event) is ev.AcState:
        return 32 + len(event.tags.ranges)
    return 2 if type(event) is EsRoute else 16


async def parts(events: Sequence[ev.Event], turn: Turn) -> Iterator[Sequence[int]] | None:
    """The positions of each part's events, or None if the batch is to be applied whole."""
    if len(events) <= _SURELY_SMALL or (len(events) <= _WHOLE and sum(map(_weight, events)) <= _WHOLE):
        return None
    segments: defaultdict[Esi, list[int]] = defaultdict(list)
    others: list[list[int]] = []
    gone: set[str] = set()
    for start in range(0, len(events), _STEP):
        await turn.share()
        for position, event in enumerate(events[start : start + _STEP], start):
            if isinstance(event, _OF_ONE_SEGMENT):
                if gone and isinstance(event, AdRoute | EsRoute) and event.peer.name in gone:
                    # Between the peer's loss and its new routes, every segment would elect without it.
                    return None
                segments[event.esi].append(position)
            else:
                others.append([position])
                if isinstance(event, ev.PeerDown):
                    gone.add(event.name)
    return _packed(events, [*segments.values(), *others])


def _packed(events: Sequence[ev.Event], groups: list[list[int]]) -> Iterator[Sequence[int]]:
    part: list[int] = []
    weight = 0
    for group in groups:
        part += group
        weight += sum(map(_weight, map(events.__getitem__, group)))
        if weight >= _PART or group is groups[-1]:
            yield part
            part, weight = [], 0
