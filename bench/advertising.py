"""The links of 100 AC-DF segments of 4,094 tags come up, until a neighbor has read every route."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from bgp import connect
from evpn_df._feeds.bgp.update import UpdateDecoder
from evpn_df._feeds.bgp.update_encoder import END_OF_RIB
from evpn_df._feeds.tally import Tally
from evpn_df._model.routes import NO_PEER, PER_ES, EsRoute
from evpn_df.v1 import feed_pb2, route_pb2
from fabrics import agent, wait_until_idle
from figures import Figure, duration
from support.process import free_port

_SEGMENTS, _TAGS = 100, 4094
_ALLOWANCE = 1.0
_SERVICES = {
    "an EVI for each tag": 'route_target_base = "65000:0"',
    "one VLAN-aware bundle": 'type = "vlan-aware-bundle", evi = 1, route_target = "65000:1"',
}


def _esi(number: int) -> bytes:
    return b"\x00\xa5\x5a\xc3\x3c\x00\x00\x00\x00" + bytes((number + 1,))


def _link_up(services: str) -> float:
    port = free_port()
    segments = "".join(
        f'[[segment]]\nesi = "{_esi(number).hex(":")}"\ntags = "1-{_TAGS}"\nac_df = true\nup = false\n'
        for number in range(_SEGMENTS)
    )
    with tempfile.TemporaryDirectory() as directory:
        config = Path(directory, "agent.toml")
        config.write_text(
            f'service = [{{ tags = "1-{_TAGS}", vni_base = 10000, {services} }}]\n'
            '[local]\naddress = "192.0.2.1"\n[bgp]\nasn = 65000\nadvertise = true\n'
            f'listen = "127.0.0.1:{port}"\nneighbor = [{{ address = "127.0.0.1", passive = true }}]\n{segments}'
        )
        with agent("--config", config) as process, connect(("127.0.0.1", port)) as session:
            session.sendall(END_OF_RIB)
            wait_until_idle(process.pid)
            links = (
                {"esi": _esi(number).hex(":"), "state": route_pb2.LINK_UP} for number in range(_SEGMENTS)
            )
            events = [feed_pb2.Event(link=link) for link in links]
            received, start = bytearray(), time.perf_counter()
            assert not process.client.publish("links", events).refusals
            session.settimeout(2)
            try:
                while more := session.recv(1 << 20):
                    received += more
                    seconds = time.perf_counter() - start
            except TimeoutError:
                _check(bytes(received))
    return seconds


def _check(data: bytes) -> None:
    """Every route has come, and no A-D per EVI route before an ES route."""
    decoder, routes, start = UpdateDecoder(NO_PEER, Tally()), [], data.index(b"\xff" * 16)
    while start < len(data):
        end = start + int.from_bytes(data[start + 16 : start + 18])
        routes += decoder.decode(data[start:end]) if data[start + 18] == 2 else ()
        start = end
    per_evi = [at for at, route in enumerate(routes) if getattr(route, "ethernet_tag", PER_ES) != PER_ES]
    assert len(per_evi) == _SEGMENTS * _TAGS, len(per_evi)
    assert sum(isinstance(route, EsRoute) for route in routes[: per_evi[0]]) == _SEGMENTS


def measure() -> Iterator[Figure]:
    for what, services in _SERVICES.items():
        seconds = min(_link_up(services) for _ in range(2))
        work = f"{_SEGMENTS * _TAGS:,} A-D per EVI routes, {what}"
        yield Figure(work, duration(seconds), duration(_ALLOWANCE), seconds / _ALLOWANCE, at_most=1)
