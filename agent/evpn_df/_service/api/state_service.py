"""StateService: reading and watching DF state and advertisement decisions."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from importlib.metadata import version
from typing import TypeVar

import grpc

from evpn_df._api.segments import write_segment
from evpn_df._election.narrowing import narrowed_state
from evpn_df._journal.records import JournalEncoder
from evpn_df._model.esi import parse_esi
from evpn_df._model.state import Change
from evpn_df._model.tags import TagSet
from evpn_df._service.api.backlog import Backlog, Notice
from evpn_df._service.api.calls import Context, refusing
from evpn_df._service.api.updates import SegmentMessages, Selection, pack_advertisements
from evpn_df._service.hub import Hub
from evpn_df._service.telemetry.health import awaited
from evpn_df.v1 import state_pb2, state_pb2_grpc

_EXPORT_BYTES = 512 << 10

_Message = TypeVar("_Message", state_pb2.WatchSegmentsResponse, state_pb2.WatchAdvertisementsResponse)


class StateService(state_pb2_grpc.StateServiceServicer):
    """The subscriptions write to their context, which the stubs' types do not foresee.

    Unlike a generator, a coroutine is cancelled, and so cleans up, the moment its subscriber leaves.
    """

    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._backlogs: set[Backlog] = set()
        self._segment_messages = SegmentMessages()

    @property
    def subscribers(self) -> int:
        return len(self._backlogs)

    def end_subscriptions(self) -> None:
        """Let every subscription send what it still has, and end."""
        for backlog in self._backlogs:
            backlog.close()

    def _snapshot(self, selection: Selection) -> list[Notice]:
        engine = self._hub.engine
        states = (
            engine.states()
            if selection.esis is None
            else filter(None, map(engine.state, sorted(selection.esis)))
        )
        return [
            Notice(self._hub.sequence, Change(engine.now, state.esi, None, state, ())) for state in states
        ]

    async def GetSegment(
        self, request: state_pb2.GetSegmentRequest, context: Context
    ) -> state_pb2.GetSegmentResponse:
        async with refusing(context):
            esi, tags = parse_esi(request.esi), TagSet.parse(request.tags) or None
        whole = self._hub.engine.state(esi)
        state = narrowed_state(whole, tags)
        if state is None:
            problem = f"segment {esi} has none of those tags" if whole else f"no segment has the ESI {esi}"
            await context.abort(grpc.StatusCode.NOT_FOUND, problem)
        response = state_pb2.GetSegmentResponse(
            instance_id=self._hub.instance_id, sequence=self._hub.sequence
        )
        write_segment(response.segment, state, request.compact)
        return response

    async def ListSegments(
        self, request: state_pb2.ListSegmentsRequest, context: Context
    ) -> AsyncIterator[state_pb2.ListSegmentsResponse]:
        async with refusing(context):
            selection = Selection.of(request.filter, request.compact)
        sequence = self._hub.sequence
        parts = self._segment_messages.pack(
            self._snapshot(selection), selection, state_pb2.PHASE_SNAPSHOT, False
        )
        for part in _at_least_one(parts, state_pb2.WatchSegmentsResponse):
            segments = (update.segment for update in part.updates)
            yield state_pb2.ListSegmentsResponse(
                instance_id=self._hub.instance_id, sequence=sequence, segments=segments
            )

    async def ListAdvertisements(
        self, request: state_pb2.ListAdvertisementsRequest, context: Context
    ) -> AsyncIterator[state_pb2.ListAdvertisementsResponse]:
        async with refusing(context):
            selection = Selection.of(request.filter)
        sequence = self._hub.sequence
        parts = pack_advertisements(self._snapshot(selection), selection, state_pb2.PHASE_SNAPSHOT)
        for part in _at_least_one(parts, state_pb2.WatchAdvertisementsResponse):
            yield state_pb2.ListAdvertisementsResponse(
                instance_id=self._hub.instance_id,
                sequence=sequence,
                advertisements=(route for update in part.updates for route in update.advertisements),
            )

    async def WatchSegments(  # type: ignore[override]
        self, request: state_pb2.WatchSegmentsRequest, context: Context
    ) -> None:
        async with refusing(context):
            selection = Selection.of(request.filter, request.compact)

        def pack(
            notices: list[Notice], phase: state_pb2.Phase.ValueType
        ) -> Iterable[state_pb2.WatchSegmentsResponse]:
            share = phase == state_pb2.PHASE_CHANGES and self.subscribers > 1
            return self._segment_messages.pack(notices, selection, phase, share)

        await self._watch(context, selection, pack, state_pb2.WatchSegmentsResponse)

    async def WatchAdvertisements(  # type: ignore[override]
        self, request: state_pb2.WatchAdvertisementsRequest, context: Context
    ) -> None:
        async with refusing(context):
            selection = Selection.of(request.filter)
        await self._watch(
            context,
            selection,
            lambda notices, phase: pack_advertisements(notices, selection, phase),
            state_pb2.WatchAdvertisementsResponse,
        )

    async def _watch(
        self,
        context: Context,
        selection: Selection,
        pack: Callable[[list[Notice], state_pb2.Phase.ValueType], Iterable[_Message]],
        response: type[_Message],
    ) -> None:
        hub = self._hub
        if self.subscribers >= hub.engine.rules.config.limits.subscribers:
            problem = f"there are {self.subscribers} subscribers, all that limits.subscribers allows"
            await context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, problem)

        async def send(messages: Iterable[_Message]) -> None:
            for message in messages:
                message.instance_id = hub.instance_id
                await context.write(message)

        backlog = Backlog(selection.esis)
        self._backlogs.add(backlog)
        try:
            # Nothing is awaited between listening and taking the snapshot, so no change can fall between them.
            with hub.listening(lambda changes: backlog.add(changes, hub.sequence)):
                marker = response(phase=state_pb2.PHASE_SYNCED, sequence=hub.sequence)
                await send(pack(self._snapshot(selection), state_pb2.PHASE_SNAPSHOT))
                await send((marker,))
                while notices := await backlog.take():
                    await send(pack(notices, state_pb2.PHASE_CHANGES))
                    notices.clear()
        finally:
            self._backlogs.discard(backlog)

    async def GetStatus(
        self, request: state_pb2.GetStatusRequest, context: Context
    ) -> state_pb2.GetStatusResponse:
        engine = self._hub.engine
        local = engine.rules.config.local
        return state_pb2.GetStatusResponse(
            instance_id=self._hub.instance_id,
            sequence=self._hub.sequence,
            version=version("evpn-df"),
            local_address=local.address if local else "",
            sources=(
                state_pb2.Source(
                    name=each.name,
                    state=state_pb2.SourceState.Value(f"SOURCE_STATE_{each.state.name}"),
                    routes=each.routes,
                    stale_routes=each.stale_routes,
                )
                for each in engine.sources()
            ),
            awaited=awaited(engine),
            journal_problem=(self._hub.recorder and self._hub.recorder.problem) or "",
        )

    async def ExportState(
        self, request: state_pb2.ExportStateRequest, context: Context
    ) -> AsyncIterator[state_pb2.ExportStateResponse]:
        async with refusing(context):
            esis = frozenset(map(parse_esi, request.esis)) or None
        for piece in JournalEncoder().checkpoint(self._hub.engine.checkpoint(esis)):
            for start in range(0, len(piece), _EXPORT_BYTES):
                yield state_pb2.ExportStateResponse(data=piece[start : start + _EXPORT_BYTES])
            await asyncio.sleep(0)


def _at_least_one(parts: Iterator[_Message], empty: type[_Message]) -> Iterator[_Message]:
    """An empty list still tells its sequence number."""
    yield next(parts, None) or empty()
    yield from parts
