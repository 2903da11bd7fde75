import asyncio
from contextlib import AsyncExitStack

import grpc
import pytest

from evpn_df._model.config.agent import load_config
from evpn_df._service.agent import running
from evpn_df.v1 import control_pb2_grpc, feed_pb2, feed_pb2_grpc, state_pb2, state_pb2_grpc


class Api:
    """The stubs of an agent that runs in the test's event loop, over real gRPC."""

    def __init__(self, agent, channel):
        self.agent, self.channel = agent, channel
        self.state = state_pb2_grpc.StateServiceStub(channel)
        self.feed = feed_pb2_grpc.FeedServiceStub(channel)
        self.control = control_pb2_grpc.ControlServiceStub(channel)

    async def publish(self, *events):
        request = feed_pb2.PublishRequest(source="test", incremental=True, events=events)
        (response,) = [each async for each in self.feed.Publish(iter([request]))]
        return response

    async def segments(self, **request):
        parts = self.state.ListSegments(state_pb2.ListSegmentsRequest(**request))
        return {segment.esi: segment async for part in parts for segment in part.segments}

    async def until(self, condition):
        """Wait until the segments meet the condition, and return them."""
        async with asyncio.timeout(30):
            while not condition(segments := await self.segments()):
                await asyncio.sleep(0.01)
        return segments


@pytest.fixture
async def start(tmp_path):
    async with AsyncExitStack() as stack:

        async def start(toml="", channel_options=()):
            path = tmp_path / "agent.toml"
            path.write_text(f'{toml}\n[grpc]\nlisten = "127.0.0.1:0"')
            agent = await stack.enter_async_context(running(load_config(path)))
            channel = grpc.aio.insecure_channel(agent.grpc, channel_options)
            return Api(agent, await stack.enter_async_context(channel))

        yield start
