"""One neighbor: dialling it, choosing among its connections, and its routes as a source of the engine."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import ExitStack
from socket import socket

from evpn_df._feeds.bgp.messages import BgpError, ErrorCode, Open
from evpn_df._feeds.bgp.session import BgpSession, State
from evpn_df._feeds.bgp.standing import source_up
from evpn_df._feeds.tally import Tally
from evpn_df._model.address import address_order
from evpn_df._model.backoff import Backoff
from evpn_df._model.config.bgp import NeighborConfig
from evpn_df._model.errors import InputError, reason
from evpn_df._model.events import Event, PeerLost
from evpn_df._model.routes import Peer
from evpn_df._service.feeds.bgp.connection import Connection
from evpn_df._service.feeds.bgp.sockets import connected_socket
from evpn_df._service.feeds.feed import Feed
from evpn_df._service.hub import Hub

_SHUTDOWN, _COLLISION, _OUT_OF_RESOURCES = 2, 7, 8
"""Subcodes of Cease (RFC 4486)."""
_STEADY_SECONDS = 5.0
"""A session that ends sooner does not reset the back-off, so one that always fails on the same route slows down."""

log = logging.getLogger(__name__)


class Neighbor:
    """`on_change` is called when its session comes up or goes down."""

    def __init__(
        self,
        hub: Hub,
        config: NeighborConfig,
        own: Open,
        advertise: bool,
        on_change: Callable[[], None],
    ) -> None:
        self.config = config
        self.established: Connection | None = None
        self._hub, self._own, self._advertise = hub, own, advertise
        self._on_change = on_change
        self._peer = Peer(config.address)
        self._connections: list[Connection] = []
        self._opens: dict[Connection, Open] = {}
        self._feed: Feed | None = None
        self._feeding = ExitStack()
        self._since = 0.0
        self._idle = asyncio.Event()
        self._idle.set()
        self._backoff = Backoff()
        self._last_failure = ""
        self._stopped = False

    @property
    def _fields(self) -> dict[str, object]:
        address = self.config.address
        names = self._hub.feeds.names.among((address,))
        return {"neighbor": address, "names": names.flat()} if names else {"neighbor": address}

    async def dial(self, password: bytes | None) -> None:
        """Connect whenever there is no session, for ever."""
        while True:
            if self._idle.is_set():
                try:
                    tcp = await connected_socket(self.config, password)
                except OSError as error:
                    silent = password and isinstance(error, TimeoutError)
                    hint = ", as happens when the passwords differ" if silent else ""
                    self._failed(f"cannot connect to port {self.config.port}: {reason(error)}{hint}")
                else:
                    await self.adopt(tcp, outgoing=True)
            await self._idle.wait()
            await asyncio.sleep(self._backoff.pause())

    async def adopt(self, tcp: socket, outgoing: bool) -> None:
        try:
            await asyncio.get_running_loop().create_connection(lambda: Connection(self, outgoing), sock=tcp)
        except OSError as error:
            tcp.close()
            self._failed(f"the connection was lost: {reason(error)}")

    def stop(self) -> None:
        self._stopped = True
        for connection in list(self._connections):
            connection.end(BgpError("the agent is stopping", ErrorCode.CEASE, _SHUTDOWN))

    def new_session(self, connection: Connection, now: float) -> BgpSession:
        # One unfinished connection each way is all that a neighbor can hold open.
        older = [
            each
            for each in self._connections
            if each.outgoing == connection.outgoing and each is not self.established
        ]
        self._connections.append(connection)
        self._note_idleness()
        for each in older:
            each.end(_collision("a newer connection replaces this one"))
        tally = Tally(lambda message: log.warning(message, extra=self._fields))
        asn = self.config.asn or self._own.asn
        return BgpSession(
            self._own, self._peer, asn, tally, now, lambda theirs: self._admit(connection, theirs)
        )

    def _admit(self, connection: Connection, theirs: Open) -> None:
        """Settle a collision (RFC 4271 §6.8, RFC 6286 §2.3)."""
        if self.established:
            self.established.probe()
            raise _collision("a session is already established")
        own = self._own
        ours_wins = (address_order(own.router_id), own.asn) > (address_order(theirs.router_id), theirs.asn)
        for other in list(self._connections):
            if other.session.state is State.OPEN_CONFIRM:
                error = _collision("both sides connected at once")
                if connection.outgoing != ours_wins:
                    raise error
                other.end(error)
        self._opens[connection] = theirs

    def received(self, connection: Connection, events: list[Event]) -> None:
        if self._feed is None:
            up = source_up(self._opens[connection], self._advertise)
            try:
                self._feed = self._feeding.enter_context(self._hub.feed(self.config.source, up=up))
            except InputError as error:
                connection.end(BgpError(str(error), ErrorCode.CEASE, _OUT_OF_RESOURCES))
                return
            theirs = self._opens[connection]
            self._hub.feeds.host_names.offer(theirs.router_id, theirs.host_name, self.config.address)
            self._establish(connection)
        self._feed.stream(events, connection.session.inlet)
        if self._feed.backlog:
            connection.wait_for(self._feed.backlog)

    def _establish(self, connection: Connection) -> None:
        self.established = connection
        self._since, self._last_failure = self._hub.clock.now(), ""
        self._note_idleness()
        self._on_change()
        log.info("BGP session established", extra={**self._fields, "hold_time": connection.session.hold_time})
        connection.start_sending(self._hub.engine.states() if self._advertise else ())

    def ended(self, connection: Connection, why: str) -> None:
        self._connections.remove(connection)
        self._opens.pop(connection, None)
        if connection is self.established:
            self._lose(why, connection.session.parting())
        elif not self._connections:
            self._failed(why)
        self._note_idleness()

    def _lose(self, why: str, parting: Event) -> None:
        feed, self._feed, self.established = self._feed, None, None
        self._hub.feeds.ended(self.config.source, why)
        log.log(
            logging.INFO if self._stopped else logging.WARNING,
            "BGP session down: %s",
            why,
            extra=self._fields,
        )
        if self._hub.clock.now() - self._since >= _STEADY_SECONDS:
            self._backoff.reset()
        self._on_change()
        if feed and self._advertise and isinstance(parting, PeerLost):
            feed.submit((parting,))
        self._feeding.close()

    def _note_idleness(self) -> None:
        if self.established or any(each.outgoing for each in self._connections):
            self._idle.clear()
        else:
            self._idle.set()

    def _failed(self, why: str) -> None:
        if why != self._last_failure and not self.established and not self._stopped:
            self._last_failure = why
            self._hub.feeds.failed(self.config.source, why)
            log.warning("no BGP session: %s", why, extra=self._fields)


def _collision(why: str) -> BgpError:
    return BgpError(why, ErrorCode.CEASE, _COLLISION)
