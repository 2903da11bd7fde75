"""The records of an MRT file (RFC 6396 §2), and the fields that name their peers."""

import struct
from typing import NamedTuple

from evpn_df._feeds import scanner
from evpn_df._feeds.bgp.messages import BgpError
from evpn_df._feeds.inlet import NO_TIME, Inlet
from evpn_df._feeds.neighbors import Identity
from evpn_df._feeds.recording_file import RecordingFile
from evpn_df._model.address import address_from_octets
from evpn_df._model.errors import InputError

MAX_RECORD_LENGTH = 1 << 24
HEADER = struct.Struct(">IHHI")
TABLE_DUMP_V2, BGP4MP, BGP4MP_ET = 13, 16, 17
PEER_INDEX_TABLE = 1
STATE_CHANGE_AS4, MESSAGE_AS4 = 5, 4
STATE_CHANGES = frozenset({0, STATE_CHANGE_AS4})
MESSAGES = frozenset({1, MESSAGE_AS4, 6, 7, 8, 9, 10, 11})
OTHER_RECORDS = "MRT records of other kinds"

_TYPES = frozenset({11, 12, TABLE_DUMP_V2, BGP4MP, BGP4MP_ET, 32, 33, 48, 49})
_FOUR_OCTET_AS = frozenset({MESSAGE_AS4, STATE_CHANGE_AS4, 7, 9, 11})
_ADDRESS_SIZES = {b"\x00\x01": 4, b"\x00\x02": 16}


def is_mrt(file: RecordingFile) -> bool:
    if len(file.head) < HEADER.size:
        return False
    _, kind, subtype, length = HEADER.unpack_from(file.head)
    return kind in _TYPES and subtype < 32 and length <= MAX_RECORD_LENGTH


class Record(NamedTuple):
    time: float
    kind: int
    subtype: int
    body: bytes

    @property
    def begins_dump(self) -> bool:
        return (self.kind, self.subtype) == (TABLE_DUMP_V2, PEER_INDEX_TABLE)

    @property
    def is_of_session(self) -> bool:
        return self.kind in (BGP4MP, BGP4MP_ET) and (
            self.subtype in MESSAGES or self.subtype in STATE_CHANGES
        )


class Records:
    """A place in a file. It reads no more than it is told to, so that its user can pass on what it has."""

    def __init__(self, file: RecordingFile) -> None:
        self.file = file
        self._data = b""
        self._base = self._start = self._end = 0
        self._needed = HEADER.size

    @property
    def offset(self) -> int:
        return self._base + self._start

    @property
    def is_cut_short(self) -> bool:
        """Ask once `read_on` has failed."""
        return bool(self._data)

    def read_on(self) -> bool:
        """Read enough for the next record, and say whether there is one."""
        self._data = self.file.more(self._data[self._start :], self._needed)
        self._base, self._start = self.offset, 0
        return len(self._data) >= self._needed

    def scan(self, inlet: Inlet, connection: int, records: int) -> Record | None:
        """The next record that the scanner hands back, or None if more must be read. `pass_over` moves beyond it."""
        data = self._data
        self._start = start = inlet.scan(scanner.MRT, data, self._start, connection, records)
        self._needed = HEADER.size
        if start + HEADER.size > len(data):
            return None
        seconds, kind, subtype, length = HEADER.unpack_from(data, start)
        if kind not in _TYPES or length > MAX_RECORD_LENGTH:
            raise InputError(f"byte {self.offset:,}: not an MRT record: type {kind}, {length:,} bytes long")
        self._needed += length
        self._end = start + self._needed
        if self._end > len(data):
            return None
        body = data[start + HEADER.size : self._end]
        if kind == BGP4MP_ET:
            seconds, body = seconds + min(int.from_bytes(body[:4]), 999_999) / 1e6, body[4:]
        return Record(seconds or NO_TIME, kind, subtype, body)

    def pass_over(self) -> None:
        self._start, self._needed = self._end, HEADER.size


class Ends(NamedTuple):
    """The start of a BGP4MP record (RFC 6396 §4.4)."""

    peer: Identity
    local_as: int
    local_address: str
    header: bytes
    """As the scanner knows its table."""
    rest: bytes


def read_ends(record: Record) -> Ends:
    body, as_size = record.body, 4 if record.subtype in _FOUR_OCTET_AS else 2
    asn, local_as = int.from_bytes(body[:as_size]), int.from_bytes(body[as_size : 2 * as_size])
    start = 2 * as_size + 4
    size = _ADDRESS_SIZES.get(body[start - 2 : start], 0)
    if not size or start + 2 * size + 4 > len(body):
        if record.subtype in STATE_CHANGES and len(body) >= start:
            # FRR leaves the interface and the addresses out once it has forgotten an unnumbered neighbor's.
            return Ends(Identity("0.0.0.0", asn=asn), local_as, "", b"", body[-4:])
        raise BgpError("it names no IPv4 or IPv6 peer", 0)
    end = start + 2 * size
    address, local = body[start : start + size], body[start + size : end]
    peer = Identity(address_from_octets(address), "", asn, "", int.from_bytes(body[start - 4 : start - 2]))
    local_address = address_from_octets(local) if any(local) else ""
    return Ends(peer, local_as, local_address, bytes((record.subtype,)) + body[:end], body[end:])


class Fields:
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

    def identifier(self) -> str:
        octets = self.octets(4)
        return address_from_octets(octets) if any(octets) else ""

    def finish(self) -> None:
        if self._start != len(self._data):
            raise BgpError("it is longer than its entries", 0)


class PeerIndex(NamedTuple):
    collector: str
    view: bytes
    peers: list[Identity]


def read_peer_index(record: Record) -> PeerIndex:
    """RFC 6396 §4.3.1."""
    fields = Fields(record.body)
    index = PeerIndex(fields.identifier(), fields.octets(fields.number(2)), [])
    for _ in range(fields.number(2)):
        flags, router_id = fields.number(1), fields.identifier()
        address = address_from_octets(fields.octets(16 if flags & 1 else 4))
        index.peers.append(Identity(address, "", fields.number(4 if flags & 2 else 2), router_id))
    return index
