import json

import pytest
from msgspec.structs import replace

from evpn_df._analysis.audit import audit
from evpn_df._cli.text.findings import grouped_findings
from evpn_df._model.attributes import Attributes, EsiLabel, Layer2
from evpn_df._model.carving_time import carving_time_at
from evpn_df._model.df_election import PORT_ACTIVE, TIME_SYNC
from evpn_df._model.events import Claim, SourceDown, Verdict
from evpn_df._model.state import Finding
from evpn_df._model.tags import TagSet
from support.process import DATA, ROOT
from support.questions import TWO_VENDORS, ask, ask_json, refusal, situation
from support.routes import ESI, PE1, PE2, PE3, Bench, ad, config, es, gone, pe_config

HIGHEST = "highest-preference"
FRR = DATA / "frr-verdicts"
SR_LINUX = ROOT.parent / "shared/data/outside/srl-25.10.1-recovered-es.json"


def observing(*events, tags="1-100", toml=""):
    return Bench(config(f'tags = "{tags}"\n{toml}')).send(*events)


def found(bench):
    return [(each.kind, each.pes, each.tags) for each in audit(situation(bench)).findings]


def kinds(bench):
    return [kind for kind, _, _ in found(bench)]


def per_es(pe, single_active, primary=None):
    layer2 = None if primary is None else Layer2(primary, not primary)
    return replace(ad(pe), attributes=Attributes(pe, esi_label=EsiLabel(single_active), layer2=layer2))


def ports(**more):
    return [es(pe, bits=PORT_ACTIVE, **more) for pe in (PE1, PE2)]


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([es(PE1), es(PE2, None), per_es(PE1, False), per_es(PE2, False)], []),
        ([es(PE1, HIGHEST, 1, dp=True), es(PE2, HIGHEST, 2, dp=True)], []),
        ([es(PE1, "hrw"), es(PE2, "hrw"), es(PE3)], [("algorithm-mismatch", (PE3,), "")]),
        ([es(PE1, ac_df=True), es(PE2)], [("capability-mismatch", (PE2,), "")]),
        ([es(PE1, bits=TIME_SYNC), es(PE2)], [("capability-mismatch", (PE2,), "")]),
        ([es(PE1, HIGHEST, 1, dp=True), es(PE2, HIGHEST, 2)], [("dp-mismatch", (PE2,), "")]),
        (
            [es(PE1), es(PE2), per_es(PE1, True), per_es(PE2, False)],
            [("redundancy-mismatch", (PE1, PE2), "")],
        ),
        ([es(PE1)], [("single-pe", (PE1,), "")]),
        ([es(PE1), es(PE2), SourceDown()], [("stale", (), "")]),
        (
            [es(PE1), es(PE2), ad(PE1), ad(PE2), ad(PE1, 1), ad(PE1, 2), ad(PE1, 3), ad(PE2, 3)],
            [("missing-circuit", (PE2,), "1")],
        ),
        ([es(PE1), es(PE2), ad(PE1), ad(PE2), ad(PE1, 1)], []),
        ([*ports(), per_es(PE1, True, True), per_es(PE2, True, False)], []),
        ([*ports(), per_es(PE1, False), per_es(PE2, False)], [("redundancy-mismatch", (PE1, PE2), "")]),
        ([*ports(), per_es(PE1, True, True), per_es(PE2, True, True)], [("verdict-mismatch", (PE2,), "")]),
        (ports(ac_df=True), [("capability-mismatch", (PE1, PE2), "")]),
        ([es(PE1, bits=TIME_SYNC), es(PE2, bits=TIME_SYNC, carving_time=carving_time_at(3))], []),
        (
            [es(PE1, bits=TIME_SYNC), es(PE2, bits=TIME_SYNC, carving_time=carving_time_at(4))],
            [("carving-time", (PE2,), "")],
        ),
        ([], [("no-segment", (), "")]),
    ],
)
def test_each_fault_is_found_and_no_other(events, expected):
    assert found(observing(*events)) == expected


def test_hrw_addresses_that_tie():
    assert kinds(observing(es("2001:db8:1::1", "hrw"), es("2001:db8:2::1", "hrw"))) == ["hrw-tie", "lopsided"]


@pytest.mark.parametrize(
    ("tags", "toml", "expected"),
    [
        ("10,20,30,40", "", ["lopsided"]),
        ("10,20", "", []),
        ("10,20,30,41", "", []),
        ("1-100", '[[service]]\ntags = "1-100"\ntype = "vlan-bundle"', []),
    ],
)
def test_lopsided_carving(tags, toml, expected):
    assert kinds(observing(es(PE1), es(PE2), tags=tags, toml=toml)) == expected


def test_port_active_esis_that_differ_only_at_the_end_all_elect_one_pe():
    routes = [route for last in range(4) for route in ports(esi=f"{ESI[:-2]}{last:02}")]
    assert found(observing(*routes)) == [("lopsided", (PE1, PE2), "")]


@pytest.mark.parametrize(
    ("times", "pause", "since", "expected"),
    [(3, 60, 0, ["flapping"]), (2, 60, 0, []), (3, 400, 0, []), (3, 60, 4000, [])],
)
def test_flapping(times, pause, since, expected):
    bench = observing(es(PE1), es(PE2))
    for _ in range(times):
        bench.wait(pause).send(gone(es(PE2))).send(es(PE2))
    assert kinds(bench.wait(since)) == expected


def test_a_recording_shows_the_flapping_of_a_segments_only_pe(tmp_path):
    lines = (
        {
            "time": f"2026-01-05T09:00:0{step}Z",
            "es_route": {"esi": ESI, "originator": PE1, "withdrawn": step % 2 == 1},
        }
        for step in range(7)
    )
    (tmp_path / "flaps").write_text("\n".join(map(json.dumps, lines)))
    assert [each["kind"] for each in ask_json("audit", tmp_path / "flaps")["findings"]] == [
        "flapping",
        "single-pe",
    ]


def test_the_local_pe_is_judged_by_its_configuration():
    bench = Bench(pe_config(f'algorithm = "{HIGHEST}"\ndont_preempt = true\nredundancy = "single-active"'))
    bench.send(es(PE2, HIGHEST, 200, dp=True), per_es(PE2, False)).wait(10)
    assert (bench.local.advertised.dont_preempt, kinds(bench)) == (False, ["redundancy-mismatch"])


def test_a_discarded_carving_time():
    bench = Bench(pe_config("fast_recovery = true")).wait(100)
    assert kinds(bench.send(es(PE2, bits=TIME_SYNC, carving_time=carving_time_at(95)))) == ["carving-time"]


@pytest.mark.parametrize(
    ("claims", "expected"),
    [
        ([Claim(PE1, True, TagSet.parse("2,4")), Claim(PE2, False, TagSet.parse("2"))], []),
        ([Claim(PE1, True)], [("verdict-mismatch", (PE1,), "1,3")]),
        ([Claim(PE1, False)], [("verdict-mismatch", (PE1,), "2,4")]),
        ([Claim(PE3, True)], [("verdict-mismatch", (PE3,), "1-4")]),
        ([Claim(PE1, True, evi=102), Claim(PE1, True, evi=101)], [("verdict-mismatch", (PE1,), "1")]),
        ([Claim(PE1, True, evi=3)], [("verdict-mismatch", (PE1,), "3")]),
        ([Claim(PE1, True, evi=1)], [("not-compared", (), "")]),
        ([Claim(PE1, True, TagSet.parse("9"))], [("not-compared", (PE1,), "")]),
    ],
)
def test_a_verdict_from_the_api(claims, expected):
    toml = '[[service]]\ntags = "1-2"\nevi_base = 100'
    assert found(observing(es(PE1), es(PE2), Verdict(ESI, tuple(claims)), tags="1-4", toml=toml)) == expected


def test_a_verdict_is_held_to_the_routers_profile():
    events = es(PE1), es(PE2, HIGHEST), Verdict(ESI, (Claim(PE2, False),))
    assert kinds(observing(*events)) == ["verdict-mismatch", "algorithm-mismatch"]
    profile = f'[[pe]]\naddress = "{PE2}"\nprofile = "frr"'
    assert kinds(observing(*events, toml=profile)) == ["no-df", "algorithm-mismatch"]


def test_frr_agrees_with_us_and_its_files_swapped_do_not():
    def audited(first, second):
        verdicts = "--verdict", f"192.0.2.9={FRR / first}", "--verdict", f"192.0.2.10={FRR / second}"
        return ask("audit", FRR / "rr.bmp", "--tags", 100, "--ignore", "Single-PE", *verdicts, "--json")

    done = audited("pe1.json", "pe2.json")
    answer = json.loads(done.stdout)
    assert (done.exit_code, answer["verdict_count"], answer["findings"], len(answer["ignored"])) == (
        0,
        7,
        [],
        2,
    )
    done = audited("pe2.json", "pe1.json")
    assert (done.exit_code, {each["kind"] for each in json.loads(done.stdout)["findings"]}) == (
        1,
        {"verdict-mismatch"},
    )


def sr_linux_state(esi, df):
    candidates = [{"address": pe, "designated-forwarder": pe == df} for pe in (PE1, PE2)]
    instance = {
        "instance": 1,
        "computed-designated-forwarder-candidates": {"designated-forwarder-candidate": candidates},
    }
    return {"esi": esi, "association": {"network-instance": [{"name": "red", "bgp-instance": [instance]}]}}


@pytest.mark.parametrize(("df", "differences"), [(PE2, 0), (PE1, 2)])
def test_sr_linux_state_saved_as_utf_16(tmp_path, df, differences):
    esi = "00:22:22:22:22:22:22:22:22:22"
    (tmp_path / "es.json").write_text(json.dumps(sr_linux_state(esi, df)), encoding="utf-16")
    answer = ask_json("audit", *TWO_VENDORS, "--esi", esi, "--verdict", tmp_path / "es.json")
    assert (answer["verdict_count"], [each["kind"] for each in answer["findings"]]) == (
        1,
        ["verdict-mismatch"] * differences,
    )


@pytest.mark.skipif(not SR_LINUX.exists(), reason="the recorded SR Linux state is not part of the repository")
def test_a_real_sr_linux_that_borrows_a_preference(tmp_path):
    lines = (
        {
            "es_route": {
                "esi": "00:01:23:00:00:00:00:00:00:01",
                "originator": pe,
                "attributes": {"df_election": {"algorithm": HIGHEST, "preference": 200, "dont_preempt": dp}},
            }
        }
        for pe, dp in (("10.0.123.1", True), (PE2, False))
    )
    (tmp_path / "routes").write_text("\n".join(map(json.dumps, lines)))
    answer = ask_json("audit", tmp_path / "routes", "--verdict", SR_LINUX)
    (finding,) = answer["findings"]
    assert (answer["verdict_count"], finding["kind"], "borrows" in finding["message"]) == (
        1,
        "dp-mismatch",
        True,
    )


@pytest.mark.parametrize(
    ("prefix", "content", "message"),
    [
        ("", (FRR / "pe1.json").read_text(), "give it as --verdict PE=FILE"),
        (f"{PE1}=", json.dumps([{"esi": 5, "flags": ["local"]}]), "Expected `str`"),
        (f"{PE1}=", "Type: B bypass, L local", "expected FRR's"),
        (f"{PE1}=", "[]", "holds no Ethernet Segment"),
        (f"{PE1}=", "7", "verdict"),
        ("leaf1=", "[]", "'leaf1' is not an IP address"),
    ],
    ids=range(6),
)
def test_a_bad_verdict_file(tmp_path, prefix, content, message):
    (tmp_path / "verdict").write_text(content)
    assert message in refusal("audit", *TWO_VENDORS, "--verdict", f"{prefix}{tmp_path / 'verdict'}")


def test_a_misspelt_kind_is_refused():
    assert "the nearest is 'single-pe'" in refusal("audit", *TWO_VENDORS, "--ignore", "single")


def test_thousands_of_findings_fit_a_screen():
    findings = [Finding("single-pe", f"segment{at}", "only one PE", (f"pe{at % 50}",)) for at in range(5000)]
    lines = list(grouped_findings(findings))
    assert (len(lines), lines[0], "4,500 more findings" in lines[-1]) == (
        16,
        "  single-pe  100 segments",
        True,
    )
