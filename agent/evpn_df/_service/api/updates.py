"""Changes as the messages of a subscription, cut to a size that every gRPC client accepts."""

from collections.abc import AsyncIterator, Callable, Iterable
from functools import partial

from msgspec.structs import replace

from evpn_df._api.events import advertisement_message
from evpn_df._api.segments import write_causes, write_moves, write_names, write_segment
from evpn_df._election.narrowing import narrowed_routes, narrowed_state
from evpn_df._engine.advertisements import route_changes
from evpn_df._model.names import Names
from evpn_df._model.state import Change
from evpn_df._service.api.backlog import Notice, weight
from evpn_df._service.api.selection import Selection
from evpn_df._service.turns import Turn
from evpn_df.v1 import state_pb2

_MESSAGE_BYTES = 512 << 10
_TEXT_FACTOR = 6
"""Tag lists as text, in elections and in moves, take at most about this many times their arrays."""
_ROUTES_PER_MESSAGE = 250
_MOST_TAGS_IN_A_STEP = 8192
_SHARED_UPDATES = 1024
_SHARED_BYTES = 64 << 10


class SegmentMessages:
    """Subscribers who ask for the same form of a change share the work of making it."""

    def __init__(self, names: Callable[[], Names]) -> None:
        self._names = names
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
            change, names = notice.change, self._names()
            filtered_out = False
            if (rest := selection.rest) and not (change.after and rest.passes(change.after, names)):
                if not (change.before and rest.passes(change.before, names)):
                    continue
                filtered_out = change.after is not None
            if selection.tags:
                before, after = (
                    narrowed_state(each, selection.tags) for each in (change.before, change.after)
                )
                if before == after:
                    continue
                change = replace(change, before=before, after=after)
            cost = weight(change.after) * (1 if selection.compact else _TEXT_FACTOR)
            if size and size + cost > _MESSAGE_BYTES:
                yield message
                message, size = state_pb2.WatchSegmentsResponse(phase=phase), 0
            if share and cost <= _SHARED_BYTES:
                message.updates.append(self._shared_update(notice, change, selection))
            else:
                is_news = phase == state_pb2.PHASE_CHANGES
                _write(message.updates.add(), notice, change, selection.compact, is_news, names)
            if filtered_out:
                message.updates[-1].filtered_out = True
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
            _write(update, notice, change, selection.compact, True, self._names())
        return update


def _write(
    update: state_pb2.SegmentUpdate,
    notice: Notice,
    change: Change,
    compact: bool,
    is_news: bool,
    names: Names,
) -> None:
    update.esi, update.sequence, update.merged = change.esi, notice.sequence, notice.merged
    if change.after:
        write_segment(update.segment, change.after, compact, names)
    if is_news:
        write_causes(update, change)
        if change.loading is not None:
            update.loading, update.loading_from = True, change.loading
        if names:
            write_names(update, change, names)
        if not compact:
            write_moves(update, change)


async def pack_advertisements(
    notices: Iterable[Notice], selection: Selection, phase: state_pb2.Phase.ValueType, turn: Turn
) -> AsyncIterator[state_pb2.WatchAdvertisementsResponse]:
    message, size = state_pb2.WatchAdvertisementsResponse(phase=phase), 0
    for sequence, change, merged in notices:
        await turn.share()
        before, after = (narrowed_routes(each, selection.tags) for each in (change.before, change.after))
        spell_out = partial(route_changes, before, after)
        is_long = any(len(each.flags) > _MOST_TAGS_IN_A_STEP for each in (before, after) if each)
        routes = await turn.lane.aside(spell_out) if is_long else spell_out()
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
