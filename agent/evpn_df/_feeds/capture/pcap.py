"""The pcap and pcapng containers.

They and the packet headers are read here and not with dpkt, since the scanner must be able to stop and go on at
any record. dpkt also has no reader for a pcapng file of mixed link types.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from evpn_df._feeds import scanner
from evpn_df._feeds.inlet import NO_TIME, Inlet
from evpn_df._feeds.recording_file import RecordingFile
from evpn_df._model.errors import InputError

Packet = tuple[float, int, bytes]
"""The time, the link type and the captured bytes."""

MAX_PACKET_LENGTH = 1 << 20
_MAX_BLOCK_LENGTH = 1 << 24
_MAX_INTERFACES = 1 << 16
_LATEST_TIME = 1 << 34

# The length of a record's header, and the ticks in a second.
_PCAP_VARIANTS = {0xA1B2C3D4: (16, 10**6), 0xA1B23C4D: (16, 10**9), 0xA1B2CD34: (24, 10**6)}
_PCAP_MAGICS = {
    struct.pack(f"{order}I", magic): (order, *variant)
    for magic, variant in _PCAP_VARIANTS.items()
    for order in "<>"
}
_PCAP_HEADER_LENGTH = 24
_SECTION = b"\n\r\r\n"
_BYTE_ORDERS = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}
_INTERFACE, _OBSOLETE_PACKET, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 2, 3, 6
_SHORTEST_BLOCKS = {_INTERFACE: 20, _OBSOLETE_PACKET: 32, _SIMPLE_PACKET: 16, _ENHANCED_PACKET: 32}
_TIME_RESOLUTION, _TIME_OFFSET = 9, 14


class _Interface(NamedTuple):
    link_type: int
    snap_length: int
    ticks_per_second: int
    time_offset: int


def is_capture(file: RecordingFile) -> bool:
    return file.head[:4] in _PCAP_MAGICS or (file.head[:4] == _SECTION and file.head[8:12] in _BYTE_ORDERS)


def read_packets(file: RecordingFile, inlet: Inlet) -> Iterator[Packet | None]:
    """The packets that the scanner hands back, and None after each part of the file."""
    return _pcapng(file, inlet) if file.head.startswith(_SECTION) else _pcap(file, inlet)


def _cut_short(file: RecordingFile, offset: int) -> None:
    file.tally.warn(f"the capture is cut short inside the record at byte {offset:,}")
    file.tally.skip("packets cut short")


def _pcap(file: RecordingFile, inlet: Inlet) -> Iterator[Packet | None]:
    order, header, ticks_per_second = _PCAP_MAGICS[file.head[:4]]
    data = file.more(b"", _PCAP_HEADER_LENGTH)
    if len(data) < _PCAP_HEADER_LENGTH:
        _cut_short(file, 0)
        return
    link_type = struct.unpack_from(f"{order}I", data, 20)[0] & 0xFFFF
    inlet.scanner.describe_interface(0, link_type, ticks_per_second, 0)
    unpack = struct.Struct(f"{order}III").unpack_from
    offset, start, needed = 0, _PCAP_HEADER_LENGTH, header
    while len(data := file.more(data[start:], needed)) >= needed:
        offset, start, size, needed = offset + start, 0, len(data), header
        while (start := inlet.scan(scanner.PCAP, data, start, order == ">", header)) + header <= size:
            seconds, ticks, length = unpack(data, start)
            if length > MAX_PACKET_LENGTH or not (length or seconds):
                raise InputError(f"byte {offset + start:,}: not a pcap record: it claims {length:,} bytes")
            if (end := start + header + length) > size:
                needed += length
                break
            yield seconds + ticks / ticks_per_second, link_type, data[start + header : end]
            start = end
        yield None
    if data:
        _cut_short(file, offset + start)


def _pcapng(file: RecordingFile, inlet: Inlet) -> Iterator[Packet | None]:
    order = "<"
    interfaces: list[_Interface] = []
    data = b""
    offset = start = 0
    needed = 12
    while len(data := file.more(data[start:], needed)) >= needed:
        offset, start, size, needed = offset + start, 0, len(data), 12
        while (start := inlet.scan(scanner.PCAPNG, data, start, order == ">")) + 12 <= size:
            if data.startswith(_SECTION, start):
                for index in range(len(interfaces)):
                    inlet.scanner.describe_interface(index, 0, 0, 0)
                order, interfaces = _BYTE_ORDERS.get(data[start + 8 : start + 12], order), []
            kind, length = struct.unpack_from(order + "II", data, start)
            if length % 4 or not _SHORTEST_BLOCKS.get(kind, 12) <= length <= _MAX_BLOCK_LENGTH:
                raise InputError(f"byte {offset + start:,}: not a pcapng block: it claims {length:,} bytes")
            if (end := start + length) > size:
                needed = length
                break
            if kind in (_ENHANCED_PACKET, _OBSOLETE_PACKET):
                layout = "IIII" if kind == _ENHANCED_PACKET else "HxxIII"
                index, high, low, captured = struct.unpack_from(order + layout, data, start + 8)
                if index >= len(interfaces) or captured > length - 32:
                    raise InputError(
                        f"byte {offset + start:,}: a packet of {captured:,} bytes on interface {index} "
                        "does not fit its block, or that interface is not described"
                    )
                link_type, _, ticks_per_second, time_offset = interfaces[index]
                seconds, ticks = divmod(high << 32 | low, ticks_per_second)
                time = seconds + ticks / ticks_per_second + time_offset
                packet = data[start + 28 : start + 28 + captured]
                yield time if 0 <= time < _LATEST_TIME else NO_TIME, link_type, packet
            elif kind == _SIMPLE_PACKET and interfaces:
                (original,) = struct.unpack_from(order + "I", data, start + 8)
                captured = min(original, interfaces[0].snap_length or original, length - 16)
                yield NO_TIME, interfaces[0].link_type, data[start + 12 : start + 12 + captured]
            elif kind == _INTERFACE and len(interfaces) < _MAX_INTERFACES:
                new = _interface(order, data[start + 8 : end - 4])
                inlet.scanner.describe_interface(
                    len(interfaces), new.link_type, new.ticks_per_second, new.time_offset
                )
                interfaces.append(new)
            start = end
        yield None
    if data:
        _cut_short(file, offset + start)


def _interface(order: str, body: bytes) -> _Interface:
    link_type, snap_length = struct.unpack_from(f"{order}HxxI", body)
    ticks_per_second, time_offset = 10**6, 0
    start = 8
    while start + 4 <= len(body):
        code, length = struct.unpack_from(f"{order}HH", body, start)
        value = body[start + 4 : start + 4 + length]
        if code == _TIME_RESOLUTION and len(value) == 1:
            ticks_per_second = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
        elif code == _TIME_OFFSET and len(value) == 8:
            (time_offset,) = struct.unpack(f"{order}q", value)
        start += 4 + length + -length % 4
    return _Interface(link_type, snap_length, ticks_per_second, time_offset)
