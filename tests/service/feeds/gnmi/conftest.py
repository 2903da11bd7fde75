import asyncio
from contextlib import AsyncExitStack

import grpc
import pytest
from pygnmi.spec.v080 import gnmi_pb2, gnmi_pb2_grpc

from evpn_df._election.summary import summarise
from evpn_df._model.config.agent import load_config
from evpn_df._service.agent import running
from support.gnmi import SYNC, as_entries
from support.wire import ESI


class Router(gnmi_pb2_grpc.gNMIServicer):
    """A gNMI target that serves the part of `state` which is asked for."""

    def __init__(self, state, shape=as_entries):
        self.state, self.shape = state, shape
        self.ending = [SYNC]
        """What follows a dump."""
        self.password = None
        self.requests, self.logins, self.probes = [], [], 0
        self._outbox = asyncio.Queue()

    def send(self, *responses):
        """A status code ends the stream with that status."""
        for response in responses:
            self._outbox.put_nowait(response)

    async def Capabilities(self, request, context):
        self.probes += 1
        await context.abort(grpc.StatusCode.PERMISSION_DENIED, "only Subscribe is allowed")

    async def Subscribe(self, requests, context):
        request = (await anext(aiter(requests))).subscribe
        login = dict(context.invocation_metadata())
        self.logins.append((login.get("username"), login.get("password")))
        if self.password and login.get("password") != self.password:
            await context.abort(grpc.StatusCode.UNAUTHENTICATED, f"{login.get('password')} is wrong")
        self.requests.append(request)
        paths, pace = [each.path for each in request.subscription], request.subscription[0]
        outbox = self._outbox = asyncio.Queue()
        self.send(*self.shape(self.state, paths), *self.ending)
        while True:
            try:
                async with asyncio.timeout(
                    pace.sample_interval / 1e9 if pace.mode == gnmi_pb2.SAMPLE else None
                ):
                    response = await outbox.get()
            except TimeoutError:
                for response in self.shape(self.state, paths):
                    outbox.put_nowait(response)
                continue
            if isinstance(response, grpc.StatusCode):
                await context.abort(response, "as the test asked")
            yield response


class Watched:
    """A running agent, and each change that it has made since its start."""

    def __init__(self, agent):
        self.agent, self.engine, self.changes = agent, agent.hub.engine, []

    def segment(self, esi=ESI):
        state = self.engine.state(esi)
        return state and summarise(state)

    def df(self, esi=ESI):
        segment = self.segment(esi)
        return segment and segment.elections[0].df

    def feed(self):
        return next(
            (source.state for source in self.engine.sources() if source.name.startswith("gnmi:")), None
        )

    async def until(self, look, expected=True):
        try:
            async with asyncio.timeout(30):
                while look() != expected:
                    await asyncio.sleep(0.01)
        except TimeoutError:
            assert look() == expected


@pytest.fixture
async def stack():
    async with AsyncExitStack() as stack:
        yield stack


@pytest.fixture
def router(stack):
    async def serve(state, shape=as_entries, credentials=None):
        router, server = Router(state, shape), grpc.aio.server()
        gnmi_pb2_grpc.add_gNMIServicer_to_server(router, server)
        any_port = "127.0.0.1:0"
        router.port = (
            server.add_secure_port(any_port, credentials)
            if credentials
            else server.add_insecure_port(any_port)
        )
        await server.start()
        stack.push_async_callback(server.stop, None)
        return router

    return serve


@pytest.fixture
def configure(tmp_path):
    def configure(port, keys="", before="", model="srlinux"):
        path = tmp_path / "agent.toml"
        path.write_text(
            f'grpc.listen = "127.0.0.1:0"\n{before}\n[[gnmi]]\naddress = "127.0.0.1:{port}"\nmodel = "{model}"\n{keys}'
        )
        return path

    return configure


@pytest.fixture
def start(stack, configure):
    async def start(*arguments, **options):
        agent = await stack.enter_async_context(running(load_config(configure(*arguments, **options))))
        watched = Watched(agent)
        stack.enter_context(agent.hub.listening(watched.changes.extend))
        return watched

    return start
