"""A running PE that cannot trust its view, and what it tells an operator."""

import asyncio
import time
import urllib.request

import grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from support import wire
from support.process import run
from support.speaker import es_route, until

OWN, OTHER = "192.0.2.2", "192.0.2.1"
ONE = 'neighbor = [{ address = "127.0.0.2", passive = true }]'
GRACEFUL_RESTART, RESTART_STATE = (wire.capability(64, flags + b"\x78") for flags in (b"\x00", b"\x80"))


def pe(timers=""):
    return (
        f'local.address = "{OWN}"\nmetrics.listen = "127.0.0.1:0"\ntimers = {{ wait = 0{timers} }}\n'
        f'segment = [{{ esi = "{wire.ESI}", tags = "1-2" }}]'
    )


def reasons(speaker):
    return " ".join(each.message for each in speaker.segment().findings)


async def told(speaker):
    """By the health check, the metric, `show` and `explain`."""
    async with grpc.aio.insecure_channel(speaker.grpc) as channel:
        call = HealthStub(channel).Check(HealthCheckRequest())
        assert (await call).status == HealthCheckResponse.NOT_SERVING
        health = (await call.trailing_metadata())["evpn-df-waiting-for"]
    page = await asyncio.to_thread(
        lambda: urllib.request.urlopen(f"http://{speaker.metrics}/metrics").read().decode()
    )
    metric = [
        line for line in page.splitlines() if line.startswith("evpn_df_holding") and line.endswith(" 1.0")
    ]
    commands = (("show",), ("explain", wire.ESI, 1))
    texts = await asyncio.gather(
        *(asyncio.to_thread(run, *each, "--agent", speaker.grpc) for each in commands)
    )
    return health, metric, [" ".join(each.stdout.split()) for each in texts]


async def beside_another_pe(start, timers=""):
    speaker = await start(pe(timers), neighbors=ONE)
    router = await speaker.session(es_route(OTHER), es_route(OWN))
    await until(speaker.df_tags, "1")
    return speaker, router


async def test_a_restarted_reflector_moves_no_tag_and_every_view_says_why(start):
    speaker, router = await beside_another_pe(start, ", restart_hold = 1000")
    router.abort()
    await until(lambda: "is lost" in reasons(speaker))
    await speaker.session(es_route(OWN), more=[RESTART_STATE])
    await until(lambda: "restarted" in reasons(speaker))
    health, metric, texts = await told(speaker)
    assert (speaker.df_tags(), health) == ("1", "feeds")
    assert metric == ['evpn_df_holding_back_segments{waiting_for="feeds"} 1.0']
    assert ["bgp:127.0.0.2 seems to have restarted" in each for each in texts] == [True, True]
    assert "restart-hold" in texts[1]


async def test_a_pe_that_is_no_longer_echoed_stands_down_and_every_view_says_why(start):
    speaker, router = await beside_another_pe(start)
    router.send(wire.withdraw(wire.es_nlri(wire.ESI, OWN)))
    await until(speaker.df_tags, "")
    health, metric, texts = await told(speaker)
    assert (health, metric) == ("echo", ['evpn_df_holding_back_segments{waiting_for="echo"} 1.0'])
    assert ["its own ES route to show again" in each for each in texts] == [True, True]


async def test_the_graceful_restart_capability_is_a_promise_of_end_of_rib(start):
    speaker = await start(pe(", sync = 0.01, startup = 0"), neighbors=ONE)
    router = await speaker.session(end_of_rib=False, more=[GRACEFUL_RESTART])
    await until(lambda: "has not sent End-of-RIB" in reasons(speaker))
    await asyncio.sleep(0.1)
    assert speaker.sources() == {"bgp:127.0.0.2": ("syncing", 0)}
    router.send(wire.END_OF_RIB)
    await until(speaker.sources, {"bgp:127.0.0.2": ("synced", 0)})


async def test_input_that_waited_through_a_freeze_is_read_before_any_silence_is_measured(start):
    speaker = await start(pe(", sync = 1"), neighbors=ONE)
    router, roles = await speaker.session(end_of_rib=False), set()
    await until(speaker.sources, {"bgp:127.0.0.2": ("syncing", 0)})
    with speaker.hub.listening(lambda changes: roles.add(speaker.df_tags())):
        router.send(es_route(OTHER), wire.END_OF_RIB)
        time.sleep(1.1)
        await until(speaker.df_tags, "1")
    assert "1-2" not in roles
