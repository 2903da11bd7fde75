"""The C scanner gives what the Python decoders give: on seeded streams, damaged ones, and any cut of the buffer."""

from functools import partial
from random import Random

import pytest

from evpn_df._feeds.inlet import Inlet
from evpn_df._feeds.tally import Tally
from support import scanning, wire
from support.feeds import FRR
from support.streams import PEERS, bgp, bmp, capture, mrt

SEEDS = range(80)
FORMATS = {
    "bgp": (bgp, scanning.live_bgp),
    "bmp": (bmp, scanning.recording),
    "mrt": (mrt, scanning.recording),
    "capture": (capture, scanning.recording),
}


def damaged(random, data):
    data = bytearray(data)
    for _ in range(random.choice([1, 2, 8])):
        at = random.randrange(len(data))
        near = (data[at] + random.choice([-1, 1])) % 256
        data[at : at + 1] = random.choice(
            [[near], [near], [0], [255], [random.randrange(256)], [], [data[at]] * 2]
        )
    return bytes(data)


@pytest.mark.parametrize("name", FORMATS)
def test_seeded_streams_whole_and_damaged(name):
    make, read = FORMATS[name]
    routes = 0
    for seed in SEEDS:
        random = Random(seed)
        data = make(random)
        routes += scanning.compare(partial(read, data), random.randint(20, 500))["counts"][2]
        scanning.compare(partial(read, damaged(random, data)), random.randint(20, 500))
    assert routes > 10 * len(SEEDS)


@pytest.mark.parametrize("name", FORMATS)
def test_the_buffer_may_end_at_any_byte(name):
    make, read = FORMATS[name]
    short = sorted((make(Random(seed), 3) for seed in range(200)), key=len)
    data = next(each for each in short if scanning.compare(partial(read, each), 1)["counts"][2] > 2)
    expected = scanning.compare(partial(read, data), 1)
    for size in range(2, len(data)):
        assert scanning.outcome(partial(read, data), Inlet, size) == expected
        scanning.compare(partial(read, data[:size]), size)


@pytest.mark.parametrize("name", ["rr2.bmp", "pe1.bmp", "rr2.mrt", "rr2-bgp.pcap", "rr2-bmp.pcap"])
def test_recordings_of_frr(name):
    assert scanning.compare(partial(scanning.recording, (FRR / name).read_bytes()), 1000)["counts"][2] > 20


@pytest.mark.parametrize("name", FORMATS)
def test_the_scanner_takes_the_ordinary_messages(name):
    """Otherwise the comparisons above would hold of a scanner that hands everything back."""
    routes = [wire.announce(wire.ad_nlri(tag=tag), wire.multicast_nlri()) for tag in range(1, 200)]
    tcp = wire.Tcp()
    data = {
        "bgp": scanning.ESTABLISHING + b"".join(routes),
        "bmp": b"".join(wire.monitoring(PEERS[0], each, time=5) for each in routes),
        "mrt": b"".join(wire.bgp4mp(5, PEERS[0], each) for each in routes),
        "capture": wire.pcap(tcp.establish() + tcp.send(b"".join(routes))),
    }[name]
    handed_back = []

    class Counting(Inlet):
        def put(self, source, events):
            handed_back.extend(events)
            super().put(source, events)

    tally = Tally()
    list(FORMATS[name][1](data, tally, Counting, 1000))
    assert (tally.routes, len(handed_back)) == (199, 1)
