"""The benchmarks' inputs, and the agent that they are sent to."""

import re
import subprocess
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from evpn_df._api.events import advertisement_message
from evpn_df._model.routes import EsRoute, Route
from evpn_df._model.tags import TagSet
from evpn_df._replay.synthetic import Fabric
from evpn_df.v1 import feed_pb2
from support.process import serving

ROUTES_PER_SEGMENT = 4 * 202


def fabric(segments: int = 250, faults: int = 0, seed: int = 0) -> Fabric:
    """With 250 segments it has 202,000 routes."""
    return Fabric(segments=segments, pes=4, tags=TagSet.parse("1-200"), ac_df=True, faults=faults, seed=seed)


def realistic(scale: int = 1, faults: int = 0) -> Fabric:
    """A reflector's table of about 800,000 UPDATEs: 16 pairs of PEs, 500 segments, and 95% other routes."""
    tags = TagSet.parse("1-48")
    return Fabric(
        segments=500 * scale, pes=2, racks=16, tags=tags, ac_df=True, other_routes=95, faults=faults
    )


def by_segment(whole: Fabric) -> Iterator[Route]:
    """The table a segment at a time. A router's own order, by route distinguisher, is harder on an agent."""
    for esi in whole.esis(0):
        for pe in range(whole.pes):
            yield from whole.routes(pe, [esi])


def event(route: Route) -> feed_pb2.Event:
    message = advertisement_message(route)
    if isinstance(route, EsRoute):
        return feed_pb2.Event(es_route=message.es_route)
    return feed_pb2.Event(ad_route=message.ad_route)


def requests(routes: Iterable[Route], size: int, source: str = "bench") -> list[bytes]:
    """Encoded ahead of time, so that the sender takes little of the machine."""
    events, encoded = map(event, routes), []
    while batch := list(islice(events, size)):
        encoded.append(feed_pb2.PublishRequest(source=source, events=batch).SerializeToString())
    return encoded


def publisher(channel):
    """`FeedService.Publish`, taking encoded requests."""
    return channel.stream_stream(
        "/evpn_df.v1.FeedService/Publish", response_deserializer=feed_pb2.PublishResponse.FromString
    )


@contextmanager
def agent(*arguments):
    """`evpn-df serve` as it runs by default, with a log line for every decision."""
    with serving(*arguments, stderr=subprocess.DEVNULL) as process:
        yield process


def wait_until_idle(pid: int) -> None:
    """The agent logs its decisions after it has sent them."""
    ticks = None
    while ticks != (ticks := Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]):
        time.sleep(0.4)


def memory(pid: int, field: str = "VmRSS") -> int:
    """In bytes. VmHWM is the peak."""
    return 1024 * int(re.search(rf"{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1])
