"""Routes written in the formats that replay reads, as one iBGP session."""

import struct
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import chain

import msgspec

from evpn_df._feeds.bgp.messages import KEEPALIVE_MESSAGE, Open
from evpn_df._feeds.bgp.update_encoder import UpdateEncoder
from evpn_df._feeds.bmp import decoder as bmp
from evpn_df._feeds.capture.packets import ACK, ETHERNET, SYN
from evpn_df._feeds.mrt import records as mrt
from evpn_df._model.address import Address, address_octets
from evpn_df._model.attributes import Attributes
from evpn_df._model.routes import EsRoute, Route
from evpn_df._replay.busy_table import FAMILIES, Update

History = Iterable[tuple[float, list[Route | Update]]]
"""A bare route gets an UPDATE to itself."""

ASN = 65000
_SENDER, _RECEIVER = Address("192.0.2.254"), Address("192.0.2.253")
_ENDS = address_octets(_SENDER), address_octets(_RECEIVER)
_PORTS = 179, 40179
_OPENS = Open(ASN, 90, _SENDER, FAMILIES).encode(), Open(ASN, 90, _RECEIVER, FAMILIES).encode()
_POST_POLICY = 0x40
_PACKETS_PER_ACKNOWLEDGMENT = 16


@lru_cache(maxsize=1 << 15)
def _surroundings(attributes: Attributes | None, length: int) -> tuple[bytes, bytes]:
    """What goes before and after a route of this length in its UPDATE."""
    encoder = UpdateEncoder(ASN)
    if attributes:
        return encoder.surroundings(attributes, length)
    return encoder.message(None, bytes(length))[:-length], b""


def update(route: Route | Update) -> bytes:
    if isinstance(route, Update):
        return route.message
    nlri = route.nlri()
    return nlri.join(_surroundings(route.attributes, len(nlri)))


def _stamp(time: float) -> tuple[int, int]:
    return divmod(round(time * 1e6), 1_000_000)


def _with_start(history: History) -> tuple[float, History]:
    groups = iter(history)
    first = next(groups)
    return first[0], chain((first,), groups)


def _checksum(data: bytes) -> int:
    """RFC 1071: a ones' complement sum is the remainder by 0xFFFF."""
    return -int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF


class _Connection:
    """Both directions of a TCP connection over Ethernet, as pcap records. Side 0 sends the routes."""

    def __init__(self) -> None:
        self._sent = [0, 0]

    def packet(self, time: float, side: int, payload: bytes = b"", flags: int = ACK) -> bytes:
        other, sent = 1 - side, self._sent
        addresses = _ENDS[side] + _ENDS[other]
        tcp = struct.pack(
            ">HHIIBBH", _PORTS[side], _PORTS[other], sent[side], sent[other], 0x50, flags, 0xFFFF
        )
        pseudo = addresses + struct.pack(">HH", 6, 20 + len(payload))
        tcp += struct.pack(">H2x", _checksum(pseudo + tcp + payload))
        ip = struct.pack(">BxH2xHBB", 0x45, 40 + len(payload), 0x4000, 64, 6)
        ip += _checksum(ip + addresses).to_bytes(2) + addresses
        frame = b"\x02\x00" + _ENDS[other] + b"\x02\x00" + _ENDS[side] + b"\x08\x00" + ip + tcp + payload
        sent[side] = (sent[side] + len(payload) + bool(flags & SYN)) & 0xFFFFFFFF
        return struct.pack("<IIII", *_stamp(time), len(frame), len(frame)) + frame


def write_pcap(history: History) -> Iterator[bytes]:
    start, history = _with_start(history)
    connection = _Connection()
    yield struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 1 << 18, ETHERNET)
    yield connection.packet(start, 1, flags=SYN)
    yield connection.packet(start, 0, flags=SYN | ACK)
    for side in (1, 0):
        yield connection.packet(start, side, _OPENS[side])
    for side in (1, 0):
        yield connection.packet(start, side, KEEPALIVE_MESSAGE)
    for number, (time, routes) in enumerate(history, 1):
        yield connection.packet(time, 0, b"".join(map(update, routes)))
        if number % _PACKETS_PER_ACKNOWLEDGMENT == 0:
            yield connection.packet(time, 1)


def write_bmp(history: History) -> Iterator[bytes]:
    def message(kind: int, body: bytes) -> bytes:
        return struct.pack(">BIB", bmp.VERSION, 6 + len(body), kind) + body

    def peer(time: float) -> bytes:
        return struct.pack(">xB20x4sI4sII", _POST_POLICY, _ENDS[0], ASN, _ENDS[0], *_stamp(time))

    start, history = _with_start(history)
    names = (1, b"evpn-df generate"), (2, b"synthetic")
    yield message(
        bmp.INITIATION, b"".join(struct.pack(">HH", kind, len(name)) + name for kind, name in names)
    )
    ends = struct.pack(">12x4sHH", _ENDS[1], _PORTS[1], _PORTS[0])
    yield message(bmp.PEER_UP, peer(start) + ends + _OPENS[1] + _OPENS[0])
    for time, routes in history:
        header = peer(time)
        yield b"".join(message(bmp.ROUTE_MONITORING, header + update(route)) for route in routes)


def write_mrt(history: History) -> Iterator[bytes]:
    session = struct.pack(">II2xH", ASN, ASN, 1) + b"".join(_ENDS)
    for time, routes in history:
        seconds, microseconds = _stamp(time)
        for route in routes:
            body = microseconds.to_bytes(4) + session + update(route)
            yield mrt.HEADER.pack(seconds, mrt.BGP4MP_ET, mrt.MESSAGE_AS4, len(body)) + body


def write_jsonl(history: History) -> Iterator[bytes]:
    # Protobuf is slow to import, and no other format needs it.
    from google.protobuf.json_format import MessageToDict

    from evpn_df._api.attributes import attributes_message

    @lru_cache(maxsize=1 << 15)
    def meaning(attributes: Attributes | None) -> dict[str, object]:
        if attributes is None:
            return {"withdrawn": True}
        return {"attributes": MessageToDict(attributes_message(attributes), preserving_proto_field_name=True)}

    for time, routes in history:
        for route in chain.from_iterable(
            each.routes if isinstance(each, Update) else (each,) for each in routes
        ):
            key: dict[str, object] = {"esi": route.esi, "rd": route.rd}
            if isinstance(route, EsRoute):
                kind, key["originator"] = "es_route", route.originator
            else:
                kind, key["ethernet_tag"], key["label"] = "ad_route", route.ethernet_tag, route.label
            yield msgspec.json.encode({"time": time, kind: key | meaning(route.attributes)}) + b"\n"


WRITERS: dict[str, Callable[[History], Iterator[bytes]]] = {
    "pcap": write_pcap,
    "bmp": write_bmp,
    "mrt": write_mrt,
    "jsonl": write_jsonl,
}
