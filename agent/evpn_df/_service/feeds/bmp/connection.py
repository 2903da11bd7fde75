"""One BMP connection. It becomes a source, and so can sweep routes, only once it has proved itself."""

import asyncio
import logging
from contextlib import ExitStack

from evpn_df._feeds.bgp.update import AddPath
from evpn_df._feeds.bmp.decoder import BmpDecoder
from evpn_df._feeds.inlet import LIVE_ROOM, Inlet
from evpn_df._feeds.tally import MALFORMED, Tally
from evpn_df._model.errors import InputError, reason
from evpn_df._model.events import Event
from evpn_df._service.feeds.connections import keep_alive
from evpn_df._service.feeds.feed import Feed, Portion
from evpn_df._service.hub import Hub

_PROBATION_SECONDS = 0.5
"""A router with no EVPN peer sends no event. It is believed after this long, if all it sent is sound."""
_PATIENCE_SECONDS = 60

log = logging.getLogger(__name__)


class BmpConnection:
    """`by_name` makes the router's own name part of the source's, for routers that share an address."""

    def __init__(self, hub: Hub, add_path: AddPath, router: str, by_name: bool) -> None:
        self._hub = hub
        self._router = router
        self._by_name = by_name
        self._tally = Tally(
            lambda message: log.warning(message, extra={"router": router}), hub.feeds.host_names
        )
        self._inlet = Inlet(self._tally, room=LIVE_ROOM)
        self._decoder = BmpDecoder(self._inlet, add_path)
        self._portion = Portion(4 << 10, 64 << 10)
        self._feed: Feed | None = None
        self._break: InputError | None = None

    async def read(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> bool:
        """Read to the end and close. Returns whether it was a source, and sound to the last."""
        with ExitStack() as stack:
            stack.callback(writer.close)
            try:
                keep_alive(writer)
                events = await self._await_proof(reader)
                if events is None:
                    self._note_end(f"{self._router} closed the connection before it sent a table")
                    return False
                name = self._decoder.system_name if self._by_name else ""
                source = f"bmp:{self._router}/{name}" if name else f"bmp:{self._router}"
                self._feed = stack.enter_context(self._hub.feed(source, writer.close))
                await self._feed.stream_all(events, self._inlet)
                while not self._is_over() and (data := await reader.read(self._portion.size)):
                    await self._feed.stream_all(self._decode(data), self._inlet)
                terminated = self._decoder.terminated
                self._note_end(f"the router {'sent Termination' if terminated else 'closed the connection'}")
            except (InputError, OSError) as error:
                self._note_end(reason(error))
                log.warning("BMP connection closed: %s", reason(error), extra={"router": self._router})
                return self._feed is not None and isinstance(error, OSError)
            except Exception:
                log.exception("BMP connection closed by a fault in the agent", extra={"router": self._router})
                return False
        return True

    def _note_end(self, why: str) -> None:
        if self._feed is None:
            self._hub.feeds.failed("bmp:*" if self._by_name else f"bmp:{self._router}", why)
        elif not self._feed.replaced:
            self._hub.feeds.ended(self._feed.source, why)

    async def _await_proof(self, reader: asyncio.StreamReader) -> list[Event] | None:
        """The first events, or None if the connection ends without any."""
        now = asyncio.get_running_loop().time
        limit, believed = now() + _PATIENCE_SECONDS, None
        while not self._is_over():
            sound = self._tally.messages and not (self._decoder.unfinished or self._tally.skipped[MALFORMED])
            if sound and believed is None:
                believed = now() + _PROBATION_SECONDS
            if sound and believed is not None and now() >= believed:
                return []
            if now() >= limit:
                raise InputError(f"it has not shown in {_PATIENCE_SECONDS} s that it is a router")
            try:
                async with asyncio.timeout_at(believed if sound else limit) as timer:
                    data = await reader.read(self._portion.size)
            except TimeoutError:
                if timer.expired():
                    continue
                raise
            if not data:
                break
            if (events := self._decode(data)) or self._tally.routes:
                return events
            await asyncio.sleep(0)
        return None

    def _decode(self, data: bytes) -> list[Event]:
        """The events that precede a break in the framing still count, so `_is_over` raises it afterwards."""
        self._inlet.now = asyncio.get_running_loop().time()
        with self._portion.timing(len(data)):
            try:
                self._decoder.feed(data)
            except InputError as error:
                self._break = error
            return self._inlet.take_events()

    def _is_over(self) -> bool:
        if self._break:
            raise self._break
        return self._decoder.terminated
