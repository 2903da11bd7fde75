"""Routes over a live BGP session, an UPDATE each. Baseline: FRR's bgpd taking in the same bytes."""

import socket
import time
from collections.abc import Callable, Iterator

from evpn_df._feeds.bgp.messages import KEEPALIVE_MESSAGE, Open
from evpn_df._feeds.bgp.update_encoder import END_OF_RIB
from evpn_df._replay.synthetic import Fabric
from evpn_df._replay.writers import ASN, update
from fabrics import ROUTES_PER_SEGMENT, fabric, memory
from figures import Figure, rate
from support.frr import Lab, obstacle
from support.process import eventually

_FRR = f"""
router bgp {ASN}
 bgp router-id 192.0.2.1
 no bgp default ipv4-unicast
 neighbor 192.0.2.2 remote-as {ASN}
 neighbor 192.0.2.2 passive
 address-family l2vpn evpn
  neighbor 192.0.2.2 activate
"""
_AGENT = f"""
[bgp]
asn = {ASN}
router_id = "192.0.2.1"
listen = "192.0.2.1:179"
neighbor = [{{ address = "192.0.2.2", passive = true }}]
"""


def dump(content: Fabric) -> bytes:
    return b"".join(map(update, content.table())) + END_OF_RIB


def connect(address: tuple[str, int]) -> socket.socket:
    """A session with a hold time of zero, so that it needs no care."""
    session = socket.create_connection(address)
    session.sendall(Open(ASN, 0, "192.0.2.2").encode() + KEEPALIVE_MESSAGE)
    received = b""
    while KEEPALIVE_MESSAGE not in received:
        more = session.recv(4096)
        assert more, "the session was refused"
        received += more
    return session


def _start_frr(node) -> tuple[int, Callable[[], int]]:
    def routes() -> int:
        return node.show("bgp l2vpn evpn summary")["peers"]["192.0.2.2"]["pfxRcd"]

    return node.bgpd(_FRR).pid, routes


def _start_agent(node) -> tuple[int, Callable[[], int]]:
    process = node.agent(_AGENT)
    return process.pid, lambda: sum(source.routes for source in process.client.status().sources)


def _take_in(start_receiver, data: bytes, count: int) -> tuple[float, float]:
    """The seconds until the receiver reports every route, and the bytes that each added to its memory."""
    with Lab() as lab:
        node, sender = lab.node("receiver", 1), lab.node("sender", 2)
        pid, routes = start_receiver(node)
        # bgpd refuses a connection until it has started the neighbor.
        time.sleep(2)
        with sender.inside():
            session = lab.enter_context(connect(("192.0.2.1", 179)))
        before, start = memory(pid), time.perf_counter()
        session.sendall(data)
        eventually(routes, count, seconds=600)
        return time.perf_counter() - start, (memory(pid) - before) / count


def measure() -> Iterator[Figure]:
    if reason := obstacle():
        yield Figure(f"skipped: {reason}", "")
        return
    for segments in (250, 1250):
        data, count = dump(fabric(segments)), segments * ROUTES_PER_SEGMENT
        runs = [[_take_in(start, data, count) for start in (_start_agent, _start_frr)] for _ in range(2)]
        (seconds, size), (frr_seconds, frr_size) = map(min, zip(*runs, strict=True))
        yield Figure(
            f"{count:,} routes", rate(count, seconds), rate(count, frr_seconds), frr_seconds / seconds, 0.5
        )
    yield Figure("  memory per route", f"{size:.0f} B", f"{frr_size:.0f} B", size / frr_size, at_most=0.5)
