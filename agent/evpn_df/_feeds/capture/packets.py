"""From a captured packet to the TCP segment in it: link, IP and TCP headers."""

import struct
from collections.abc import Callable
from typing import NamedTuple, Self

from evpn_df._model.address import Address, Endpoint, address_from_octets

Segment = tuple[bytes, int, int, int, bytes, int]
"""The flow key, the sequence and acknowledgment numbers, the flags, the payload, and how much more of the
payload the snap length cut off. The key is both addresses and then both ports."""

FIN, SYN, RST, ACK = 0x01, 0x02, 0x04, 0x10
ETHERNET = 1

_IP_TYPES = (b"\x08\x00", b"\x86\xdd")
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_MPLS_TYPE = b"\x88\x47"
_TCP = 6
_IPV6_OPTIONS = (0, 43, 60)
_AUTHENTICATION = 51
_NOT_IP = 1 << 30
"""An offset beyond any packet."""
_TCP_HEADER = struct.Struct(">4sIIBB")


class Flow(NamedTuple):
    """One direction of a TCP connection."""

    sender: Endpoint
    receiver: Endpoint

    @classmethod
    def of(cls, key: bytes) -> Self:
        size = (len(key) - 4) // 2
        sender: Address = address_from_octets(key[:size])
        receiver: Address = address_from_octets(key[size:-4])
        return cls(Endpoint(sender, int.from_bytes(key[-4:-2])), Endpoint(receiver, int.from_bytes(key[-2:])))

    def __str__(self) -> str:
        return f"{self.sender} -> {self.receiver}"


def reversed_key(key: bytes) -> bytes:
    size = (len(key) - 4) // 2
    return key[size:-4] + key[:size] + key[-2:] + key[-4:-2]


def _after_type(packet: bytes, at: int, start: int) -> int:
    """Where IP starts, given the place of an EtherType and of what it describes."""
    while packet[at : at + 2] in _VLAN_TYPES:
        at, start = start + 2, start + 4
    if packet[at : at + 2] == _MPLS_TYPE:
        while start + 4 <= len(packet) and not packet[start + 2] & 1:
            start += 4
        return start + 4
    return start if packet[at : at + 2] in _IP_TYPES else _NOT_IP


def _juniper_ethernet(packet: bytes) -> int:
    """A magic, flags, optional extensions, and then an Ethernet frame or a protocol number and IP."""
    if len(packet) < 6 or not packet.startswith(b"MGC"):
        return _NOT_IP
    start = 6 + int.from_bytes(packet[4:6]) if packet[3] & 0x80 else 4
    return start + 4 if packet[3] & 0x02 else _after_type(packet, start + 12, start + 14)


LINK_TYPES: dict[int, Callable[[bytes], int]] = {
    ETHERNET: lambda packet: _after_type(packet, 12, 14),
    113: lambda packet: _after_type(packet, 14, 16),  # Linux cooked
    276: lambda packet: _after_type(packet, 0, 20),  # Linux cooked v2
    178: _juniper_ethernet,
    **dict.fromkeys((0, 108), lambda _: 4),  # BSD loopback
    **dict.fromkeys((12, 14, 101, 228, 229), lambda _: 0),  # raw IP
}
"""For each, where the IP header of a packet starts."""


def tcp_segment(link_type: int, packet: bytes) -> Segment | None:
    """None for anything but TCP in an unfragmented IP packet of a known link type."""
    if link_type not in LINK_TYPES:
        return None
    return _from_ip(packet[LINK_TYPES[link_type](packet) :])


def _from_ip(packet: bytes) -> Segment | None:
    if len(packet) < 20:
        return None
    # A length of 0 is left by segmentation offload.
    if packet[0] >> 4 == 4 and packet[0] & 0x0F >= 5 and not (packet[6] & 0x3F or packet[7]):
        protocol, addresses, start = packet[9], packet[12:20], 4 * (packet[0] & 0x0F)
        end = int.from_bytes(packet[2:4]) or len(packet)
    elif packet[0] >> 4 == 6:
        protocol, addresses, start = packet[6], packet[8:40], 40
        end = 40 + (int.from_bytes(packet[4:6]) or len(packet) - 40)
    else:
        return None
    while (protocol in _IPV6_OPTIONS or protocol == _AUTHENTICATION) and start + 2 <= len(packet):
        length = 8 + packet[start + 1] * (4 if protocol == _AUTHENTICATION else 8)
        protocol, start = packet[start], start + length
    if protocol != _TCP or start + _TCP_HEADER.size > len(packet):
        return None
    ports, seq, ack, words, flags = _TCP_HEADER.unpack_from(packet, start)
    start += 4 * (words >> 4)
    if words >> 4 < 5 or start > end:
        return None
    payload = packet[start:end]
    return addresses + ports, seq, ack, flags, payload, end - start - len(payload)
