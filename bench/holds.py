"""How long one request, batch or reload can delay a failover. Baseline: the 100 ms that the agent allows itself.

A PE with 4,096 segments of 4,094 tags, a journal and metrics. On one more, the other PE keeps failing.
"""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from urllib.request import ProxyHandler, build_opener

import grpc

from evpn_df._model.tags import MAX_REQUEST_CHARACTERS
from evpn_df.client import Client
from evpn_df.v1 import feed_pb2, state_pb2, state_pb2_grpc
from fabrics import publisher, wait_until_idle
from figures import Figure, duration
from growth import PE, configured, publish, segments
from support.messages import ad, es, numbered_esi
from support.process import free_port
from support.routes import ESI, PE1, PE2

_ALLOWED_SECONDS = 0.1
_SEGMENTS = 4096
_LARGEST_MESSAGE = 16 << 20


def _probe(address, commands) -> None:
    """In a process of its own, so that the sender's work is not counted."""
    with Client(address) as client:
        changes = client.watch_segments(esis=[ESI])
        next(changes), next(changes)
        while commands.recv():
            worst = 0.0
            while not commands.poll(0.005):
                for withdrawn in (False, True):
                    started = time.perf_counter()
                    client.publish("probe", [es(PE2, esi=ESI, withdrawn=withdrawn)])
                    while (PE2 in next(changes).updates[-1].segment.candidates) == withdrawn:
                        pass
                    worst = max(worst, time.perf_counter() - started)
            commands.recv()
            commands.send(worst)


def _configuration(top="", tags="1-4094", keys="", vni_base=10000, count=_SEGMENTS) -> str:
    return (
        f'{PE}{top}\ntags = "{tags}"\n[[segment]]\nesi = "{ESI}"\ntags = "1-10"\n'
        f'[[service]]\ntags = "1-4094"\nvni_base = {vni_base}\nroute_target_base = "65000:0"\n'
        + segments(count, lambda _: f'algorithm = "highest-preference"\nport = "p"\n{keys}')
    )


def _largest_batch(count: int) -> bytes:
    """A-D routes in a router's order, which touches every segment again and again."""
    esis = [numbered_esi(number + 1) for number in range(count)] * (_SEGMENTS // count)
    request = feed_pb2.PublishRequest(source="rr", incremental=True)
    while request.ByteSize() < _LARGEST_MESSAGE - (1 << 19):
        first = len(request.events)
        request.events.extend(ad(PE2, at // count + 1, esi=esi) for at, esi in enumerate(esis, first))
    return request.SerializeToString()


def _jobs(agent, channel, metrics_port: int):
    client = agent.client
    wide = ",".join(map(str, range(1, 80_000, 2)))[:MAX_REQUEST_CHARACTERS]
    routes = [es(PE2, "highest-preference", esi=numbered_esi(number + 1)) for number in range(_SEGMENTS)]

    def port(state):
        return lambda: publish(agent, [feed_pb2.Event(link={"port": "p", "state": state})])

    def batch(count):
        request = _largest_batch(count)
        return lambda: list(publisher(channel)(iter([request])))

    def subscribers():
        stub = state_pb2_grpc.StateServiceStub(channel)
        requests = (state_pb2.WatchSegmentsRequest(filter={"tags": str(tag)}) for tag in range(1, 101))
        calls = list(map(stub.WatchSegments, requests))
        time.sleep(2)
        client.undrain(None)
        for call in calls:
            call.cancel()

    def reload(**changed):
        return lambda: agent.reload(_configuration(**changed))

    return {
        "a batch that changes every segment": lambda: publish(agent, routes, "rr"),
        "a batch of 16 MiB": batch(_SEGMENTS),
        "listing every segment": client.list_segments,
        "the same with a filter of 40,000 tags": lambda: client.list_segments(tags=wide),
        "listing 40,960 advertisements": lambda: client.list_advertisements(tags="1-8"),
        "exporting the state": client.export_state,
        "a scrape of the metrics": lambda: (
            build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{metrics_port}/metrics").read()
        ),
        "a drain of the whole PE": lambda: client.drain(None),
        "an undrain, as 100 subscribers join and stall": subscribers,
        "the port of every segment goes down": port("LINK_DOWN"),
        "it comes up": port("LINK_UP"),
        "a reload that changes nothing": reload(),
        "a reload of a timer": reload(top="timers.hold = 4"),
        "a reload of every segment's keys": reload(keys="ac_df = true"),
        "a reload of the tags": reload(keys="ac_df = true", tags="1-4000"),
        "a reload of the services": reload(keys="ac_df = true", tags="1-4000", vni_base=20000),
        "a reload of a vendor's profile": reload(top=f'pe = [{{ address = "{PE2}", profile = "frr" }}]'),
        "a reload of the PE's address": lambda: agent.reload(_configuration().replace(PE1, "192.0.2.9")),
        "a reload that removes every segment": reload(count=0),
        "a reload that brings them back": reload(),
        "the routes of that batch are forgotten": lambda: client.forget_source("api:rr"),
        "a batch of 16 MiB for one segment": batch(1),
    }


def measure() -> Iterator[Figure]:
    metrics_port, processes = free_port(), multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as state,
        configured(_configuration(), "--state-dir", state, "--metrics", f"127.0.0.1:{metrics_port}") as agent,
        grpc.insecure_channel(agent.address) as channel,
    ):
        commands, theirs = processes.Pipe()
        probe = processes.Process(target=_probe, args=(agent.address, theirs), daemon=True)
        probe.start()
        for work, job in _jobs(agent, channel, metrics_port).items():
            wait_until_idle(agent.pid)
            commands.send(True)
            time.sleep(0.1)
            job()
            # The journal's checkpoint and the log come afterwards.
            time.sleep(1)
            commands.send(False)
            worst = commands.recv()
            yield Figure(
                work, duration(worst), duration(_ALLOWED_SECONDS), worst / _ALLOWED_SECONDS, at_most=1
            )
        commands.send(False)
        probe.join()
