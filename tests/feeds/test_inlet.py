"""How long A-D routes are held, and what sends them on."""

from itertools import accumulate

import pytest

from evpn_df._engine.engine import Engine
from evpn_df._feeds.inlet import Inlet
from evpn_df._feeds.tally import Tally
from evpn_df._model.config.election import Config
from evpn_df._model.events import AdRoutes, Batch, PeerDown
from evpn_df._model.routes import EsRoute
from evpn_df._model.tags import TagSet
from evpn_df._replay.job import Job, Run
from evpn_df._replay.synthetic import Fabric
from evpn_df._replay.writers import WRITERS, update
from support import wire
from support.feeds import Reading, spelled_out
from support.routes import PE1, PE2, ad, es, gone

FABRIC = Fabric(segments=40, pes=3, tags=TagSet.parse("1-50"), ac_df=True)
OTHER_ESI = "00:00:00:00:00:00:00:00:00:02"


def paced(events, seconds_apart=0.0001):
    inlet = Inlet(Tally())
    for number, event in enumerate(events):
        inlet.now = number * seconds_apart
        inlet.put("feed", [event])
    inlet.flush()
    return spelled_out(inlet.take())


def flood(count):
    return [ad(PE1, tag) for tag in range(1, count + 1)]


@pytest.mark.parametrize(("count", "seconds_apart"), [(500, 0.0001), (2000, 0.06), (5000, 0.0025)])
def test_few_routes_or_a_steady_trickle_keep_their_own_times(count, seconds_apart):
    batches = paced(flood(count), seconds_apart)
    assert [batch.time for batch in batches] == [number * seconds_apart for number in range(count)]


def test_a_flood_is_held_for_a_second_at_most_and_nothing_is_lost():
    routes = flood(25_000)
    batches = paced(routes)
    assert [route for batch in batches for route in batch.events] == routes
    assert [len(batch.events) > 1 for batch in batches].count(True) == 3
    assert all(0 <= batch.time - (batch.events[0].ethernet_tag - 1) / 1e4 <= 1.0001 for batch in batches)


def test_a_flood_hides_no_outage_and_delays_no_failure():
    urgent = [gone(es(PE2)), gone(ad(PE2)), PeerDown("")]
    batches = paced([*flood(1000), gone(ad(PE1, 7)), gone(ad(PE1, 8)), ad(PE1, 7), *urgent])
    assert [(round(batch.time, 4), batch.events) for batch in batches[-4:]] == [
        (0.1001, [gone(ad(PE1, 7)), gone(ad(PE1, 8))]),
        (0.1003, [ad(PE1, 7), urgent[0]]),
        (0.1004, [urgent[1]]),
        (0.1005, [urgent[2]]),
    ]


def test_an_es_route_sends_only_its_own_segment_ahead():
    elsewhere = ad(PE1, 9, esi=OTHER_ESI)
    events = [event for batch in paced([*flood(1000), elsewhere, es(PE1)]) for event in batch.events]
    assert events == [*flood(1000), es(PE1), elsewhere]


@pytest.mark.parametrize("name", WRITERS)
def test_until_within_a_flood_gives_the_state_at_that_time(name, tmp_path):
    history, path = list(FABRIC.history()), tmp_path / "recording"
    path.write_bytes(b"".join(WRITERS[name](history)))
    engine = Engine(Config(), 0.0)
    for time, routes in history[:301]:
        engine.apply(Batch(time, "feed", routes))
    run = Run(Job((path,), until=history[300][0] + 1e-5))
    changes = [change for step, _ in run.steps() for change in step]
    assert run.replay.states() == engine.states()
    assert len(changes) < 301 * 12 / 4


def test_the_routes_of_a_dump_reach_the_engine_as_arrays(tmp_path):
    path = tmp_path / "recording"
    path.write_bytes(b"".join(WRITERS["pcap"](FABRIC.history())))
    events = [event for batch in Run(Job((path,)))._recordings for event in batch.events]
    assert {type(event) for event in events} == {EsRoute, AdRoutes}
    assert len(events) < 40 * 3 * 52 / 6


@pytest.mark.parametrize("size", [37, 90, 1448])
def test_a_flood_in_a_capture_keeps_the_times_of_es_routes(size):
    """The stream is cut into packets without regard to its messages, 100 µs apart."""
    fabric = Fabric(segments=30, pes=2, tags=TagSet.parse("1-150"), faults=20)
    routes = [route for _, group in fabric.history() for route in group]
    messages = list(map(update, routes))
    stream, tcp = b"".join(messages), wire.Tcp()
    parts = [stream[start : start + size] for start in range(0, len(stream), size)]
    packets = [(1000 + number / 1e4, tcp.send(part, size=size)[0][1]) for number, part in enumerate(parts)]
    found = [(batch.time, route) for batch in Reading(wire.pcap(packets)).batches for route in batch.events]
    sent = [
        (1000 + (end - 1) // size / 1e4, route)
        for route, end in zip(routes, accumulate(map(len, messages)), strict=True)
    ]
    for timed in (found, sent):
        timed.sort(key=lambda each: each[1].esi)
    for (time, route), (arrival, original) in zip(found, sent, strict=True):
        assert (route.nlri(), route.attributes) == (original.nlri(), original.attributes)
        assert -1e-6 < time - arrival < (1e-6 if isinstance(route, EsRoute) else 1.001)
