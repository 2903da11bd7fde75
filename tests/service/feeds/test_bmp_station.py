import asyncio
import socket

import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from evpn_df._model.config.agent import load_config
from evpn_df._model.errors import InputError
from evpn_df._service.feeds.connections import keep_alive
from support import wire
from support.routes import ESI, PE1, PE2, PE3

LISTEN = 'bmp.listen = "127.0.0.1:0"'
PEER = "192.0.2.254"
SERVING, NOT_SERVING = health_pb2.HealthCheckResponse.SERVING, health_pb2.HealthCheckResponse.NOT_SERVING


def dump(*pes, name="rr"):
    updates = (*(wire.announce(wire.es_nlri(originator=pe), next_hop=pe) for pe in pes), wire.END_OF_RIB)
    return (
        wire.initiation(name) + wire.peer_up(PEER) + b"".join(wire.monitoring(PEER, each) for each in updates)
    )


@pytest.fixture
async def router():
    writers = []

    async def router(api, data=b"", address="127.0.0.1"):
        reader, writer = await asyncio.open_connection(*api.agent.bmp, local_addr=(address, 0))
        writer.write(data)
        writers.append(writer)
        return reader, writer

    yield router
    for writer in writers:
        writer.close()


async def is_closed(reader):
    try:
        return await asyncio.wait_for(reader.read(), 30) == b""
    except ConnectionResetError:
        return True


def has(*pes, stale=False):
    return lambda segments: (
        ESI in segments and (segments[ESI].candidates, segments[ESI].stale) == ([*pes], stale)
    )


def sources(api):
    return {each.name: each.state for each in api.agent.hub.engine.sources()}


async def test_a_router_that_returns_sweeps_and_health_follows(start, router):
    api = await start(LISTEN)
    health = health_pb2_grpc.HealthStub(api.channel)
    statuses = health.Watch(health_pb2.HealthCheckRequest())
    assert (await statuses.read()).status == SERVING
    _, writer = await router(api, dump(PE1, PE2))
    await api.until(has(PE1, PE2))
    writer.close()
    await api.until(has(PE1, PE2, stale=True))
    assert (await statuses.read()).status == NOT_SERVING
    alive = await health.Check(health_pb2.HealthCheckRequest(service="evpn_df.v1.ControlService"))
    assert alive.status == SERVING
    await router(api, dump(PE1))
    await api.until(has(PE1))
    assert ((await statuses.read()).status, sources(api)) == (SERVING, {"bmp:127.0.0.1/rr": "synced"})


async def test_a_router_that_returns_empty_sweeps_only_after_the_restart_hold(start, router):
    api = await start(f"{LISTEN}\ntimers.restart_hold = 0.5")
    _, writer = await router(api, dump(PE1, PE2))
    await api.until(has(PE1, PE2))
    writer.close()
    await api.until(has(PE1, PE2, stale=True))
    changes = []
    with api.agent.hub.listening(changes.extend):
        await router(api, dump())
        await api.until(lambda segments: not segments)
    assert "the restart hold of bmp:127.0.0.1/rr ran out" in changes[-1].causes[0].message


async def test_a_pe_takes_no_role_and_is_not_healthy_before_its_router_has_synced(start, router):
    api = await start(
        f'{LISTEN}\nlocal.address = "{PE1}"\ntimers.wait = 0\nsegment = [{{esi = "{ESI}", tags = "1-4"}}]'
    )
    health = await health_pb2_grpc.HealthStub(api.channel).Check(health_pb2.HealthCheckRequest())
    assert ((await api.segments())[ESI].local.waiting_for, health.status) == ("feeds", NOT_SERVING)
    await router(api, dump(PE2))
    await api.until(lambda segments: segments[ESI].local.df_tags == "2,4")


async def test_a_second_connection_of_a_router_replaces_the_half_open_first(start, router):
    api = await start(LISTEN)
    first, _ = await router(api, dump(PE1, PE2))
    await router(api, dump(PE3, name="other"))
    await api.until(has(PE1, PE2, PE3))
    await router(api, dump(PE2))
    await api.until(has(PE2, PE3))
    assert await is_closed(first)


async def test_junk_sweeps_nothing_and_unseats_no_router(start, router):
    api = await start(f"{LISTEN}\ntimers.sync = 0.1")
    await router(api, dump(PE1, PE2))
    await api.until(has(PE1, PE2))
    hello = wire.initiation("rr")
    await router(api, hello + b"\x03\x00\x01\x00\x00\x00 a message that never ends")
    await router(api, hello + wire.bmp(0, bytes(80)))
    for junk in (
        b"GET / HTTP/1.1\r\n\r\n",
        hello + b"junk",
        hello + b"\x03\xff\xff\xff\xff\x00",
        hello + wire.termination(),
    ):
        reader, _ = await router(api, junk)
        assert await is_closed(reader)
    # By the time a router without peers has been believed and has synced, so would the junk have been.
    await router(api, wire.initiation("idle"))
    await api.until(lambda _: sources(api).get("bmp:127.0.0.1/idle") == "synced")
    assert has(PE1, PE2)(await api.segments())


async def test_a_dump_of_other_families_is_not_taken_for_silence(start, router):
    api = await start(f"{LISTEN}\ntimers = {{ sync = 1000, startup = 86400 }}")
    _, writer = await router(api, wire.initiation("rr") + wire.peer_up(PEER))
    await api.until(lambda _: sources(api) == {"bmp:127.0.0.1/rr": "syncing"})
    sweep_at = api.agent.hub.engine.deadline()
    writer.write(wire.monitoring(PEER, wire.update(wire.MANDATORY)) * 1000)
    await api.until(lambda _: api.agent.hub.engine.deadline() > sweep_at)


async def test_routes_before_a_break_count_and_stay(start, router):
    api = await start(LISTEN)
    await router(api, dump(PE1) + b"junk")
    await api.until(has(PE1, stale=True))


async def test_only_allowed_addresses_are_heard_and_a_reload_changes_them(start, router, tmp_path):
    api = await start(f'{LISTEN}\nbmp.allow = ["127.0.0.2/31"]')
    stranger, _ = await router(api, dump(PE1))
    assert await is_closed(stranger)
    await router(api, dump(PE2), "127.0.0.3")
    await api.until(has(PE2))
    (tmp_path / "agent.toml").write_text(f'{LISTEN}\nbmp.allow = "127.0.0.1"\ngrpc.listen = "127.0.0.1:0"')
    assert api.agent.reload(load_config(tmp_path / "agent.toml")) == []
    await router(api, dump(PE1))
    await api.until(has(PE1, PE2))


async def test_one_address_cannot_take_every_connection(start, router):
    api = await start(f"{LISTEN}\nlimits.connections = 2")
    await router(api, dump(PE1))
    await api.until(has(PE1))
    idle, _ = await router(api)
    refused, _ = await router(api, dump(PE3, name="third"))
    assert await is_closed(refused)
    await router(api, dump(PE2), "127.0.0.2")
    await api.until(has(PE1, PE2))
    assert await is_closed(idle)


async def test_a_router_is_dialled_until_it_answers_and_again_when_it_hangs_up(start):
    connections = asyncio.Queue()
    server = await asyncio.start_server(
        lambda _, writer: connections.put_nowait(writer), "127.0.0.1", 0, start_serving=False
    )
    port = server.sockets[0].getsockname()[1]
    api = await start(f'bmp.connect = ["127.0.0.1:{port}"]')
    await server.start_serving()
    for pes in ((PE1, PE2), (PE2,)):
        writer = await asyncio.wait_for(connections.get(), 30)
        writer.write(dump(*pes))
        await api.until(has(*pes))
        writer.close()
    server.close()
    assert list(sources(api)) == [f"bmp:127.0.0.1:{port}"]


async def test_the_kernel_probes_a_silent_connection_and_gives_up_after_30_s(start, router):
    _, writer = await router(await start(LISTEN))
    keep_alive(writer)
    option = writer.get_extra_info("socket").getsockopt
    idle, interval, count = (
        option(socket.IPPROTO_TCP, each)
        for each in (socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL, socket.TCP_KEEPCNT)
    )
    assert (option(socket.SOL_SOCKET, socket.SO_KEEPALIVE), idle + interval * count) == (1, 30)


async def test_a_port_in_use_is_one_clear_error(start):
    first = await start(LISTEN)
    with pytest.raises(
        InputError, match=f"cannot listen for BMP on {first.agent.bmp}: Address already in use"
    ):
        await start(f'bmp.listen = "{first.agent.bmp}"')


async def test_peers_are_told_apart_and_a_restarting_one_is_kept_for_its_time(start, router):
    api = await start(LISTEN)
    restart = wire.open_message(more=[wire.graceful_restart(2)])
    peers = {pe: {"asn": 65100 + number, "router_id": pe} for number, pe in enumerate((PE1, PE2, PE3))}
    table = wire.initiation()
    for pe, peer in peers.items():
        table += wire.peer_up("fe80::1", restart, restart if pe == PE2 else None, **peer)
        table += wire.monitoring("fe80::1", wire.announce(wire.es_nlri(originator=pe), next_hop=pe), **peer)
        table += wire.monitoring("fe80::1", wire.END_OF_RIB, flags=wire.POST_POLICY, **peer)
    _, writer = await router(
        api, table + wire.peer_down("0.0.0.0", **peers[PE3]) + wire.peer_down("fe80::1", **peers[PE2])
    )
    seen = [None]
    async with asyncio.timeout(30):
        while seen[-1] != ([PE1], False):
            segment = (await api.segments()).get(ESI)
            seen.append(segment and (list(segment.candidates), segment.stale))
            await asyncio.sleep(0.02)
    assert ([PE1, PE2], True) in seen
    writer.close()
