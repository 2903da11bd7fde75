"""Which changes are only a first table arriving."""

import pytest

from evpn_df._engine.engine import Engine
from evpn_df._model import events as ev
from evpn_df._model.routes import Peer
from support.messages import numbered_esi
from support.routes import PE1, PE2, PE3, ad, attached, config, es, gone

OTHER = numbered_esi(1)
A, B = Peer("a"), Peer("b")
UP, PROMISING, END = ev.SourceUp(), ev.SourceUp(promised=True), ev.EndOfSync()


def marks(*steps):
    """Whether each step's change is loading, or None without one. A step is a time and its events.

    Another engine goes through a checkpoint before every step, and must say the same.
    """
    engine, resumed, found = Engine(config('tags = "1-4"'), 0), Engine(config('tags = "1-4"'), 0), []
    for time, *events in steps:
        resumed = Engine.restore(resumed.checkpoint())
        changes, again = (each.apply(ev.Batch(time, "rr", events)).changes for each in (engine, resumed))
        assert [each.loading for each in changes] == [each.loading for each in again]
        found.append(changes[-1].loading == "rr" if changes else None)
    return found


def test_a_dump_is_loading_though_its_tags_have_no_df_meanwhile():
    routes = [*attached(PE1, [1, 2, 3, 4]), *attached(PE2, [1, 2, 3, 4])]
    assert set(marks((0, UP), *((30 + turn, each) for turn, each in enumerate(routes)))) == {True, None}


@pytest.mark.parametrize("fault", [gone(es(PE2)), es(PE2, "hrw"), ev.PeerDown(es(PE2).peer.name)])
def test_a_fault_in_the_same_instant_is_none_of_it_and_nor_is_its_repair(fault):
    assert marks((0, UP, es(PE1), es(PE2)), (0, fault), (0, es(PE2)), (0, es(PE1, esi=OTHER))) == [
        True,
        False,
        False,
        True,
    ]


def test_a_circuit_that_fails_during_a_dump():
    fault, repair, rest = (0.1, gone(ad(PE1, 1))), (0.3, ad(PE1, 1)), (0.4, ad(PE1, 3))
    steps = (0, *attached(PE1, [1, 2])), fault, (0.2, *attached(PE2, [2])), repair, rest
    assert marks(*steps) == [True, False, True, False, True]


@pytest.mark.parametrize("end", [END, ev.EndOfSync(A)])
def test_a_pe_that_comes_right_after_the_end_is_news(end):
    assert marks((0, UP, es(PE1, peer=A), end), (0, es(PE2, "hrw", peer=A))) == [True, False]


def test_the_next_peers_table_carries_on_unless_it_comes_much_later():
    first = 0, UP, ev.PeerUp("a"), es(PE1, peer=A), ev.EndOfSync(A)
    assert marks(first, (0.5, ev.PeerUp("b"), es(PE2, peer=B))) == [True, True]
    assert marks(first, (60, ev.PeerUp("b"), es(PE2, peer=B))) == [True, False]


def test_silence_ends_it_unless_end_of_rib_was_promised_or_other_routes_keep_coming():
    assert marks((0, es(PE1)), (1, es(PE2)), (5, es(PE3))) == [True, True, False]
    assert marks((0, UP, es(PE1)), (5, es(PE2))) == [True, False]
    assert marks((0, PROMISING, es(PE1)), (50, es(PE2))) == [True, True]
    assert marks((0, UP, es(PE1)), (1.5,), (3,), (4, es(PE2))) == [True, None, None, True]


def test_a_feed_that_returns_sends_no_first_table_unless_it_was_cut_off():
    again = (0.5, ev.SourceDown()), (1, UP, es(PE1, peer=A), es(PE2, peer=A))
    assert marks((0, UP, es(PE1, peer=A), ev.EndOfSync(A)), *again) == [True, False, False]
    assert marks((0, UP, es(PE1, peer=A)), *again) == [True, False, True]


def test_segments_that_are_elected_later_are_still_loading():
    engine = Engine(config(), 0)
    routes = [es(PE1, esi=numbered_esi(number)) for number in range(1, 6)]
    changes = engine.apply(ev.Batch(0, "rr", [UP, *routes, END]), lambda: True).changes
    assert len(changes) == 1
    changes += engine.apply(ev.Batch(1, ev.AGENT, [])).changes
    assert [each.loading for each in changes] == ["rr"] * 5


def test_a_segment_counts_as_loading_until_the_table_ends_or_it_has_a_fault():
    engine = Engine(config(), 0)
    engine.apply(ev.Batch(0, "rr", [es(PE1), es(PE2), es(PE1, esi=OTHER)]))
    engine.apply(ev.Batch(0, "rr", [gone(es(PE2))]))
    assert (engine.loading(1), engine.loading(10)) == ({OTHER}, set())
