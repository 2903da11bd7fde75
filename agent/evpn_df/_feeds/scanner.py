"""The C scanner (csrc/scan), typed. scan.h says what each call does."""

import mmap
import os
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Final, NamedTuple

from evpn_df._feeds import tally as reasons
from evpn_df._feeds._native import ffi, lib
from evpn_df._feeds.bgp.update import UpdateDecoder, shared_attributes
from evpn_df._feeds.tally import Tally
from evpn_df._model.address import address_octets
from evpn_df._model.attributes import Attributes
from evpn_df._model.esi import Esi, esi_from_octets, esi_octets
from evpn_df._model.routes import NO_ATTRIBUTES, AdPath, AdPaths, AdRoute
from evpn_df._model.vpn import rd_from_octets

END: Final[int] = lib.SCAN_END
HAND_BACK: Final[int] = lib.SCAN_HAND_BACK
DUE: Final[int] = lib.SCAN_DUE
FULL: Final[int] = lib.SCAN_FULL
BUSY: Final[int] = lib.SCAN_BUSY

LANE_SILENT: Final[int] = lib.SCAN_LANE_SILENT
LANE_OTHER: Final[int] = lib.SCAN_LANE_OTHER
LANE_BGP: Final[int] = lib.SCAN_LANE_BGP
LANE_BMP: Final[int] = lib.SCAN_LANE_BMP

MRT_UPDATES: Final[int] = lib.SCAN_MRT_UPDATES
MRT_DUMP: Final[int] = lib.SCAN_MRT_DUMP
MRT_SURVEY: Final[int] = lib.SCAN_MRT_SURVEY

MOST_KEYS: Final[int] = lib.SCAN_MAX_KEYS

Walk = Callable[..., int]
BGP: Final[Walk] = lib.scan_bgp
BMP: Final[Walk] = lib.scan_bmp
MRT: Final[Walk] = lib.scan_mrt
PCAP: Final[Walk] = lib.scan_pcap
PCAPNG: Final[Walk] = lib.scan_pcapng

_COUNTS = struct.Struct(f"{lib.SCAN_COUNTS}Q")
_SKIPPED = (
    (lib.SCAN_OTHER_PACKETS, reasons.OTHER_PACKETS),
    (lib.SCAN_OTHER_FAMILIES, reasons.OTHER_FAMILIES),
    (lib.SCAN_OTHER_ENTRIES, reasons.OTHER_ENTRIES),
    (lib.SCAN_OTHER_TYPES, reasons.OTHER_TYPES),
    (lib.SCAN_RESERVED_ESIS, reasons.RESERVED_ESI),
)
_NOTHING_COUNTED = bytes(_COUNTS.size)
_RUN = struct.Struct("4I")  # struct scan_run
_PATH = struct.Struct(">8sIBHIH")
_AS_SIZES = {
    None: lib.SCAN_TWO_OCTET_AS | lib.SCAN_FOUR_OCTET_AS,
    False: lib.SCAN_TWO_OCTET_AS,
    True: lib.SCAN_FOUR_OCTET_AS,
}

Run = tuple[int, Esi, bytes, bool]
"""A table's number, a segment, the numbers of its routes' paths, and whether they are withdrawn."""


class Lane(NamedTuple):
    """What the scanner did with a flow that it was lent."""

    octets: int
    evpn_routes: int
    heard: float
    unfinished: bytes


class Scanner:
    """With less `room` it runs full sooner."""

    def __init__(self, tally: Tally, room: int = MOST_KEYS) -> None:
        self.paths = AdPaths()
        """What the numbers of a run stand for. A reset starts a new list."""
        self._tally = tally
        # Most of it is never touched, and so costs nothing.
        self._memory = mmap.mmap(-1, lib.scan_size(), flags=mmap.MAP_PRIVATE)
        with suppress(AttributeError, OSError):
            self._memory.madvise(mmap.MADV_NOHUGEPAGE)
        self.state = state = ffi.from_buffer("struct scan *", self._memory)
        lib.scan_start(state, int.from_bytes(os.urandom(8)), room)
        self._counts, self._runs = ffi.buffer(state.counts), ffi.buffer(state.runs)
        self._numbers, self._key_octets = ffi.buffer(state.numbers), ffi.buffer(state.key_octets)
        self._attributes: list[Attributes] = []
        self._esis: list[Esi] = []

    def walk(self, walk: Walk, data: bytes, start: int, arguments: tuple[int, ...]) -> tuple[int, int]:
        """Why it stopped, and where."""
        state = self.state
        state.at = start
        stop = walk(state, data, len(data), *arguments)
        if (counted := self._counts[:]) != _NOTHING_COUNTED:
            self._counts[:] = _NOTHING_COUNTED
            counts, tally = _COUNTS.unpack(counted), self._tally
            tally.packets += counts[lib.SCAN_PACKETS]
            tally.messages += counts[lib.SCAN_MESSAGES]
            tally.routes += counts[lib.SCAN_ROUTES]
            for index, reason in _SKIPPED:
                if counts[index]:
                    tally.skip(reason, counts[index])
        return stop, state.at

    def admit(
        self,
        connection: int,
        header: bytes,
        decoder: UpdateDecoder,
        table: int,
        source: int,
        await_route: bool,
    ) -> bool:
        """False if it must be reset first."""
        session = decoder.session
        rules = (
            lib.SCAN_READ
            | _AS_SIZES[session.four_octet_as]
            | lib.SCAN_PATH_IDS * decoder.path_ids
            | lib.SCAN_DETECT_PATH_IDS * decoder.detects
            | lib.SCAN_EXTERNAL * session.external
            | lib.SCAN_FROM_TABLE * session.from_table
            | lib.SCAN_AWAIT_ROUTE * await_route
        )
        return bool(lib.scan_table(self.state, connection, header, len(header), rules, table, source))

    def bar(self, connection: int, header: bytes) -> None:
        lib.scan_table(self.state, connection, header, len(header), 0, 0, 0)

    def hold(self, table: int, route: AdRoute) -> int:
        key = _attributes_key(route.attributes)
        stop: int = lib.scan_hold(self.state, table, route.nlri()[2:], route.path_id, key, len(key))
        return stop

    def is_due(self) -> bool:
        return bool(lib.scan_due(self.state))

    def patience(self) -> float | None:
        until: float = lib.scan_patience(self.state)
        return until if until >= 0 else None

    def take(self, esi: Esi | None) -> list[Run]:
        count = lib.scan_take(self.state, esi_octets(esi) if esi else ffi.NULL)
        if not count:
            return []
        self._read_keys()
        runs, esis, numbers, end = [], self._esis, self._numbers, 0
        for segment, table, size, withdrawn in _RUN.iter_unpack(self._runs[: count * _RUN.size]):
            start, end = end, end + 2 * size
            runs.append((table, esis[segment], numbers[start:end], withdrawn > 0))
        return runs

    def _read_keys(self) -> None:
        counts, attributes = self.state.key_count, self._attributes
        if counts[lib.SCAN_SEGMENT] > len(self._esis):
            self._esis += map(esi_from_octets, self._keys(lib.SCAN_SEGMENT, len(self._esis)))
        if counts[lib.SCAN_PATH] > len(self.paths):
            for key in self._keys(lib.SCAN_ATTRIBUTES, len(attributes)):
                attributes.append(shared_attributes(key[1 : 1 + key[0]], key[1 + key[0] :]))
            for key in self._keys(lib.SCAN_PATH, len(self.paths)):
                rd, tag, high, low, path_id, number = _PATH.unpack(key)
                meaning = NO_ATTRIBUTES if number == lib.SCAN_WITHDRAWN else attributes[number]
                self.paths.append(AdPath(rd_from_octets(rd), tag, high << 16 | low, meaning, path_id))

    def _keys(self, kind: int, first: int) -> list[bytes]:
        keys = self.state.keys[kind][first : self.state.key_count[kind]]
        return [self._key_octets[key.at : key.at + key.size] for key in keys]

    def reset(self) -> None:
        lib.scan_reset(self.state)
        self.paths, self._attributes, self._esis = AdPaths(), [], []

    def describe_interface(self, index: int, link_type: int, ticks_per_second: int, offset: int) -> None:
        exact = ticks_per_second < 1 << 53
        lib.scan_interface(self.state, index, link_type, ticks_per_second * exact, offset)

    def lend(self, flow: bytes, carries: int, connection: int, expected: int, unfinished: bytes) -> None:
        lib.scan_lend(self.state, flow, len(flow), carries, connection, expected, unfinished, len(unfinished))

    def recall(self, flow: bytes) -> Lane | None:
        """None if nothing of the flow's data was taken."""
        lane = lib.scan_recall(self.state, flow, len(flow))
        if not lane or not lane.taken:
            return None
        return Lane(lane.taken, lane.routes, lane.heard, ffi.buffer(lane.carry, lane.carried)[:])


@lru_cache(maxsize=1 << 12)
def _attributes_key(attributes: Attributes | None) -> bytes:
    if attributes is None:
        return b""
    next_hop = address_octets(attributes.next_hop)
    return b"".join((bytes((len(next_hop),)), next_hop, *attributes.communities()))
