"""`audit`, `explain` and `what-if` on the routers' own output."""

import gzip
import json
import socket
import subprocess

import pytest

from support.feeds import OUTSIDE, needs_outside
from support.process import COMMAND, DATA
from support.questions import ask, ask_json, refusal
from support.routes import ESI, PE1, PE2, PE3
from support.show import eos, iosxr, nxos, saved, zebra

CASES = DATA / "audit"
BOTH = [PE1, PE2]
EVEN_ODD = {10: PE1, 11: PE2}
OTHER_ESI = "00:22:22:22:22:22:22:22:22:22"


def found(answer):
    return [(each["kind"], each["tags"]) for each in answer["findings"]]


def unchecked(answer):
    return [each["kind"] for each in answer["unchecked"]]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (eos("a", PE1, EVEN_ODD, BOTH), eos("b", PE2, EVEN_ODD, BOTH), []),
        (eos("a", PE1, EVEN_ODD, BOTH), nxos("b", PE2, "10-11", "11", BOTH), []),
        (zebra("a", True, 200, {PE2: 100}), zebra("b", False, 100, {PE1: 200}), []),
        (iosxr("a", PE1, BOTH, 3, 2), iosxr("b", PE2, BOTH, 2, 3), []),
        (iosxr("a", PE1, BOTH, 3, 2), iosxr("b", PE2, BOTH, 3, 2), [("dual-df", "")]),
        (iosxr("a", PE1, BOTH, 2, 3), iosxr("b", PE2, BOTH, 2, 3), [("no-df", "")]),
        (
            eos("a", PE1, {10: PE2, 11: PE1}, BOTH, vnis={10: 10011, 11: 10012}),
            nxos("b", PE2, "10-11", "11", BOTH),
            [("no-df", "10"), ("dual-df", "11")],
        ),
        (
            eos("a", PE1, {10: PE1, 11: PE1}, [PE1]),
            eos("b", PE2, EVEN_ODD, BOTH),
            [("dual-df", "11"), ("route-not-received", "")],
        ),
        (
            eos("a", PE1, {10: PE1}, [PE1]),
            eos("b", PE2, {10: PE2}, [PE2], es_import="11:22:33:44:55:00"),
            [("dual-df", "10"), ("es-import-mismatch", "")],
        ),
        (
            eos("a", PE1, EVEN_ODD, BOTH),
            eos("b", PE2, {10: PE1}, BOTH),
            [("no-df", "11"), ("missing-circuit", "11")],
        ),
        (
            eos("a", PE1, EVEN_ODD, BOTH),
            eos("b", PE2, EVEN_ODD, BOTH, up=False),
            [("no-df", "11"), ("verdict-mismatch", "")],
        ),
        (
            eos("a", PE1, {10: PE1}, BOTH),
            eos("b", PE2, {10: PE1}, BOTH, vnis={10: 20010}),
            [("route-target-mismatch", "10")] * 2,
        ),
        (
            eos("a", PE1, EVEN_ODD, BOTH),
            eos("b", PE2, EVEN_ODD, BOTH, esis=[OTHER_ESI]),
            [("verdict-mismatch", "")] * 2,
        ),
        (
            zebra("a", True, 100, {}),
            zebra("b", True, 100, {}),
            [("dual-df", ""), *[("route-not-received", "")] * 2],
        ),
        (zebra("a", False, 100, {PE2: 100}), zebra("b", False, 100, {PE1: 100}), [("no-df", "")]),
        (
            zebra("a", True, 100, {PE2: 200}),
            zebra("b", True, 200, {PE1: 100}),
            [("dual-df", ""), ("verdict-mismatch", "")],
        ),
        (
            zebra("a", True, 100, {"192.0.2.12": None}),
            zebra("b", True, 100, {}, ready="no"),
            [("route-not-received", ""), ("not-ready", "")],
        ),
    ],
    ids=range(17),
)
def test_two_routers_side_by_side(tmp_path, first, second, expected):
    assert found(ask_json("audit", *saved(tmp_path, first=first, second=second))) == expected
    assert found(ask_json("audit", *saved(tmp_path, both=first + second))) == expected


def test_the_json_has_what_each_router_says(tmp_path):
    paths = saved(
        tmp_path, a=eos("leaf1", PE1, EVEN_ODD, BOTH), b=zebra("leaf2", False, 100, {PE3: 200}, esi=OTHER_ESI)
    )
    answer = ask_json("audit", *paths)
    assert [
        (
            each["file"],
            each["vendor"],
            each["pe"],
            [(one["esi"], one["pes"], one["dfs"]) for one in each["segments"]],
        )
        for each in answer["routers"]
    ] == [
        (str(paths[0]), "arista-eos", PE1, [(ESI, BOTH, BOTH)]),
        (str(paths[1]), "frr", None, [(OTHER_ESI, [PE3], [])]),
    ]
    assert (answer["names"], "unknown-router" in unchecked(answer)) == ({PE1: "leaf1"}, True)


def test_zebra_is_the_pe_that_its_peer_lists(tmp_path):
    paths = saved(tmp_path, a=zebra("a", True, 200, {PE2: 100}), b=zebra("b", False, 100, {PE1: 200}))
    answer = ask_json("audit", *paths)
    assert [(each["pe"], each["segments"][0]["dfs"]) for each in answer["routers"]] == [
        (PE1, [PE1]),
        (PE2, []),
    ]
    assert answer["unchecked"] == []


def test_frr_behind_a_spine_that_rewrites_next_hops(tmp_path):
    a, b = saved(
        tmp_path, a=zebra("a", True, 100, {"192.0.2.101": 100}), b=zebra("b", True, 100, {"192.0.2.101": 100})
    )
    assert found(ask_json("audit", f"{PE1}={a}", f"{PE2}={b}")) == [
        ("dual-df", ""),
        ("next-hop-mismatch", ""),
    ]


@pytest.mark.parametrize(
    ("dfs", "vni_base", "number", "expected"),
    [
        (EVEN_ODD, 10000, None, []),
        (EVEN_ODD, 10001, "vlan", []),
        ({10: PE2, 11: PE1}, 10001, "vni", []),
        ({10: PE2, 11: PE1}, 10000, None, [("verdict-mismatch", "10-11")]),
    ],
)
def test_the_number_that_a_router_elects_on(tmp_path, dfs, vni_base, number, expected):
    vnis = "".join(f"   vxlan vlan {vlan} vni {vni_base + vlan}\n" for vlan in dfs)
    output = eos("a", PE1, dfs, BOTH)
    toml = f'[[service]]\ntags = "10-11"\nvni_base = {vni_base}'
    shown, configuration, both = saved(
        tmp_path, a=output, toml=toml, b=f"a#show run interface vxlan1\n{vnis}{output}"
    )
    for answer in (ask_json("audit", shown, "--config", configuration), ask_json("audit", both)):
        assert (answer["routers"][0]["elects_on"], found(answer)) == (number, expected)


def test_a_number_that_is_not_shown_is_no_contradiction(tmp_path):
    answer = ask_json("audit", *saved(tmp_path, a=eos("a", PE1, {10: PE2}, BOTH)))
    assert (found(answer), "unknown-number" in unchecked(answer)) == ([], True)


def test_nx_os_against_its_own_modulo(tmp_path):
    answer = ask_json("audit", *saved(tmp_path, a=nxos("a", PE1, "10-13", "10-11", BOTH)))
    assert found(answer) == [("verdict-mismatch", "10-13")]


def test_a_df_against_the_preferences_in_the_routes(tmp_path):
    (instance,) = saved(
        tmp_path, a=eos("leaf1", PE1, {10: "192.0.2.12"}, [PE1, "192.0.2.12"], algorithm="preference")
    )
    assert "unknown-preferences" in unchecked(ask_json("audit", instance))
    (finding,) = ask_json("audit", instance, DATA / "show/arista-eos-routes.txt")["findings"]
    assert (
        f"with preference 100, but its algorithm is highest-preference and {PE1} has 200"
        in finding["message"]
    )


@pytest.mark.parametrize(
    ("output", "kind", "words"),
    [
        ((CASES / "one-esi.json").read_text(), "verdict-mismatch", "is not DF"),
        ((CASES / "remote-only.json").read_text(), "verdict-mismatch", "remote only"),
        ((CASES / "alone.json").read_text(), "route-not-received", f"does not count {PE2}"),
        (zebra("a", True, 200, {PE2: 100}, ready="no"), "verdict-mismatch", "Ready for BGP: no"),
        (zebra("a", False, 200, {PE2: 100}, state="down"), "verdict-mismatch", "State: down"),
        (zebra("a", True, 200, {PE2: 100, PE3: 50}), "verdict-mismatch", f"counts {PE3}"),
        ("a# show evpn es detail json\n[\n]\n", "verdict-mismatch", "does not have the segment"),
    ],
    ids=range(7),
)
def test_a_router_that_contradicts_the_routes(tmp_path, output, kind, words):
    (path,) = saved(tmp_path, a=output)
    (finding,) = ask_json("audit", CASES / "plain.jsonl", "--tags", 10, "--verdict", f"{PE1}={path}")[
        "findings"
    ]
    assert (finding["kind"], words in finding["message"]) == (kind, True)


def test_a_tie_shows_which_frr_it_is():
    verdicts = f"192.0.2.20={CASES / 'df.json'}", f"198.51.100.10={CASES / 'nondf.json'}"
    answer = ask_json("audit", CASES / "tie.jsonl", "--tags", 10, "--config", CASES / "tie.toml", *verdicts)
    assert (answer["findings"], "frr-10.6" in answer["unchecked"][0]["message"]) == ([], True)


def test_verdicts_need_no_recording_and_no_agent(monkeypatch):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        monkeypatch.setattr("evpn_df._cli.connection.DEFAULT_AGENT", address)
        verdicts = [word for pe in BOTH for word in ("--verdict", f"{pe}={CASES / 'alone.json'}")]
        assert found(ask_json("audit", *verdicts)) == [("dual-df", ""), ("route-not-received", "")]
        assert "no agent answers" in refusal("audit", *verdicts, "--agent", address)


@pytest.mark.parametrize(
    ("content", "kinds"),
    [
        (eos("a", PE1, {10: PE1}, [PE1]).encode("utf-16"), ["single-pe"]),
        (gzip.compress(eos("a", PE1, {10: PE1}, [PE1]).encode()), ["single-pe"]),
        ((CASES / "es-import.jsonl").read_bytes(), ["dual-df", "es-import-mismatch"]),
    ],
    ids=["output", "compressed", "recording"],
)
def test_standard_input(content, kinds):
    done = subprocess.run([COMMAND, "audit", "-", "--json"], input=content, capture_output=True, check=False)
    assert [each["kind"] for each in json.loads(done.stdout)["findings"]] == kinds


def test_files_that_are_refused(tmp_path):
    prose, one = saved(tmp_path, prose="Dear all,\nthe VLAN is down.\n", one=eos("a", PE1, EVEN_ODD, BOTH))
    assert "As `show` output, it holds no Ethernet Segment" in refusal("audit", prose)
    assert f"given as the output of {PE2}, but says that it is from {PE1}" in refusal("audit", f"{PE2}={one}")
    assert "`audit`" in refusal("replay", one)


def moves(answer):
    return [
        (each["old_df"], each["new_df"], each["tags"]) for one in answer["segments"] for each in one["moves"]
    ]


def test_what_if_as_far_as_the_output_allows(tmp_path):
    three = [*BOTH, PE3]
    modulo, preference = saved(
        tmp_path,
        modulo=eos("leaf1", PE1, {10: PE3, 11: PE1}, three),
        preference=eos("leaf1", PE1, {10: PE2}, three, algorithm="preference"),
    )
    # VNI 10010 is 2 mod 3 and even, and 10011 is 0 mod 3 and odd.
    assert sorted(moves(ask_json("what-if", modulo, "--fail", "leaf1"))) == [
        (PE1, PE3, "11"),
        (PE3, PE2, "10"),
    ]
    assert (answer := ask_json("what-if", preference, "--fail", PE3))["tag_count"] == 1
    assert moves(answer) == []
    assert moves(ask_json("what-if", preference, "--fail", PE2, "--fail", PE3)) == [(PE2, PE1, "10")]
    answer = ask_json("what-if", preference, "--fail", PE2)
    assert (answer["tag_count"], "does not show every preference" in answer["notes"][-1]) == (0, True)


def test_explain_invents_nothing(tmp_path):
    preference, unplaced = saved(
        tmp_path,
        a=eos("leaf1", PE1, {10: PE2}, BOTH, algorithm="preference"),
        b=zebra("b", True, 200, {PE2: 100}),
    )
    answer = ask_json("explain", ESI, 10, preference)
    assert (answer["decision"]["df"], answer["decision"]["decided_by"]) == (PE2, "router")
    assert [each["preference"] for each in answer["segment"]["signals"]] == [None, None]
    assert ask_json("explain", ESI, unplaced)["decision"]["decided_by"] == "not-predicted"
    assert ask_json("explain", ESI, f"{PE1}={unplaced}")["decision"]["decided_by"] == "preference"
    assert "leaf1 (arista-eos): up, highest-preference" in ask("explain", ESI, preference).stdout


@needs_outside
@pytest.mark.parametrize(
    "pattern",
    [
        "arista-eos/*svstrug-leaf?.txt",
        "arista-eos/*vorobey*",
        "arista-eos/*gershuni*",
        "arista-eos/*arex*",
        "juniper-junos/*tplisson*",
        "juniper-junos/*srv6*",
        "cisco-iosxr/*port-active*",
        "cisco-nxos/*",
        "nokia-srlinux/*",
        "frr/*2023.json.txt",
    ],
)
def test_published_output_of_healthy_labs_passes(pattern):
    assert ask_json("audit", *sorted((OUTSIDE / "show").glob(pattern)))["findings"] == []
