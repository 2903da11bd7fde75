import asyncio

from evpn_df._engine.engine import Engine
from evpn_df._feeds.inlet import Inlet
from evpn_df._feeds.tally import Tally
from evpn_df._model.config.election import Config
from evpn_df._model.tags import TagSet
from evpn_df._replay.synthetic import Fabric
from evpn_df._service.clock import Clock
from evpn_df._service.hub import Hub
from support.routes import ESI, PE1, PE2, es, gone
from support.speaker import until

FABRIC = Fabric(segments=200, pes=2, tags=TagSet.parse("1-10"), ac_df=True)
ROUTES = 200 * 2 * 12


def stream_the_table(feed):
    inlet = Inlet(Tally())
    inlet.now = asyncio.get_running_loop().time()
    inlet.put("", list(FABRIC.table()))
    feed.stream(inlet.take_events(), inlet)


async def test_another_feed_gets_its_turn_within_a_dump_and_the_last_routes_come_unasked():
    hub, order = Hub(Engine(Config(), 0.0), Clock()), []
    hub.submit("other", [es(PE1), es(PE2)])
    with hub.listening(lambda changes: order.append(changes[0].esi == ESI)), hub.feed("dump") as feed:
        stream_the_table(feed)
        assert feed.backlog
        asyncio.get_running_loop().call_soon(hub.submit, "other", [gone(es(PE2))])
        await until(lambda: hub.engine.route_count("dump"), ROUTES)
        assert order.index(True) <= 1 < len(order) - 1
    hub.close()


async def test_a_feed_that_ends_within_a_flood_loses_no_route():
    hub = Hub(Engine(Config(), 0.0), Clock())
    with hub.feed("dump") as feed:
        stream_the_table(feed)
    hub.close()
    assert hub.engine.route_count("dump") == ROUTES
