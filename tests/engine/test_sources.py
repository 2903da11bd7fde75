import pytest

from evpn_df._model.events import (
    EndOfSync,
    ForgetSource,
    PeerDown,
    PeerUp,
    Reconfigure,
    Restarted,
    SourceDown,
    SourceUp,
)
from evpn_df._model.routes import Peer, View
from support.routes import ESI, PE1, PE2, PE3, Bench, ad, config, es, gone, pe_config

RR1, RR2 = Peer("rr1"), Peer("rr2")
RR1_PRE = Peer("rr1", View.ADJ_RIB_IN_PRE)
OTHER_ESI = "00:00:00:00:00:00:00:00:00:01"


def candidates(bench):
    return bench.segment().candidates if bench.segment() else ()


def test_a_pe_counts_once_and_stays_while_any_source_holds_it():
    bench = Bench().send(es(PE1, peer=RR1), es(PE1, peer=RR2)).send(es(PE1), source="other")
    assert candidates(bench) == (PE1,)
    assert bench.send(PeerDown("rr1"), gone(es(PE1, peer=RR2))).changes == []
    assert candidates(bench.send(gone(es(PE1)), source="other")) == ()


def test_a_peer_down_withdraws_that_peers_routes_and_says_so():
    bench = Bench().send(es(PE1, peer=RR1), es(PE2, peer=RR2)).send(PeerDown("rr1"))
    assert (candidates(bench), bench.causes) == ((PE2,), ["peer-down", "pe-left"])


def test_a_repeat_and_the_withdrawal_of_an_unknown_route_change_nothing():
    assert Bench().send(es(PE1)).send(es(PE1), gone(es(PE2)), PeerDown("nobody")).changes == []


def test_the_copy_that_changed_last_counts():
    old, new = (es(PE1, "highest-preference", preference, peer=RR1) for preference in (1, 2))
    bench = Bench().send(old, es(PE1, "highest-preference", 1, peer=RR2)).send(new)
    assert bench.send(es(PE1, "highest-preference", 1, peer=RR2)).segment().signals[0].preference == 2


def test_pre_policy_routes_count_only_until_the_peer_is_reported_post_policy():
    bench = Bench().send(es(PE1, peer=RR1_PRE), es(PE2, peer=RR1_PRE))
    assert candidates(bench) == (PE1, PE2)
    assert candidates(bench.send(es(PE1, peer=RR1), es(PE3, peer=RR1_PRE))) == (PE1,)
    assert candidates(bench.send(gone(es(PE1, peer=RR1_PRE)))) == (PE1,)


def test_no_pe_seems_to_leave_while_the_second_view_is_dumped():
    bench = Bench().send(SourceUp(), *(es(pe, peer=RR1_PRE) for pe in (PE1, PE2, PE3)), EndOfSync(RR1_PRE))
    assert candidates(bench.send(es(PE1, peer=RR1))) == (PE1, PE2, PE3)
    assert candidates(bench.send(es(PE2, peer=RR1), EndOfSync(RR1))) == (PE1, PE2)
    assert not bench.segment().stale


def test_an_echo_of_the_local_route_is_no_candidate():
    bench = Bench(pe_config('algorithm = "hrw"')).send(es(PE1, "modulo"), es(PE2, "hrw")).wait(3)
    assert (candidates(bench), bench.findings) == ((PE1, PE2), [])


def test_a_pe_elects_only_its_own_segments():
    assert len(Bench(pe_config()).send(es(PE2, esi=OTHER_ESI)).engine.states()) == 1


@pytest.mark.parametrize("esi", [":".join(["00"] * 10), ":".join(["ff"] * 10)])
def test_a_reserved_esi_is_no_segment(esi):
    bench = Bench()
    assert [refusal.position for refusal in bench.offer(ad(PE1, esi=esi), es(PE1, esi=esi))] == [1]
    assert bench.engine.states() == []


def lost():
    bench = Bench(pe_config(tags="1-2")).send(SourceUp(), es(PE2, peer=RR1), es(PE3, peer=RR2), EndOfSync())
    return bench.wait(3).send(SourceDown())


def test_a_lost_feed_keeps_its_routes_for_good_and_shows_as_stale():
    bench = lost().wait(86400)
    assert (bench.dfs, bench.segment().stale) == ({1: PE2, 2: PE3}, True)
    assert [(each.state, each.stale_routes) for each in bench.engine.sources()] == [("lost", 2)]


def test_a_lone_pe_is_stale_too_when_every_feed_is_lost():
    assert Bench(pe_config()).send(SourceUp(), EndOfSync()).send(SourceDown()).segment().stale


def test_what_is_not_refreshed_is_swept_at_the_end_of_the_dump():
    bench = lost().send(SourceUp(), es(PE2, peer=RR1))
    assert candidates(bench) == (PE1, PE2, PE3)
    assert (candidates(bench.send(EndOfSync())), bench.segment().stale) == ((PE1, PE2), False)
    assert "sweep" in bench.causes


def test_one_peers_end_of_rib_sweeps_only_that_peer():
    bench = lost().send(SourceUp(), PeerUp("rr1"), PeerUp("rr2"), EndOfSync(RR1))
    assert (candidates(bench), bench.engine.sources()[0].state) == ((PE1, PE3), "syncing")
    assert bench.send(es(PE3, peer=RR2), EndOfSync(RR2)).engine.sources()[0].state == "synced"


def test_the_sync_timer_waits_for_a_dump_that_is_still_arriving():
    bench = lost().send(SourceUp()).wait(9).send(es(PE2, peer=RR1)).wait(9)
    assert candidates(bench) == (PE1, PE2, PE3)
    assert candidates(bench.wait(1)) == (PE1, PE2)


def test_a_feed_that_is_lost_again_in_its_dump_sweeps_nothing():
    assert candidates(lost().send(SourceUp()).wait(5).send(SourceDown()).wait(1000)) == (PE1, PE2, PE3)


def test_an_operator_can_give_up_on_a_feed():
    bench = lost().send(ForgetSource("feed"), source="agent")
    assert (bench.local.df_tags, bench.segment().stale, bench.engine.sources()) == ("1-2", False, [])


def waiting():
    return Bench(
        config(
            'wait_for = ["a", "bmp:*"]\n' + f'[local]\naddress = "{PE1}"\n[[segment]]\nesi = "{OTHER_ESI}"'
        )
    )


def test_a_pe_takes_no_part_before_all_its_feeds_have_synced():
    bench = waiting().send(EndOfSync(), source="a").send(SourceUp(), source="bmp:x").wait(5)
    local = bench.segment(OTHER_ESI).local
    assert (local.state, local.waiting_for, local.df_tags, local.advertised) == ("INIT", "feeds", "", None)
    assert bench.send(EndOfSync(), source="bmp:x").wait(3).segment(OTHER_ESI).local.df_tags == "1-4094"


def test_the_startup_timer_ends_the_wait_for_a_second_feed():
    bench = waiting().send(es(PE2), EndOfSync(), source="a")
    assert bench.wait(62.9).segment(OTHER_ESI).local.df_tags == ""
    assert bench.wait(0.2).segment(OTHER_ESI).local.df_tags == "1-4094"


def restarted_with_a_new_segment():
    before = f'wait_for = ["feed"]\ntags = "1-2"\n[local]\naddress = "{PE1}"\n[[segment]]\nesi = "{ESI}"\n'
    bench = Bench(config(before)).send(SourceUp(), es(PE2), EndOfSync()).wait(3)
    after = config(f'{before}[[segment]]\nesi = "{OTHER_ESI}"')
    return bench.send(Restarted(), Reconfigure(after), source="agent")


def test_after_a_restart_old_roles_stay_and_a_new_segment_waits_for_the_feeds():
    bench = restarted_with_a_new_segment().wait(30)
    assert (bench.local.df_tags, bench.segment(OTHER_ESI).local.df_tags) == ("2", "")
    bench.send(SourceUp(), es(PE2), es(PE2, esi=OTHER_ESI), EndOfSync()).wait(3)
    assert (bench.local.df_tags, bench.segment(OTHER_ESI).local.df_tags) == ("2", "2")


def test_a_learned_tag_that_comes_within_the_limit_is_elected(monkeypatch):
    monkeypatch.setattr("evpn_df._engine.segment.MAX_TAGS_PER_SEGMENT", 3)
    bench = Bench().send(es(PE1), *(ad(PE1, tag) for tag in (1, 2, 3, 4)))
    assert (bench.dfs, bench.findings) == (dict.fromkeys((1, 2, 3), PE1), ["limit-exceeded"])
    assert bench.send(gone(ad(PE1, 1))).dfs == dict.fromkeys((2, 3, 4), PE1)


def test_peers_that_a_reconnection_left_behind_count_against_no_limit():
    bench = Bench(config("limits.peers_per_source = 2"))
    for name in "abc":
        bench.send(SourceUp(), es(PE1, peer=Peer(name)), EndOfSync())
    assert (candidates(bench), bench.segment().stale) == ((PE1,), False)


@pytest.mark.parametrize(
    ("limit", "second"),
    [
        ("routes_per_source", es(PE2)),
        ("segments", es(PE2, esi=OTHER_ESI)),
        ("peers_per_source", es(PE2, peer=RR1)),
    ],
)
def test_a_source_at_its_limit_is_refused_and_another_is_not(limit, second):
    bench = Bench(config(f"[limits]\n{limit} = 1"))
    ((position, reason),) = bench.offer(es(PE1), second, es(PE1, "hrw"))
    assert (position, f"limits.{limit}" in reason, bench.segment().algorithm) == (1, True, "hrw")
    assert PE2 in bench.send(second, source="other").segment(second.esi).candidates
