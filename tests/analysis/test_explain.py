import json

import pytest

from evpn_df._analysis import explanation
from evpn_df._cli.text.explain import explanation_lines
from evpn_df._model.carving_time import carving_time_at
from evpn_df._model.df_election import BANDWIDTH, PORT_ACTIVE, TIME_SYNC
from evpn_df._model.events import SourceDown, SourceUp
from evpn_df._model.routes import Peer
from support.process import FABRIC
from support.questions import TWO_VENDORS, ask, ask_json, refusal, situation
from support.routes import ESI, PE1, PE2, PE3, PE4, Bench, ad, attached, config, es, gone, pe_config

HIGHEST, LOWEST = "highest-preference", "lowest-preference"
CHECKPOINTS = json.loads((FABRIC / "expected.json").read_text())["checkpoints"]


def explain(bench, tag=None):
    """Every answer must also print."""
    answer = explanation.explain(situation(bench), ESI, tag)
    assert ESI in next(iter(list(explanation_lines(answer, tag is None))))
    return answer


def observing(*routes, toml=""):
    return Bench(config(toml)).send(*routes)


@pytest.mark.parametrize(
    ("bits", "tag", "weights", "df"),
    [
        (0, 4, [301658834, 1571262721, 1706353304], PE3),
        (0, 100, [177710138, 1991112905, 1802866880], PE2),
        (PORT_ACTIVE, 4, [1679335951, 1684216696, 854654177], PE2),
    ],
)
def test_hrw_shows_the_weights_of_the_rfcs_formula(bits, tag, weights, df):
    decision = explain(observing(*(es(pe, "hrw", bits=bits) for pe in (PE1, PE2, PE3))), tag).decision
    assert ([each.weight for each in decision.standings], decision.df, decision.decided_by) == (
        weights,
        df,
        "weight",
    )


def test_modulo_shows_the_ordinals_of_rfc_8584s_example():
    decision = explain(observing(es(PE3), es(PE1), es(PE2, None)), 1000).decision
    assert [(each.address, each.ordinal) for each in decision.standings] == [(PE1, 0), (PE2, 1), (PE3, 2)]
    assert decision.reason.startswith(f"1000 mod 3 is 1, the ordinal of {PE2}")


def test_port_active_modulo_shows_the_octets_that_it_takes():
    decision = explain(observing(*(es(pe, bits=PORT_ACTIVE) for pe in (PE1, PE2, PE3, PE4))), 7).decision
    assert f"octets 3-6 of the ESI; {0x33445566} mod 4 is 2, the ordinal of {PE3}" in decision.reason


@pytest.mark.parametrize(
    ("routes", "df", "decided_by", "words"),
    [
        (
            [es(PE1, HIGHEST, 500), es(PE2, HIGHEST, 255)],
            PE1,
            "preference",
            "highest preference, 500 against 255",
        ),
        (
            [es(PE1, LOWEST, 500), es(PE2, LOWEST, 255)],
            PE2,
            "preference",
            "lowest preference, 255 against 500",
        ),
        ([es(PE1, HIGHEST, 500), es(PE2, HIGHEST, 500, dp=True)], PE2, "dont-preempt", f"only {PE2} sets DP"),
        ([es(PE1, HIGHEST, 500), es(PE2, HIGHEST, 500)], PE1, "address", "the lower address wins"),
        ([es("::1", HIGHEST), es(PE2, HIGHEST)], PE2, "address", "IPv4 goes before IPv6"),
        (
            [es("2001:db8:1::1", "hrw"), es("2001:db8:2::1", "hrw")],
            "2001:db8:1::1",
            "address",
            "tie on weight",
        ),
        ([es(PE1)], PE1, "only-candidate", "the only candidate"),
        ([es(PE1, ac_df=True)], None, "no-candidate", "AC-DF prunes every PE"),
        ([es(PE1, bits=BANDWIDTH), es(PE2, bits=BANDWIDTH)], None, "not-predicted", "not implemented"),
    ],
)
def test_what_decided(routes, df, decided_by, words):
    decision = explain(observing(*routes)).decision
    assert (decision.df, decision.decided_by, words in decision.reason) == (df, decided_by, True)


@pytest.mark.parametrize(
    ("toml", "route", "words"),
    [
        ('[[service]]\ntags = "4-9"\ntype = "vlan-bundle"', es, "elects on its lowest tag, 4; 4 mod 2 is 0"),
        (
            f'[[segment]]\nesi = "{ESI}"\n[[segment.override]]\ntags = "7"\nalgorithm = "{LOWEST}"',
            lambda pe: es(pe, HIGHEST, int(pe[-1])),
            f"an override elects this tag by {LOWEST}; {PE1} has the lowest",
        ),
        (
            '[[service]]\ntags = "7"\nvni = 5000\n'
            + "".join(f'[[pe]]\naddress = "{pe}"\nprofile = "arista-eos"\n' for pe in (PE1, PE2)),
            es,
            "elect on the VNI, 5000; 5000 mod 2 is 0",
        ),
    ],
)
def test_a_tag_that_elects_in_its_own_way_says_so(toml, route, words):
    assert words in explain(observing(route(PE1), route(PE2), toml=toml), 7).decision.reason


def test_a_fallback_names_the_pe_that_caused_it():
    answer = explain(observing(es(PE1, "hrw"), es(PE2, "hrw"), es(PE3, None)))
    assert answer.algorithm_reason.startswith(f"{PE3} signals no DF Election community")


def test_the_pruned_are_named_with_the_route_that_they_lack():
    bench = observing(
        *attached(PE1, [1, 2]), *attached(PE2, [1, 2, 3]), es(PE3, ac_df=True), *attached(PE4, [3])
    )
    bench.wait(5).send(gone(es(PE4)))
    assert [(each.pe, each.missing, each.tags, each.since) for each in explain(bench).excluded] == [
        (PE1, "ad-per-evi", "3", None),
        (PE3, "ad-per-es", "", None),
        (PE4, "es", "", 5),
    ]
    assert [(each.ordinal, each.missing) for each in explain(bench, 3).decision.standings] == [
        (None, "ad-per-evi"),
        (0, None),
        (None, "ad-per-es"),
    ]
    assert [each.pe for each in explain(bench, 1).excluded] == [PE3, PE4]


def test_each_copy_of_a_route_has_its_origin():
    bench = Bench().send(
        es(PE1, peer=Peer("rr1")), ad(PE1, peer=Peer("rr1")), ad(PE1, 0, peer=Peer("rr1")), source="a"
    )
    bench.send(es(PE1, peer=Peer("rr2")), source="b").send(SourceDown(), source="b").send(
        SourceUp(), source="b"
    )
    answer = explain(bench)
    assert [
        (each.source, each.peer, each.stale, each.es, each.ad_per_es, each.ad_unmatched)
        for each in answer.routes
    ] == [
        ("a", "rr1", False, 1, 1, 1),
        ("b", "rr2", True, 1, 0, 0),
    ]
    assert [(each.name, each.subject) for each in answer.timers] == [("sync-timer", "b")]


def test_a_waiting_pe_shows_its_timer_and_that_it_does_not_forward():
    answer = explain(Bench(pe_config()).wait(1), 1)
    assert [(each.name, each.deadline) for each in answer.timers] == [("wait-timer", 3)]
    assert "it waits for the wait-timer" in "\n".join(explanation_lines(answer, False))


def test_fast_recovery_shows_the_release_and_the_carving_time():
    joiner = es(PE2, bits=TIME_SYNC, carving_time=carving_time_at(103))
    answer = explain(Bench(pe_config("fast_recovery = true")).wait(100).send(joiner))
    assert [(each.name, each.subject, round(each.deadline, 3)) for each in answer.timers] == [
        ("release", PE1, 102.99),
        ("carving-time", PE2, 103),
    ]
    assert [(each.pe, each.missing) for each in answer.excluded] == [(PE2, "carving-time")]
    watched = explain(Bench().wait(100).send(es(PE1, bits=TIME_SYNC), joiner))
    assert [(each.name, each.deadline) for each in watched.timers] == [("carving-time", 103)]


def test_a_configured_segment_with_no_routes():
    assert explain(Bench(config(f'[[segment]]\nesi = "{ESI}"'))).decision.decided_by == "no-candidate"


def test_the_last_move_is_kept_apart_from_a_later_change_that_moved_nothing():
    esi = "00:aa:bb:cc:dd:01:00:00:00:01"
    answer = ask_json("explain", esi, 100, FABRIC / "rr2.bmp")
    assert (answer["last_change"]["moves"], answer["last_change"]["causes"][-1]["pe"]) == ([], "192.0.2.10")
    (move,) = answer["last_move"]["moves"]
    assert [[move["old_df"]], [move["new_df"]]] == [CHECKPOINTS[1]["df"][esi], CHECKPOINTS[2]["df"][esi]]


def test_each_pes_own_conclusion_is_shown():
    answer = ask_json("explain", "0011.1111.1111.1111.1111", 201, *TWO_VENDORS)
    assert [(each["profile"], each["number"], each["df_tags"]) for each in answer["own_elections"]] == [
        ("arista-eos", 10201, ""),
        ("nokia-srlinux", 1002, ""),
    ]
    assert [(each["kind"], each["tags"]) for each in answer["findings"]] == [("no-df", "201")]


def test_names_from_the_network_stay_plain_text():
    bench = Bench().send(es(PE1, peer=Peer("\x1b[2J")), source="\x1b]0;x\n")
    assert all(
        line.isprintable()
        for line in explanation_lines(explain(bench.send(SourceDown(), source="\x1b]0;x\n")), True)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("00:11:11:11:11:11:11:11:11:12",), "the nearest is 00:11:11:11:11:11:11:11:11:11"),
        (("00:11:11:11:11:11:11:11:11:11", 20), "has no tag 20: its tags are 10-19,200-203"),
        (("00:11:11:11:11:11:11:11:11:11", "10-12"), "is not one tag"),
        (("00:11:11:11:11:11:11:11:11:11", 0), "out of range"),
        ((ESI, "--agent", "127.0.0.1:1"), "recordings or --agent, not both"),
    ],
)
def test_bad_input(arguments, message):
    assert message in refusal("explain", *arguments, *TWO_VENDORS)


def test_a_segment_that_is_gone_says_when_it_went(tmp_path):
    route = {"esi": ESI, "originator": PE1}
    lines = [
        {"time": "2026-01-05T09:00:00Z", "es_route": route},
        {"time": "2026-01-05T09:01:00Z", "es_route": route | {"withdrawn": True}},
    ]
    (tmp_path / "1").write_text("\n".join(map(json.dumps, lines)))
    assert "was withdrawn at 2026-01-05T09:01:00.000Z" in refusal("explain", ESI, tmp_path / "1")
    assert "every PE has left the segment" in ask("audit", tmp_path / "1").stdout
