import asyncio
from itertools import accumulate

import pytest

from evpn_df._engine.engine import Engine
from evpn_df._feeds.floods import Flood
from evpn_df._model.config.election import Config
from evpn_df._model.events import Batch, PeerDown
from evpn_df._model.routes import PER_ES
from evpn_df._model.tags import TagSet
from evpn_df._replay.replay import Replay
from evpn_df._replay.synthetic import Fabric
from evpn_df._replay.writers import update
from evpn_df._service.clock import Clock
from evpn_df._service.hub import Hub
from support import wire
from support.feeds import Reading
from support.routes import ESI, PE1, PE2, ad, es, gone

FABRIC = Fabric(segments=40, pes=3, tags=TagSet.parse("1-50"), ac_df=True)


def through_a_flood(events, seconds_apart=0.001):
    flood = Flood(most_held=1000)
    batches = [Batch(number * seconds_apart, "feed", [event]) for number, event in enumerate(events)]
    return [*(due for batch in batches for due in flood.add(batch)), *flood.release()]


def test_sparse_or_few_routes_keep_their_own_times():
    for count, seconds_apart in ((500, 0.001), (2000, 0.06)):
        batches = through_a_flood([ad(PE1, tag) for tag in range(1, count + 1)], seconds_apart)
        assert [batch.time for batch in batches] == [number * seconds_apart for number in range(count)]


def test_a_flood_is_held_for_a_second_at_most_and_nothing_is_lost():
    routes = [ad(PE1, tag) for tag in range(1, 2501)]
    batches = through_a_flood(routes, seconds_apart=0.002)
    assert [route for batch in batches for route in batch.events] == routes
    assert len(batches) == 504
    assert all(0 <= batch.time - (batch.events[0].ethernet_tag - 1) * 0.002 <= 1.001 for batch in batches)


def test_a_flood_hides_no_flap_and_delays_no_failure():
    urgent = [gone(es(PE2)), gone(ad(PE2)), PeerDown("")]
    batches = through_a_flood(
        [*(ad(PE1, tag) for tag in range(1, 600)), gone(ad(PE1, 7)), ad(PE1, 7), *urgent]
    )
    assert [(round(batch.time, 3), batch.events) for batch in batches[-5:]] == [
        (0.599, [gone(ad(PE1, 7))]),
        (0.600, [ad(PE1, 7)]),
        *zip((0.601, 0.602, 0.603), ([each] for each in urgent), strict=True),
    ]


def plain_states(batches):
    engine = Engine(Config(), 0.0)
    for batch in batches:
        engine.apply(batch)
    return engine.states()


def test_until_within_a_flood_gives_the_state_at_that_time():
    batches = [Batch(time, "feed", routes) for time, routes in FABRIC.history()]
    replay = Replay(until=batches[300].time)
    changes = list(replay.run(batches))
    assert replay.engine.states() == plain_states(batches[:301])
    assert len(changes) < 301 * 12 / 4


async def test_another_feed_gets_its_turn_within_a_live_flood():
    hub, order = Hub(Engine(Config(), 0.0), Clock()), []
    batches = [Batch(0.0, "dump", routes) for _, routes in FABRIC.history(500)]
    hub.submit("other", [es(PE1), es(PE2)])

    def note(changes):
        order.append(changes[0].esi == ESI)
        if len(order) == armed:
            asyncio.get_running_loop().call_soon(hub.submit, "other", [gone(es(PE2))])

    with hub.listening(note), hub.feed("dump") as feed:
        armed = 0
        for batch in batches:
            feed.stream(batch.events, order.append)
        armed = len(order) + 1
        async with asyncio.timeout(30):
            while [state for state in hub.engine.states() if state.esi != ESI] != plain_states(batches):
                await asyncio.sleep(0)
    hub.close()
    assert order.index(True) < len(order) - 1


async def test_a_feed_that_ends_within_a_flood_loses_no_route():
    hub = Hub(Engine(Config(), 0.0), Clock())
    with hub.feed("dump") as feed:
        for _, routes in FABRIC.history(500):
            feed.stream(routes, print)
    hub.close()
    assert [source.routes for source in hub.engine.sources()] == [40 * 3 * 52]


@pytest.mark.parametrize("size", [37, 90, 1448])
def test_a_flood_in_a_capture_keeps_its_order_and_the_times_of_es_routes(size):
    """The stream is cut into packets without regard to its messages, 100 µs apart."""
    fabric = Fabric(segments=30, pes=2, tags=TagSet.parse("1-150"), faults=20)
    routes = [route for _, group in fabric.history() for route in group]
    messages = list(map(update, routes))
    stream, tcp = b"".join(messages), wire.Tcp()
    parts = [stream[start : start + size] for start in range(0, len(stream), size)]
    reading = Reading(
        wire.pcap(
            [(1000 + number / 1e4, tcp.send(part, size=size)[0][1]) for number, part in enumerate(parts)]
        )
    )
    assert [(each.nlri(), each.attributes) for each in reading.routes] == [
        (each.nlri(), each.attributes) for each in routes
    ]
    times = (batch.time for batch in reading.batches for _ in batch.events)
    late = 0
    for route, end, time in zip(routes, accumulate(map(len, messages)), times, strict=True):
        delay = round(time - 1000 - (end - 1) // size / 1e4, 5)
        late += delay > 0
        assert delay == 0 or (0 < delay <= 0.05 and getattr(route, "ethernet_tag", PER_ES) != PER_ES)
    assert late
