"""An agent that originates its PE's routes. The expected communities are worked out from the RFCs."""

import asyncio
import shutil
import struct
import time

import grpc
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from evpn_df._election.summary import summarise
from evpn_df._journal.recovery import recover
from evpn_df._model.events import AcState, Drain, Link, SegmentLink
from evpn_df._model.tags import TagSet
from evpn_df.v1 import state_pb2, state_pb2_grpc
from support import wire
from support.messages import numbered_esi
from support.routes import PE1, PE2
from support.speaker import PATIENCE, attributes_of, es_route, until

ADVERTISE = "advertise = true"
ONE = 'neighbor = [{ address = "127.0.0.2", passive = true }]'
VXLAN, ES_IMPORT = "030c000000000008", "0602112233445566"
PRIMARY, BACKUP = "0604000200000000", "0604000100000000"
PREFERENCE = 'algorithm = "highest-preference", preference = 300'
NTP_EPOCH = 2_208_988_800


def pe(segment=PREFERENCE, timers="wait = 0", top=""):
    return f"""{top}
    local.address = "{PE1}"
    timers = {{ boot = 0, hold = 0, {timers} }}
    segment = [{{ esi = "{wire.ESI}", tags = "1-2", {segment} }}]
    """


def preferring(preference, **flags):
    return es_route(PE2, wire.df_election(2, preference, **flags))


async def test_the_routes_follow_the_engines_decisions(start):
    agent = await start(pe(), ADVERTISE, ONE)
    router = await agent.session(preferring(200))
    await router.read_until(lambda: len(router.table) == 4)
    assert router.communities() == {VXLAN, ES_IMPORT, "060602000000012c"}
    assert [key[1] for key in router.table] == [wire.PER_ES, "es", 1, 2]

    agent.hub.command(Drain(None, True))
    await router.read_until(lambda: "0606020000000000" in router.communities())
    agent.hub.command(AcState(wire.ESI, TagSet.parse("2"), up=False))
    await router.read_until(lambda: not router.communities(2))
    assert len(router.table) == 3
    agent.hub.command(SegmentLink(wire.ESI, Link.DOWN))
    await router.read_until(lambda: not router.table)


@pytest.mark.parametrize(("hold_time", "lease"), [(3, 1.5), (90, 3), (0, 3)])
async def test_the_lease_ends_before_the_neighbors_hold_timer_can(start, hold_time, lease):
    agent = await start(pe(), ADVERTISE, ONE)
    await agent.session(hold_time=hold_time)
    await until(agent.df_tags, "1-2")
    assert agent.hub.lease == lease


async def test_the_pe_takes_part_only_while_a_session_has_delivered_its_table(start):
    agent = await start(pe(timers="wait = 0, startup = 0"), ADVERTISE, ONE)
    assert agent.segment().local.waiting_for == "core"
    router = await agent.session(preferring(400), end_of_rib=False)
    await until(agent.sources, {"bgp:127.0.0.2": ("syncing", 1)})
    assert agent.segment().local.waiting_for == "core"
    router.send(wire.END_OF_RIB)
    await until(lambda: agent.segment().local.state, "DF_DONE")

    roles = []
    with agent.hub.listening(lambda _: roles.append(agent.df_tags())):
        router.writer.close()
        await until(agent.sources, {"bgp:127.0.0.2": ("lost", 0)})
    assert set(roles) == {""}
    assert agent.segment().local.waiting_for == "core"


async def test_a_pe_that_nobody_hears_is_not_healthy(start, stack):
    agent = await start(pe(timers="wait = 0, startup = 0"), ADVERTISE, ONE)
    check = HealthStub(await stack.enter_async_context(grpc.aio.insecure_channel(agent.grpc))).Check
    assert (await check(HealthCheckRequest())).status == HealthCheckResponse.NOT_SERVING
    await agent.session()
    await until(agent.df_tags, "1-2")
    assert (await check(HealthCheckRequest())).status == HealthCheckResponse.SERVING


async def test_the_sync_timer_stands_in_for_end_of_rib(start):
    agent = await start(pe(timers="wait = 0, sync = 0.05"), ADVERTISE, ONE)
    router = await agent.session(end_of_rib=False)
    await router.read_until(router.communities)
    assert agent.df_tags() == "1-2"


async def test_one_of_two_sessions_may_go_and_takes_its_routes_along(start):
    agent = await start(pe(), ADVERTISE)
    first = await agent.session(preferring(400))
    second = await agent.session(preferring(400), address="127.0.0.3")
    await first.read_until(lambda: len(first.table) == 4)
    await second.read_until(lambda: len(second.table) == 4)
    first.writer.close()
    await until(agent.sources, {"bgp:127.0.0.2": ("lost", 0), "bgp:127.0.0.3": ("synced", 1)})
    second.send(wire.withdraw(wire.es_nlri(originator=PE2)))
    await until(agent.df_tags, "1-2")

    first = await agent.session()
    await first.read_until(lambda: wire.END_OF_RIB in first.updates)
    assert first.table == second.table


async def test_after_losing_its_last_session_a_non_revertive_pe_borrows(start):
    agent = await start(pe(f"{PREFERENCE}, dont_preempt = true"), ADVERTISE, ONE)
    router = await agent.session()
    await router.read_until(router.communities)
    assert "060602800000012c" in router.communities()
    router.writer.close()
    await until(agent.df_tags, "")
    router = await agent.session(preferring(200, dont_preempt=True))
    await router.read_until(router.communities)
    assert ("06060200000000c8" in router.communities(), agent.df_tags()) == (True, "")


async def test_a_route_refresh_repeats_every_route(start):
    agent = await start(pe(), ADVERTISE, ONE)
    router = await agent.session()
    await router.read_until(lambda: len(router.table) == 4)
    before, router.table = router.table, {}
    router.send(wire.message(5, struct.pack("!HBB", 25, 0, 70)))
    await router.read_until(lambda: router.table == before)


@pytest.mark.parametrize(
    ("theirs", "expected"),
    [
        ({"asn": 4_200_000_000}, {2: "", 5: "00000064"}),
        ({"asn": 65001}, {2: "0201fa56ea00"}),
        ({"asn": 65001, "four_octet_as": False}, {2: "02015ba0", 17: "0201fa56ea00"}),
    ],
)
async def test_the_as_path_suits_the_neighbor(start, theirs, expected):
    neighbor = f'neighbor = [{{ address = "127.0.0.2", passive = true, asn = {theirs["asn"]} }}]'
    agent = await start(pe(), ADVERTISE, neighbor, asn=4_200_000_000)
    router = await agent.session(**theirs)
    await router.read_until(router.communities)
    found = attributes_of(router.updates[-1])
    assert {kind: found[kind].hex() for kind in (2, 5, 17) if kind in found} == expected


async def test_port_active_goes_out_and_comes_in(start):
    agent = await start(pe(f"{PREFERENCE}, port_active = true, ac_df = true"), ADVERTISE, ONE)
    router = await agent.session()
    await router.read_until(router.communities)
    assert "060602040000012c" in router.communities()
    assert router.communities(wire.PER_ES) == {VXLAN, "0601010000000000", PRIMARY}
    router.send(es_route(PE2, bytes.fromhex("0606020400000190")))
    await router.read_until(lambda: BACKUP in router.communities(wire.PER_ES))
    assert (agent.segment().algorithm, agent.df_tags(), agent.segment().findings) == (
        "highest-preference",
        "",
        (),
    )


async def test_a_service_carving_time_goes_out(start):
    agent = await start(pe(f"{PREFERENCE}, fast_recovery = true", "wait = 100"), ADVERTISE, ONE)
    before = time.time()
    router = await agent.session()
    await router.read_until(router.communities)
    (sent,) = (int(each[4:], 16) / 65536 for each in router.communities() if each.startswith("060f"))
    assert "060602100000012c" in router.communities()
    assert before - 0.01 <= sent - NTP_EPOCH - 100 <= time.time() + 0.01


async def test_a_service_carving_time_that_comes_in_delays_the_handover(start):
    agent = await start(pe(f"{PREFERENCE}, fast_recovery = true", "wait = 1"), ADVERTISE, ONE)
    router = await agent.session()
    await until(agent.df_tags, "1-2")
    carve_at, changes = time.time() + 0.99, []
    community = b"\x06\x0f" + int((carve_at + NTP_EPOCH) * 65536).to_bytes(6)
    with agent.hub.listening(changes.extend):
        router.send(es_route(PE2, bytes.fromhex("0606021000000190"), community))
        await until(lambda: (agent.candidates(), agent.segment().local.waiting_for), ([PE1, PE2], None))
    assert agent.df_tags() == ""
    assert changes[-1].time >= carve_at - 0.005


async def test_stopping_tells_the_neighbor_and_the_subscribers(start, stack):
    agent = await start(pe(), ADVERTISE, ONE)
    router = await agent.session()
    await until(agent.df_tags, "1-2")
    channel = await stack.enter_async_context(grpc.aio.insecure_channel(agent.grpc))
    stream = state_pb2_grpc.StateServiceStub(channel).WatchSegments(state_pb2.WatchSegmentsRequest())
    roles = []

    async def watch():
        try:
            async for response in stream:
                roles.extend(update.segment.local.df_tags for update in response.updates)
        except grpc.aio.AioRpcError as error:
            assert error.code() is grpc.StatusCode.UNAVAILABLE

    watching = asyncio.create_task(watch())
    await until(lambda: roles, ["1-2"])
    await agent.stop()
    await watching
    assert (await router.notification(), roles[-1]) == ((6, 2), "")


async def test_after_a_crash_the_pe_claims_nothing_until_a_session_is_back(start, tmp_path):
    agent = await start(pe(top='state_dir = "state"'), ADVERTISE, ONE)
    await agent.session(preferring(200))

    def crash():
        shutil.rmtree(tmp_path / "left", ignore_errors=True)
        engine, _ = recover(shutil.copytree(tmp_path / "state", tmp_path / "left"))
        state = engine and engine.state(wire.ESI)
        return state and summarise(state).local.df_tags

    await until(crash, "1-2")
    agent = await start(pe(top='state_dir = "left"'), ADVERTISE, ONE)
    assert (agent.df_tags(), agent.segment().local.waiting_for, agent.sources()) == ("", "core", {})
    await agent.session(preferring(200))
    await until(agent.df_tags, "1-2")


async def test_a_pe_that_no_longer_advertises_needs_no_session_to_take_part(start):
    settings = pe(timers="wait = 0, startup = 0", top='state_dir = "state"')
    await (await start(settings, ADVERTISE, ONE)).stop()
    await until((await start(settings, "", ONE)).df_tags, "1-2")


async def test_restarting_an_agent_that_only_listens_moves_no_df(start):
    settings = pe(top='state_dir = "state"')
    agent = await start(settings, "", ONE)
    await agent.session(preferring(400))
    await until(lambda: agent.segment().local.state, "DF_DONE")
    await agent.stop()
    agent = await start(settings, "", ONE)
    assert (agent.segment().local.state, agent.df_tags(), agent.segment().stale) == ("DF_DONE", "", True)


async def test_a_neighbor_that_stops_reading_holds_up_no_other_and_later_gets_only_what_stands(start):
    esis = [numbered_esi(number) for number in range(1, 21)]
    segments = ", ".join(f'{{ esi = "{each}" }}' for each in esis)
    timers = "timers = { wait = 0, startup = 0 }"
    agent = await start(f'local.address = "{PE1}"\n{timers}\nsegment = [{segments}]', ADVERTISE)
    slow = await agent.session()
    quick = await agent.session(address="127.0.0.3")
    # Each segment has 4,094 A-D per EVI routes of 27 octets.
    await asyncio.wait_for(quick.reader.readexactly(len(esis) * 4094 * 27), PATIENCE)
    agent.hub.command(SegmentLink(esis[-2], Link.DOWN))
    await slow.read_until(lambda: len(slow.table) >= 2 * len(esis))
    assert all(slow.communities(esi=each) for each in esis)

    await slow.read_until(lambda: len(slow.table) == (len(esis) - 1) * 4096)
    assert {key[0] for key in slow.table} == {*esis} - {esis[-2]}
    assert wire.ad_nlri(esis[-2], f"{PE1}:0", 1) not in b"".join(slow.updates)


@pytest.mark.parametrize(("notification", "kept"), [(b"", 1), (wire.notification(), 0)])
async def test_a_neighbors_routes_are_kept_for_its_restart_time(start, notification, kept):
    agent = await start(pe(), ADVERTISE)
    first = await agent.session(preferring(400), more=[wire.graceful_restart(2)])
    second = await agent.session(address="127.0.0.3")
    await second.read_until(lambda: len(second.table) == 4)
    await first.read_until(lambda: len(first.table) == 4)
    first.send(notification)
    first.writer.close()
    await until(lambda: agent.sources()["bgp:127.0.0.2"][0], "lost")
    assert agent.sources()["bgp:127.0.0.2"] == ("lost", kept)
    await until(agent.df_tags, "1-2")
    assert agent.sources()["bgp:127.0.0.2"] == ("lost", 0)
