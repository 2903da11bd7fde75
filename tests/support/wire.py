"""BGP, BMP, MRT and capture builders, written from the RFCs. They share no code with the product.

route = announce(es_nlri(ESI, "192.0.2.1"), next_hop="192.0.2.1", communities=[df_election(2, 200)])
stream = initiation() + peer_up("192.0.2.1") + monitoring("192.0.2.1", route, time=100)
session = Tcp(); capture = pcap(session.handshake() + session.send(route))
"""

import struct
from ipaddress import ip_address

ESI = "00:11:22:33:44:55:66:77:88:99"
PER_ES = 0xFFFFFFFF
EVPN = struct.pack("!HB", 25, 70)
IPV4_UNICAST = struct.pack("!HB", 1, 1)


def ip(text):
    return ip_address(text).packed


# EVPN routes (RFC 7432 §7) and extended communities


def rd(text):
    administrator, number = text.split(":")
    if "." in administrator:
        return struct.pack("!H4sH", 1, ip(administrator), int(number))
    return struct.pack("!HHI", 0, int(administrator), int(number))


def nlri(kind, body, path_id=None):
    return (b"" if path_id is None else struct.pack("!I", path_id)) + bytes([kind, len(body)]) + body


def es_nlri(esi=ESI, originator="192.0.2.1", distinguisher=None, path_id=None):
    distinguisher = distinguisher or ("65000:1" if ":" in originator else f"{originator}:1")
    address = bytes([8 * len(ip(originator))]) + ip(originator)
    return nlri(4, rd(distinguisher) + bytes.fromhex(esi.replace(":", "")) + address, path_id)


def ad_nlri(esi=ESI, distinguisher="192.0.2.1:1", tag=PER_ES, label=0, path_id=None):
    body = rd(distinguisher) + bytes.fromhex(esi.replace(":", "")) + struct.pack("!I", tag)
    return nlri(1, body + struct.pack("!I", label)[1:], path_id)


def multicast_nlri(originator="192.0.2.1", path_id=None):
    return nlri(3, rd(f"{originator}:1") + bytes(4) + b"\x20" + ip(originator), path_id)


def df_election(algorithm, preference=0, *, dont_preempt=False, ac_df=False):
    return struct.pack("!BBBBBBH", 6, 6, algorithm, 0x80 * dont_preempt + 0x40 * ac_df, 0, 0, preference)


def route_target(asn, number):
    return struct.pack("!BBHI", 0, 2, asn, number)


def es_import(esi=ESI):
    return b"\x06\x02" + bytes.fromhex(esi.replace(":", ""))[1:7]


# BGP (RFC 4271, RFC 4760)


def message(kind, body=b""):
    return b"\xff" * 16 + struct.pack("!HB", 19 + len(body), kind) + body


KEEPALIVE = message(4)


def notification(code=6, subcode=2, data=b""):
    return message(3, bytes([code, subcode]) + data)


def capability(code, value=b""):
    return bytes([code, len(value)]) + value


def graceful_restart(seconds=120, *, evpn=True, forwarding=True, notification=False):
    """RFC 4724 §3, with the N bit of RFC 8538."""
    return capability(
        64, struct.pack("!H", 0x4000 * notification | seconds) + (EVPN + bytes([0x80 * forwarding])) * evpn
    )


def open_message(
    asn=65000, router_id="192.0.2.1", hold_time=90, *, evpn=True, four_octet_as=True, add_path=0, more=()
):
    """`add_path` is 1 to receive, 2 to send, 3 for both. Each capability has a parameter of its own."""
    offered = [capability(1, struct.pack("!HBB", *((25, 0, 70) if evpn else (1, 0, 1)))), *more]
    if four_octet_as:
        offered.append(capability(65, struct.pack("!I", asn)))
    if add_path:
        offered.append(capability(69, EVPN + bytes([add_path])))
    parameters = b"".join(bytes([2, len(each)]) + each for each in offered)
    fixed = struct.pack(
        "!BHH4sB", 4, asn if asn < 65536 else 23456, hold_time, ip(router_id), len(parameters)
    )
    return message(1, fixed + parameters)


def attribute(flags, kind, value):
    if flags & 0x10 or len(value) > 255:
        return struct.pack("!BBH", flags | 0x10, kind, len(value)) + value
    return struct.pack("!BBB", flags, kind, len(value)) + value


ORIGIN = attribute(0x40, 1, b"\x00")
EMPTY_AS_PATH = attribute(0x40, 2, b"")
LOCAL_PREF = attribute(0x40, 5, struct.pack("!I", 100))
MANDATORY = ORIGIN + EMPTY_AS_PATH + LOCAL_PREF


def mp_reach(routes, next_hop="192.0.2.1", family=EVPN):
    hop = ip(next_hop) if isinstance(next_hop, str) else next_hop
    return attribute(0x80, 14, family + bytes([len(hop)]) + hop + b"\x00" + routes)


def mp_unreach(routes, family=EVPN):
    return attribute(0x80, 15, family + routes)


def extended_communities(communities):
    return attribute(0xC0, 16, b"".join(communities)) if communities else b""


def update(*attributes, withdrawn=b"", announced=b""):
    joined = b"".join(attributes)
    body = struct.pack("!H", len(withdrawn)) + withdrawn + struct.pack("!H", len(joined)) + joined
    return message(2, body + announced)


def announce(*routes, next_hop="192.0.2.1", communities=()):
    return update(MANDATORY, mp_reach(b"".join(routes), next_hop), extended_communities(communities))


def withdraw(*routes):
    return update(mp_unreach(b"".join(routes)))


END_OF_RIB = withdraw()


# BMP (RFC 7854, RFC 8671, RFC 9069)

POST_POLICY, ADJ_RIB_OUT = 0x40, 0x10
LOC_RIB = 3


def bmp(kind, body):
    return struct.pack("!BIB", 3, 6 + len(body), kind) + body


def tlv(kind, value):
    return struct.pack("!HH", kind, len(value)) + value


def peer_header(peer, *, time=0, flags=0, peer_type=0, distinguisher=None, asn=65000, router_id=None):
    flags |= 0x80 * (":" in peer)
    identity = struct.pack("!I4sII", asn, ip(router_id or peer)[-4:], int(time), round(time % 1 * 1e6))
    octets = rd(distinguisher) if distinguisher else bytes(8)
    return bytes([peer_type, flags]) + octets + ip(peer).rjust(16, b"\x00") + identity


def initiation(name="router", software="a test router"):
    return bmp(4, tlv(1, software.encode()) + tlv(2, name.encode() if isinstance(name, str) else name))


def termination():
    return bmp(5, tlv(1, b"\x00\x00"))


def peer_up(peer, sent=None, received=None, *, local="192.0.2.254", port=40000, **header):
    ends = ip(local).rjust(16, b"\x00") + struct.pack("!HH", 179, port)
    return bmp(
        3, peer_header(peer, **header) + ends + (sent or open_message()) + (received or open_message())
    )


def peer_down(peer, reason=b"\x04", **header):
    return bmp(2, peer_header(peer, **header) + reason)


def monitoring(peer, bgp_message, **header):
    return bmp(0, peer_header(peer, **header) + bgp_message)


def mirroring(peer, bgp_message=None, information=None, **header):
    body = b"" if information is None else tlv(1, struct.pack("!H", information))
    return bmp(6, peer_header(peer, **header) + body + (tlv(0, bgp_message) if bgp_message else b""))


# MRT (RFC 6396, RFC 8050)


def mrt(time, kind, subtype, body):
    if kind == 17:
        body = struct.pack("!I", round(time % 1 * 1e6)) + body
    return struct.pack("!IHHI", int(time), kind, subtype, len(body)) + body


def bgp4mp(time, peer, body, *, subtype=4, kind=16, local=None, asn=65000, interface=0):
    local = local or ("2001:db8::fe" if ":" in peer else "192.0.2.254")
    systems = struct.pack("!II" if subtype in (4, 5, 7, 9, 11) else "!HH", asn, 65000)
    ends = struct.pack("!HH", interface, 2 if ":" in peer else 1) + ip(peer) + ip(local)
    return mrt(time, kind, subtype, systems + ends + body)


def state_change(time, peer, old, new, subtype=5, **ends):
    return bgp4mp(time, peer, struct.pack("!HH", old, new), subtype=subtype, **ends)


def peer_index_table(time, peers, collector="192.0.2.254"):
    entries = b"".join(
        bytes([2 + (":" in peer)]) + ip(peer)[-4:] + ip(peer) + struct.pack("!I", 65000) for peer in peers
    )
    return mrt(time, 13, 1, ip(collector) + struct.pack("!H4sH", 4, b"view", len(peers)) + entries)


def rib_entry(index, next_hop, communities=(), *, path_id=None, reach=None):
    reach = reach or attribute(0x80, 14, bytes([len(ip(next_hop))]) + ip(next_hop))
    attributes = MANDATORY + reach + extended_communities(communities)
    identifier = b"" if path_id is None else struct.pack("!I", path_id)
    return struct.pack("!HI", index, 1) + identifier + struct.pack("!H", len(attributes)) + attributes


def rib_generic(time, route, entries, subtype=6):
    return mrt(
        time, 13, subtype, bytes(4) + EVPN + route + struct.pack("!H", len(entries)) + b"".join(entries)
    )


# Captures

FIN, SYN, RST, ACK = 0x01, 0x02, 0x04, 0x10


class Tcp:
    """One connection. Each method gives a list of (time, IP packet); side 0 is the client."""

    def __init__(self, client=("192.0.2.1", 40000), server=("192.0.2.254", 179), *, time=1000.0, start=5000):
        self.ends = client, server
        self.next = [start, 77000]
        self.time = time

    def packet(self, side, flags, payload=b""):
        (source, source_port), (target, target_port) = self.ends[side], self.ends[1 - side]
        numbers = self.next[side] % 2**32, self.next[1 - side] % 2**32
        segment = struct.pack("!HHIIBBHHH", source_port, target_port, *numbers, 0x60, flags, 65535, 0, 0)
        segment += b"\x01\x01\x01\x00" + payload
        self.next[side] += len(payload) + bool(flags & (SYN | FIN))
        self.time += 1 / 64
        if ":" in source:
            header = struct.pack("!IHBB", 6 << 28, len(segment), 6, 64)
        else:
            header = struct.pack("!BBHHHBBH", 0x45, 0, 20 + len(segment), 0, 0x4000, 64, 6, 0)
        return [(self.time, header + ip(source) + ip(target) + segment)]

    def handshake(self):
        return self.packet(0, SYN) + self.packet(1, SYN | ACK) + self.packet(0, ACK)

    def establish(self, **options):
        """The handshake, and an OPEN and a KEEPALIVE each way."""
        packets = self.handshake()
        for bgp_message in (open_message(**options), KEEPALIVE):
            packets += self.send(bgp_message) + self.send(bgp_message, side=1)
        return packets

    def send(self, data, side=0, size=1400):
        pieces = (data[start : start + size] for start in range(0, len(data), size))
        return [packet for piece in pieces for packet in self.packet(side, ACK, piece)]


def _ether_type(packet):
    return b"\x86\xdd" if packet[0] >> 4 == 6 else b"\x08\x00"


_MACS = bytes.fromhex("020000000001 020000000002")

LINKS = {
    "ethernet": (1, lambda packet: (_MACS + _ether_type(packet) + packet).ljust(60, b"\x00")),
    "ethernet-fcs": (1, lambda packet: _MACS + _ether_type(packet) + packet + b"\xde\xad\xbe\xef"),
    "vlan": (1, lambda packet: _MACS + b"\x81\x00\x00\x64" + _ether_type(packet) + packet),
    "qinq": (1, lambda packet: _MACS + b"\x88\xa8\x00\x0a\x81\x00\x00\x64" + _ether_type(packet) + packet),
    "mpls": (1, lambda packet: _MACS + b"\x88\x47\x00\x06\x40\x40\x00\x06\x51\x40" + packet),
    "cooked": (113, lambda packet: struct.pack("!HHH8s", 0, 1, 6, _MACS[:6]) + _ether_type(packet) + packet),
    "cooked2": (276, lambda packet: _ether_type(packet) + struct.pack("!HIHBB8x", 0, 2, 1, 0, 6) + packet),
    "raw": (101, lambda packet: packet),
    "null": (0, lambda packet: struct.pack("<I", 30 if packet[0] >> 4 == 6 else 2) + packet),
    "loop": (108, lambda packet: struct.pack("!I", 24 if packet[0] >> 4 == 6 else 2) + packet),
    "juniper": (
        178,
        lambda packet: (
            b"MGC\x80\x00\x03\x03\x01\x01" + _MACS + b"\x81\x00\x00\x64" + _ether_type(packet) + packet
        ),
    ),
    "juniper-no-l2": (
        178,
        lambda packet: b"MGC\x03" + struct.pack("<I", 6 if packet[0] >> 4 == 6 else 2) + packet,
    ),
}


def pcap(packets, link="ethernet", *, order="<", nanoseconds=False, snap=262144):
    link_type, wrap = LINKS[link]
    parts = [
        struct.pack(f"{order}IHHiIII", 0xA1B23C4D if nanoseconds else 0xA1B2C3D4, 2, 4, 0, 0, snap, link_type)
    ]
    for time, packet in packets:
        frame = wrap(packet)
        ticks = round(time % 1 * (1e9 if nanoseconds else 1e6))
        parts += struct.pack(f"{order}IIII", int(time), ticks, len(frame[:snap]), len(frame)), frame[:snap]
    return b"".join(parts)


def pcapng(packets, links=("ethernet",), *, order="<", resolution=6):
    """The packets take the interfaces in turn."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        return (
            struct.pack(f"{order}II", kind, len(body) + 12) + body + struct.pack(f"{order}I", len(body) + 12)
        )

    parts = [block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))]
    for link in links:
        options = struct.pack(f"{order}HH4sHHB3xI", 2, 3, b"en0", 9, 1, resolution, 0)
        parts.append(block(1, struct.pack(f"{order}HHI", LINKS[link][0], 0, 0) + options))
    parts.append(block(4, bytes(4)))
    for number, (time, packet) in enumerate(packets):
        index = number % len(links)
        frame = LINKS[links[index]][1](packet)
        ticks = round(time * (2 ** (resolution & 0x7F) if resolution & 0x80 else 10**resolution))
        head = struct.pack(f"{order}IIIII", index, ticks >> 32, ticks & 0xFFFFFFFF, len(frame), len(frame))
        parts.append(block(6, head + frame))
    return b"".join(parts)
