"""The messages of a BMP connection (RFC 7854 §4)."""

import struct
from collections.abc import Callable, Iterator

from evpn_df._feeds import scanner
from evpn_df._feeds.bgp.messages import MARKER, UPDATE, BgpError, message_at
from evpn_df._feeds.bgp.update import AddPath
from evpn_df._feeds.bmp.peers import LOC_RIB_PEER, Peers
from evpn_df._feeds.inlet import NO_TIME, Inlet
from evpn_df._feeds.tally import CUT_SHORT, MALFORMED
from evpn_df._model.errors import InputError
from evpn_df._model.text import printable

VERSION = 3
MAX_MESSAGE_LENGTH = 1 << 20

ROUTE_MONITORING, STATISTICS, PEER_DOWN, PEER_UP, INITIATION, TERMINATION, ROUTE_MIRRORING = range(7)

_COMMON = struct.Struct(">BIB")
_STAMP, _PEER_END = 40, 48
_SYSTEM_DESCRIPTION, _SYSTEM_NAME = 1, 2
_MIRRORED_MESSAGE, _MIRROR_INFORMATION = 0, 1
_ERRORED_PDU, _MESSAGES_LOST = b"\x00\x00", b"\x00\x01"


def starts_message(data: bytes, start: int = 0) -> bool:
    """Whether a BMP message evidently starts here, for telling BMP from other data."""
    if len(data) - start < _COMMON.size:
        return False
    version, length, kind = _COMMON.unpack_from(data, start)
    if version != VERSION or kind > ROUTE_MIRRORING or not _COMMON.size <= length <= MAX_MESSAGE_LENGTH:
        return False
    if kind in (INITIATION, TERMINATION):
        return length < 1 << 16 and data[start + 6 : start + 7] in (b"", b"\x00", bytes((VERSION,)))
    peer_type = data[start + 6 : start + 7]
    marker = data[start + _PEER_END : start + _PEER_END + 16] if kind == ROUTE_MONITORING else b""
    return length > _PEER_END and peer_type <= bytes((LOC_RIB_PEER,)) and MARKER.startswith(marker)


class BmpDecoder:
    """One BMP connection. A faulty message inside sound framing is skipped with a warning.

    `name_source` is asked at each Initiation, and before the first message about a peer if none came.
    With `stamped`, events get the time in their message, and else the inlet's.
    """

    def __init__(
        self,
        inlet: Inlet,
        add_path: AddPath = AddPath.AUTO,
        name_source: Callable[["BmpDecoder"], str] = lambda decoder: "",
        *,
        stamped: bool = False,
    ) -> None:
        self.system_name = ""
        self.initiations = 0
        self.terminated = False
        self.connection = inlet.new_connection()
        self.offset = 0
        """Of the next message, from the start of the stream."""
        self.unfinished = bytearray()
        self._inlet, self._tally = inlet, inlet.tally
        self._add_path, self._name_source, self._stamped = add_path, name_source, stamped
        self._needed = 0
        self._peers: Peers | None = None
        self._routes_seen = False

    def feed(self, data: bytes) -> None:
        """A broken stream raises InputError, after the events that came before it."""
        if self.unfinished:
            if len(self.unfinished) + len(data) < self._needed:
                self.unfinished += data
                return
            data = b"".join((self.unfinished, data))
        routes, start, needed = self._tally.evpn_routes, 0, 0
        while (start := self._inlet.scan(scanner.BMP, data, start, self.connection, self._stamped)) < len(
            data
        ):
            if start + (length := self._length(data, start)) > len(data):
                needed = length
                break
            self._tally.messages += 1
            try:
                self._message(data[start : start + length])
            except BgpError as error:
                self._tally.skip(MALFORMED)
                self._tally.warn(f"skipped the BMP message at byte {self.offset + start:,}: {error}")
            start += length
        self.unfinished, self._needed = bytearray(data[start:]), needed
        self.offset += start
        if self._peers and self._tally.evpn_routes > routes:
            self._peers.speaker.carried_evpn = True

    def skip(self, octets: int, unfinished: bytes) -> None:
        """The scanner was fed so many octets directly, and this is left of them."""
        self.offset += len(self.unfinished) + octets - len(unfinished)
        self.unfinished, self._needed = bytearray(unfinished), 0

    def finish(self) -> None:
        """The stream has ended. Warns if that was inside a message, which is dropped."""
        if self.unfinished:
            self._tally.warn(f"the BMP stream is cut short inside the message at byte {self.offset:,}")
            self._tally.skip(CUT_SHORT)
        self.skip(0, b"")

    def _length(self, data: bytes, start: int) -> int:
        """The length of the message, or of its header while that is incomplete."""
        offset = self.offset + start
        if data[start] != VERSION:
            raise InputError(f"byte {offset:,}: not a BMP message: its version is {data[start]}, expected 3")
        if len(data) - start < _COMMON.size:
            return _COMMON.size
        length, kind = int.from_bytes(data[start + 1 : start + 5]), data[start + 5]
        if not _COMMON.size <= length <= MAX_MESSAGE_LENGTH:
            raise InputError(
                f"byte {offset:,}: a BMP message of {length:,} bytes: expected 6 to {MAX_MESSAGE_LENGTH:,}"
            )
        # RFC 7854 §4.1 has unknown types ignored, but a stream must first show that it is BMP.
        if offset == 0 and kind > ROUTE_MIRRORING:
            raise InputError(f"byte 0: not a BMP message: its type is {kind}, expected 0 to 6")
        return length

    def _message(self, message: bytes) -> None:
        kind = message[5]
        if kind == INITIATION:
            self._initiate(dict(_tlvs(message, _COMMON.size)))
        elif kind == TERMINATION:
            self.terminated = True
        elif kind == STATISTICS or kind > ROUTE_MIRRORING:
            self._tally.skip("BMP statistics and unknown messages")
        elif len(message) < _PEER_END:
            raise BgpError("its per-peer header is incomplete", 0)
        elif message[6] > LOC_RIB_PEER:
            self._tally.skip("BMP messages about unknown peer types")
        else:
            # The Peer Ups and Downs that open a connection tell of the past: FRR gives its boot time.
            self._routes_seen |= kind in (ROUTE_MONITORING, ROUTE_MIRRORING)
            if self._stamped:
                self._inlet.now = _time(message) if self._routes_seen else NO_TIME
            self._peer_message(kind, message[_COMMON.size : _STAMP], message[_PEER_END:])

    def _initiate(self, fields: dict[int, bytes]) -> None:
        self.initiations += 1
        self.terminated = self._routes_seen = False
        self.system_name = _text(fields.get(_SYSTEM_NAME, b""))
        if self._stamped:
            self._inlet.now = NO_TIME
        speaker = self._begin().speaker
        speaker.name, speaker.software = self.system_name, _text(fields.get(_SYSTEM_DESCRIPTION, b""))
        speaker.whole = True

    def _begin(self) -> Peers:
        self.connection = self._inlet.new_connection()
        self._peers = Peers(self._inlet, self.connection, self._name_source(self), self._add_path)
        return self._peers

    def _peer_message(self, kind: int, header: bytes, body: bytes) -> None:
        peers = self._peers or self._begin()
        if kind == ROUTE_MONITORING:
            update = message_at(body)
            if update[18] != UPDATE:
                raise BgpError(f"it holds a BGP message of type {update[18]}, expected an UPDATE", 0)
            peers.monitored(header, update)
        elif kind == PEER_UP:
            peers.up(header, body)
        elif kind == PEER_DOWN:
            peers.down(header, body)
        else:
            fields = list(_tlvs(body, 0))
            messages = [message_at(value) for field, value in fields if field == _MIRRORED_MESSAGE]
            peers.mirrored(
                header,
                [message for message in messages if message[18] == UPDATE],
                errored=(_MIRROR_INFORMATION, _ERRORED_PDU) in fields,
                lost=(_MIRROR_INFORMATION, _MESSAGES_LOST) in fields,
            )


def _time(message: bytes) -> float:
    seconds, microseconds = struct.unpack_from(">II", message, _STAMP)
    return float(seconds + min(microseconds, 999_999) / 1e6) if seconds else NO_TIME


def _text(value: bytes) -> str:
    return printable(value[:255].decode(errors="replace").strip("\x00 \r\n"))


def _tlvs(data: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    while start < len(data):
        end = start + 4 + int.from_bytes(data[start + 2 : start + 4])
        if end > len(data):
            raise BgpError("a TLV runs past its end", 0)
        yield int.from_bytes(data[start : start + 2]), data[start + 4 : end]
        start = end
