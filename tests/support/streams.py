"""Seeded BGP, BMP, MRT and captures with a little of everything, odd attributes included."""

import struct

from support import wire
from support.wire import attribute

ESIS = [wire.ESI, *(f"00:00:00:00:00:00:00:00:00:{number:02x}" for number in range(4)), ":".join(["ff"] * 10)]
PEERS = ["192.0.2.1", "192.0.2.2", "2001:db8::3", "fe80::1"]
HOPS = [
    "192.0.2.1",
    "192.0.2.2",
    "2001:db8::1",
    "::ffff:192.0.2.9",
    wire.ip("2001:db8::1") + wire.ip("fe80::1"),
]
EXTRAS = [
    attribute(0x80, 4, bytes(4)),
    attribute(0xC0, 8, bytes(8)),
    attribute(0x80, 9, bytes(4)),
    attribute(0x90, 10, bytes(8)),
    attribute(0xC0, 22, bytes(9)),
    attribute(0xC0, 25, bytes(20)),
    attribute(0xC0, 32, bytes(12)),
    attribute(0x40, 3, bytes(4)),
    attribute(0x40, 6, b""),
]
AS_PATHS = [
    b"",
    b"",
    b"\x02\x01\x00\x00\xfd\xe9",
    b"\x02\x01\xfd\xe9",
    b"\x02\x02\x00\x01\x00\x02\x01\x01\x00\x03",
]


def route(random, path_ids):
    path_id, kind = random.randint(0, 2) if path_ids else None, random.random()
    if kind < 0.55:
        tag = random.choice([0, 1, 2, 3, wire.PER_ES])
        return wire.ad_nlri(
            random.choice(ESIS), f"192.0.2.1:{random.randint(1, 3)}", tag, tag % 7 << 16, path_id
        )
    if kind < 0.6:
        return wire.es_nlri(random.choice(ESIS), random.choice(PEERS), path_id=path_id)
    kind, size = random.choice(
        [(2, 33), (2, 37), (2, 52), (3, 17), (5, 34), (5, 58), (6, 24), (2, 30), (99, 0)]
    )
    return wire.nlri(kind, random.randbytes(size), path_id)


def communities(random):
    return [wire.route_target(65000, random.randint(1, 3)) for _ in range(random.randint(0, 2))]


def odd_attribute(random):
    kind = random.choice([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 14, 15, 16, 25, 32, 40])
    size = random.choice([0, 1, 2, 4, 8, 12, 20])
    return attribute(random.choice([0, 0x40, 0x80, 0xC0, 0xD0]), kind, bytes([random.randint(0, 3)]) * size)


def update(random, path_ids, oddness):
    def routes():
        flipped = random.random() < oddness
        return b"".join(
            route(random, path_ids != flipped) for _ in range(random.choice([1] * 9 + [0, 2, 3, 20]))
        )

    parts, kind = [], random.random()
    if kind < 0.8:
        path = attribute(0x40, 2, random.choice(AS_PATHS if oddness else AS_PATHS[:3]))
        parts += wire.ORIGIN, path, wire.LOCAL_PREF, *random.sample(EXTRAS, random.randint(0, 3))
        family = wire.EVPN if kind < 0.7 else wire.IPV4_UNICAST
        parts += (
            wire.mp_reach(routes(), random.choice(HOPS), family),
            wire.extended_communities(communities(random)),
        )
    if 0.65 < kind < 0.97:
        parts.append(wire.mp_unreach(routes()))
    if random.random() < 3 * oddness:
        parts.append(odd_attribute(random))
    random.shuffle(parts)
    if parts and random.random() < oddness:
        parts.pop()
    return wire.update(*parts, withdrawn=b"\x08\x0a" * (kind > 0.95), announced=b"\x08\x0b" * (kind > 0.98))


def messages(random, count, path_ids):
    oddness = random.choice([0, 0.03])
    return [
        wire.KEEPALIVE if random.random() < 0.05 else update(random, path_ids, oddness) for _ in range(count)
    ]


def bgp(random, count=60):
    path_ids, as4, asn = random.random() < 0.3, random.random() < 0.7, 65000
    opening = wire.open_message(asn, "192.0.2.254", four_octet_as=as4, add_path=2 * path_ids)
    return opening + wire.KEEPALIVE + b"".join(messages(random, count, path_ids))


def bmp(random, count=60):
    parts, time = [wire.initiation()], 100
    for message in messages(random, count, random.random() < 0.3):
        time += random.choice([0, 0, 0.25, 1, -1])
        peer, kind = random.choice(PEERS), random.random()
        header = {"time": random.choice([time] * 9 + [0]), "flags": random.choice([0, 0, 0x40, 0x50])}
        if kind < 0.06:
            parts.append(random.choice([wire.peer_up, wire.peer_down])(peer, **header))
        elif kind < 0.08:
            parts.append(random.choice([wire.bmp(1, bytes(46)), wire.mirroring(peer, message, **header)]))
        else:
            parts.append(wire.monitoring(peer, message, **header))
    return b"".join(parts)


def dump(random, time, count):
    parts = [wire.peer_index_table(time, PEERS)]
    for _ in range(count):
        subtype, hop = random.choice([6, 6, 6, 12]), random.choice(HOPS[:4])
        reaches = None, wire.mp_reach(b"", hop)
        entries = [
            wire.rib_entry(
                random.randrange(len(PEERS)), hop, communities(random), reach=random.choice(reaches)
            )
            for _ in range(random.choice([0, 1, 1, 1, 3]))
        ]
        other = wire.mrt(time, 13, 2, random.randbytes(9))
        parts.append(
            random.choice(
                [other, *[wire.rib_generic(time, route(random, subtype == 12), entries, subtype)] * 5]
            )
        )
    return b"".join(parts)


def mrt(random, count=60):
    parts, time, path_ids = [], 100, random.random() < 0.3
    subtypes = random.sample([8, 9, 10, 11] if path_ids else [1, 4, 6, 7], 2)
    for message in messages(random, count, path_ids):
        time += random.choice([0, 0, 0.25, 1])
        peer, kind = random.choice(PEERS), random.random()
        if kind < 0.03:
            parts.append(dump(random, time, count // 3))
        elif kind < 0.06:
            parts.append(wire.state_change(time, peer, 6, 1))
        else:
            parts.append(
                wire.bgp4mp(
                    time, peer, message, subtype=random.choice(subtypes), kind=random.choice([16, 17])
                )
            )
    return b"".join(parts)


def connection(random, number, count):
    host = random.choice(["192.0.2.", "2001:db8::"])
    tcp = wire.Tcp((f"{host}{number}", 40000), (f"{host}254", 179), start=random.choice([5000, 2**32 - 900]))
    packets = tcp.handshake() if random.random() < 0.7 else []
    stream = random.choice([bgp, bgp, bmp, lambda random, count: random.randbytes(300)])(random, count)
    if stream.startswith(b"\xff") and random.random() < 0.7:
        packets += tcp.send(wire.open_message(random.choice([65000, 65001]), add_path=1), side=1)
    while stream:
        size = random.choice([1, 19, 90, 400, 1448, 9000])
        packets += tcp.packet(0, wire.ACK, stream[:size]) + (tcp.packet(1, wire.ACK) if size < 100 else [])
        stream = stream[size:]
    packets += tcp.packet(0, random.choice([wire.ACK, wire.FIN, wire.RST])) + tcp.send(b"late")
    for _ in range(random.choice([0, 0, 1, 3])):
        at = random.randrange(len(packets))
        packets[at : at + 2] = random.choice(
            [packets[at : at + 2][::-1], packets[at : at + 2] * 2, packets[at : at + 1]]
        )
    return packets


def capture(random, count=40):
    flows = [connection(random, number, count) for number in range(1, 3)]
    packets = []
    while flows := [flow for flow in flows if flow]:
        packets.append((1000 + len(packets) / 64, random.choice(flows).pop(0)[1]))
        if random.random() < 0.05:
            udp = struct.pack("!BxH5xB10x", 0x45, 28, 17) + bytes(8)
            packets.append((packets[-1][0], udp))
    order = random.choice("<>")
    if random.random() < 0.6:
        link, snap = random.choice(list(wire.LINKS)), random.choice([262144] * 9 + [1000])
        return wire.pcap(packets, link, order=order, nanoseconds=random.random() < 0.5, snap=snap)
    links = random.sample(list(wire.LINKS), 2)
    return wire.pcapng(packets, links, order=order, resolution=random.choice([6, 9, 0x8A]))
