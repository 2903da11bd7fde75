"""MRT files (RFC 6396, RFC 8050): BGP4MP messages and state changes, and TABLE_DUMP_V2 snapshots."""

import struct
from collections.abc import Iterator

from evpn_df._feeds.bgp.messages import (
    EVPN_OCTETS,
    NOTIFICATION,
    UPDATE,
    BgpError,
    ErrorCode,
    Notification,
    message_at,
)
from evpn_df._feeds.bgp.path_attributes import Session
from evpn_df._feeds.bgp.update import MALFORMED, UpdateDecoder
from evpn_df._feeds.recording_file import NO_TIME, RecordingFile
from evpn_df._model.address import address_from_octets
from evpn_df._model.errors import InputError
from evpn_df._model.events import Batch, EndOfSync, Event, PeerDown, SourceUp
from evpn_df._model.routes import Peer, View

SOURCE = "mrt"
MAX_RECORD_LENGTH = 1 << 24
HEADER = struct.Struct(">IHHI")
TABLE_DUMP_V2, BGP4MP, BGP4MP_ET = 13, 16, 17
STATE_CHANGE_AS4, MESSAGE_AS4 = 5, 4
ESTABLISHED = 6

_TYPES = frozenset({11, 12, TABLE_DUMP_V2, BGP4MP, BGP4MP_ET, 32, 33, 48, 49})
_PEER_INDEX_TABLE, _RIB_GENERIC, _RIB_GENERIC_ADD_PATH = 1, 6, 12
_STATE_CHANGES = frozenset({0, STATE_CHANGE_AS4})
_MESSAGES = frozenset({1, MESSAGE_AS4, 6, 7, 8, 9, 10, 11})
_FOUR_OCTET_AS = frozenset({MESSAGE_AS4, STATE_CHANGE_AS4, 7, 9, 11})
_SENT = frozenset({6, 7, 10, 11})
_ADD_PATH = frozenset({8, 9, 10, 11})
_ADDRESS_SIZES = {b"\x00\x01": 4, b"\x00\x02": 16}
_SPARE_CONNECTION = frozenset({(ErrorCode.CEASE, 5), (ErrorCode.CEASE, 7)})
_MAX_TABLES = 1 << 16
_OTHER_RECORDS = "MRT records of other kinds"


def is_mrt(file: RecordingFile) -> bool:
    if len(file.head) < HEADER.size:
        return False
    _, kind, subtype, length = HEADER.unpack_from(file.head)
    return kind in _TYPES and subtype < 32 and length <= MAX_RECORD_LENGTH


def read_mrt(file: RecordingFile) -> Iterator[Batch]:
    tally, sessions, dump = file.tally, _Sessions(file), _TableDump(file)
    data = b""
    offset = start = 0
    needed = HEADER.size
    time = NO_TIME
    while len(data := file.more(data[start:], needed)) >= needed:
        offset, start, size = offset + start, 0, len(data)
        events: list[Event] = []
        while size - start >= (needed := HEADER.size):
            seconds, kind, subtype, length = HEADER.unpack_from(data, start)
            if kind not in _TYPES or length > MAX_RECORD_LENGTH:
                if events:
                    yield Batch(time, SOURCE, events)
                raise InputError(
                    f"byte {offset + start:,}: not an MRT record: type {kind}, {length:,} bytes long"
                )
            body = start + needed
            if (end := body + length) > size:
                needed += length
                break
            if kind == BGP4MP_ET:
                seconds += min(int.from_bytes(data[body : body + 4]), 999_999) / 1e6
                body += 4
            if dump.is_open and (kind != TABLE_DUMP_V2 or subtype == _PEER_INDEX_TABLE):
                yield Batch(time, SOURCE, [*events, dump.close()])
                events = []
            if seconds != time and events:
                yield Batch(time, SOURCE, events)
                events = []
            time = seconds or NO_TIME
            tally.messages += 1
            try:
                if kind in (BGP4MP_ET, BGP4MP):
                    end = sessions.read(subtype, data, start, body, end, events)
                elif kind == TABLE_DUMP_V2:
                    events += dump.read(subtype, data[body:end])
                else:
                    tally.skip(_OTHER_RECORDS)
            except BgpError as error:
                tally.skip(MALFORMED)
                tally.warn(f"skipped the MRT record at byte {offset + start:,}: {error}")
            start = end
        if events:
            yield Batch(time, SOURCE, events)
    if data:
        tally.warn(f"the file is cut short inside the MRT record at byte {offset + start:,}")
        tally.skip("messages cut short")
    elif dump.is_open:
        yield Batch(time, SOURCE, [dump.close()])


class _Sessions:
    """BGP4MP records."""

    def __init__(self, file: RecordingFile) -> None:
        self._file = file
        self._tables: dict[tuple[int, bytes], UpdateDecoder] = {}
        """By subtype, and the octets that name the session's two ends."""

    def read(self, subtype: int, data: bytes, record: int, start: int, end: int, events: list[Event]) -> int:
        """Read a record, and any after it that differ only in their route. Returns where they end."""
        if subtype not in _MESSAGES and subtype not in _STATE_CHANGES:
            self._file.tally.skip(_OTHER_RECORDS)
            return end
        addresses = start + (12 if subtype in _FOUR_OCTET_AS else 8)
        size = _ADDRESS_SIZES.get(data[addresses - 2 : addresses], 0)
        body = addresses + 2 * size
        if not size or body + 4 > end:
            # FRR writes such state changes for a peer whose address it does not know yet.
            if subtype in _STATE_CHANGES:
                self._file.tally.skip(_OTHER_RECORDS)
                return end
            raise BgpError("it names no IPv4 or IPv6 peer", 0)
        ends = data[start:body]
        table = self._tables.get((subtype, ends)) or self._add_table(subtype, ends, size)
        length = end - body
        if subtype in _STATE_CHANGES:
            old, new = struct.unpack_from(">HH", data, body)
            if old == ESTABLISHED != new:
                events.append(PeerDown(table.peer.name))
        elif count := table.read_known(data, record, len(data), length, events, data[record:body]):
            self._file.tally.messages += count - 1
            return record + count * (end - record)
        elif (message := message_at(data[body:end]))[18] == UPDATE:
            events += table.decode(message)
        elif message[18] == NOTIFICATION and _ends_established_session(Notification.decode(message)):
            events.append(PeerDown(table.peer.name))
        return end

    def _add_table(self, subtype: int, ends: bytes, size: int) -> UpdateDecoder:
        if len(self._tables) >= _MAX_TABLES:
            raise InputError(f"more than {_MAX_TABLES:,} peer tables, the most that are read")
        as_size = 4 if subtype in _FOUR_OCTET_AS else 2
        name = address_from_octets(ends[-2 * size : -size])
        if any(ends[-size:]):
            self._file.local_addresses[name] = address_from_octets(ends[-size:])
        table = self._tables[subtype, ends] = UpdateDecoder(
            Peer(name, View.ADJ_RIB_OUT if subtype in _SENT else View.ADJ_RIB_IN),
            self._file.tally,
            self._file.add_path,
            declared=subtype in _ADD_PATH,
            session=Session(external=ends[:as_size] != ends[as_size : 2 * as_size]),
        )
        return table


def _ends_established_session(notification: Notification) -> bool:
    """A record names only the peer, so the end of a second connection to it must be told by its reason."""
    return (
        notification.code != ErrorCode.OPEN_MESSAGE_ERROR
        and (notification.code, notification.subcode) not in _SPARE_CONNECTION
    )


class _Fields:
    """Reads a record from the front."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._start = 0

    def octets(self, count: int) -> bytes:
        start, self._start = self._start, self._start + count
        if self._start > len(self._data):
            raise BgpError("a field runs past its end", 0)
        return self._data[start : self._start]

    def number(self, size: int) -> int:
        return int.from_bytes(self.octets(size))

    def finish(self) -> None:
        if self._start != len(self._data):
            raise BgpError("it is longer than its entries", 0)


class _TableDump:
    """TABLE_DUMP_V2 records. A dump is the whole table, so it replaces what came before it in the file."""

    def __init__(self, file: RecordingFile) -> None:
        self.is_open = False
        self._file = file
        self._peers: list[UpdateDecoder] = []

    def close(self) -> Event:
        self.is_open = False
        return EndOfSync()

    def read(self, subtype: int, record: bytes) -> list[Event]:
        if subtype == _PEER_INDEX_TABLE:
            self._read_peers(_Fields(record))
            self.is_open = True
            return [SourceUp()]
        if subtype not in (_RIB_GENERIC, _RIB_GENERIC_ADD_PATH) or not record.startswith(EVPN_OCTETS, 4):
            self._file.tally.skip("table entries of other address families")
            return []
        if subtype == _RIB_GENERIC:
            nlri, entries = _entries(record, id_in_nlri=False, id_in_entry=False)
        else:
            try:
                nlri, entries = _entries(record, id_in_nlri=True, id_in_entry=False)  # RFC 8050 §4.2
            except BgpError:
                # Some writers put it in each entry, as §4.1 has it for IPv4 and IPv6.
                nlri, entries = _entries(record, id_in_nlri=False, id_in_entry=True)
        events: list[Event] = []
        for index, path_id, attributes in entries:
            if index >= len(self._peers):
                raise BgpError(f"peer {index} is not in a PEER_INDEX_TABLE before it", 0)
            events += self._peers[index].table_entry(nlri, attributes, path_id)
        return events

    def _read_peers(self, fields: _Fields) -> None:
        self._peers = []
        fields.octets(4)
        fields.octets(fields.number(2))
        for _ in range(fields.number(2)):
            flags = fields.number(1)
            fields.octets(4)
            peer = Peer(address_from_octets(fields.octets(16 if flags & 1 else 4)))
            fields.octets(4 if flags & 2 else 2)
            self._peers.append(UpdateDecoder(peer, self._file.tally, session=Session(from_table=True)))


def _entries(
    record: bytes, *, id_in_nlri: bool, id_in_entry: bool
) -> tuple[bytes, list[tuple[int, int, bytes]]]:
    """The route, and the peer index, path identifier and attributes of each of its paths."""
    fields = _Fields(record[7:])
    path_id = fields.number(4 * id_in_nlri)
    nlri = fields.octets(2)
    nlri += fields.octets(nlri[1])
    entries = []
    for _ in range(fields.number(2)):
        index, _learned = fields.number(2), fields.number(4)
        entries.append((index, fields.number(4) if id_in_entry else path_id, fields.octets(fields.number(2))))
    fields.finish()
    return nlri, entries
