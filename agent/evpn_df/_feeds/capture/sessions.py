"""The BGP and BMP sessions in reassembled TCP streams, whatever their ports."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from itertools import accumulate

from evpn_df._feeds.bgp.messages import (
    HEADER_LENGTH,
    MARKER,
    NOTIFICATION,
    OPEN,
    UPDATE,
    BgpError,
    Open,
    message_length,
)
from evpn_df._feeds.bgp.path_attributes import Session
from evpn_df._feeds.bgp.update import MALFORMED, AddPath, UpdateDecoder
from evpn_df._feeds.bmp import decoder as bmp
from evpn_df._feeds.capture.packets import Flow
from evpn_df._feeds.capture.resync import find_bgp, find_bmp
from evpn_df._feeds.capture.tcp import OTHER_PACKETS
from evpn_df._feeds.other_routes import OtherRoutes
from evpn_df._feeds.tally import Tally
from evpn_df._model.errors import InputError
from evpn_df._model.events import Batch, Event, PeerDown, SourceDown, SourceUp
from evpn_df._model.routes import Peer

_KEPT_WHILE_SEARCHING = 1024
_MAX_SEARCHED = 1 << 18
_MAX_ROUTERS = 1 << 16


class Sessions:
    """What the connections of one capture share. Their batches gather in `batches`."""

    def __init__(self, tally: Tally, add_path: AddPath) -> None:
        self.tally = tally
        self.add_path = add_path
        self.batches: list[Batch] = []
        self.current: dict[str, Direction] = {}
        """By source: the connection whose routes it holds. The end of any other changes nothing."""
        self._bmp_sources: dict[tuple[str, str, str], str] = {}
        self._bmp_routers: dict[str, int] = {}

    def directions(self, flow: Flow) -> tuple["Direction", "Direction"]:
        forward, backward = Direction(self, flow), Direction(self, Flow(flow.receiver, flow.sender))
        forward.reverse, backward.reverse = backward, forward
        return forward, backward

    def bmp_source(self, flow: Flow, system_name: str) -> str:
        """Named by address. Routers that share one, and one router's several collectors, are numbered."""
        address, collector = flow.sender.host, flow.receiver.host
        key = address, collector, system_name
        if key not in self._bmp_sources:
            if len(self._bmp_sources) >= _MAX_ROUTERS:
                raise InputError(f"more than {_MAX_ROUTERS:,} BMP routers, the most that are read")
            # A connection joined midway had no name to give.
            source = self._bmp_sources.pop((address, collector, ""), None)
            if source is None:
                number = self._bmp_routers[address] = self._bmp_routers.get(address, 0) + 1
                source = f"bmp:{address}" if number == 1 else f"bmp:{address}/{number}"
            self._bmp_sources[key] = source
        return self._bmp_sources[key]


class Direction:
    """Searches a stream for the start of a message, and from there reads it as BGP or as BMP."""

    reverse: "Direction"

    def __init__(self, sessions: Sessions, flow: Flow) -> None:
        self.finished = False
        self.data: Callable[[bytes, float], None] = self._search
        self._sessions = sessions
        self._tally = sessions.tally
        self._flow = flow
        self._rest = b""
        self._from_start = False
        self._searched = 0
        self._recovering = False
        self._warned_of_snap = False
        self._is_bgp = False
        self._open: Open | None = None
        self._updates: UpdateDecoder | None = None
        self._has_routes = False
        self._bmp: bmp.BmpDecoder | None = None
        self._bmp_source = ""
        self._other_routes = OtherRoutes()
        sender, receiver = flow
        # On loopback only the ports tell the two directions apart.
        ends = flow if sender.host == receiver.host else (sender.host, receiver.host)
        self._bgp_source = "bgp:{}->{}".format(*ends)

    @property
    def in_session(self) -> bool:
        return not self.finished and (self._is_bgp or self._bmp is not None)

    def begin(self) -> None:
        self._from_start = True

    def opens_session(self, payload: bytes) -> bool:
        if payload.startswith(MARKER):
            return payload[18:19] == bytes((OPEN,))
        return bmp.starts_message(payload) and payload[5] == bmp.INITIATION

    def flood(self, payloads: list[bytes], times: list[float]) -> None:
        """A run of alike A-D per EVI routes is read in one go, at the time of its last. All else keeps its time."""
        data = b"".join((self._rest, *payloads))
        ends = list(accumulate(map(len, payloads), initial=len(self._rest)))
        fed = ends.pop(0)
        while fed < len(data):
            if self._updates and self._has_routes and self.data == self._read_bgp:
                start = fed - len(self._rest)
                length = int.from_bytes(data[start + 16 : start + 18])
                events: list[Event] = []
                if count := self._updates.read_known(data, start, len(data), length, events):
                    fed, self._rest = start + count * length, b""
                    self._tally.messages += count
                    self._sessions.batches.append(
                        Batch(times[bisect_left(ends, fed)], self._bgp_source, events)
                    )
                    continue
            packet = bisect_right(ends, fed)
            self.data(data[fed : ends[packet]], times[packet])
            fed = ends[packet]

    def hole(self, missing: int, *, snapped: bool) -> None:
        if self.finished:
            return
        if snapped:
            self._tally.skip("packets cut by the snap length")
            if not self._warned_of_snap and (self.in_session or self._rest[:1] in (b"", b"\xff", b"\x03")):
                self._warned_of_snap = True
                self._warn(f"the snap length cut {missing:,} bytes off a packet: capture with `tcpdump -s 0`")
        elif self.in_session:
            self._tally.skip("gaps in TCP streams")
            self._warn(f"a gap of {missing:,} bytes: the routes in it are missing from the replay")
        self._lose_place()

    def end(self, time: float, *, reset: bool) -> None:
        if self._is_bgp or self.reverse._is_bgp:
            self._end_bgp(time)
            return
        # A collector has nothing to say, and may close its half at once.
        for side in (self, self.reverse) if reset else (self,):
            if not side.finished and self._sessions.current.get(side._bmp_source) is side:
                del self._sessions.current[side._bmp_source]
                self._sessions.batches.append(Batch(time, side._bmp_source, [SourceDown()]))
            side._stop()

    def capture_ended(self) -> None:
        if self.in_session and self._bmp:
            self._bmp.finish()
        elif self.in_session and self._rest and self.data != self._search:
            self._tally.skip("messages cut short")
            self._warn("the capture is cut short inside a BGP message")

    def _warn(self, message: str) -> None:
        self._tally.warn(f"{self._flow}, by packet {self._tally.packets:,}: {message}")

    def _stop(self) -> None:
        self.finished, self.data, self._rest = True, self._discard, b""

    def _discard(self, payload: bytes, time: float) -> None:
        self._tally.skip(OTHER_PACKETS)

    def _lose_place(self) -> None:
        self.data, self._rest, self._from_start = self._search, b"", False
        if self._bmp:
            self._bmp.discard()

    def _search(self, payload: bytes, time: float) -> None:
        data = self._rest + payload
        bgp_at = None if self._bmp else find_bgp(data)
        if self._from_start and len(data) >= HEADER_LENGTH and bmp.starts_message(data):
            bmp_at: int | None = 0
        else:
            bmp_at = None if self._open else find_bmp(data)
        self._rest = b""
        if bmp_at is not None and (bgp_at is None or bmp_at < bgp_at):
            if self._is_bgp:
                # The capture began inside a BMP message, with the BGP message in it.
                self._is_bgp = False
                self._withdraw(time)
            self._bmp = self._bmp or bmp.BmpDecoder(self._tally, self._sessions.add_path)
            self.data = self._read_bmp
            self.data(data[bmp_at:], time)
        elif bgp_at is not None:
            self._is_bgp = True
            self.data = self._read_bgp
            self.data(data[bgp_at:], time)
        else:
            self._rest = data[-_KEPT_WHILE_SEARCHING:]
            self._searched += len(payload)
            if not self.in_session and self._searched >= HEADER_LENGTH:
                self._tally.skip(OTHER_PACKETS)
                if self._searched > _MAX_SEARCHED:
                    self._stop()

    def _read_bgp(self, data: bytes, time: float) -> None:
        if self._rest:
            data = self._rest + data
        events: list[Event] = []
        tally, updates = self._tally, self._updates
        start, size = 0, len(data)
        ended = False
        fault = None
        while size - start >= HEADER_LENGTH:
            length = data[start + 16] << 8 | data[start + 17]
            if updates and (count := updates.read_known(data, start, size, length, events)):
                tally.messages += count
                start += count * length
                continue
            if (
                updates is None
                or data[start + 18] != UPDATE
                or length < 23
                or not data.startswith(MARKER, start)
            ):
                try:
                    message_length(data, start)
                except BgpError as error:
                    fault = error
                    break
                if data[start + 18] != UPDATE:
                    if length > size - start:
                        break
                    ended = self._control(data[start : start + length])
                    start += length
                    if ended:
                        break
                    updates = self._updates
                    continue
                updates = self._updates = self._update_decoder()
            if length > size - start:
                break
            tally.messages += 1
            try:
                updates.read(data, start, length, events)
            except BgpError as error:
                tally.skip(MALFORMED)
                self._warn(f"skipped an UPDATE: {error}")
            start += length
        self._rest = data[start:]
        if events:
            if not self._has_routes:
                self._take_over(time)
            self._sessions.batches.append(Batch(time, self._bgp_source, events))
        if ended:
            self._end_bgp(time)
        elif fault:
            rest = self._rest
            if not bmp.starts_message(rest):
                tally.skip(MALFORMED)
                self._warn(f"{fault}; reading on from the next message")
            self._lose_place()
            self._rest = rest[-_MAX_SEARCHED:]
            # One fault a packet is passed at once. More would nest without a bound.
            if not self._recovering:
                self._recovering = True
                self._search(b"", time)
                self._recovering = False

    def _control(self, message: bytes) -> bool:
        """Read a message other than an UPDATE, and say whether it ends the session."""
        self._tally.messages += 1
        if message[18] == OPEN:
            self._updates = None
            try:
                self._open = Open.decode(message)
            except BgpError as error:
                self._tally.skip(MALFORMED)
                self._warn(f"skipped an OPEN: {error}")
        return message[18] == NOTIFICATION

    def _update_decoder(self) -> UpdateDecoder:
        session, declared = Session(), False
        if (own := self._open) and (other := self.reverse._open):
            session = Session(own.asn != other.asn, own.four_octet_as and other.four_octet_as)
            declared = own.sends_path_ids_to(other)
        peer = Peer(self._flow.sender.host)
        return UpdateDecoder(peer, self._tally, self._sessions.add_path, declared=declared, session=session)

    def _take_over(self, time: float) -> None:
        """Two routers have one EVPN session, so an earlier one has ended even if the capture missed that."""
        if earlier := self._sessions.current.get(self._bgp_source):
            earlier._end_bgp(time)
        for side in (self, self.reverse):
            side._has_routes = True
            self._sessions.current[side._bgp_source] = side

    def _withdraw(self, time: float) -> None:
        for side in (self, self.reverse):
            side._has_routes = False
            self._sessions.current.pop(side._bgp_source, None)
            self._sessions.batches.append(Batch(time, side._bgp_source, [PeerDown(side._flow.sender.host)]))

    def _end_bgp(self, time: float) -> None:
        if self.finished and self.reverse.finished:
            return
        # The routes of a session joined midway may be in the file before this one. The loser of a
        # collision has none.
        midway = not (self._open or self.reverse._open or self._bgp_source in self._sessions.current)
        if self._has_routes or midway:
            self._withdraw(time)
        self._stop()
        self.reverse._stop()

    def _read_bmp(self, data: bytes, time: float) -> None:
        assert self._bmp is not None
        batches: list[list[Event]] = []
        try:
            for _, events in self._bmp.feed(data):
                if events and batches:
                    batches[-1] += events
                else:
                    batches.append(events or [SourceUp()])
        except InputError as error:
            self._tally.skip(MALFORMED)
            self._warn(f"{error}; reading on from the next message")
            self._lose_place()
        if batches and not self._bmp_source:
            self._bmp_source = self._sessions.bmp_source(self._flow, self._bmp.system_name)
            self._sessions.current[self._bmp_source] = self
            if self._from_start and not self._bmp.initiations:
                batches[0].insert(0, SourceUp())
        if self._other_routes.have_come(self._tally) and self._bmp_source and not batches:
            batches.append([])
        # The capture's clock is finer and steadier than the router's stamps.
        self._sessions.batches += (Batch(time, self._bmp_source, events) for events in batches)
