import grpc
import pytest

from evpn_df.v1.feed_pb2 import Event, PublishRequest
from evpn_df.v1.state_pb2 import GetStatusRequest
from support.messages import ad, es
from support.routes import ESI, PE1, PE2, PE3, dfs

PE = f"""
local.address = "{PE1}"
timers.wait = 0
segment = [{{ esi = "{ESI}", tags = "1-2", ac_df = true, port = "et1" }}]
"""


async def send(stream, *events, **fields):
    await stream.write(PublishRequest(events=events, **fields))
    return await stream.read()


async def test_each_batch_is_acknowledged_after_its_election(start):
    api = await start('tags = "999-1001"')
    response = await send(api.feed.Publish(), es(PE1), es(PE2), es(PE3), source="rr", batch_id=7)
    assert (response.batch_id, response.accepted, response.sequence) == (7, 3, 1)
    assert dfs((await api.segments())[ESI]) == {999: PE1, 1000: PE2, 1001: PE3}


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (Event(), "the event is empty"),
        (es("192.0.2"), "es_route: originator: '192.0.2' is not an IP address"),
        (es(PE3, esi="00:11"), "es_route: esi: '00:11' is not an ESI"),
        (es(PE3, esi="00" * 10), "reserved"),
        (es(PE3, "best"), "'best' is not an algorithm"),
        (es(PE3, "highest-preference", preference=65536), "preference is 65536: the most is 65535"),
        (Event(ad_route={"esi": ESI}), "ad_route: rd is missing"),
        (Event(ad_route={"esi": ESI, "rd": "65000:1"}), "next_hop is missing"),
        (Event(ad_route={"esi": ESI, "rd": f"{PE3}:1", "label": 1 << 24}), "label is 16777216"),
        (Event(es_route={"esi": ESI, "originator": PE3, "view": 99}), "view 99 is unknown"),
        (Event(peer_down={"peer": "a\nb"}), "printable"),
        (Event(link={"esi": ESI}), "state must be LINK_UP"),
        (Event(link={"esi": ESI, "state": "LINK_DOWN"}), "observer"),
    ],
)
async def test_an_invalid_event_is_refused_with_its_position_and_changes_nothing(start, bad, reason):
    api = await start()
    response = await api.publish(Event(), es(PE1), bad, es(PE2))
    assert ([each.position for each in response.refusals], response.accepted) == ([0, 2], 2)
    assert reason in response.refusals[1].reason
    assert (await api.segments())[ESI].candidates == [PE1, PE2]


async def test_communities_may_be_given_as_on_the_wire(start):
    api = await start()
    attributes = {"extended_communities": ["060602c000000064", "0699000000000000"]}
    await api.publish(
        Event(es_route={"esi": "0011.2233.4455.6677.8899", "originator": PE2, "attributes": attributes})
    )
    (signal,) = (await api.segments())[ESI].signals
    assert (signal.preference, signal.capabilities) == (100, ["dont-preempt", "ac-df"])


async def test_link_ac_and_peer_events_reach_the_election(start):
    api = await start(PE)

    async def local_after(*events):
        assert not (await api.publish(*events)).refusals
        return (await api.segments())[ESI].local

    assert (await local_after(es(PE2, ac_df=True), ad(PE2), ad(PE2, 1), ad(PE2, 2))).df_tags == "2"
    assert (await local_after(Event(ac={"esi": ESI, "tags": "2", "state": "LINK_DOWN"}))).df_tags == ""
    assert (await local_after(Event(peer_down={}))).df_tags == "1"
    assert (await local_after(Event(link={"port": "et1", "state": "LINK_DOWN"}))).waiting_for == "link"


async def test_a_stream_that_ends_leaves_stale_routes_and_the_next_one_sweeps(start):
    api = await start()
    first = api.feed.Publish()
    await send(first, es(PE1), es(PE2), Event(end_of_sync={}), source="rr")
    first.cancel()
    assert (await api.until(lambda segments: segments[ESI].stale))[ESI].candidates == [PE1, PE2]
    (source,) = (await api.state.GetStatus(GetStatusRequest())).sources
    assert (source.name, source.routes, source.stale_routes) == ("api:rr", 2, 2)
    second = api.feed.Publish()
    await send(second, es(PE1), Event(end_of_sync={}), source="rr")
    segment = (await api.segments())[ESI]
    assert (segment.candidates, segment.stale) == ([PE1], False)


async def test_incremental_streams_add_up_and_stay_fresh(start):
    api = await start()
    await api.publish(es(PE1))
    await api.publish(es(PE2))
    segment = (await api.segments())[ESI]
    assert (segment.candidates, segment.stale) == ([PE1, PE2], False)


async def test_a_newer_stream_replaces_one_of_the_same_name(start):
    api = await start()
    old, new = api.feed.Publish(), api.feed.Publish()
    await send(old, es(PE1), source="rr")
    await send(new, es(PE1), Event(end_of_sync={}), source="rr")
    assert await old.code() is grpc.StatusCode.ABORTED
    assert not (await api.segments())[ESI].stale


async def test_a_stream_must_name_its_source(start):
    with pytest.raises(grpc.aio.AioRpcError) as raised:
        await send((await start()).feed.Publish(), es(PE1))
    assert (raised.value.code(), "source" in raised.value.details()) == (
        grpc.StatusCode.INVALID_ARGUMENT,
        True,
    )


def announcing(pe, first, esis):
    return [ad(pe, tag, esi=esi) for tag in range(first, first + 10) for esi in esis]


MANY = [f"00:00:00:00:00:00:00:00:01:{number:02x}" for number in range(30)]


async def test_batches_sent_without_waiting_are_each_answered_in_order_and_keep_their_order(start):
    api = await start()
    withdrawal = ad(PE1, 5, esi=MANY[0])
    withdrawal.ad_route.withdrawn = True
    batches = [
        [es(PE1, esi=esi) for esi in MANY],
        *(announcing(PE1, first, MANY) for first in range(1, 91, 10)),
        [*announcing(PE1, 91, MANY), withdrawal, Event()],
        [],
        announcing(PE1, 101, MANY),
    ]
    requests = [
        PublishRequest(source="rr", batch_id=number, events=each) for number, each in enumerate(batches)
    ]
    answers = [each async for each in api.feed.Publish(iter(requests))]
    assert [(each.batch_id, each.accepted) for each in answers] == list(
        enumerate([30, *[300] * 9, 301, 0, 300])
    )
    assert [each.position for each in answers[10].refusals] == [301]
    segments = await api.segments()
    assert [list(dfs(segments[esi])) for esi in MANY[:2]] == [
        [*range(1, 5), *range(6, 111)],
        list(range(1, 111)),
    ]


async def test_a_limit_within_such_batches_names_the_refused_events(start):
    api = await start("limits.routes_per_source = 700")
    requests = [PublishRequest(source="rr", events=announcing(PE1, first, MANY)) for first in (1, 11, 21)]
    answers = [each async for each in api.feed.Publish(iter(requests))]
    assert sum(each.accepted for each in answers) == 700
    assert [each.accepted + len(each.refusals) for each in answers] == [300] * 3
    assert "limits.routes_per_source" in answers[2].refusals[0].reason
