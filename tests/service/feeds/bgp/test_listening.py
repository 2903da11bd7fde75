"""Sessions over real sockets, with an agent that only listens."""

import asyncio
import socket

import pytest

from support import wire
from support.process import free_port
from support.routes import PE1, PE2, PE3
from support.speaker import KEEPALIVE, OPEN, UPDATE, es_route, until

FIRST, SECOND = "bgp:127.0.0.2", "bgp:127.0.0.3"
PE = f"""
local.address = "{PE1}"
timers.wait = 0
segment = [{{ esi = "{wire.ESI}", tags = "1-4" }}]
"""


async def test_routes_are_learned_and_withdrawn(start):
    agent = await start()
    router = await agent.session(es_route(PE1), es_route(PE2))
    await until(agent.sources, {FIRST: ("synced", 2)})
    router.send(wire.withdraw(wire.es_nlri(originator=PE1)))
    await until(agent.candidates, [PE2])


async def test_a_pe_sends_no_route_unless_told_to_and_waits_for_every_neighbor(start):
    agent = await start(PE)
    router = await agent.session(es_route(PE2))
    await until(agent.sources, {FIRST: ("synced", 1)})
    assert agent.segment().local.waiting_for == "feeds"
    await agent.session(address="127.0.0.3")
    await until(agent.df_tags, "2,4")
    await agent.stop()
    assert await router.notification() == (6, 2)
    assert router.updates == [wire.END_OF_RIB]


async def test_a_lost_session_moves_no_df_and_the_next_one_sweeps(start):
    agent = await start(PE, neighbors='neighbor = [{ address = "127.0.0.2", passive = true }]')
    router = await agent.session(es_route(PE2), es_route(PE3))
    await until(agent.df_tags, "3")
    router.send(wire.notification())
    await until(agent.sources, {FIRST: ("lost", 2)})
    assert (agent.df_tags(), agent.segment().stale) == ("3", True)

    router = await agent.session(es_route(PE2), end_of_rib=False)
    await until(agent.sources, {FIRST: ("syncing", 2)})
    router.send(wire.END_OF_RIB)
    await until(agent.sources, {FIRST: ("synced", 1)})
    assert (agent.df_tags(), agent.segment().stale) == ("2,4", False)


async def test_keepalives_do_not_hold_up_a_dump_without_end_of_rib(start):
    agent = await start("timers = { sync = 1000, startup = 86400 }")
    router = await agent.session(es_route(PE2), end_of_rib=False)
    await until(agent.candidates, [PE2])
    sweep_at = agent.hub.engine.deadline()
    router.send(wire.KEEPALIVE)
    await asyncio.sleep(0.05)
    assert agent.hub.engine.deadline() == sweep_at


async def test_a_dump_of_other_route_types_is_not_taken_for_silence(start):
    agent = await start("timers = { sync = 1000, startup = 86400 }")
    router = await agent.session(es_route(PE2), end_of_rib=False)
    await until(agent.candidates, [PE2])
    sweep_at = agent.hub.engine.deadline()
    router.send(wire.announce(*[wire.multicast_nlri()] * 100) * 10)
    await until(lambda: agent.hub.engine.deadline() > sweep_at)


@pytest.mark.parametrize("junk", [b"\x16\x03\x01" + bytes(60), wire.open_message(asn=1), wire.open_message()])
async def test_a_connection_that_never_establishes_sweeps_nothing(start, junk):
    agent = await start("timers.sync = 0")
    router = await agent.session(es_route(PE2))
    await until(agent.candidates, [PE2])
    router.writer.close()
    await until(agent.sources, {FIRST: ("lost", 1)})
    intruder = await agent.connect()
    intruder.send(junk, wire.END_OF_RIB)
    await intruder.notification()
    assert agent.sources() == {FIRST: ("lost", 1)}


async def test_an_address_that_is_no_neighbor_gets_nothing_and_is_logged_once(start, caplog):
    agent = await start()
    for _ in range(3):
        assert await (await agent.connect("127.0.0.9")).read() is None
    assert caplog.text.count("refused a BGP connection from 127.0.0.9") == 1
    assert agent.sources() == {}


async def test_idle_connections_do_not_pile_up_or_disturb_a_session(start):
    agent = await start()
    router = await agent.session(es_route(PE1))
    await until(agent.candidates, [PE1])
    idle = [await agent.connect() for _ in range(20)]
    assert [await each.notification() for each in idle[:-1]] == [(6, 7)] * 19
    router.send(es_route(PE2))
    await until(agent.sources, {FIRST: ("synced", 2)})


async def test_one_bad_neighbor_disturbs_no_other(start, caplog):
    agent = await start("limits.routes_per_source = 5")
    good = await agent.session(es_route(PE1))
    bad = await agent.session(
        *(wire.announce(wire.ad_nlri(tag=tag)) for tag in range(99)), address="127.0.0.3"
    )
    bad.send(wire.announce(wire.nlri(1, b"short")))
    assert await bad.notification() == (3, 9)
    good.send(es_route(PE2))
    await until(agent.sources, {FIRST: ("synced", 2), SECOND: ("lost", 5)})
    assert caplog.text.count("limits.routes_per_source") == 1


async def test_a_neighbor_beyond_the_limit_on_sources_is_told_so(start):
    agent = await start("limits.sources = 1")
    await agent.session(es_route(PE1))
    await until(agent.candidates, [PE1])
    assert await (await agent.session(es_route(PE2), address="127.0.0.3")).notification() == (6, 8)
    assert agent.candidates() == [PE1]


async def test_a_pe_stays_while_any_of_its_paths_does(start):
    agent = await start()
    router = await agent.session(es_route(PE1, path_id=1), es_route(PE1, path_id=2), add_path=2)
    await until(agent.sources, {FIRST: ("synced", 2)})
    router.send(wire.withdraw(wire.es_nlri(path_id=1)))
    await until(agent.sources, {FIRST: ("synced", 1)})
    assert agent.candidates() == [PE1]


async def test_a_silent_neighbor_gets_keepalives_and_then_the_hold_timer(start):
    agent = await start()
    router = await agent.session(es_route(PE1), hold_time=3)
    await router.expect(UPDATE)
    await router.expect(KEEPALIVE)
    assert await router.notification() == (4, 0)
    assert agent.sources() == {FIRST: ("lost", 1)}


async def test_one_listener_takes_both_ip_versions(start):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("there is no IPv6 loopback address")
    agent = await start(
        listen="[::]:0",
        neighbors='neighbor = [{ address = "::1", passive = true }, { address = "127.0.0.2", passive = true }]',
    )
    await agent.session(es_route(PE1))
    await agent.session(es_route("2001:db8::2"), address="::1")
    await until(agent.candidates, [PE1, "2001:db8::2"])
    assert set(agent.sources()) == {FIRST, "bgp:::1"}


async def test_the_agent_dials_until_the_router_answers_and_again_after_a_loss(start, listener, caplog):
    listener.server.close()
    # The router returns without its first route, which is kept until the restart hold ends.
    agent = await start(
        "timers.restart_hold = 0.5", neighbors=f'{listener.neighbor}local_address = "127.0.0.7"'
    )
    await until(lambda: "Connection refused" in caplog.text)
    await listener.listen(listener.port)
    for pe in PE1, PE2:
        router = await (await listener.accept()).establish(es_route(pe))
        assert router.writer.get_extra_info("peername")[0] == "127.0.0.7"
        await until(agent.candidates, [pe])
        router.writer.close()


async def test_a_neighbor_that_is_dialled_may_also_call(start):
    agent = await start(neighbors=f'neighbor = [{{ address = "127.0.0.2", port = {free_port()} }}]')
    await agent.session(es_route(PE1))
    await until(agent.candidates, [PE1])


@pytest.mark.parametrize("first", ["dialled", "calling"])
@pytest.mark.parametrize(
    ("identity", "survivor"),
    [
        ({"router_id": "192.0.2.9"}, "dialled"),
        ({"router_id": "192.0.2.101"}, "calling"),
        ({"router_id": "192.0.2.50", "asn": 64999}, "dialled"),
        ({"router_id": "192.0.2.50", "asn": 65001}, "calling"),
    ],
)
async def test_a_collision_keeps_the_connection_of_the_higher_identifier(
    start, listener, first, identity, survivor
):
    agent = await start(neighbors=f"{listener.neighbor}asn = {identity.get('asn', 65000)}")
    both = {"dialled": await listener.accept(), "calling": await agent.connect()}
    for each in both.values():
        await each.expect(OPEN)
    both[first].send(wire.open_message(**identity))
    await both[first].expect(KEEPALIVE)
    both["calling" if first == "dialled" else "dialled"].send(wire.open_message(**identity))
    kept = both.pop(survivor)
    assert await both.popitem()[1].notification() == (6, 7)
    kept.send(wire.KEEPALIVE, es_route(PE1))
    await until(agent.candidates, [PE1])


async def test_a_second_session_is_refused_and_makes_the_agent_test_the_first(start):
    agent = await start()
    router = await agent.session(es_route(PE1), hold_time=0)
    await router.expect(UPDATE)
    second = await agent.connect()
    second.send(wire.open_message(), wire.KEEPALIVE, es_route(PE2))
    assert await second.notification() == (6, 7)
    await router.expect(KEEPALIVE)
    await until(agent.sources, {FIRST: ("synced", 1)})
