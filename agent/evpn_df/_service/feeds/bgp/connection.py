"""One TCP connection to a neighbor: the session, given a socket and a timer."""

import asyncio
from collections.abc import Iterable, Sequence
from typing import Protocol, cast

from evpn_df._feeds.bgp.messages import BgpError
from evpn_df._feeds.bgp.session import BgpSession, State
from evpn_df._model.errors import reason
from evpn_df._model.esi import Esi
from evpn_df._model.events import Event
from evpn_df._model.state import Change, SegmentState
from evpn_df._service.feeds.bgp.rib_out import RibOut
from evpn_df._service.feeds.connections import keep_alive
from evpn_df._service.feeds.feed import Portion

_SLICE_BYTES = 64 << 10
"""The most that is read, and about the most that is written, before the event loop gets its turn."""


class Owner(Protocol):
    def new_session(self, connection: "Connection", now: float) -> BgpSession: ...

    def received(self, connection: "Connection", events: list[Event]) -> None: ...

    def ended(self, connection: "Connection", why: str) -> None: ...


class Connection(asyncio.BufferedProtocol):
    def __init__(self, owner: Owner, outgoing: bool) -> None:
        self.outgoing = outgoing
        self.session: BgpSession
        self._transport: asyncio.Transport
        self._owner = owner
        self._loop = asyncio.get_running_loop()
        self._buffer = memoryview(bytearray(_SLICE_BYTES))
        self._portion = Portion(4 << 10, _SLICE_BYTES)
        self._timer: asyncio.TimerHandle | None = None
        self._rib_out: RibOut | None = None
        self._sending: asyncio.Handle | None = None
        self._over = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast("asyncio.Transport", transport)
        keep_alive(transport)  # for a hold time of zero
        self.session = self._owner.new_session(self, self._loop.time())
        self._settle()

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer[: self._portion.size]

    def buffer_updated(self, nbytes: int) -> None:
        session = self.session
        with self._portion.timing(nbytes):
            events = session.receive(bytes(self._buffer[:nbytes]), self._loop.time())
        if session.state is State.ESTABLISHED:
            self._owner.received(self, events)
        if session.refresh_requested and self._rib_out:
            session.refresh_requested = False
            self._rib_out.refresh()
            self._send_soon()
        self._settle()

    def wait_for(self, backlog: asyncio.Future[None]) -> None:
        """Read nothing until then."""
        self._transport.pause_reading()
        backlog.add_done_callback(lambda _: self._transport.resume_reading())

    def eof_received(self) -> None:
        self._finish("the neighbor closed the connection")

    def connection_lost(self, exc: Exception | None) -> None:
        self._finish(f"the connection was lost: {reason(exc) if isinstance(exc, OSError) else repr(exc)}")

    def end(self, error: BgpError) -> None:
        self.session.end(error)
        self._settle()

    def probe(self) -> None:
        """Send something, so that a neighbor that has rebooted resets the connection."""
        self.session.keep_alive(self._loop.time())
        self._settle()

    def _settle(self) -> None:
        if self._over:
            return
        session = self.session
        self._transport.write(session.take_output())
        if session.ending:
            self._finish(session.ending)
            return
        # The deadline moves on with every read. A timer that fires early just sets itself again.
        deadline = session.deadline()
        if deadline is not None and (self._timer is None or deadline < self._timer.when()):
            if self._timer:
                self._timer.cancel()
            self._timer = self._loop.call_at(deadline, self._tick)

    def _tick(self) -> None:
        self._timer = None
        self.session.handle_timer(self._loop.time())
        self._settle()

    def _finish(self, why: str) -> None:
        if self._over:
            return
        self._over = True
        if self._timer:
            self._timer.cancel()
        # The kernel still delivers what it has taken. To wait for more would be to wait on the neighbor.
        self._transport.abort()
        self._owner.ended(self, why)

    def start_sending(self, states: Sequence[SegmentState]) -> None:
        """Send the routes of these segments, then End-of-RIB."""
        self._rib_out = RibOut(self.session.encoder, states)
        self._send_soon()

    def follow(self, changes: Sequence[Change]) -> None:
        if self._rib_out:
            self._rib_out.follow(changes)
            self._send_soon()

    def sent(self, esis: Iterable[Esi]) -> list[Esi]:
        """Those of these segments whose routes have all been handed to the kernel."""
        if not self._rib_out or self._transport.get_write_buffer_size():
            return []
        return self._rib_out.settled(esis)

    def pause_writing(self) -> None:
        self.session.blocked_since = self._loop.time()

    def resume_writing(self) -> None:
        self.session.blocked_since = None
        self._send_soon()

    def _send_soon(self) -> None:
        if self._rib_out and self._rib_out.owes and not (self._sending or self.session.blocked_since):
            self._sending = self._loop.call_soon(self._send, self._rib_out)

    def _send(self, rib_out: RibOut) -> None:
        self._sending = None
        if self._transport.is_closing():
            return
        output = bytearray()
        while rib_out.owes and len(output) < _SLICE_BYTES:
            output += rib_out.take()
        self._transport.write(output)
        self._send_soon()
