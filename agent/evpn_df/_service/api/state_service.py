"""StateService: reading and watching DF state and advertisement decisions."""

from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from importlib.metadata import version
from operator import attrgetter
from typing import TypeVar

import grpc

from evpn_df._api.segments import write_segment
from evpn_df._election.narrowing import narrowed_state
from evpn_df._journal.records import JournalEncoder
from evpn_df._model.errors import InputError
from evpn_df._model.state import Change
from evpn_df._service.api.backlog import Backlog, Notice
from evpn_df._service.api.calls import Context, refusing
from evpn_df._service.api.outlet import Outlet, Response
from evpn_df._service.api.selection import Selection
from evpn_df._service.api.updates import SegmentMessages, pack_advertisements
from evpn_df._service.feeds.board import DOWN
from evpn_df._service.hub import Hub
from evpn_df._service.telemetry.health import awaited
from evpn_df._service.turns import Lane, Turn
from evpn_df.v1 import state_pb2, state_pb2_grpc

_EXPORT_BYTES = 512 << 10
_ESI = attrgetter("esi")

_Message = TypeVar("_Message", state_pb2.WatchSegmentsResponse, state_pb2.WatchAdvertisementsResponse)
_Pack = Callable[[Iterable[Notice], Selection, state_pb2.Phase.ValueType, Turn], AsyncIterator[Response]]


class StateService(state_pb2_grpc.StateServiceServicer):
    """The subscriptions write to their context, which the stubs' types do not foresee.

    Unlike a generator, a coroutine is cancelled, and so cleans up, the moment its subscriber leaves.
    """

    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._backlogs: set[Backlog] = set()
        self._segment_messages = SegmentMessages(lambda: hub.feeds.names)
        self._merges = Lane()
        # Apart, so that a data plane does not queue behind those who only ask.
        self._roles, self._news, self._questions = Lane(urgent=True), Lane(urgent=True), Lane()

    @property
    def subscribers(self) -> int:
        return len(self._backlogs)

    def end_subscriptions(self) -> None:
        """Let every subscription send what it still has, and end."""
        for backlog in self._backlogs:
            backlog.close()

    async def _selection(
        self, context: Context, wanted: state_pb2.Filter, compact: bool = False, of_routes: bool = False
    ) -> Selection:
        async with refusing(context):
            if of_routes and (wanted.pes or wanted.names or wanted.with_findings):
                raise InputError("advertisements are filtered by esis and tags only")
            return await Selection.of(wanted, self._hub, self._questions, compact)

    def _snapshot(self, selection: Selection) -> Iterator[Notice]:
        """The states are those of now, however late they are read."""
        engine, sequence, esis = self._hub.engine, self._hub.sequence, selection.esis
        states = engine.states() if esis is None else sorted(filter(None, map(engine.state, esis)), key=_ESI)
        now = engine.now
        return (Notice(sequence, Change(now, state.esi, None, state, ())) for state in states)

    async def GetSegment(
        self, request: state_pb2.GetSegmentRequest, context: Context
    ) -> state_pb2.GetSegmentResponse:
        selection = await self._selection(context, state_pb2.Filter(esis=(request.esi,), tags=request.tags))
        assert selection.esis
        (esi,) = selection.esis
        whole = self._hub.engine.state(esi)
        state = narrowed_state(whole, selection.tags)
        if state is None:
            problem = f"segment {esi} has none of those tags" if whole else f"no segment has the ESI {esi}"
            await context.abort(grpc.StatusCode.NOT_FOUND, problem)
        response = state_pb2.GetSegmentResponse(
            instance_id=self._hub.instance_id, sequence=self._hub.sequence
        )
        write_segment(response.segment, state, request.compact, self._hub.feeds.names)
        return response

    async def ListSegments(
        self, request: state_pb2.ListSegmentsRequest, context: Context
    ) -> AsyncIterator[state_pb2.ListSegmentsResponse]:
        selection = await self._selection(context, request.filter, request.compact)
        await self._questions.wait()
        sequence = self._hub.sequence
        parts = self._segment_messages.pack(
            self._snapshot(selection), selection, state_pb2.PHASE_SNAPSHOT, Turn(self._questions)
        )
        async for part in _at_least_one(parts, state_pb2.WatchSegmentsResponse):
            segments = (update.segment for update in part.updates)
            yield state_pb2.ListSegmentsResponse(
                instance_id=self._hub.instance_id, sequence=sequence, segments=segments
            )

    async def ListAdvertisements(
        self, request: state_pb2.ListAdvertisementsRequest, context: Context
    ) -> AsyncIterator[state_pb2.ListAdvertisementsResponse]:
        selection = await self._selection(context, request.filter, of_routes=True)
        await self._questions.wait()
        sequence = self._hub.sequence
        parts = pack_advertisements(
            self._snapshot(selection), selection, state_pb2.PHASE_SNAPSHOT, Turn(self._questions)
        )
        async for part in _at_least_one(parts, state_pb2.WatchAdvertisementsResponse):
            yield state_pb2.ListAdvertisementsResponse(
                instance_id=self._hub.instance_id,
                sequence=sequence,
                advertisements=(route for update in part.updates for route in update.advertisements),
            )

    async def WatchSegments(  # type: ignore[override]
        self, request: state_pb2.WatchSegmentsRequest, context: Context
    ) -> None:
        selection = await self._selection(context, request.filter, request.compact)

        def pack(
            notices: Iterable[Notice], selection: Selection, phase: state_pb2.Phase.ValueType, turn: Turn
        ) -> AsyncIterator[state_pb2.WatchSegmentsResponse]:
            share = phase == state_pb2.PHASE_CHANGES and self.subscribers > 1
            return self._segment_messages.pack(notices, selection, phase, turn, share)

        await self._watch(context, selection, request.lease, pack, state_pb2.WatchSegmentsResponse)

    async def WatchAdvertisements(  # type: ignore[override]
        self, request: state_pb2.WatchAdvertisementsRequest, context: Context
    ) -> None:
        selection = await self._selection(context, request.filter, of_routes=True)
        await self._watch(
            context, selection, request.lease, pack_advertisements, state_pb2.WatchAdvertisementsResponse
        )

    async def _watch(
        self, context: Context, selection: Selection, leased: bool, pack: _Pack, response: type[Response]
    ) -> None:
        hub = self._hub
        await self._questions.wait()
        if self.subscribers >= hub.engine.rules.config.limits.subscribers:
            problem = f"there are {self.subscribers} subscribers, all that limits.subscribers allows"
            await context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, problem)
        outlet = Outlet(hub, context, response, leased)

        async def send(notices: Iterable[Notice], phase: state_pb2.Phase.ValueType, lane: Lane) -> None:
            async for message in pack(notices, selection, phase, Turn(lane)):
                await outlet.send(message)

        backlog = Backlog(selection.esis, self._merges)
        self._backlogs.add(backlog)
        try:
            # Nothing is awaited between listening and taking the snapshot, so no change can fall between them.
            with hub.listening(lambda changes: backlog.add(changes, hub.sequence)), outlet.renewing():
                marker = response(phase=state_pb2.PHASE_SYNCED, sequence=hub.sequence)
                await send(self._snapshot(selection), state_pb2.PHASE_SNAPSHOT, self._questions)
                await outlet.send(marker)
                while notices := await backlog.take():
                    await send(notices, state_pb2.PHASE_CHANGES, self._roles if leased else self._news)
                    del notices
                await outlet.finish()
        finally:
            self._backlogs.discard(backlog)

    async def GetStatus(
        self, request: state_pb2.GetStatusRequest, context: Context
    ) -> state_pb2.GetStatusResponse:
        engine = self._hub.engine
        local = engine.rules.config.local
        response = state_pb2.GetStatusResponse(
            instance_id=self._hub.instance_id,
            sequence=self._hub.sequence,
            version=version("evpn-df"),
            local_address=local.address if local else "",
            awaited=awaited(engine),
            journal_problem=(self._hub.recorder and self._hub.recorder.problem) or "",
            pe_names=self._hub.feeds.names.pes,
        )
        for each in self._hub.feeds.statuses():
            source = (response.unheard if each.state == DOWN else response.sources).add(
                name=each.name,
                state=f"SOURCE_STATE_{each.state.upper()}",
                routes=each.routes,
                stale_routes=each.stale_routes,
                problem=each.problem,
            )
            source.since.FromMilliseconds(int(each.since * 1000))
        return response

    async def ExportState(
        self, request: state_pb2.ExportStateRequest, context: Context
    ) -> AsyncIterator[state_pb2.ExportStateResponse]:
        selection = await self._selection(context, state_pb2.Filter(esis=request.esis))
        await self._questions.wait()
        turn = Turn(self._questions)
        for piece in JournalEncoder().checkpoint(self._hub.engine.checkpoint(selection.esis)):
            for start in range(0, len(piece), _EXPORT_BYTES):
                yield state_pb2.ExportStateResponse(data=piece[start : start + _EXPORT_BYTES])
            await turn.share()


async def _at_least_one(parts: AsyncIterator[_Message], empty: type[_Message]) -> AsyncIterator[_Message]:
    """An empty list still tells its sequence number."""
    yield await anext(parts, empty())
    async for part in parts:
        yield part
