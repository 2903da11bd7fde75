import asyncio
import random
import tracemalloc

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

from evpn_df._service.api.backlog import Backlog
from evpn_df._service.turns import Lane
from evpn_df.v1 import state_pb2
from evpn_df.v1.feed_pb2 import Event
from evpn_df.v1.state_pb2 import PHASE_CHANGES, PHASE_SNAPSHOT, PHASE_SYNCED, WatchSegmentsRequest
from support import routes
from support.messages import ad, es, numbered_esi
from support.routes import ESI, PE1, PE2, PE3, dfs

SMALL_WINDOW = (("grpc.http2.bdp_probe", 0), ("grpc.use_local_subchannel_pool", 1))


async def synced(stream):
    """The updates of the snapshot."""
    updates = []
    while (response := await stream.read()).phase == PHASE_SNAPSHOT:
        updates += response.updates
    assert (response.phase, len(response.updates)) == (PHASE_SYNCED, 0)
    return updates


def absorb(copy, updates):
    for update in updates:
        if update.HasField("segment"):
            copy[update.esi] = update.segment
        else:
            del copy[update.esi]


async def test_a_subscription_is_a_snapshot_a_marker_and_changes_with_causes(start):
    api = await start('tags = "999-1001"')
    await api.publish(es(PE1), es(PE2), es(PE3))
    stream = api.state.WatchSegments(WatchSegmentsRequest())
    (first,) = await synced(stream)
    await api.publish(es(PE3, withdrawn=True))
    response = await stream.read()
    (update,) = response.updates
    assert (first.sequence, response.phase, response.sequence, update.sequence) == (1, PHASE_CHANGES, 2, 2)
    assert [(cause.kind, cause.pe) for cause in update.causes] == [("pe-left", PE3)]
    # RFC 8584 §1.3.1: all three tags move when the third PE leaves.
    moves = [(move.old_df, move.new_df, move.tags) for move in update.moves]
    assert moves == [(PE1, PE2, "999"), (PE2, PE1, "1000"), (PE3, PE2, "1001")]


@pytest.mark.parametrize(
    "request_fields",
    [{}, {"compact": True}, {"filter": {"tags": "3-5, 9"}}, {"filter": {"esis": [numbered_esi(2), ESI]}}],
)
async def test_a_snapshot_plus_the_changes_equals_a_fresh_list(start, request_fields):
    api, rng = await start(), random.Random(1)

    def event():
        pe, where = rng.choice((PE1, PE2, PE3)), {"esi": numbered_esi(rng.randint(1, 4))}
        if rng.random() < 0.3:
            return es(pe, "hrw", ac_df=rng.random() < 0.9, withdrawn=rng.random() < 0.5, **where)
        return ad(pe, rng.choice((0xFFFFFFFF, *range(1, 10))), withdrawn=rng.random() < 0.4, **where)

    async def churn(batches):
        for _ in range(batches):
            await api.publish(*(event() for _ in range(rng.randint(1, 6))))

    await churn(20)
    streams = [api.state.WatchSegments(WatchSegmentsRequest(**request_fields)) for _ in range(2)]
    await churn(150)
    await api.publish(es(PE1))
    for stream in streams:
        copy, sequences = {}, []
        while ESI not in copy:
            response = await stream.read()
            absorb(copy, response.updates)
            sequences += [update.sequence for update in response.updates if response.phase == PHASE_CHANGES]
        assert copy == await api.segments(**request_fields)
        assert sequences == sorted(set(sequences))


async def test_a_tag_filter_hides_changes_to_other_tags(start):
    api = await start('tags = "1-2"')
    await api.publish(es(PE1, ac_df=True), ad(PE1), ad(PE1, 1), ad(PE1, 2))
    stream = api.state.WatchSegments(WatchSegmentsRequest(filter={"tags": "2"}))
    assert [dfs(update.segment) for update in await synced(stream)] == [{2: PE1}]
    await api.publish(ad(PE1, 1, withdrawn=True))
    await api.publish(ad(PE1, 2, withdrawn=True))
    (update,) = (await stream.read()).updates
    assert (update.sequence, dfs(update.segment)) == (3, {2: None})


async def test_a_stalled_subscriber_gets_merged_changes_and_holds_nothing_up(start):
    api = await start(channel_options=SMALL_WINDOW)
    segments = [numbered_esi(number) for number in range(1, 21)]
    await api.publish(*(es(pe, "hrw", esi=esi) for esi in segments for pe in (PE1, PE2)))
    stream = api.state.WatchSegments(WatchSegmentsRequest(compact=True))
    copy, seen, merged = {}, 0, 0
    absorb(copy, await synced(stream))
    for flap in range(301):
        last = await api.publish(*(es(PE3, "hrw", esi=esi, withdrawn=flap % 2 == 1) for esi in segments))
    while True:
        response = await stream.read()
        absorb(copy, response.updates)
        seen += len(response.updates)
        merged += sum(update.merged for update in response.updates)
        if response.sequence == last.sequence:
            break
    assert copy == await api.segments(compact=True)
    assert (seen + merged, merged > seen) == (301 * 20, True)


async def test_a_backlog_that_nobody_takes_does_not_grow():
    bench, backlog, used = routes.Bench().send(routes.es(PE1, "hrw")), Backlog(None, Lane()), []
    tracemalloc.start()
    try:
        for flap in range(4000):
            route = routes.es(PE2, "hrw")
            backlog.add(bench.send(routes.gone(route) if flap % 2 else route).changes, flap)
            await asyncio.sleep(0)
            used.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert max(used[2000:]) < 1.1 * max(used[:2000])


async def test_the_compact_form_holds_the_same_result(start):
    api = await start('tags = "1-100,4294967295"')
    await api.publish(*(es(pe, "hrw") for pe in (PE1, PE2, PE3)))
    text, compact = [(await api.segments(compact=form))[ESI] for form in (False, True)]
    assert (compact.compact.tags, len(compact.elections)) == ("1-100,4294967295", 0)
    assert [compact.candidates[index] for index in compact.compact.df] == [
        df for _, df in sorted(dfs(text).items())
    ]


async def test_millions_of_tags_reach_a_client_with_default_limits(start):
    api = await start()
    await api.publish(
        *(es(pe, "hrw", esi=numbered_esi(number)) for number in range(1, 601) for pe in (PE1, PE2))
    )
    assert sum(len(each.compact.df) for each in (await api.segments(compact=True)).values()) == 600 * 4094
    assert len(await api.segments()) == 600


@pytest.mark.parametrize(
    ("request_fields", "code"),
    [
        ({"esi": numbered_esi(1)}, "NOT_FOUND"),
        ({"esi": ESI, "tags": "5000"}, "NOT_FOUND"),
        ({"esi": "x"}, "INVALID_ARGUMENT"),
    ],
)
async def test_get_says_why_it_has_no_segment(start, request_fields, code):
    api = await start()
    await api.publish(es(PE1))
    assert dfs((await api.state.GetSegment(state_pb2.GetSegmentRequest(esi=ESI, tags="7"))).segment) == {
        7: PE1
    }
    with pytest.raises(grpc.aio.AioRpcError) as raised:
        await api.state.GetSegment(state_pb2.GetSegmentRequest(**request_fields))
    assert raised.value.code().name == code


async def test_advertisements_are_a_snapshot_and_then_only_changes(start):
    api = await start(
        f'[local]\naddress = "{PE1}"\n[timers]\nwait = 0\n[[segment]]\nesi = "{ESI}"\ntags = "1-3"\n'
        'algorithm = "hrw"\nac_df = true'
    )
    stream = api.state.WatchAdvertisements(state_pb2.WatchAdvertisementsRequest())
    (snapshot,) = await synced(stream)
    *a_d_routes, es_route = snapshot.advertisements
    assert [each.ad_route.ethernet_tag for each in a_d_routes] == [1, 2, 3, 0xFFFFFFFF]
    assert es_route.nlri.hex() == "0417" + "0001c00002010000" + "00112233445566778899" + "20c0000201"
    assert es_route.extended_communities.hex() == "030c000000000008" + "0602112233445566" + "0606014000000000"
    assert (es_route.es_route.attributes.es_import, es_route.es_route.attributes.df_election.ac_df) == (
        "11:22:33:44:55:66",
        True,
    )
    await api.publish(Event(ac={"esi": ESI, "tags": "2", "state": "LINK_DOWN"}))
    (update,) = (await stream.read()).updates
    assert [(each.ad_route.ethernet_tag, each.ad_route.withdrawn) for each in update.advertisements] == [
        (2, True)
    ]
    request = state_pb2.ListAdvertisementsRequest(filter={"tags": "2-3"})
    listed = [each async for part in api.state.ListAdvertisements(request) for each in part.advertisements]
    assert listed == [a_d_routes[2], a_d_routes[3], es_route]
    await api.publish(Event(link={"esi": ESI, "state": "LINK_DOWN"}))
    (update,) = (await stream.read()).updates
    assert (update.advertisements[0].es_route.withdrawn, len(update.advertisements)) == (True, 4)


async def test_the_wait_timer_fires_by_itself(start):
    api = await start(
        f'[local]\naddress = "{PE1}"\n[timers]\nwait = 0.2\n[[segment]]\nesi = "{ESI}"\ntags = 7'
    )
    assert (await api.until(lambda segments: segments[ESI].local.df_tags))[ESI].local.df_tags == "7"


async def test_health_and_reflection_are_on(start):
    api = await start()
    health = await health_pb2_grpc.HealthStub(api.channel).Check(health_pb2.HealthCheckRequest())
    assert health.status == health_pb2.HealthCheckResponse.SERVING
    call = reflection_pb2_grpc.ServerReflectionStub(api.channel).ServerReflectionInfo(
        iter([reflection_pb2.ServerReflectionRequest(list_services="")])
    )
    answer = await asyncio.wait_for(call.read(), 30)
    assert "evpn_df.v1.StateService" in [each.name for each in answer.list_services_response.service]
