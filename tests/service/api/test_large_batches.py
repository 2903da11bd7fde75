"""A batch that is applied in parts ends as if it were applied whole."""

from collections import Counter

import pytest

from evpn_df.v1.feed_pb2 import Event
from support.messages import ad, es, numbered_esi
from support.routes import ESI, PE1, PE2, dfs

ESIS = [numbered_esi(number) for number in range(1, 101)]
TAGS = range(1, 101)


def table():
    """20,400 routes in a router's order, which comes back to each segment again and again."""
    for pe in (PE1, PE2):
        yield from (es(pe, ac_df=True, esi=esi) for esi in ESIS)
        yield from (ad(pe, tag, esi=esi) for tag in (0xFFFFFFFF, *TAGS) for esi in ESIS)


async def test_each_segment_is_elected_once_and_refusals_keep_their_positions(start):
    api, batches = await start(), []
    events = list(table())
    events[7:7] = [Event(link={"port": "p", "state": "LINK_UP"}), Event()]
    events[15_000:15_000] = [Event(link={"esi": ESIS[0], "state": "LINK_UP"})]
    with api.agent.hub.listening(batches.append):
        response = await api.publish(*events)
    assert (response.accepted, [each.position for each in response.refusals]) == (20_400, [7, 8, 15_000])
    assert len(batches) > 1
    assert Counter(change.esi for changes in batches for change in changes) == dict.fromkeys(ESIS, 1)
    assert dfs((await api.segments())[ESIS[-1]]) == {tag: (PE1, PE2)[tag % 2] for tag in TAGS}


@pytest.mark.parametrize("first", [True, False])
async def test_a_lost_peer_keeps_its_place_among_its_routes(start, first):
    api, changes = await start(), []
    await api.publish(*table())
    down = [Event(peer_down={})]
    with api.agent.hub.listening(changes.extend):
        await api.publish(*down * first, *table(), *down * (not first))
    assert (len(changes), len(await api.segments())) == ((0, 100) if first else (100, 0))


async def test_more_routes_than_one_segment_should_have_are_taken_in_order(start):
    api = await start()
    tags = range(1, 20_001)
    response = await api.publish(
        es(PE1), *(ad(PE1, tag, withdrawn=gone) for gone in (False, True) for tag in tags[gone:])
    )
    assert (response.sequence > 1, dfs((await api.segments())[ESI])) == (True, {1: PE1})


async def test_the_answer_waits_for_the_elections_that_were_left_for_later_turns(start):
    api, batches = await start(), []
    esis = [numbered_esi(number) for number in range(1, 4001)]
    with api.agent.hub.listening(batches.append):
        response = await api.publish(*(es(PE1, esi=esi) for esi in esis))
    assert (len(batches) > 1, response.sequence) == (True, len(esis))
