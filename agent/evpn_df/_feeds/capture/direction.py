"""One direction of a captured connection, read as BGP or as BMP whatever its ports."""

from collections.abc import Callable

from evpn_df._feeds import scanner
from evpn_df._feeds.bgp.messages import HEADER_LENGTH, MARKER, OPEN, BgpError, message_length
from evpn_df._feeds.bmp import decoder as bmp
from evpn_df._feeds.capture.bgp_sessions import BgpSessions, BgpSide
from evpn_df._feeds.capture.bmp_sources import BmpSources
from evpn_df._feeds.capture.resync import find_bgp, find_bmp
from evpn_df._feeds.inlet import Inlet
from evpn_df._feeds.tally import CUT_SHORT, MALFORMED, OTHER_PACKETS
from evpn_df._model.errors import InputError

_KEPT_WHILE_SEARCHING = 1024
_MAX_SEARCHED = 1 << 18


class Direction:
    """It searches the stream for the start of a message, and reads on from there."""

    reverse: "Direction"

    def __init__(self, inlet: Inlet, bgp_sessions: BgpSessions, bmp_sources: BmpSources, key: bytes) -> None:
        self.finished = False
        self._inlet, self._tally = inlet, inlet.tally
        self._bgp_sessions, self._bmp_sources = bgp_sessions, bmp_sources
        self._side = BgpSide(key, inlet.new_connection(), self._stop)
        self._read: Callable[[bytes], None] = self._search
        self._rest = b""
        self._from_start = False
        self._searched = 0
        self._recovering = False
        self._warned_of_snap = False
        self._is_bgp = False
        self._bmp: bmp.BmpDecoder | None = None

    def pair(self, other: "Direction") -> None:
        self.reverse, other.reverse = other, self
        self._side.reverse, other._side.reverse = other._side, self._side

    @property
    def in_session(self) -> bool:
        return not self.finished and (self._is_bgp or self._bmp is not None)

    def begin(self) -> None:
        self._from_start = True

    def opens_session(self, payload: bytes) -> bool:
        if payload.startswith(MARKER):
            return payload[18:19] == bytes((OPEN,))
        return bmp.starts_message(payload) and payload[5] == bmp.INITIATION

    def data(self, payload: bytes) -> None:
        routes = self._tally.evpn_routes
        self._read(payload)
        self._heard(self._inlet.now, self._tally.evpn_routes - routes)

    def _heard(self, time: float, evpn_routes: int) -> None:
        if self._bmp:
            self._bmp_sources.heard(self._bmp, time, evpn_routes)
        elif self._is_bgp:
            self._bgp_sessions.heard(self._side, time, evpn_routes)

    def lend(self, expected: int) -> None:
        """Let the scanner go on from this sequence number."""
        carries, connection, unfinished = scanner.LANE_SILENT, 0, b""
        if self.finished:
            carries = scanner.LANE_OTHER
        elif self._read == self._read_bgp:
            carries, connection, unfinished = scanner.LANE_BGP, self._side.connection, self._rest
        elif self._bmp and self._read == self._read_bmp:
            carries, connection, unfinished = (
                scanner.LANE_BMP,
                self._bmp.connection,
                bytes(self._bmp.unfinished),
            )
        self._inlet.scanner.lend(self._side.key, carries, connection, expected, unfinished)

    def catch_up(self, lane: scanner.Lane) -> None:
        if self._bmp:
            self._bmp.skip(lane.octets, lane.unfinished)
        else:
            self._rest = lane.unfinished
        self._heard(lane.heard, lane.evpn_routes)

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

    def end(self, *, reset: bool) -> None:
        if self._is_bgp or self.reverse._is_bgp:
            self._bgp_sessions.end(self._side)
            return
        # A collector has nothing to say, and may close its half at once.
        for each in (self, self.reverse) if reset else (self,):
            if each._bmp and not each.finished:
                self._bmp_sources.end(each._bmp)
            each._stop()

    def capture_ended(self) -> None:
        if self.in_session and self._bmp:
            self._bmp.finish()
        elif self.in_session and self._rest and self._read != self._search:
            self._tally.skip(CUT_SHORT)
            self._warn("the capture is cut short inside a BGP message")

    def _warn(self, message: str) -> None:
        self._tally.warn(f"{self._side.flow}, by packet {self._tally.packets:,}: {message}")

    def _stop(self) -> None:
        self.finished, self._read, self._rest = True, self._discard, b""

    def _discard(self, payload: bytes) -> None:
        self._tally.skip(OTHER_PACKETS)

    def _lose_place(self) -> None:
        self._read, self._rest, self._from_start = self._search, b"", False
        if self._bmp:
            self._bmp.skip(0, b"")

    def _search(self, payload: bytes) -> None:
        data = self._rest + payload
        bgp_at = None if self._bmp else find_bgp(data)
        if self._from_start and len(data) >= HEADER_LENGTH and bmp.starts_message(data):
            bmp_at: int | None = 0
        else:
            bmp_at = None if self._side.open else find_bmp(data)
        self._rest = b""
        if bmp_at is not None and (bgp_at is None or bmp_at < bgp_at):
            if self._is_bgp:
                # The capture began inside a BMP message, with the BGP message in it.
                self._is_bgp = False
                self._bgp_sessions.withdraw(self._side)
                self._tally.speakers.pop(self._side.source, None)
            self._bmp = self._bmp or self._bmp_sources.decoder(self._side.flow, self._from_start)
            self._read = self._read_bmp
            self._read(data[bmp_at:])
        elif bgp_at is not None:
            self._is_bgp = True
            self._read = self._read_bgp
            self._read(data[bgp_at:])
        else:
            self._rest = data[-_KEPT_WHILE_SEARCHING:]
            self._searched += len(payload)
            if not self.in_session and self._searched >= HEADER_LENGTH:
                self._tally.skip(OTHER_PACKETS)
                if self._searched > _MAX_SEARCHED:
                    self._stop()

    def _read_bgp(self, payload: bytes) -> None:
        data, start, side = self._rest + payload, 0, self._side
        while (start := self._inlet.scan(scanner.BGP, data, start, side.connection)) + HEADER_LENGTH <= len(
            data
        ):
            try:
                end = start + message_length(data, start)
            except BgpError as error:
                self._recover(data[start:], error)
                return
            if end > len(data):
                break
            self._tally.messages += 1
            try:
                self._bgp_sessions.read(side, data[start:end])
            except BgpError as error:
                self._tally.skip(MALFORMED)
                self._warn(f"skipped an {'OPEN' if data[start + 18] == OPEN else 'UPDATE'}: {error}")
            if self.finished:
                return
            start = end
        self._rest = data[start:]

    def _recover(self, rest: bytes, fault: BgpError) -> None:
        if not bmp.starts_message(rest):
            self._tally.skip(MALFORMED)
            self._warn(f"{fault}; reading on from the next message")
        self._lose_place()
        self._rest = rest[-_MAX_SEARCHED:]
        # One fault a packet is passed at once. More would nest without a bound.
        if not self._recovering:
            self._recovering = True
            self._search(b"")
            self._recovering = False

    def _read_bmp(self, payload: bytes) -> None:
        assert self._bmp is not None
        try:
            self._bmp.feed(payload)
        except InputError as error:
            self._tally.skip(MALFORMED)
            self._warn(f"{error}; reading on from the next message")
            self._lose_place()
