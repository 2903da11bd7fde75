import asyncio
from contextlib import AsyncExitStack

import pytest

from evpn_df._model.config.agent import load_config
from evpn_df._service.agent import running
from support.speaker import PATIENCE, Router, Speaker

PASSIVE = 'neighbor = [{ address = "127.0.0.2", passive = true }, { address = "127.0.0.3", passive = true }]'


@pytest.fixture
async def stack():
    async with AsyncExitStack() as stack:
        yield stack


@pytest.fixture
def start(stack, tmp_path):
    """Start an agent. `top` goes before the [bgp] table, and `bgp` and `neighbors` into it."""

    async def start(top="", bgp="", neighbors=PASSIVE, *, asn=65000, listen="127.0.0.1:0"):
        path = tmp_path / "agent.toml"
        path.write_text(
            f'grpc.listen = "127.0.0.1:0"\n{top}\n'
            f'[bgp]\nasn = {asn}\nrouter_id = "192.0.2.50"\nlisten = "{listen}"\n{bgp}\n{neighbors}'
        )
        own = await stack.enter_async_context(AsyncExitStack())
        return Speaker(await own.enter_async_context(running(load_config(path))), stack, own.aclose)

    return start


class Listener:
    """A router at 127.0.0.2 that waits to be dialled."""

    def __init__(self, stack):
        self.stack, self.calls = stack, asyncio.Queue()

    async def listen(self, port=0):
        server = await asyncio.start_server(self._called, "127.0.0.2", port)
        self.stack.callback(server.close)
        self.port = server.sockets[0].getsockname()[1]
        self.neighbor = f'[[bgp.neighbor]]\naddress = "127.0.0.2"\nport = {self.port}\n'
        return server

    def _called(self, reader, writer):
        router = Router(reader, writer)
        self.stack.callback(router.abort)
        self.calls.put_nowait(router)

    async def accept(self):
        return await asyncio.wait_for(self.calls.get(), PATIENCE)


@pytest.fixture
async def listener(stack):
    listener = Listener(stack)
    listener.server = await listener.listen()
    return listener
