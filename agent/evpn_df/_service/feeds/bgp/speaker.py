"""All BGP sessions together: the listener, and whether the local PE is heard by the others."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager
from math import inf

from evpn_df._feeds.bgp.session import own_open
from evpn_df._feeds.tally import Tally
from evpn_df._model.access import remote_address
from evpn_df._model.address import Endpoint
from evpn_df._model.config.agent import AgentConfig
from evpn_df._model.errors import reason
from evpn_df._model.events import RoutesSent
from evpn_df._model.state import Change
from evpn_df._service.feeds.bgp.neighbor import Neighbor
from evpn_df._service.feeds.bgp.sockets import listening_socket, read_passwords
from evpn_df._service.hub import AGENT, Hub

_SENT_POLL_SECONDS = 0.02
_ACCEPT_PAUSE_SECONDS = 1.0

log = logging.getLogger(__name__)


@asynccontextmanager
async def serving_bgp(hub: Hub, config: AgentConfig) -> AsyncIterator[Endpoint | None]:
    """Keep the configured sessions up, and give the address that the listener is bound to, if there is one."""
    bgp = config.bgp
    if bgp is None:
        yield None
        return
    router_id = bgp.router_id or (config.local and config.local.identifier)
    assert router_id
    passwords = read_passwords(bgp)
    speaker = _Speaker(hub, bgp.advertise)
    own = own_open(bgp.asn, router_id, bgp.hold_time)
    for each in bgp.neighbors:
        speaker.neighbors[each.address] = Neighbor(hub, each, own, bgp.advertise, speaker.review)
    with ExitStack() as stack:
        listener = stack.enter_context(listening_socket(bgp.listen, passwords)) if bgp.listen else None
        if bgp.advertise:
            stack.enter_context(hub.listening(speaker.follow))
        stack.callback(speaker.stop)
        tasks = [
            asyncio.create_task(neighbor.dial(passwords.get(neighbor.config.address)))
            for neighbor in speaker.neighbors.values()
            if not neighbor.config.passive
        ]
        if listener:
            tasks.append(asyncio.create_task(speaker.accept(listener)))
        try:
            yield Endpoint(*listener.getsockname()[:2]) if listener else None
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


class _Speaker:
    def __init__(self, hub: Hub, advertise: bool) -> None:
        self.neighbors: dict[str, Neighbor] = {}
        self._hub = hub
        self._advertise = advertise
        self._poll: asyncio.Handle | None = None

    async def accept(self, listener: socket.socket) -> None:
        loop, strangers = asyncio.get_running_loop(), Tally(log.warning)
        while True:
            try:
                tcp, remote = await loop.sock_accept(listener)
            except OSError as error:
                strangers.warn(f"cannot accept a BGP connection: {reason(error)}")
                await asyncio.sleep(_ACCEPT_PAUSE_SECONDS)
                continue
            address = remote_address(remote[0])
            if neighbor := self.neighbors.get(address):
                await neighbor.adopt(tcp, outgoing=False)
            else:
                tcp.close()
                strangers.warn(f"refused a BGP connection from {address}: it is in no [[bgp.neighbor]]")
                await asyncio.sleep(0)

    def follow(self, changes: Sequence[Change]) -> None:
        for neighbor in self.neighbors.values():
            if neighbor.established:
                neighbor.established.follow(changes)
        if self._hub.engine.unsent and not self._poll:
            # After the connections have had their turn to write.
            self._poll = asyncio.get_running_loop().call_soon(self._report_sent)

    def _report_sent(self) -> None:
        """Start the wait timer of each segment whose routes a neighbor that has synced has been sent."""
        engine = self._hub.engine
        connections = [
            each.established
            for each in self.neighbors.values()
            if each.established and engine.is_synced(each.config.source)
        ]
        if sent := sorted({esi for each in connections for esi in each.sent(engine.unsent)}):
            self._hub.submit(AGENT, (RoutesSent(tuple(sent)),))
        self._poll = None
        if engine.unsent:
            self._poll = asyncio.get_running_loop().call_later(_SENT_POLL_SECONDS, self._report_sent)

    def review(self) -> None:
        if self._advertise:
            sessions = (each.established.session for each in self.neighbors.values() if each.established)
            self._hub.hold_time = min((each.hold_time or inf for each in sessions), default=inf)

    def stop(self) -> None:
        for neighbor in self.neighbors.values():
            neighbor.stop()
