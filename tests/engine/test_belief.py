"""The rules of docs/safety.md, one by one. PE1 is the local PE, and PE2 is preferred to it while it is there."""

import pytest
from msgspec.structs import replace

from evpn_df._engine.engine import Engine
from evpn_df._engine.restart import restart_events
from evpn_df._model import events as ev
from evpn_df._model.routes import Peer, View
from evpn_df._model.tags import TagSet
from support.routes import ESI, PE1, PE2, PE3, Bench, ad, attached, config, es, gone

RR1, RR2, NOS = "bgp:rr1", "bgp:rr2", "api:nos"
ALL = "1-4"
HIGHEST = "highest-preference"
OWN, BETTER, WORSE = es(PE1, HIGHEST, 200), es(PE2, HIGHEST, 300), es(PE3, HIGHEST, 100)
ROUTER, PROMISED = ev.SourceUp(router=True), ev.SourceUp(router=True, promised=True)
RESTARTED = ev.SourceUp(router=True, promised=True, restarted=True)
END_OF_RIB = ev.EndOfSync(Peer())
DOWN, UP = ev.SegmentLink(ESI, ev.Link.DOWN), ev.SegmentLink(ESI, ev.Link.UP)


def settings(feeds=(RR1,), segment="", top="", address=PE1, tags=ALL, preference=200):
    return config(
        f'wait_for = {list(feeds)}\nlocal.address = "{address}"\n{top}\n'
        f'[[segment]]\nesi = "{ESI}"\ntags = "{tags}"\nalgorithm = "{HIGHEST}"\npreference = {preference}\n{segment}'
    )


class Pe(Bench):
    """After each step it goes on from its own checkpoint, so all that a rule remembers must be in that."""

    def __init__(self, *routes, feeds=(RR1,), **more):
        super().__init__(settings(feeds, **more))
        for feed in feeds:
            self.send(PROMISED, *routes, END_OF_RIB, source=feed)
        self.wait(10)

    def send(self, *events, source=RR1):
        super().send(*events, source=source)
        states, self.engine = self.engine.states(), Engine.restore(self.engine.checkpoint())
        assert self.engine.states() == states
        return self

    def restart(self, stopped_for, new=None, advertising=False):
        events = restart_events(self.engine, new or self.engine.rules.config, stopped_for, advertising, 0.0)
        return self.send(*events, source=ev.AGENT)

    def reload(self, **more):
        return self.send(ev.Reconfigure(settings(**more)), source=ev.AGENT)

    @property
    def tags(self):
        return self.local.df_tags

    @property
    def reason(self):
        return " ".join(each.message for each in self.segment().findings if each.kind == "holding-back")


# Rule 1: silence is not absence.


def test_a_promised_end_of_rib_is_awaited_up_to_the_long_limit():
    pe = Pe(BETTER, WORSE).send(PROMISED, WORSE).wait(359)
    assert (pe.tags, pe.local.waiting_for) == ("", "feeds")
    assert f"{RR1} has not sent End-of-RIB" in pe.reason
    assert (pe.wait(1).tags, pe.reason) == (ALL, "")


def test_without_a_promise_silence_ends_a_dump():
    assert Pe(BETTER, WORSE).send(ROUTER, WORSE).wait(10).tags == ALL


def test_a_pe_that_reaches_no_feed_never_starts_unless_it_is_told_to():
    waiting = Bench(settings()).wait(86400)
    assert (waiting.local.state, waiting.findings) == ("INIT", ["holding-back"])
    assert waiting.send(PROMISED, END_OF_RIB, source=RR1).wait(3).local.df_tags == ALL
    hasty = settings(top="timers.startup = 5")
    assert Bench(hasty).wait(8).local.df_tags == ALL
    assert "may become a second DF" in hasty.warnings()[0]
    assert Bench(hasty).send(PROMISED, source=RR1).wait(100).local.df_tags == ""


def test_a_table_of_link_states_is_no_table_of_routes():
    pe = Pe(feeds=(RR1,)).reload(feeds=(RR1, NOS)).send(ev.SourceUp(), ev.EndOfSync(), source=NOS)
    assert pe.send(ev.SourceDown()).send(DOWN, UP, source=NOS).wait(100).tags == ""


def test_time_in_which_the_agent_stood_still_is_no_silence():
    pe = Pe(BETTER, WORSE).send(ROUTER, WORSE).wait(1)
    pe.engine.apply(ev.Batch(pe.engine.now + 50, ev.AGENT, [ev.Stalled(50)]))
    assert (pe.wait(8.9).tags, pe.wait(0.2).tags) == ("", ALL)


def test_the_wait_timer_does_not_run_out_before_waiting_input_is_read():
    pe = Pe().send(DOWN, UP, source=NOS)
    pe.engine.apply(ev.Batch(pe.engine.now + 50, ev.AGENT, [ev.Stalled(50)]))
    assert (pe.wait(0.1).tags, pe.send(BETTER).wait(1).local.state, pe.tags) == ("", "DF_DONE", "")


@pytest.mark.parametrize(
    "events",
    [
        [ev.SetPreference(ESI, 400)],
        [ev.Reconfigure(settings(preference=400))],
        [ev.SetPreference(ESI, 400), DOWN, UP],
        [ev.Reconfigure(settings(address=PE3, preference=400))],
    ],
    ids=["set-preference", "reload", "link flap", "new address"],
)
def test_with_every_feed_lost_nothing_local_wins_a_tag(events):
    pe = Pe(BETTER).send(ev.SourceDown()).send(*events, source=ev.AGENT).wait(1000)
    assert (pe.tags, pe.local.waiting_for, f"{RR1} is lost" in pe.reason) == ("", "feeds", True)
    assert pe.send(PROMISED, BETTER, END_OF_RIB).wait(3).tags == ALL


def test_in_doubt_a_role_is_kept_or_given_up_but_not_taken_back():
    pe = Pe(WORSE, tags="1-2").send(ev.SourceDown())
    assert pe.reload().tags == "1-2"
    assert [each.tags for each in pe.segment().findings] == ["3-4"]
    assert pe.send(ev.Drain(ESI, True)).send(ev.Drain(ESI, False)).tags == ""


def test_in_doubt_a_withdrawal_still_counts():
    assert Pe(BETTER).send(PROMISED, BETTER).send(gone(BETTER)).tags == ALL
    circuits = Pe(*attached(PE2, (1, 2, 3, 4), HIGHEST, 300), segment="ac_df = true")
    assert circuits.send(PROMISED).send(gone(ad(PE2, 2))).tags == "2"


def test_pre_policy_routes_wait_for_the_post_policy_dump_that_the_router_gave_before():
    before, after = Peer("p", View.ADJ_RIB_IN_PRE), Peer("p")
    denied, allowed = replace(BETTER, peer=before), replace(WORSE, peer=after)
    pe = Pe().send(ROUTER, denied, ev.EndOfSync(before), allowed, ev.EndOfSync(after))
    assert (pe.tags, pe.send(ROUTER, denied, ev.EndOfSync(before)).tags) == (ALL, ALL)
    assert pe.send(allowed, ev.EndOfSync(after)).wait(100).tags == ALL
    # The router now reports only the one view.
    assert pe.send(ROUTER, denied, ev.EndOfSync(before)).wait(10).segment().candidates == (PE1, PE2)


# Rule 2: a router that has just restarted knows no more than we do.


@pytest.mark.parametrize(
    ("dump", "ends_after"),
    [
        ([RESTARTED, WORSE, END_OF_RIB], 0),
        ([PROMISED, END_OF_RIB], 0),
        ([ROUTER, ev.EndOfSync()], 0),
        ([ROUTER], 10),
        ([ev.SourceUp()], 10),
    ],
    ids=["Restart State", "empty over BGP", "empty over gNMI", "silent over BMP", "silent over the API"],
)
def test_the_sweep_is_held(dump, ends_after):
    pe = Pe(BETTER, WORSE).send(*dump).wait(ends_after + 29.9)
    assert (pe.tags, "seems to have restarted" in pe.reason) == ("", True)
    assert pe.wait(0.2).tags == ALL


def test_the_hold_is_a_setting_and_ends_once_the_routes_are_back():
    assert Pe(BETTER, top="timers.restart_hold = 2").send(RESTARTED, END_OF_RIB).wait(2).tags == ALL
    pe = Pe(BETTER).send(RESTARTED, END_OF_RIB).wait(5).send(BETTER)
    assert (pe.engine.sources()[0].state, pe.reason, pe.segment().stale) == ("synced", "", False)


def test_a_table_that_lacks_some_routes_and_a_clients_end_of_sync_are_believed():
    assert Pe(BETTER, WORSE).send(PROMISED, WORSE, END_OF_RIB).tags == ALL
    assert Pe(BETTER).send(ev.SourceUp(), ev.EndOfSync()).tags == ALL


def test_a_feed_that_returns_empty_and_leaves_again_sweeps_nothing():
    pe = Pe(BETTER)
    for _ in range(5):
        pe.send(RESTARTED, END_OF_RIB).wait(20).send(ev.SourceDown()).wait(20)
    assert (pe.tags, pe.segment().candidates) == ("", (PE1, PE2))


# Rule 3: live beats stale.


@pytest.mark.parametrize(
    "news",
    [[gone(BETTER)], [ev.PeerDown("")], [PROMISED, WORSE, END_OF_RIB]],
    ids=["withdrawal", "peer down", "sweep"],
)
@pytest.mark.parametrize("lost_first", [True, False])
def test_what_a_synced_feed_withdraws_is_gone(news, lost_first):
    pe = Pe(BETTER, WORSE, feeds=(RR1, RR2))
    steps = [lambda: pe.send(ev.SourceDown()), lambda: pe.send(*news, source=RR2)]
    first, second = steps if lost_first else reversed(steps)
    assert (first().tags, second().tags) == ("", ALL)


def test_so_is_a_circuit():
    pe = Pe(*attached(PE2, (1, 2, 3, 4), HIGHEST, 300), feeds=(RR1, RR2), segment="ac_df = true")
    assert pe.send(ev.SourceDown()).send(gone(ad(PE2, 3)), source=RR2).tags == "3"


def test_a_feed_that_never_had_a_route_says_nothing_of_it():
    pe = (
        Pe(feeds=(RR1, RR2))
        .send(BETTER)
        .send(ev.SourceDown())
        .send(PROMISED, END_OF_RIB, source=RR2)
        .wait(1000)
    )
    assert (pe.tags, f"{PE2} by {RR1}" in pe.reason) == ("", True)
    assert pe.send(ev.ForgetSource(RR1), source=ev.AGENT).tags == ALL


def test_a_feed_overrules_another_only_once_its_own_table_is_complete():
    pe = Pe(BETTER, feeds=(RR1, RR2)).send(ev.SourceDown()).send(PROMISED, BETTER, gone(BETTER), source=RR2)
    assert (pe.tags, pe.send(END_OF_RIB, source=RR2).tags) == ("", ALL)


def test_a_live_copy_counts_before_a_stale_one_that_changed_later():
    pe = Pe(BETTER, feeds=(RR1, RR2)).send(es(PE2, HIGHEST, 1))
    assert (pe.tags, pe.send(ev.SourceDown()).tags) == (ALL, "")


@pytest.mark.parametrize(("name", "entry"), [(RR2, RR2), ("gnmi:a", "gnmi:a"), ("bmp:192.0.2.9/a", "bmp:*")])
def test_a_source_that_left_the_configuration_takes_its_routes_along(name, entry):
    pe = Pe().reload(feeds=(RR1, entry)).send(ROUTER, BETTER, END_OF_RIB, source=name).restart(1, settings())
    assert ([each.name for each in pe.engine.sources()], pe.tags) == ([RR1], "")
    assert pe.send(PROMISED, END_OF_RIB).tags == ALL


def test_clients_that_come_and_go_lock_out_no_feed():
    pe = Bench(settings(top="limits.sources = 3"))
    for number in range(10):
        pe.send(gone(BETTER), source=f"api:job-{number}")
    for number in range(3):
        pe.send(WORSE, source=f"api:stays-{number}")
    assert pe.send(PROMISED, END_OF_RIB, source=RR1).wait(3).local.df_tags == ALL


# Rule 4: memory expires.


@pytest.mark.parametrize(("stopped_for", "tags"), [(0, ALL), (10, ALL), (10.1, ""), (None, "")])
def test_roles_resume_only_after_a_short_stop(stopped_for, tags):
    pe = Pe(WORSE).send(ev.SetPreference(ESI, 250)).restart(stopped_for)
    assert (pe.tags, pe.local.administrative.preference, pe.engine.sources()[0].stale_routes) == (
        tags,
        250,
        1,
    )


def test_a_pe_whose_roles_expired_returns_without_preempting():
    pe = Pe(segment="dont_preempt = true").restart(None)
    pe.send(PROMISED, es(PE3, HIGHEST, 100, dp=True), END_OF_RIB).wait(100)
    assert (pe.tags, pe.local.advertised.preference) == ("", 100)


def test_the_roles_of_an_agent_that_advertised_end_with_it():
    pe = Pe().send(ev.Advertising(True), replace(PROMISED, advertising=True), END_OF_RIB)
    assert (pe.send(ev.RoutesSent((ESI,))).wait(3).tags, pe.restart(0).tags) == (ALL, "")


FAILURES = [DOWN, ev.PortLink("p", ev.Link.DOWN), ev.AcState(ESI, TagSet.parse(ALL), False)]


@pytest.mark.parametrize("failure", FAILURES)
def test_a_link_state_goes_stale_with_its_source_whose_next_table_replaces_it(failure):
    pe = Pe(segment='port = "p"\nac_df = true').send(ev.SourceUp(), failure, ev.EndOfSync(), source=NOS)
    assert (pe.tags, pe.segment().stale) == ("", False)
    assert (pe.send(ev.SourceDown(), source=NOS).wait(100).tags, pe.segment().stale) == ("", True)
    assert pe.send(ev.SourceUp(), failure, ev.EndOfSync(), source=NOS).wait(3).tags == ""
    assert (pe.send(ev.SourceUp(), ev.EndOfSync(), source=NOS).wait(3).tags, pe.segment().stale) == (
        ALL,
        False,
    )


@pytest.mark.parametrize("failure", FAILURES)
def test_a_table_leaves_another_sources_link_states_alone(failure):
    pe = Pe(segment='port = "p"\nac_df = true').send(failure, source=NOS).send(failure, source="api:other")
    assert pe.send(ev.SourceUp(), ev.EndOfSync(), source=NOS).wait(3).tags == ""


def test_a_client_that_only_reports_links_is_listed_only_while_they_are_stale():
    pe = Pe().send(UP, source=NOS)
    assert [each.name for each in pe.engine.sources()] == [RR1]
    assert [each.name for each in pe.restart(1).engine.sources()] == [NOS, RR1]


@pytest.mark.parametrize(
    "reloads",
    [
        [{"address": PE3}],
        [{"segment": "up = false"}, {}],
        [{"tags": "1"}, {}],
        [{"top": "local.next_hop = '192.0.2.77'"}],
        [{"top": "timers.wait = 1\nlimits.sources = 9"}],
        [{"segment": "fast_recovery = true\nport = 'q'"}],
    ],
    ids=str,
)
def test_no_reload_mends_a_link_or_ends_a_drain(reloads):
    pe = Pe().send(DOWN, ev.AcState(ESI, TagSet.parse("3"), False), source=NOS).send(ev.Drain(ESI, True))
    for keys in reloads:
        pe.reload(**keys)
    local = pe.wait(10).engine.state(ESI).local
    assert (local.link, str(local.down_tags), local.drained, pe.tags) == ("down", "3", True, "")


def test_under_a_new_address_a_pe_waits_as_a_new_one():
    pe = Pe().reload(address=PE3)
    assert (pe.tags, pe.wait(3).tags) == ("", ALL)


# Rule 5: a PE that the others cannot see is no DF.


def test_a_pe_whose_echo_ends_gives_up_its_roles_and_goes_on_advertising():
    pe = Pe(OWN).send(gone(OWN)).wait(1000)
    assert (pe.tags, pe.local.waiting_for, pe.local.advertised.preference) == ("", "echo", 200)
    assert f"its own ES route to show again in {RR1}" in pe.reason
    assert (pe.send(OWN).wait(2.9).tags, pe.wait(0.2).tags) == ("", ALL)


def test_one_echo_is_enough_and_a_lost_feed_still_gives_it():
    assert Pe(OWN, feeds=(RR1, RR2)).send(gone(OWN)).tags == ALL
    assert Pe(OWN).send(ev.SourceDown()).wait(1000).tags == ALL
    assert Pe(OWN).send(RESTARTED, END_OF_RIB).wait(29).tags == ALL


def test_a_feed_that_never_echoes_says_nothing():
    pe = Pe(feeds=(RR1, RR2)).send(OWN).send(gone(OWN))
    assert (pe.tags, pe.send(ev.SourceDown()).wait(3).tags) == ("", ALL)


def test_a_stale_echo_does_not_vouch_for_a_link_whose_state_is_stale_too():
    pe = Pe(OWN, WORSE).send(UP, source=NOS).restart(1)
    assert (pe.tags, pe.send(RESTARTED, WORSE, END_OF_RIB).tags) == (ALL, "")


def test_an_advertising_pe_starts_its_wait_timer_when_its_routes_have_left():
    pe = Bench(settings()).send(ev.Advertising(True), source=ev.AGENT)
    pe.send(replace(PROMISED, advertising=True), END_OF_RIB, source=RR1).wait(100)
    assert (pe.local.df_tags, set(pe.engine.unsent)) == ("", {ESI})
    pe.send(ev.RoutesSent((ESI,)), source=ev.AGENT)
    assert (pe.wait(2.9).local.df_tags, pe.wait(0.2).local.df_tags) == ("", ALL)


def test_pes_behind_a_restarted_reflector_do_not_all_wait_for_each_others_routes():
    pe = Bench(settings()).send(ev.Advertising(True), source=ev.AGENT)
    pe.send(replace(PROMISED, advertising=True), WORSE, END_OF_RIB, source=RR1)
    pe.send(ev.PeerLost("", 120), ev.SourceDown(), source=RR1)
    pe.send(replace(RESTARTED, advertising=True), END_OF_RIB, source=RR1)
    assert set(pe.engine.unsent) == {ESI}
    assert pe.send(ev.RoutesSent((ESI,)), source=ev.AGENT).wait(4).local.df_tags == ""
    assert pe.send(WORSE, source=RR1).local.df_tags == ALL
