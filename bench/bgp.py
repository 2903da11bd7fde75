"""Live feeds. Baseline: FRR's bgpd taking in the same UPDATEs over BGP."""

import socket
import time
from collections.abc import Callable, Iterator

from evpn_df._feeds.bgp.messages import KEEPALIVE_MESSAGE, Open
from evpn_df._feeds.bgp.update_encoder import END_OF_RIB
from evpn_df._replay.busy_table import FAMILIES
from evpn_df._replay.synthetic import Fabric
from evpn_df._replay.writers import ASN, update, write_bmp
from fabrics import fabric, memory, realistic
from figures import Figure, rate
from support.frr import Lab, obstacle

_FRR = f"""
router bgp {ASN}
 bgp router-id 192.0.2.1
 neighbor 192.0.2.2 remote-as {ASN}
 neighbor 192.0.2.2 passive
 address-family l2vpn evpn
  neighbor 192.0.2.2 activate
 address-family ipv6 unicast
  neighbor 192.0.2.2 activate
"""
_AGENT = f"""
[bmp]
listen = "192.0.2.1:11019"
allow = ["192.0.2.2"]
[bgp]
asn = {ASN}
router_id = "192.0.2.1"
listen = "192.0.2.1:179"
neighbor = [{{ address = "192.0.2.2", passive = true }}]
"""


def dump(content: Fabric) -> bytes:
    return b"".join(map(update, content.dump())) + END_OF_RIB


def connect(address: tuple[str, int]) -> socket.socket:
    """A session with a hold time of zero, so that it needs no care."""
    session = socket.create_connection(address)
    session.sendall(Open(ASN, 0, "192.0.2.2", FAMILIES).encode() + KEEPALIVE_MESSAGE)
    received = b""
    while KEEPALIVE_MESSAGE not in received:
        more = session.recv(4096)
        assert more, "the session was refused"
        received += more
    return session


def _start_frr(node, updates: int, routes: int) -> tuple[int, Callable[[], bool]]:
    def is_done() -> bool:
        return node.show("bgp neighbors 192.0.2.2")["192.0.2.2"]["messageStats"]["updatesRecv"] >= updates

    return node.bgpd(_FRR).pid, is_done


def _start_agent(node, updates: int, routes: int) -> tuple[int, Callable[[], bool]]:
    process = node.agent(_AGENT)
    return process.pid, lambda: sum(source.routes for source in process.client.status().sources) == routes


def _take_in(start_receiver, data: bytes, updates: int, routes: int) -> tuple[float, float]:
    """The seconds until the receiver reports all of it, and the bytes that this added to its memory."""
    with Lab() as lab:
        node, sender = lab.node("receiver", 1), lab.node("sender", 2)
        pid, is_done = start_receiver(node, updates, routes)
        # bgpd refuses a connection until it has started the neighbor.
        time.sleep(2)
        with sender.inside():
            is_bgp = data.startswith(b"\xff")
            session = (
                connect(("192.0.2.1", 179)) if is_bgp else socket.create_connection(("192.0.2.1", 11019))
            )
        before, start = memory(pid), time.perf_counter()
        lab.enter_context(session).sendall(data)
        while not is_done():
            assert time.perf_counter() < start + 600
            time.sleep(0.01)
        return time.perf_counter() - start, memory(pid) - before


def measure() -> Iterator[Figure]:
    if reason := obstacle():
        yield Figure(f"skipped: {reason}", "")
        return
    for what, content, target in (("realistic", realistic(), 10), ("A-D only", fabric(1250), None)):
        history = list(content.history())
        counts = sum(len(updates) for _, updates in history), sum(1 for _ in content.table())
        bgp = b"".join(update(each) for _, updates in history for each in updates) + END_OF_RIB
        bmp = b"".join(write_bmp(history))
        frr_seconds, frr_size = _take_in(_start_frr, bgp, *counts)
        for name, data in (("BGP", bgp), ("BMP", bmp)):
            seconds, size = min(_take_in(_start_agent, data, *counts) for _ in range(3))
            work = f"{name}, {what}, {counts[0]:,} UPDATEs"
            yield Figure(
                work, rate(counts[0], seconds), rate(counts[0], frr_seconds), frr_seconds / seconds, target
            )
    ours, theirs = size / counts[1], frr_size / counts[1]
    yield Figure("  memory per route", f"{ours:.0f} B", f"{theirs:.0f} B", ours / theirs, at_most=0.21)
