"""Each PE has its own view. The inputs in data/audit recreate public reports of outages."""

import json

import pytest

from evpn_df._analysis.audit import audit
from evpn_df._model.events import EndOfSync
from evpn_df._model.routes import Peer, View
from support import wire
from support.feeds import FRR, OUTSIDE
from support.process import DATA, ROOT
from support.questions import ask, ask_json, situation
from support.routes import ESI, PE1, PE2, PE3, Bench, ad, attached, config, es

CASES = DATA / "audit"
REFLECTOR = "192.0.2.101"
HIGHEST = "highest-preference"
OF_VIEWS = {
    "route-not-received",
    "es-import-mismatch",
    "next-hop-mismatch",
    "route-target-mismatch",
    "unknown-pe",
}
SERVICE = '[[service]]\ntags = "10"\nvni = 10010\nroute_target = "65000:10010"\n'


def frr(*pes):
    return "".join(f'[[pe]]\naddress = "{pe}"\nprofile = "frr"\n' for pe in pes)


def kinds(answer):
    return [each["kind"] for each in answer["findings"]]


def audited(*events, toml=""):
    return audit(situation(Bench(config(f'tags = "10"\n{toml}')).send(*events)))


def found(*events, toml=""):
    return [each.kind for each in audited(*events, toml=toml).findings]


@pytest.mark.parametrize(
    ("name", "toml", "expected", "evidence"),
    [
        ("es-import.jsonl", None, ["dual-df", "es-import-mismatch"], "11:22:33:44:55:00"),
        ("es-import.jsonl", "rt.toml", ["dual-df", "es-import-mismatch"], "one ES-Import route target"),
        (
            "reflector-drops-es.pcap",
            None,
            ["dual-df", "route-not-received"],
            f"{REFLECTOR} did not send {PE1}",
        ),
        ("rt.jsonl", "rt.toml", ["route-target-mismatch"], "65000:3 in place of 65000:10010"),
        ("no-ad-frr.jsonl", "frr.toml", ["dual-df", "route-not-received"], "no A-D route"),
        ("nh-rewrite.jsonl", "frr.toml", ["dual-df", "next-hop-mismatch"], f"unchanged on {REFLECTOR}"),
        ("vtep-change-stale.jsonl", "frr.toml", ["dual-df", "next-hop-mismatch"], "A-D routes 192.0.2.12"),
    ],
)
def test_the_cause_of_an_incident_stands_beside_its_consequence(name, toml, expected, evidence):
    answer = ask_json("audit", CASES / name, "--tags", 10, *(["--config", CASES / toml] if toml else []))
    cause = answer["findings"][-1]
    assert (kinds(answer), cause["pes"]) == (expected, [PE1, PE2])
    assert evidence in cause["message"]
    assert ("(dual-df)" in cause["message"], "To mend it" in cause["message"]) == (
        "dual-df" in expected,
        True,
    )


@pytest.mark.parametrize(
    ("name", "toml"),
    [
        ("plain.jsonl", "frr.toml"),
        ("plain.jsonl", "rt.toml"),
        ("gateway-esi.jsonl", "rt.toml"),
        # Only FRR goes by next hops and A-D routes.
        ("nh-rewrite.jsonl", "rt.toml"),
        ("no-ad-frr.jsonl", "rt.toml"),
    ],
)
def test_what_is_no_fault(name, toml):
    assert kinds(ask_json("audit", CASES / name, "--tags", 10, "--config", CASES / toml)) == []


def routes(pe, preference, per_es=True, per_evi=True, target="65000:10010"):
    both = ad(pe, targets=[target]), ad(pe, 0, label=10010, targets=[target], rd=f"{pe}:10")
    return [
        es(pe, HIGHEST, preference),
        *(each for each, sent in zip(both, (per_es, per_evi), strict=True) if sent),
    ]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ({"per_es": False}, {}, ["dual-df", "route-not-received"]),
        ({"per_evi": False}, {}, ["dual-df", "route-not-received"]),
        ({"target": "65000:3"}, {}, ["dual-df", "route-target-mismatch"]),
        # The PE that is not counted would have lost anyway.
        ({}, {"per_evi": False}, ["route-not-received"]),
    ],
)
def test_frr_counts_a_peer_only_with_both_kinds_of_ad_route(first, second, expected):
    events = *routes(PE1, 200, **first), *routes(PE2, 100, **second)
    assert found(*events, toml=SERVICE + frr(PE1, PE2)) == expected


def test_under_ac_df_a_route_that_is_not_imported_prunes_its_pe():
    first = [*attached(PE1, [], HIGHEST, 200), ad(PE1, 0, label=10010, targets=["65000:3"], rd=f"{PE1}:10")]
    second = [*attached(PE2, [], HIGHEST, 100), routes(PE2, 100)[2]]
    assert found(*first, *second, toml=SERVICE) == ["dual-df", "route-target-mismatch"]


def test_a_pe_that_misses_one_of_three_leaves_tags_without_a_df():
    bench = Bench(config('tags = "1-6"'))
    bench.send(es(PE1), es(PE2), es(PE3), source="api:in")
    out = Peer(PE1, View.ADJ_RIB_OUT)
    bench.send(es(PE2), es(PE3), es(PE2, peer=out), EndOfSync(out), source="bmp:rr")
    # Among two, .1 takes 2, 4 and 6. Among three, .2 takes 1 and 4, and .3 takes 2 and 5.
    assert [(each.kind, each.tags) for each in audit(situation(bench)).findings] == [
        ("no-df", "3"),
        ("dual-df", "2,4"),
        ("route-not-received", ""),
    ]


def test_under_ac_df_a_pe_is_pruned_where_its_route_was_not_sent():
    bench, out = Bench(config('tags = "1-4"')), Peer(PE1, View.ADJ_RIB_OUT)
    sent = es(PE2, ac_df=True, peer=out), *(ad(PE2, *tag, peer=out) for tag in ((), (1,), (2,)))
    bench.send(
        *attached(PE1, range(1, 5)), *attached(PE2, range(1, 5)), *sent, EndOfSync(out), source="bmp:rr"
    )
    assert [(each.kind, each.tags) for each in audit(situation(bench)).findings] == [
        ("dual-df", "3"),
        ("route-not-received", "3-4"),
    ]


def test_a_route_on_its_way_is_not_missing():
    changes = ask_json("replay", FRR / "rr2-bgp.pcap", "--tags", 100)["changes"]
    for time in sorted({each["time"] for each in changes})[::3]:
        answer = ask_json("audit", FRR / "rr2-bgp.pcap", "--tags", 100, "--until", time + 0.0001)
        assert not OF_VIEWS & set(kinds(answer)), time


def test_a_pe_table_that_names_nobody():
    events = es(PE1, HIGHEST), es(PE2, HIGHEST, 1, next_hop="192.0.2.22")
    table = '[[pe]]\naddress = "192.0.2.22"\n'
    (finding,) = audited(*events, toml=f'{table}profile = "arista-eos"').findings
    assert (finding.kind, finding.pes) == ("unknown-pe", ("192.0.2.22",))
    assert f"next hop of {PE2}" in finding.message
    assert found(*events, toml=f'{table}name = "spine1"') == []


def capture(path, passes, *, from_start=True, software=None, pause=5):
    """A reflector's sessions with two PEs. `passes` picks from a PE's ES route and its A-D route."""
    packets, sessions = [], []
    more = [wire.capability(75, bytes([len(software)]) + software)] if software else []
    for pe in (PE1, PE2):
        tcp = wire.Tcp((pe, 40000), (REFLECTOR, 179))
        opening = tcp.handshake() + tcp.send(wire.open_message(router_id=pe) + wire.KEEPALIVE)
        opening += tcp.send(wire.open_message(router_id=REFLECTOR, more=more) + wire.KEEPALIVE, side=1)
        updates = [
            wire.announce(wire.es_nlri(ESI, pe), next_hop=pe, communities=[wire.df_election(2, 100)]),
            wire.announce(wire.ad_nlri(ESI, f"{pe}:1"), next_hop=pe),
        ]
        packets += opening * from_start + tcp.send(b"".join(updates) + wire.END_OF_RIB)
        sessions.append((tcp, updates))
    for (tcp, _), (_, updates) in zip(sessions, reversed(sessions), strict=True):
        packets += tcp.send(b"".join(updates[passes]) + wire.END_OF_RIB, side=1)
        tcp.time += pause
        packets += tcp.send(wire.KEEPALIVE, side=1)
    path.write_bytes(wire.pcap(sorted(packets, key=lambda each: each[0])))
    return ask_json("audit", path, "--tags", 10)


def test_a_capture_shows_what_a_pe_was_sent(tmp_path):
    healthy = capture(tmp_path / "bgp", slice(2))
    assert (kinds(healthy), [each["kind"] for each in healthy["unchecked"]]) == ([], ["no-profile"])
    assert kinds(capture(tmp_path / "bgp", slice(1, 2))) == ["dual-df", "route-not-received"]


@pytest.mark.parametrize(
    ("passes", "options", "message"),
    [
        (slice(1, 2), {"from_start": False}, "nothing shows"),
        (slice(1, 2), {"pause": 0}, "ends before"),
        (slice(0), {}, "right for a collector"),
    ],
)
def test_a_capture_that_cannot_tell_assumes_nothing(tmp_path, passes, options, message):
    answer = capture(tmp_path / "bgp", passes, **options)
    (unseen,) = [each for each in answer["unchecked"] if each["kind"] == "no-view"]
    assert (kinds(answer), unseen["pes"], message in unseen["message"]) == ([], [PE1, PE2], True)


def monitored(path, name, router, routes):
    """BMP from one router, whose peers each bring some (ESI, originator) routes."""
    messages = [wire.initiation(name)]
    for peer in routes:
        messages.append(
            wire.peer_up(peer, wire.open_message(router_id=router), wire.open_message(router_id=peer))
        )
    for peer, found in routes.items():
        updates = [wire.announce(wire.es_nlri(esi, pe), next_hop=pe) for esi, pe in found]
        messages += (wire.monitoring(peer, each, time=1000) for each in (*updates, wire.END_OF_RIB))
    path.write_bytes(b"".join(messages))
    return path


def test_a_pes_own_bmp_shows_what_it_received(tmp_path):
    other = "00:22:22:22:22:22:22:22:22:22"
    both = {pe: [(ESI, pe), (other, pe)] for pe in (PE1, PE2)}
    reflector = monitored(tmp_path / "rr", "rr", REFLECTOR, both)
    leaf = monitored(tmp_path / "leaf", "leaf1", PE1, {REFLECTOR: [(other, PE2)]})
    answer = ask_json("audit", reflector, leaf, "--tags", "10-11")
    assert [(each["kind"], each["esi"], each["tags"]) for each in answer["findings"]] == [
        ("dual-df", ESI, "11"),
        ("route-not-received", ESI, ""),
    ]


def test_gobgp_is_known_by_its_bmp(tmp_path):
    path = monitored(tmp_path / "rr", "GoBGP", REFLECTOR, {pe: [(ESI, pe)] for pe in (PE1, PE2)})
    done = ask("audit", path, "--tags", 10)
    assert (done.exit_code, "DF Election community as withdrawn" in done.stdout) == (0, True)


def test_gobgp_as_a_reflector(tmp_path):
    answer = capture(tmp_path / "bgp", slice(1, 2), software=b"GoBGP/3.10.0")
    assert "GoBGP treats a route with the DF Election community" in answer["findings"][-1]["message"]
    assert "gobgp-reflector" in [each["kind"] for each in answer["unchecked"]]


@pytest.mark.parametrize(
    "names", ["rr2.bmp", "pe1.bmp", "rr2.mrt", "rr2-bgp.pcap", "rr2-bmp.pcap", "rr2.bmp pe1.bmp rr2-bgp.pcap"]
)
def test_no_false_alarm_at_any_checkpoint_of_the_frr_lab(tmp_path, names):
    expected = json.loads((FRR / "expected.json").read_text())
    pes = expected["pes"].values()
    (tmp_path / "toml").write_text(frr(*pes))
    for checkpoint in expected["checkpoints"]:
        options = "--tags", 100, "--config", tmp_path / "toml", "--until", checkpoint["time"]
        answer = ask_json("audit", *(FRR / name for name in names.split()), *options)
        assert not {*OF_VIEWS, "dual-df"} & set(kinds(answer)), checkpoint["after"]


def test_no_false_alarm_on_the_other_recordings():
    paths = [
        ROOT / "examples/events.jsonl",
        ROOT / "examples/two-vendors/routes.jsonl",
        DATA / "frr-verdicts/rr.bmp",
    ]
    for path in (*paths, *OUTSIDE.glob("*.pcap")):
        assert not {*OF_VIEWS, "dual-df"} & set(kinds(ask_json("audit", path))), path


def test_explain_shows_each_pes_view():
    arguments = (
        "explain",
        "88:99",
        CASES / "vtep-change-stale.jsonl",
        "--tags",
        10,
        "--config",
        CASES / "frr.toml",
    )
    assert [
        (each["pe"], each["counts"], [fault["kind"] for fault in each["faults"]], each["df_tags"])
        for each in ask_json(*arguments)["views"]
    ] == [(PE1, [PE1], ["next-hop-mismatch"], "10"), (PE2, [PE1, PE2], [], "10")]
    assert f"{PE1} counts no peer, and is DF for 10" in ask(*arguments).stdout


def test_explain_shows_an_esi_that_has_only_ad_routes():
    arguments = "explain", "05:00:00:fd:e8:00:00:27:1a:00", CASES / "gateway-esi.jsonl"
    answer = ask_json(*arguments)
    assert ([each["pe"] for each in answer["routes"]], answer["decision"]["df"]) == (
        ["192.0.2.8", "192.0.2.9"],
        None,
    )
    assert "nothing is elected" in ask(*arguments).stdout


def test_what_was_not_checked_is_listed_with_what_to_collect():
    answer, done = ask_json("audit", CASES / "plain.jsonl"), ask("audit", CASES / "plain.jsonl")
    assert [(each["kind"], each["pes"], each["esis"]) for each in answer["unchecked"]] == [
        ("no-profile", [PE1, PE2], [ESI]),
        ("no-view", [PE1, PE2], [ESI]),
        ("unknown-tags", [], [ESI]),
    ]
    assert done.exit_code == 0
    assert all(each["collect"] in done.stdout for each in answer["unchecked"])
