"""The BMP station: routers that connect to the agent, and routers that it connects to."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from evpn_df._feeds.bgp.update import AddPath
from evpn_df._model.access import is_allowed, remote_address
from evpn_df._model.address import Address, Endpoint
from evpn_df._model.backoff import Backoff
from evpn_df._model.config.agent import BmpConfig
from evpn_df._model.errors import reason
from evpn_df._service.feeds.bmp.connection import BmpConnection
from evpn_df._service.feeds.connections import listening
from evpn_df._service.hub import Hub

_CONNECT_SECONDS = 10

log = logging.getLogger(__name__)


def dialled_source(router: Endpoint) -> str:
    return f"bmp:{router}"


class BmpStation:
    def __init__(self, hub: Hub, config: BmpConfig) -> None:
        self.allowed = config.allow
        """With none, the listener is on loopback and takes every address."""
        self._hub = hub
        self._config = config
        self._accepted: dict[Address, list[asyncio.StreamWriter]] = {}

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[Endpoint | None]:
        """Take BMP as configured, and give the address that the listener is bound to, if there is one."""
        async with AsyncExitStack() as stack:
            listen = self._config.listen
            bound = (
                await stack.enter_async_context(listening(listen, "BMP", self._accept)) if listen else None
            )
            tasks = [
                asyncio.create_task(self._dial(router)) for router in dict.fromkeys(self._config.connect)
            ]
            try:
                yield bound
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    async def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if not (peer := writer.get_extra_info("peername")):
            return
        address = remote_address(peer[0])
        if self.allowed and not is_allowed(address, self.allowed):
            log.warning("BMP connection refused: its address is not in bmp.allow", extra={"router": address})
            self._hub.feeds.failed("bmp:*", f"{address} was refused: it is not in bmp.allow")
            return
        if not self._make_room(address):
            log.warning("BMP connection refused: limits.connections is reached", extra={"router": address})
            return
        self._accepted.setdefault(address, []).append(writer)
        try:
            connection = BmpConnection(self._hub, AddPath(self._config.add_path), address, by_name=True)
            await connection.read(reader, writer)
        finally:
            self._forget(address, writer)

    def _make_room(self, address: Address) -> bool:
        """When the station is full, an address that has many connections gives its newest up to one that has few."""
        if sum(map(len, self._accepted.values())) < self._hub.engine.rules.config.limits.connections:
            return True
        greediest, writers = max(self._accepted.items(), key=lambda item: len(item[1]))
        if len(writers) <= len(self._accepted.get(address, ())) + 1:
            return False
        log.warning("BMP connection closed to make room for another router", extra={"router": greediest})
        writers.pop().close()
        return True

    def _forget(self, address: Address, writer: asyncio.StreamWriter) -> None:
        if writer in (writers := self._accepted.get(address, [])):
            writers.remove(writer)
            if not writers:
                del self._accepted[address]

    async def _dial(self, router: Endpoint) -> None:
        backoff, last_failure = Backoff(), None
        while True:
            try:
                async with asyncio.timeout(_CONNECT_SECONDS):
                    reader, writer = await asyncio.open_connection(*router)
            except (OSError, UnicodeError) as error:
                failure = reason(error)
                if failure != last_failure:
                    log.warning("cannot connect for BMP: %s", failure, extra={"router": str(router)})
                last_failure = failure
                self._hub.feeds.failed(dialled_source(router), f"cannot connect: {failure}")
            else:
                last_failure = None
                connection = BmpConnection(
                    self._hub, AddPath(self._config.add_path), str(router), by_name=False
                )
                if await connection.read(reader, writer):
                    backoff.reset()
            await asyncio.sleep(backoff.pause())
