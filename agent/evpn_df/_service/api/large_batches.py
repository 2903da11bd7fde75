"""A batch that would hold the loop, cut into parts that each take a turn.

A segment's events stay together and in order, so it is still elected once and never on half of them. What concerns
many segments comes last: a sweep or a lost peer that is late moves no tag too early.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from itertools import chain, repeat

from evpn_df._model import events as ev
from evpn_df._model.esi import Esi
from evpn_df._model.routes import AdRoute, EsRoute
from evpn_df._service.turns import Turn

_WHOLE, _PART = 16_384, 4096
"""In weights: an A-D route's cost to the engine is 1."""
_MOST_OF_ONE_SEGMENT = 33_000
"""Eight PEs' routes for every VLAN. More than that are taken in order, a part at a time."""
_STEP = 2048
_OF_ONE_SEGMENT = AdRoute | EsRoute | ev.SegmentLink | ev.AcState | ev.Verdict


def _weight(event: ev.Event, ports: Mapping[str, Sized]) -> int:
    if type(event) is AdRoute:
        return 1
    if type(event) is ev.AcState:
        return 32 + 2 * len(event.tags.ranges)
    if type(event) is ev.PortLink:
        return 16 + 2 * len(ports.get(event.port, ()))
    return 4 if type(event) in (EsRoute, ev.PeerDown) else 16


async def parts(
    events: Sequence[ev.Event], ports: Mapping[str, Sized], turn: Turn
) -> Iterator[Sequence[int]] | None:
    """The positions of each part's events, or None if the batch is to be applied whole."""
    if len(events) <= _WHOLE and sum(map(_weight, events, repeat(ports))) <= _WHOLE:
        return None
    segments: defaultdict[Esi, list[int]] = defaultdict(list)
    others: list[list[int]] = []
    weights: list[int] = []
    gone: set[str] = set()
    for start in range(0, len(events), _STEP):
        await turn.share()
        for position, event in enumerate(events[start : start + _STEP], start):
            weights.append(_weight(event, ports))
            if isinstance(event, _OF_ONE_SEGMENT):
                if gone and isinstance(event, AdRoute | EsRoute) and event.peer.name in gone:
                    # Between the peer's loss and its new routes, every segment would elect without it.
                    return None
                segments[event.esi].append(position)
            else:
                others.append([position])
                if isinstance(event, ev.PeerDown):
                    gone.add(event.name)
    return _packed(_indivisible(chain(segments.values(), others), weights))


def _indivisible(groups: Iterable[list[int]], weights: list[int]) -> Iterator[tuple[list[int], int]]:
    for group in groups:
        if (weight := sum(map(weights.__getitem__, group))) <= _MOST_OF_ONE_SEGMENT:
            yield group, weight
        else:
            yield from (([position], weights[position]) for position in group)


def _packed(groups: Iterable[tuple[list[int], int]]) -> Iterator[Sequence[int]]:
    part: list[int] = []
    total = 0
    for group, weight in groups:
        part += group
        total += weight
        if total >= _PART:
            yield part
            part, total = [], 0
    if part:
        yield part
