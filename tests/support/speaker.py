"""A scripted BGP neighbor on loopback, and an agent in the test's event loop for it to talk to."""

import asyncio
import struct

from evpn_df._election.summary import summarise
from support import wire

OPEN, UPDATE, NOTIFICATION, KEEPALIVE = 1, 2, 3, 4
PATIENCE = 30


async def until(look, expected=True):
    """Wait until `look()` gives what is expected."""
    deadline = asyncio.get_running_loop().time() + PATIENCE
    while (seen := look()) != expected and asyncio.get_running_loop().time() < deadline:
        await asyncio.sleep(0.005)
    assert seen == expected


def attributes_of(update):
    """{type: value} of an UPDATE's path attributes."""
    found, rest = {}, update[23:]
    while rest:
        start = 4 if rest[0] & 0x10 else 3
        end = start + int.from_bytes(rest[2:start])
        found[rest[1]], rest = rest[start:end], rest[end:]
    return found


def _route_keys(nlri):
    while nlri:
        kind, body, nlri = nlri[0], nlri[2 : 2 + nlri[1]], nlri[2 + nlri[1] :]
        yield body[8:18].hex(":"), "es" if kind == 4 else struct.unpack_from("!I", body, 18)[0], body[:8]


class Router:
    """One connection. `table` maps (ESI, "es" or the Ethernet Tag ID, RD) to the route's extended communities."""

    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer
        self.table = {}
        self.updates = []

    def abort(self):
        self.writer.transport.abort()

    def send(self, *messages):
        self.writer.write(b"".join(messages))

    async def read(self):
        """The next message, or None when the connection has ended."""
        try:
            async with asyncio.timeout(PATIENCE):
                header = await self.reader.readexactly(19)
                message = header + await self.reader.readexactly(int.from_bytes(header[16:18]) - 19)
        except (asyncio.IncompleteReadError, ConnectionError):
            return None
        if message[18] == UPDATE:
            self._learn(message)
        return message

    def _learn(self, update):
        self.updates.append(update)
        found = attributes_of(update)
        for key in _route_keys(found.get(15, b"")[3:]):
            del self.table[key]
        if reach := found.get(14):
            octets = found.get(16, b"")
            communities = {octets[start : start + 8].hex() for start in range(0, len(octets), 8)}
            self.table |= dict.fromkeys(_route_keys(reach[5 + reach[3] :]), communities)

    async def expect(self, kind):
        message = await self.read()
        assert message is not None and message[18] == kind, message
        return message

    async def read_until(self, condition):
        async with asyncio.timeout(PATIENCE):
            while not condition():
                assert await self.read()

    async def establish(self, *routes, end_of_rib=True, **options):
        """Exchange OPENs and send a table. The options are those of `wire.open_message`."""
        self.open = await self.expect(OPEN)
        self.send(wire.open_message(**{"router_id": "192.0.2.101", **options}), wire.KEEPALIVE)
        await self.expect(KEEPALIVE)
        self.send(*routes, wire.END_OF_RIB * end_of_rib)
        return self

    async def notification(self):
        """The code and subcode with which the agent ends the connection."""
        while (message := await self.read()) and message[18] != NOTIFICATION:
            pass
        assert message, "the connection ended without a NOTIFICATION"
        assert await self.read() is None
        return message[19], message[20]

    def communities(self, route="es", esi=wire.ESI):
        """Those of the ES route, or of the A-D route with this Ethernet Tag ID. Empty if there is none."""
        return next((each for key, each in self.table.items() if key[:2] == (esi, route)), set())


class Speaker:
    """A running agent, seen through its engine."""

    def __init__(self, agent, stack, stop):
        self.hub, self.grpc, self.endpoint = agent.hub, agent.grpc, agent.bgp
        self.stop, self.metrics = stop, agent.metrics
        self._stack = stack

    async def connect(self, address="127.0.0.2"):
        host = "::1" if ":" in address else "127.0.0.1"
        router = Router(*await asyncio.open_connection(host, self.endpoint.port, local_addr=(address, 0)))
        self._stack.callback(router.abort)
        return router

    async def session(self, *routes, address="127.0.0.2", **options):
        return await (await self.connect(address)).establish(*routes, **options)

    def segment(self, esi=wire.ESI):
        state = self.hub.engine.state(esi)
        return state and summarise(state)

    def candidates(self, esi=wire.ESI):
        state = self.hub.engine.state(esi)
        return [each.address for each in state.candidates] if state else []

    def df_tags(self):
        return self.segment().local.df_tags

    def sources(self):
        return {each.name: (each.state, each.routes) for each in self.hub.engine.sources()}


def es_route(pe, *communities, esi=wire.ESI, path_id=None):
    return wire.announce(wire.es_nlri(esi, pe, path_id=path_id), next_hop=pe, communities=communities)
