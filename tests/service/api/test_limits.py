import grpc
import pytest

from evpn_df.v1 import feed_pb2, state_pb2
from support.messages import ad, es, numbered_esi
from support.routes import ESI, PE1, PE2


async def refusal(call):
    with pytest.raises(grpc.aio.AioRpcError) as raised:
        await call
    assert raised.value.code() is grpc.StatusCode.RESOURCE_EXHAUSTED
    return raised.value.details()


async def test_a_message_that_is_too_large_is_refused(start):
    api = await start("limits.message_bytes = 65536")
    assert "65536" in await refusal(api.publish(*(ad(PE1, tag) for tag in range(1, 3000))))
    assert (await api.publish(es(PE1))).accepted == 1


async def test_one_subscriber_too_many_is_refused_until_another_leaves(start):
    api = await start("limits.subscribers = 1")
    first = api.state.WatchSegments(state_pb2.WatchSegmentsRequest())
    await first.read()
    second = api.state.WatchAdvertisements(state_pb2.WatchAdvertisementsRequest())
    assert "limits.subscribers" in await refusal(second.read())
    first.cancel()
    await api.until(lambda _: api.agent.api.states.subscribers == 0)
    assert (
        await api.state.WatchSegments(state_pb2.WatchSegmentsRequest()).read()
    ).phase == state_pb2.PHASE_SYNCED


async def test_one_stream_of_events_too_many_is_refused(start):
    api = await start("limits.connections = 1")
    first = api.feed.Publish()
    await first.write(feed_pb2.PublishRequest(source="first"))
    await first.read()
    assert "limits.connections" in await refusal(api.feed.Publish().read())


@pytest.mark.parametrize("limit", ["routes_per_source", "segments"])
async def test_a_source_at_a_limit_is_told_which_and_keeps_what_it_has(start, limit):
    api = await start(f"limits.{limit} = 1")
    response = await api.publish(es(PE1), es(PE2, esi=numbered_esi(1)))
    assert [(each.position, f"limits.{limit}" in each.reason) for each in response.refusals] == [(1, True)]
    assert list(await api.segments()) == [ESI]


@pytest.mark.parametrize(
    ("narrowing", "limit"),
    [({"tags": "1," * 131_072 + "1"}, "262,144"), ({"esis": [ESI] * 100_001}, "100,000")],
    ids=["tags", "esis"],
)
async def test_a_filter_beyond_its_limit_is_refused(start, narrowing, limit):
    api = await start()
    with pytest.raises(grpc.aio.AioRpcError) as raised:
        await api.segments(filter=narrowing)
    assert (raised.value.code(), limit in raised.value.details()) == (grpc.StatusCode.INVALID_ARGUMENT, True)


async def test_an_event_beyond_a_limit_is_refused_and_the_others_apply(start):
    api = await start()
    long_list = feed_pb2.Event(ac={"esi": ESI, "state": "LINK_DOWN", "tags": "1," * 131_072 + "1"})
    large = feed_pb2.Event(verdict={"esi": ESI, "claims": [{"pe": PE1}] * 90_000})
    response = await api.publish(long_list, es(PE1), large)
    limits = [
        (each.position, each.reason.partition("the most is ")[2].split(":")[0]) for each in response.refusals
    ]
    assert (limits, list(await api.segments())) == ([(0, "262,144"), (2, "1,048,576")], [ESI])


async def test_one_peer_cannot_fill_a_segment_with_es_routes(start):
    api = await start()
    routes = [es(f"2001:db8::{number:x}") for number in range(1, 1026)]
    assert [each.position for each in (await api.publish(*routes)).refusals] == [1024]
    assert not (await api.publish(routes[1], es("2001:db8::1", withdrawn=True), routes[-1])).refusals
