import asyncio
import queue
import signal
import threading
import time
from contextlib import contextmanager

import grpc
import pytest

from evpn_df.client import AgentError, Client
from evpn_df.v1 import state_pb2
from support.messages import es
from support.process import serving
from support.routes import ESI, PE1

LEASE = 1.0


@pytest.fixture(scope="module")
def agent(tmp_path_factory):
    path = tmp_path_factory.mktemp("lease") / "pe.toml"
    path.write_text(
        f'local.address = "{PE1}"\ntimers = {{ wait = 0, lease = {LEASE} }}\n[[segment]]\nesi = "{ESI}"\ntags = "1-4"'
    )
    with serving("--config", path) as process:
        yield process


@contextmanager
def frozen(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


@pytest.mark.parametrize("kind", ["Segments", "Advertisements"])
async def test_only_a_subscriber_that_asks_gets_renewals(start, kind):
    api = await start("timers.lease = 0.5")
    watch, request = getattr(api.state, f"Watch{kind}"), getattr(state_pb2, f"Watch{kind}Request")
    plain, leased = watch(request()), watch(request(lease=True))
    marker = await plain.read()
    assert (marker.phase, marker.lease_ms) == (state_pb2.PHASE_SYNCED, 0)
    more = asyncio.ensure_future(plain.read())
    messages = [await leased.read() for _ in range(3)]
    assert [each.phase for each in messages] == [state_pb2.PHASE_SYNCED, *[state_pb2.PHASE_RENEWAL] * 2]
    assert {(each.lease_ms, len(each.updates)) for each in messages} == {(500, 0)}
    assert not more.done()
    more.cancel()


async def test_a_renewal_repeats_the_last_sequence_number(start):
    api = await start("timers.lease = 0.5")
    call = api.state.WatchSegments(state_pb2.WatchSegmentsRequest(lease=True))
    await call.read()
    await api.publish(es(PE1))
    while (await call.read()).phase != state_pb2.PHASE_CHANGES:
        pass
    renewal = await call.read()
    assert (renewal.phase, renewal.sequence) == (state_pb2.PHASE_RENEWAL, 1)


def test_a_data_plane_gives_up_the_roles_of_a_frozen_agent_and_gets_them_back(agent):
    seen = queue.SimpleQueue()

    def follow():
        for response in client.watch_segments(on_lost=lambda: seen.put("lost")):
            seen.put([each.segment.local.df_tags for each in response.updates])

    with Client(agent.address) as client:
        threading.Thread(target=follow, daemon=True).start()
        assert [seen.get(timeout=30) for _ in range(2)] == [["1-4"], []]
        with frozen(agent):
            # Without a lease, gRPC's pings take 20 s or more to tell.
            assert seen.get(timeout=15) == "lost"
        assert [seen.get(timeout=30) for _ in range(2)] == [["1-4"], []]


def test_renewals_that_came_while_the_caller_was_busy_do_not_extend_the_lease(agent):
    responses = agent.client.watch_segments(resubscribe=False)
    next(responses), next(responses)
    time.sleep(LEASE / 2)
    with frozen(agent):
        time.sleep(LEASE * 1.2)
        started = time.monotonic()
        with pytest.raises(AgentError, match="nothing came within the lease of 1 s") as raised:
            next(responses)
        assert time.monotonic() - started < LEASE * 0.9
    assert raised.value.code is grpc.StatusCode.UNAVAILABLE


def test_a_slow_caller_does_not_lose_a_living_agent(agent):
    responses = agent.client.watch_segments(resubscribe=False)
    next(responses)
    for drain in (agent.client.drain, agent.client.undrain):
        drain(ESI)
    time.sleep(LEASE * 1.2)
    phases = [next(responses).phase for _ in range(3)]
    assert phases == [state_pb2.PHASE_SYNCED, state_pb2.PHASE_CHANGES, state_pb2.PHASE_CHANGES]
    responses.close()
