"""FeedService: batches of events from a named source."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from heapq import nsmallest
from itertools import filterfalse

import grpc

from evpn_df._api.announcements import Announcements
from evpn_df._api.event_batches import Request, decode_request, read_events
from evpn_df._api.events import check_name
from evpn_df._model.errors import InputError
from evpn_df._model.events import Event, Refusal
from evpn_df._service.api.calls import Context, refusing
from evpn_df._service.api.large_batches import parts
from evpn_df._service.hub import Hub
from evpn_df._service.turns import Lane, Turn
from evpn_df.v1 import feed_pb2

_EVENTS_PER_STEP = 256
_BYTES_PER_STEP = 48 << 10
"""More than that means long lists, of tags or of communities."""
_MOST_REFUSALS_LISTED = 1000
_LEAST_GATHERED, _MOST_GATHERED = 256, 1 << 16
"""In events: of a request that is gathered with those after it, and of them all."""
_GATHERING_SECONDS = 0.25
_PATIENCE_SECONDS = 0.003
"""For the next request. A client that waits for each answer loses this much on a large one."""
_ROUTES_PER_STEP = 2048

_Submit = Callable[[Sequence[Event]], list[Refusal]]


def add_feed_service(servicer: "FeedService", server: grpc.aio.Server) -> None:
    """In place of the generated function, which would decode every event."""
    publish = grpc.stream_stream_rpc_method_handler(
        servicer.Publish, decode_request, feed_pb2.PublishResponse.SerializeToString
    )
    server.add_generic_rpc_handlers(
        (grpc.method_handlers_generic_handler("evpn_df.v1.FeedService", {"Publish": publish}),)
    )


class _Requests:
    """A stream's requests, with a look at the next."""

    def __init__(self, requests: AsyncIterator[Request]) -> None:
        self._requests = aiter(requests)
        self._upcoming: asyncio.Future[Request | None] | None = None

    async def next(self) -> Request | None:
        upcoming, self._upcoming = self._upcoming, None
        return await (upcoming or anext(self._requests, None))

    async def peek(self, seconds: float) -> Request | None:
        self._upcoming = upcoming = asyncio.ensure_future(anext(self._requests, None))
        await asyncio.wait((upcoming,), timeout=seconds)
        return upcoming.result() if upcoming.done() and not upcoming.exception() else None

    def close(self) -> None:
        if self._upcoming:
            self._upcoming.cancel()


class FeedService:
    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._lane = Lane()
        self._endings: set[asyncio.Future[tuple[grpc.StatusCode, str]]] = set()

    def end_streams(self) -> None:
        for ending in self._endings:
            _end(ending, grpc.StatusCode.UNAVAILABLE, "the agent is stopping")

    async def Publish(self, requests: AsyncIterator[Request], context: Context) -> None:
        if len(self._endings) >= self._hub.engine.rules.config.limits.connections:
            problem = f"there are {len(self._endings)} streams of events, all that limits.connections allows"
            await context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, problem)
        ending: asyncio.Future[tuple[grpc.StatusCode, str]] = asyncio.get_running_loop().create_future()
        serving = asyncio.ensure_future(self._serve(requests, context, ending))
        self._endings.add(ending)
        try:
            await asyncio.wait((serving, ending), return_when=asyncio.FIRST_COMPLETED)
            if not serving.done():
                await context.abort(*ending.result())
            async with refusing(context):
                serving.result()
        finally:
            self._endings.discard(ending)
            serving.cancel()

    async def _serve(
        self,
        requests: AsyncIterator[Request],
        context: Context,
        ending: asyncio.Future[tuple[grpc.StatusCode, str]],
    ) -> None:
        submit: _Submit | None = None
        with ExitStack() as stack:
            stream = stack.enter_context(closing(_Requests(requests)))
            while (request := await stream.next()) is not None:
                if submit is None:
                    if not request.source.strip():
                        raise InputError("the first request must name its source")
                    source = f"api:{check_name(request.source, 'source')}"
                    replaced = partial(
                        _end, ending, grpc.StatusCode.ABORTED, f"a newer stream of {source} took over"
                    )
                    if request.incremental:
                        submit = partial(self._hub.submit, source)
                    else:
                        submit = stack.enter_context(self._hub.feed(source, replaced)).submit
                before = self._hub.sequence
                for response in await self._answers(request, stream, submit):
                    if self._hub.sequence != before:
                        # Subscribers hear first.
                        before = self._hub.sequence
                        await asyncio.sleep(0)
                    await context.write(response)

    async def _answers(
        self, first: Request, stream: _Requests, submit: _Submit
    ) -> list[feed_pb2.PublishResponse]:
        """To this request, and to those on its heels if they and it only announce A-D routes."""
        if len(first.events) < _LEAST_GATHERED:
            return [await self._apply(first, submit)]
        turn, routes, gathered = Turn(self._lane), Announcements(), []
        request, end = first, self._hub.clock.now() + _GATHERING_SECONDS
        while await self._gather(request, routes, turn):
            gathered.append(request)
            if request is not first:
                await stream.next()
            is_enough = routes.count >= _MOST_GATHERED or self._hub.clock.now() > end
            if is_enough or (following := await stream.peek(_PATIENCE_SECONDS)) is None:
                break
            request = following
        else:
            if not gathered:
                return [await self._apply(first, submit)]
        if not await self._store(routes, submit, turn):
            # A limit refused some. An announcement does no harm a second time, and this tells which.
            return [await self._apply(each, submit) for each in gathered]
        return [
            feed_pb2.PublishResponse(
                batch_id=each.batch_id, accepted=len(each.events), sequence=self._hub.sequence
            )
            for each in gathered
        ]

    async def _gather(self, request: Request, routes: Announcements, turn: Turn) -> bool:
        encoded = request.events
        for start in range(0, len(encoded), _EVENTS_PER_STEP):
            await turn.share()
            step = encoded[start : start + _EVENTS_PER_STEP]
            if sum(map(len, step)) > _BYTES_PER_STEP or not routes.read(step):
                return False
        routes.keep()
        return True

    async def _store(self, routes: Announcements, submit: _Submit, turn: Turn) -> bool:
        arrays, refused = routes.arrays(), False
        size = max(len(arrays) * _ROUTES_PER_STEP // routes.count, 1)
        for start in range(0, len(arrays), size):
            await turn.share()
            refused |= bool(submit(arrays[start : start + size]))
            await self._hub.elected()
        return not refused

    async def _apply(self, request: Request, submit: _Submit) -> feed_pb2.PublishResponse:
        turn = Turn(self._lane)
        events, refusals = await self._read(request.events, turn)
        if (cut := await parts(events, self._hub.engine.rules.ports, turn)) is None:
            late = submit(events)
            await self._hub.elected()
        else:
            late = []
            for part in cut:
                await turn.share()
                late += (Refusal(part[index], why) for index, why in submit([events[each] for each in part]))
                await self._hub.elected()
        if late:
            unread = {refusal.position for refusal in refusals}
            positions = list(filterfalse(unread.__contains__, range(len(request.events))))
            listed = nsmallest(_MOST_REFUSALS_LISTED, late)
            refusals = sorted((*refusals, *(Refusal(positions[index], reason) for index, reason in listed)))
        response = feed_pb2.PublishResponse(
            batch_id=request.batch_id,
            accepted=len(events) - len(late),
            sequence=self._hub.sequence,
        )
        for position, reason in refusals[:_MOST_REFUSALS_LISTED]:
            response.refusals.add(position=position, reason=reason)
        return response

    async def _read(self, encoded: Sequence[bytes], turn: Turn) -> tuple[list[Event], list[Refusal]]:
        events: list[Event] = []
        refusals: list[Refusal] = []
        for start in range(0, len(encoded), _EVENTS_PER_STEP):
            await turn.share()
            step = encoded[start : start + _EVENTS_PER_STEP]
            if sum(map(len, step)) <= _BYTES_PER_STEP:
                read_events(step, events, refusals, self._hub.engine.names)
            else:
                await self._lane.aside(partial(read_events, step, events, refusals, self._hub.engine.names))
        return events, refusals


def _end(ending: asyncio.Future[tuple[grpc.StatusCode, str]], code: grpc.StatusCode, why: str) -> None:
    if not ending.done():
        ending.set_result((code, why))
