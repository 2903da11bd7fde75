"""Changes as the messages of a subscription, cut to a size that every gRPC client accepts."""

from collections.abc import AsyncIterator, Iterable, Sequence
from typing import NamedTuple

from evpn_df._api.events import advertisement_message
from evpn_df._api.segments import write_causes, write_moves, write_segment
from evpn_df._election.narrowing import narrowed_routes, narrowed_state
from evpn_df._engine.advertisements import route_changes
from evpn_df._model.errors import InputError
from evpn_df._model.esi import Esi, parse_esi
from evpn_df._model.state import Change
from evpn_df._model.tags import TagSet, check_request_length
from evpn_df._service.api.backlog import Notice, weight
from evpn_df._service.turns import Lane, Turn
from evpn_df.v1 import state_pb2

_MESSAGE_BYTES = 512 << 10
_TEXT_FACTOR = 6
"""Tag lists as text, in elections and in moves, take at most about this many times their arrays."""
_ROUTES_PER_MESSAGE = 1000
_SHARED_UPDATES = 1024
_SHARED_BYTES = 64 << 10
_MOST_ESIS = 100_000
_QUICK_FILTER_BYTES = 2048


class Selection(NamedTuple):
    """What a caller asked for."""

    esis: frozenset[Esi] | None
    tags: TagSet | None
    compact: bool = False

    @classmethod
    async def of(cls, esis: Sequence[str], tags: str, lane: Lane, compact: bool = False) -> "Selection":
        if len(esis) > _MOST_ESIS:
            raise InputError(f"the filter has {len(esis):,} ESIs and the most is {_MOST_ESIS:,}")
        check_request_length(tags)

        def read() -> "Selection":
            return cls(frozenset(map(parse_esi, esis)) or None, TagSet.parse(tags) or None, compact)

        return read() if len(tags) + 30 * len(esis) <= _QUICK_FILTER_BYTES else await lane.aside(read)


class SegmentMessages:
    """Subscribers who ask for the same form of a change share the work of making it."""

    def __init__(self) -> None:
        self._shared: dict[tuple[object, ...], state_pb2.SegmentUpdate] = {}

    async def pack(
        self,
        notices: Iterable[Notice],
        selection: Selection,
        phase: state_pb2.Phase.ValueType,
        turn: Turn,
        share: bool = False,
    ) -> AsyncIterator[state_pb2.WatchSegmentsResponse]:
        message, size = state_pb2.WatchSegmentsResponse(phase=phase), 0
        for notice in notices:
            await turn.share()
            change = notice.change
            if selection.tags:
                before, after = (
                    narrowed_state(each, selection.tags) for each in (change.before, change.after)
                )
                if before == after:
                    continue
                change = Change(change.time, change.esi, before, after, change.causes)
            cost = weight(change.after) * (1 if selection.compact else _TEXT_FACTOR)
            if size and size + cost > _MESSAGE_BYTES:
                yield message
                message, size = state_pb2.WatchSegmentsResponse(phase=phase), 0
            if share and cost <= _SHARED_BYTES:
                message.updates.append(self._shared_update(notice, change, selection))
            else:
                _write(
                    message.updates.add(), notice, change, selection.compact, phase == state_pb2.PHASE_CHANGES
                )
            message.sequence = notice.sequence
            size += cost
        if size:
            yield message

    def _shared_update(self, notice: Notice, change: Change, selection: Selection) -> state_pb2.SegmentUpdate:
        key = notice.sequence, notice.merged, selection.tags, selection.compact
        update = self._shared.get(key)
        if update is None:
            if len(self._shared) >= _SHARED_UPDATES:
                self._shared.clear()
            update = self._shared[key] = state_pb2.SegmentUpdate()
            _write(update, notice, change, selection.compact, True)
        return update


def _write(
    update: state_pb2.SegmentUpdate, notice: Notice, change: Change, compact: bool, is_news: bool
) -> None:
    update.esi, update.sequence, update.merged = change.esi, notice.sequence, notice.merged
    if change.after:
        write_segment(update.segment, change.after, compact)
    if is_news:
        write_causes(update, change)
        if not compact:
            write_moves(update, change)


async def pack_advertisements(
    notices: Iterable[Notice], selection: Selection, phase: state_pb2.Phase.ValueType, turn: Turn
) -> AsyncIterator[state_pb2.WatchAdvertisementsResponse]:
    message, size = state_pb2.WatchAdvertisementsResponse(phase=phase), 0
    for sequence, change, merged in notices:
        await turn.share()
        routes = route_changes(
            *(narrowed_routes(each, selection.tags) for each in (change.before, change.after))
        )
        for start in range(0, len(routes), _ROUTES_PER_MESSAGE):
            await turn.share()
            part = routes[start : start + _ROUTES_PER_MESSAGE]
            update = message.updates.add(esi=change.esi, sequence=sequence, merged=merged)
            update.advertisements.extend(map(advertisement_message, part))
            if phase == state_pb2.PHASE_CHANGES:
                write_causes(update, change)
            message.sequence = sequence
            size += update.ByteSize()
            if size >= _MESSAGE_BYTES // 4:
                yield message
                message, size = state_pb2.WatchAdvertisementsResponse(phase=phase), 0
    if size:
        yield message
