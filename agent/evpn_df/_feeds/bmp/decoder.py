"""The BGP Monitoring Protocol (RFC 7854), with Adj-RIB-Out (RFC 8671) and Loc-RIB (RFC 9069)."""

import struct
from collections.abc import Iterator

from msgspec.structs import replace

from evpn_df._feeds.bgp.messages import MARKER, UPDATE, BgpError, Open, message_at
from evpn_df._feeds.bgp.path_attributes import Session
from evpn_df._feeds.bgp.update import MALFORMED, AddPath, UpdateDecoder
from evpn_df._feeds.tally import Tally
from evpn_df._model.address import address_from_octets
from evpn_df._model.errors import InputError
from evpn_df._model.events import Event, PeerDown, PeerUp
from evpn_df._model.routes import AdRoute, EsRoute, Peer, View
from evpn_df._model.text import printable
from evpn_df._model.vpn import rd_from_octets

VERSION = 3
MAX_MESSAGE_LENGTH = 1 << 20
MAX_TABLES = 1 << 16

ROUTE_MONITORING, STATISTICS, PEER_DOWN, PEER_UP, INITIATION, TERMINATION, ROUTE_MIRRORING = range(7)

_COMMON = struct.Struct(">BIB")
_PEER_END = 48
_MONITORING = struct.Struct(">BIB34sQ16sHB")
"""The common and per-peer headers, and the header of the UPDATE after them."""
_LOC_RIB_PEER = 3
_IPV6, _POST_POLICY, _OUTBOUND = 0x80, 0x40, 0x10
_VIEWS = {
    0: View.ADJ_RIB_IN_PRE,
    _POST_POLICY: View.ADJ_RIB_IN,
    _OUTBOUND: View.ADJ_RIB_OUT_PRE,
    _OUTBOUND | _POST_POLICY: View.ADJ_RIB_OUT,
}
_SYSTEM_NAME = 2
_MIRRORED_MESSAGE, _MIRROR_INFORMATION = 0, 1
_ERRORED_PDU, _MESSAGES_LOST = b"\x00\x00", b"\x00\x01"
_REPORTED = Session(from_table=True)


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
    return length > _PEER_END and peer_type <= bytes((_LOC_RIB_PEER,)) and MARKER.startswith(marker)


class BmpDecoder:
    """One BMP connection. A faulty message inside sound framing is skipped with a warning."""

    def __init__(self, tally: Tally, add_path: AddPath = AddPath.AUTO) -> None:
        self.system_name = ""
        self.initiations = 0
        self.terminated = False
        self.time: float | None = None
        """Of the last message that was read."""
        self._tally = tally
        self._add_path = add_path
        self._pending = bytearray()
        self._needed = 0
        self._offset = 0
        self._tables: dict[bytes, UpdateDecoder] = {}
        """By the per-peer header without its time."""
        self._headers: dict[str, list[bytes]] = {}
        self._declared: dict[str, tuple[bool, bool]] = {}
        """By peer: whether its OPENs agreed on path identifiers inbound and outbound."""

    def feed(self, data: bytes) -> Iterator[tuple[float | None, list[Event]]]:
        """The events of each run of messages with one timestamp. Read it to the end before feeding more.

        An Initiation gives an empty list, so that the caller learns `system_name` before any event. A broken
        stream raises InputError, after what came before it.
        """
        if self._pending:
            self._pending += data
            if len(self._pending) < self._needed:
                return
            data = bytes(self._pending)
        tally, tables, unpack = self._tally, self._tables, _MONITORING.unpack_from
        events: list[Event] = []
        start = stamp = needed = 0
        size = len(data)
        try:
            while start < size:
                if size - start >= _MONITORING.size:
                    version, length, kind, header, sent, marker, inner, inner_kind = unpack(data, start)
                    if (
                        (version, kind, inner_kind) == (VERSION, ROUTE_MONITORING, UPDATE)
                        and inner + _PEER_END == length <= size - start
                        and marker == MARKER
                        and (table := tables.get(header))
                    ):
                        if sent != stamp and events:
                            yield _time(stamp), events
                            events = []
                        stamp, body = sent, start + _PEER_END
                        count = table.read_known(data, start, size, inner, events, data[start:body])
                        try:
                            if not count:
                                table.read(data, body, inner, events)
                        except BgpError as error:
                            self._skip(start, error)
                        tally.messages += count or 1
                        start += length * (count or 1)
                        continue
                length = self._length(data, start)
                if length > size - start:
                    needed = length
                    break
                message = data[start : start + length]
                sent = 0 if message[5] in (INITIATION, TERMINATION) else int.from_bytes(message[40:_PEER_END])
                if events and (sent != stamp or message[5] == INITIATION):
                    yield _time(stamp), events
                    events = []
                stamp = sent
                tally.messages += 1
                try:
                    events += self._message(message)
                except BgpError as error:
                    self._skip(start, error)
                if message[5] == INITIATION:
                    yield None, []
                start += length
        except InputError:
            if events:
                yield _time(stamp), events
            raise
        self._pending, self._needed = bytearray(data[start:]), needed
        self._offset += start
        self.time = _time(stamp) or self.time
        if events:
            yield _time(stamp), events

    @property
    def mid_message(self) -> bool:
        return bool(self._pending)

    def finish(self) -> None:
        """The stream has ended. Warns if that was inside a message, which is dropped."""
        if self._pending:
            self._tally.warn(f"the BMP stream is cut short inside the message at byte {self._offset:,}")
            self._tally.skip("messages cut short")
        self.discard()

    def discard(self) -> None:
        """Drop an unfinished message. What is fed next starts a new one."""
        self._offset += len(self._pending)
        self._pending.clear()

    def _length(self, data: bytes, start: int) -> int:
        """The length of the message, or of its header while that is incomplete."""
        offset = self._offset + start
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

    def _skip(self, start: int, error: BgpError) -> None:
        self._tally.skip(MALFORMED)
        self._tally.warn(f"skipped the BMP message at byte {self._offset + start:,}: {error}")

    def _message(self, message: bytes) -> list[Event]:
        kind = message[5]
        if kind == INITIATION:
            self.initiations += 1
            self.terminated = False
            name = dict(_tlvs(message, _COMMON.size)).get(_SYSTEM_NAME, b"")
            self.system_name = printable(name[:255].decode(errors="replace").strip("\x00 \r\n"))
        elif kind == TERMINATION:
            self.terminated = True
        elif kind == STATISTICS or kind > ROUTE_MIRRORING:
            self._tally.skip("BMP statistics and unknown messages")
        elif len(message) < _PEER_END:
            raise BgpError("its per-peer header is incomplete", 0)
        elif message[6] > _LOC_RIB_PEER:
            self._tally.skip("BMP messages about unknown peer types")
        else:
            return self._peer_message(kind, message[6:40], message[_PEER_END:])
        return []

    def _peer_message(self, kind: int, header: bytes, body: bytes) -> list[Event]:
        if kind == ROUTE_MONITORING:
            update = message_at(body)
            if update[18] != UPDATE:
                raise BgpError(f"it holds a BGP message of type {update[18]}, expected an UPDATE", 0)
            return self._table(header).decode(update)
        if kind == ROUTE_MIRRORING:
            return self._mirrored(header, body)
        name = _peer_name(header)
        for known in self._headers.pop(name, ()):
            del self._tables[known]
        self._declared.pop(name, None)
        if kind == PEER_DOWN:
            return [PeerDown(name)]
        first = message_at(body, 20)
        sent = Open.decode(first)
        if header[0] == _LOC_RIB_PEER:
            # RFC 9069 §5.2: the OPEN is made up, and any mention of ADD-PATH means path identifiers.
            received, declared = sent, (sent.add_path_send or sent.add_path_receive, False)
        else:
            received = Open.decode(message_at(body, 20 + len(first)))
            declared = received.sends_path_ids_to(sent), sent.sends_path_ids_to(received)
        if any(declared):
            _check_room(len(self._declared))
            self._declared[name] = declared
        return [PeerUp(name)] if sent.evpn and received.evpn else []

    def _mirrored(self, header: bytes, body: bytes) -> list[Event]:
        """RFC 7854 §4.7. These are the peer's messages as received, so before policy."""
        table = self._table(header[:1] + bytes((header[1] & ~_POST_POLICY,)) + header[2:])
        events: list[Event] = []
        errored = False
        for kind, value in _tlvs(body, 0):
            if (kind, value) == (_MIRROR_INFORMATION, _MESSAGES_LOST):
                self._tally.warn(f"the router lost mirrored messages from {table.peer.name}")
            elif (kind, value) == (_MIRROR_INFORMATION, _ERRORED_PDU):
                errored = True
            elif kind == _MIRRORED_MESSAGE and (mirrored := message_at(value))[18] == UPDATE:
                events += table.decode(mirrored)
        if errored:
            return [
                replace(event, attributes=None) for event in events if isinstance(event, AdRoute | EsRoute)
            ]
        return events

    def _table(self, header: bytes) -> UpdateDecoder:
        if header not in self._tables:
            _check_room(len(self._tables))
            name = _peer_name(header)
            view = (
                View.LOC_RIB if header[0] == _LOC_RIB_PEER else _VIEWS[header[1] & (_OUTBOUND | _POST_POLICY)]
            )
            inbound, outbound = self._declared.get(name, (False, False))
            declared = outbound if view in (View.ADJ_RIB_OUT, View.ADJ_RIB_OUT_PRE) else inbound
            self._tables[header] = UpdateDecoder(
                Peer(name, view), self._tally, self._add_path, declared=declared, session=_REPORTED
            )
            self._headers.setdefault(name, []).append(header)
        return self._tables[header]


def _check_room(tables: int) -> None:
    if tables >= MAX_TABLES:
        raise InputError(f"the router reports more than {MAX_TABLES:,} peer tables, the most that are read")


def _time(stamp: int) -> float | None:
    seconds = stamp >> 32
    return seconds + min(stamp & 0xFFFFFFFF, 999_999) / 1e6 if seconds else None


def _peer_name(header: bytes) -> str:
    ipv6 = header[0] != _LOC_RIB_PEER and header[1] & _IPV6
    address = address_from_octets(header[10:26] if ipv6 else header[22:26])
    return f"{address}@{rd_from_octets(header[2:10])}" if any(header[2:10]) else address


def _tlvs(data: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    while start < len(data):
        end = start + 4 + int.from_bytes(data[start + 2 : start + 4])
        if end > len(data):
            raise BgpError("a TLV runs past its end", 0)
        yield int.from_bytes(data[start : start + 2]), data[start + 4 : end]
        start = end
