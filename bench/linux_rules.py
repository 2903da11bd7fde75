"""What the nftables rules take: the time to fail many ports over, and their share of forwarding."""

import ctypes
import json
import select
import socket
import struct
import time
from statistics import median

from pyroute2.netlink import NETLINK_NETFILTER

from evpn_df._service.linux.kernel import netlink
from evpn_df._service.linux.lab.traffic import Flow
from figures import Figure, duration, rate
from support.linux import Lab, obstacle, soon
from support.messages import es

PORTS = 48
ALLOWED = 0.05
PEERS = "192.0.2.2", "192.0.2.3"
NFTABLES_GROUP = 7
BURST = 256


def _lab(ports):
    return Lab(hosts={**{f"h{each}": ("pe1", "pe2") for each in range(ports)}, "r": ("pe4",)})


def _start(lab, algorithm):
    """On pe1, which learns of two other PEs through the API."""
    segments = "".join(lab.segment_tables("pe1", f'algorithm = "{algorithm}"')).replace(
        "100,101,102", "1-4094"
    )
    lab.start("pe1", f'linux.enforce = true\nlocal.address = "192.0.2.1"\ntimers.wait = 0\n{segments}')
    for pe in PEERS:
        lab.clients["pe1"].publish("bench", [es(pe, algorithm, esi=lab.esi(host)) for host in lab.multihomed])
    _await_rest(lab)


def _await_rest(lab):
    """Until the agent only renews its lease, having loaded the sets that it foresees."""

    def is_busy():
        before = lab.clients["pe1"].enforcement().transactions
        time.sleep(0.7)
        return lab.clients["pe1"].enforcement().transactions > before + 1

    soon(is_busy, False)


def _failover_seconds(lab, algorithm):
    """From before the withdrawals are sent, until the kernel reports the commit with the last port's rules."""
    client, esis = lab.clients["pe1"], [lab.esi(host) for host in lab.multihomed]
    withdrawals = [es(PEERS[0], esi=esi, withdrawn=True) for esi in esis]
    with lab.pes["pe1"].inside():
        commits = netlink.subscribed(NETLINK_NETFILTER, NFTABLES_GROUP)
    with commits:
        waiting = {f"elected_{esi.replace(':', '')}".encode() for esi in esis}
        started = time.perf_counter()
        client.publish("bench", withdrawals)
        while waiting:
            assert select.select([commits], (), (), 30)[0]
            datagram = commits.recv(1 << 18)
            waiting = {each for each in waiting if each not in datagram}
        seconds = time.perf_counter() - started
    flows = [Flow("r", "pe4", tag) for tag in (1, 2, 3, 4, 4093, 4094)]
    lab.set_link(lab.multihomed[-1], "pe2", up=False)
    for flow, copies in lab.traffic.copies(flows).items():
        is_df = bool(client.get_segment(esis[-1], tags=str(flow.tag)).local.df_tags)
        assert copies.get(lab.multihomed[-1], 0) == is_df
    client.publish("bench", [es(PEERS[0], algorithm, esi=esi) for esi in esis])
    _await_rest(lab)
    return seconds


def failover():
    if reason := obstacle():
        yield Figure(f"skipped: {reason}", "")
        return
    for algorithm in ("modulo", "hrw"):
        with _lab(PORTS) as lab:
            _start(lab, algorithm)
            seconds = median(_failover_seconds(lab, algorithm) for _ in range(5))
        work = f"{PORTS} ports of 4,094 tags, {algorithm}, one of three PEs lost"
        yield Figure(work, duration(seconds), duration(ALLOWED), seconds / ALLOWED, at_most=1)


class _Blaster:
    """Sends one frame over and over. The kernel forwards each within the call, and sendmmsg keeps Python out."""

    def __init__(self, lab, namespace, link, frame):
        with namespace.inside():
            self._socket = lab.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
        self._socket.bind((link, 0))
        self._frame = ctypes.create_string_buffer(frame, len(frame))
        self._vector = (ctypes.c_size_t * 2)(ctypes.addressof(self._frame), len(frame))
        self._messages = (
            struct.pack("PIPNPNi0PI0P", 0, 0, ctypes.addressof(self._vector), 1, 0, 0, 0, 0) * BURST
        )
        self._libc = ctypes.CDLL(None)

    def seconds(self, bursts):
        messages = ctypes.create_string_buffer(self._messages)
        started = time.perf_counter()
        for _ in range(bursts):
            assert self._libc.sendmmsg(self._socket.fileno(), messages, BURST, 0) == BURST
        return time.perf_counter() - started


def _octets(mac):
    return bytes.fromhex(mac.replace(":", ""))


def _frame(destination, source):
    """On tag 102, whose DF under modulo is pe1."""
    return (_octets(destination) + _octets(source) + struct.pack("!HHH", 0x8100, 102, 0x88B5)).ljust(
        64, b"\0"
    )


def _tunnelled(lab, inner):
    """As pe4 would send it to pe1."""
    mac = json.loads(lab.pes["pe1"].run("ip", "-json", "link", "show", "eth0"))[0]["address"]
    udp = struct.pack("!HHHHII", 50000, 4789, 16 + len(inner), 0, 1 << 27, 10000 << 8) + inner
    ip = bytearray(struct.pack("!BxH4xBB2x8B", 0x45, 20 + len(udp), 64, 17, 192, 0, 2, 4, 192, 0, 2, 1))
    ip[10:12] = (0xFFFF - sum(struct.unpack("!10H", ip)) % 0xFFFF).to_bytes(2)
    return _octets(mac) + _octets("02:00:00:00:99:99") + b"\x08\x00" + ip + udp


def _blasters(lab):
    """Each with the link of pe1 by which its frames must leave."""
    host, remote, node = lab.mac("h0"), lab.mac("r"), lab.pes["pe1"]
    node.bridge(
        f"fdb add {host} dev to-h0 master static",
        f"fdb add {remote} dev vx0 master static",
        f"fdb add {remote} dev vx0 dst 192.0.2.4 self",
    )
    # What leaves pe1 goes no further, so that only pe1's work is timed.
    node.ip("neighbor add 192.0.2.4 dev eth0 lladdr 02:00:00:00:99:99")
    lab.core.ip("link set pe1 nomaster")
    return {
        "unicast to a host": (_Blaster(lab, lab.core, "pe1", _tunnelled(lab, _frame(host, remote))), "to-h0"),
        "unicast from a host": (_Blaster(lab, lab.edge, "pe1-h0", _frame(remote, host)), "eth0"),
        "broadcast to the hosts": (
            _Blaster(lab, lab.core, "pe1", _tunnelled(lab, _frame("ff" * 6, remote))),
            "to-h0",
        ),
    }


def _sent(lab, link):
    return json.loads(lab.pes["pe1"].run("ip", "-json", "-s", "link", "show", link))[0]["stats64"]["tx"][
        "packets"
    ]


def forwarding():
    if reason := obstacle():
        yield Figure(f"skipped: {reason}", "")
        return
    for ports in (1, PORTS):
        with _lab(ports) as bare, _lab(ports) as ruled:
            _start(ruled, "modulo")
            # The frames of a new segment carry a label for 3 s.
            time.sleep(3.5)
            labs = {lab: _blasters(lab) for lab in (bare, ruled)}
            for lab in labs:
                lab.traffic.close()
            for kind, (_, link) in labs[bare].items():
                bursts = 40 // (10 if ports > 1 and "broadcast" in kind else 1)
                before = _sent(ruled, link)
                rounds = [[each[kind][0].seconds(bursts) for each in labs.values()] for _ in range(25)]
                assert _sent(ruled, link) - before >= 25 * bursts * BURST
                without, with_rules = map(min, zip(*rounds, strict=True))
                frames = bursts * BURST
                work = f"{kind}, {ports} {'port' if ports == 1 else 'ports'}"
                yield Figure(work, rate(frames, with_rules), rate(frames, without), without / with_rules)
