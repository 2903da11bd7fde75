"""Each vendor's output, clean and as people paste it. The files in data/show all describe one PE of one segment."""

import json
import re
import textwrap

import pytest
from msgspec.structs import replace

from evpn_df._feeds.show.reading import MAX_BYTES, read_show
from evpn_df._model.errors import InputError
from support.process import DATA, ROOT
from support.routes import ESI

OWN, PEER = "192.0.2.1", "192.0.2.12"
SAMPLES = {path.name: path.read_text() for path in sorted((DATA / "show").iterdir())}
OUTSIDE = ROOT.parent / "shared/data/outside"


def routers(text, warnings=None):
    data = text if isinstance(text, bytes) else text.encode()
    return read_show(data, "log", (warnings if warnings is not None else []).append).routers


def refusal(text):
    with pytest.raises(InputError) as caught:
        routers(text)
    return str(caught.value)


def facts(text):
    return [
        (
            each.vendor,
            each.host,
            each.pe,
            [replace(one, open_end=0) for one in each.segments.values()],
            each.routes,
        )
        for each in routers(text)
    ]


@pytest.mark.parametrize(
    ("name", "host", "pe", "results"),
    [
        ("arista-eos.txt", "leaf1", OWN, [("10", OWN), ("11", PEER)]),
        ("arista-eos.json", "", OWN, [("11", PEER)]),
        ("juniper-junos.txt", "leaf1", OWN, [("11-12", PEER)]),
        ("juniper-junos.xml", "", OWN, [("11", PEER)]),
        ("cisco-iosxr.txt", "leaf1", OWN, [("100,102,104,106", True), ("101", False)]),
        ("cisco-iosxe.txt", "leaf1", OWN, []),
        ("cisco-nxos.txt", "leaf1", OWN, [("10,12,14,100", True), ("11,13,15", False)]),
        ("cisco-nxos.json", "", OWN, [("10", True), ("11", False)]),
        ("nokia-srlinux.txt", "leaf1", OWN, [("red", PEER)]),
        ("nokia-srlinux-detail.txt", "leaf1", None, [("red", PEER)]),
        ("frr.txt", "leaf1", OWN, [("", True)]),
        ("frr-brief.txt", "leaf1", OWN, [("", True)]),
    ],
)
def test_what_each_router_says(name, host, pe, results):
    warnings = []
    (router,) = routers(SAMPLES[name], warnings)
    segment = router.segments[ESI]
    assert (name.startswith(router.vendor), router.host, router.pe, warnings) == (True, host, pe, [])
    assert (segment.condition, segment.pes | {OWN}) == ("up", {OWN, PEER})
    assert [
        (str(each.vlans or each.evis) or each.name, each.df or each.is_df) for each in segment.carvings
    ] == results


@pytest.mark.parametrize(
    ("name", "signals"),
    [
        (
            "arista-eos-routes.txt",
            ["highest-preference 200 dont-preempt", "highest-preference 100 dont-preempt"],
        ),
        ("frr-brief.txt", ["highest-preference 200", "highest-preference 100"]),
        ("juniper-junos-routes.txt", ["None", "None"]),
    ],
)
def test_es_routes(name, signals):
    (router,) = routers(SAMPLES[name])
    assert (router.pe, [str(router.routes[ESI][pe].signal) for pe in (OWN, PEER)]) == (OWN, signals)


def test_junos_json_reads_as_its_xml():
    def leaves(**values):
        return {name.replace("_", "-"): [{"data": value}] for name, value in values.items()}

    segment = leaves(evpn_esi_value=ESI) | {
        "evpn-esi-local-intf-information": [
            leaves(evpn_esi_local_intf_name="ae0.11", evpn_esi_local_intf_status="Up/Forwarding")
        ],
        "evpn-esi-df-information": [
            leaves(
                esi_df_election_algorithm="MOD based", esi_designated_forwarder=PEER, esi_backup_forwarder=OWN
            )
        ],
    }
    instance = leaves(evpn_instance_name="red", route_distinguisher=f"{OWN}:100", num_bridge_domains="1") | {
        "attributes": {"junos:style": "extensive"},
        "bridge-domain-status-table": [{"bridge-domain": [leaves(vlan_id="11")]}],
        "evpn-esi": [segment],
    }
    document = json.dumps({"evpn-instance-information": [{"evpn-instance": [instance]}]}, indent=2)
    assert facts(document) == facts(SAMPLES["juniper-junos.xml"])


def folded(text, width):
    return "\n".join(
        line[at : at + width] for line in text.split("\n") for at in range(0, len(line) or 1, width)
    )


def filled(text, width):
    options = {"break_long_words": False, "break_on_hyphens": False}
    return "\n".join(
        part for line in text.split("\n") for part in textwrap.wrap(line, width, **options) or [""]
    )


def paged(text, pager):
    return "".join(
        pager * (at % 4 == 3 and "leaf1" not in line) + line
        for at, line in enumerate(text.splitlines(keepends=True))
    )


PASTES = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "latin-1 banner": lambda text: "Zutritt f\xfcr Unbefugte verboten\n".encode("latin-1") + text.encode(),
    "e-mail": lambda text: f"Hello,\n\n{textwrap.indent(text, '> > ', bool)}\nRegards\n",
    "e-mail, filled": lambda text: textwrap.indent(filled(text, 72), "> "),
    "no indentation": lambda text: re.sub("(?m)^ +", "", text),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "time stamps": lambda text: textwrap.indent(text, "[2026-01-05 09:00:00.123] "),
    "colour": lambda text: re.sub(r"192[\d.]+", "\x1b[1;32m\\g<0>\x1b[0m", text),
    "more, rubbed out": lambda text: paged(text, " --More-- " + "\b" * 10 + " " * 10 + "\b" * 10),
    "more, returned over": lambda text: paged(text, "---(more 45%)---\r        \r"),
    "more, left standing": lambda text: paged(text, " --More-- \n"),
    **{f"{width} columns": lambda text, width=width: folded(text, width) for width in (64, 69, 80, 100)},
}


@pytest.mark.parametrize("paste", PASTES)
def test_a_paste_gives_the_clean_files_result(paste):
    for name, text in SAMPLES.items():
        assert facts(PASTES[paste](text)) == facts(text), name


@pytest.mark.parametrize("name", SAMPLES)
def test_a_cut_is_named_or_changes_nothing_that_is_read(name):
    text, (whole,) = SAMPLES[name], routers(SAMPLES[name])
    for end in (match.end() for match in re.finditer(r"\n|\d(?=\d)", text)):
        warnings = []
        try:
            (router,) = routers(text[:end], warnings)
        except InputError as error:
            assert re.search(r"line \d|holds no Ethernet Segment", str(error))
            continue
        assert all(re.search(r"line \d.*cut off", each) for each in warnings)
        for esi, segment in () if warnings else router.segments.items():
            known = whole.segments[esi]
            assert (segment.pes, segment.condition) == (known.pes, known.condition), text[:end]
            assert all(each in known.carvings for each in segment.carvings), text[:end]


@pytest.mark.parametrize("rest", [" --More-- \r          \rleaf1#\n", " --More-- "])
def test_a_pager_that_was_quit(rest):
    warnings, text = [], SAMPLES["arista-eos.txt"]
    (router,) = routers(text[: text.index("EVPN instance: VLAN 11")] + rest, warnings)
    assert (router.all_segments, warnings) == (
        False,
        ["log: line 23: the output stops at a pager, so it is probably cut off"],
    )


@pytest.mark.parametrize(
    ("name", "end", "line"),
    [
        ("arista-eos.txt", "Non-Desig", 22),
        ("arista-eos.txt", "Non-Designated forwarder: 192.0.2.1", 22),
        ("cisco-nxos.txt", "DF List: 192.0.2.1", 14),
    ],
)
def test_a_cut_within_a_line_is_refused_where_it_shows(name, end, line):
    text = SAMPLES[name]
    assert f"cut off at line {line}" in refusal(text[: text.index(end) + len(end)])


def test_an_address_that_is_cut_short_is_told_by_the_lines_above():
    text = SAMPLES["cisco-iosxe.txt"].replace("192.0.2.12", "192.0.2.23").removesuffix("\nleaf1#\n")
    assert "line 20: the output is cut off after '192.0.2.2'" in refusal(text + text[:-2])


def test_all_the_routers_in_one_log():
    names = [name for name in SAMPLES if name.endswith(".txt")]
    log = "".join(SAMPLES[name].replace("leaf1", f"leaf{at}") for at, name in enumerate(names))
    assert [(each.host, names[at].startswith(each.vendor)) for at, each in enumerate(routers(log))] == [
        (f"leaf{at}", True) for at in range(len(names))
    ]


@pytest.mark.parametrize("name", ["arista-eos.txt", "arista-eos.json", "cisco-nxos.txt", "juniper-junos.txt"])
def test_two_routers_with_no_prompt_between_them(name):
    first = re.sub(".*leaf1.*", "", SAMPLES[name])
    second = re.sub(r"192\.0\.2\.(1|12)\b", lambda found: PEER if found[0] == OWN else OWN, first)
    second = second.replace("My ordinal: 0", "My ordinal: 1")
    assert [each.pe for each in routers(first + second)] == [OWN, PEER]


def test_a_prompt_is_not_that_of_the_next_file():
    first = SAMPLES["arista-eos.txt"].removesuffix("leaf1#\n")
    second = re.sub(r"192\.0\.2\.(1|12)\b", lambda found: PEER if found[0] == OWN else OWN, first)
    for more in (second, SAMPLES["cisco-nxos.txt"]):
        assert [each.host for each in routers(first + re.sub(".*leaf1.*", "", more))] == ["leaf1", ""]


def test_a_command_that_is_run_again_replaces_its_first_answer():
    warnings, text = [], SAMPLES["frr.txt"]
    (router,) = routers(text + text.replace("status: df", "status: non-df"), warnings)
    assert [each.is_df for each in router.segments[ESI].carvings] == [False]
    assert warnings == [f"log: line 29: leaf1 shows {ESI} again, differently: the last counts"]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (
            "arista-eos.txt",
            "forwarder: 192.0.2.12",
            "forwarder: 192.0.2.x",
            "line 22: '192.0.2.x' is not an IP",
        ),
        (
            "arista-eos.txt",
            "EVPN instance: VLAN 10\n",
            "",
            "line 20: 'Designated forwarder: 192.0.2.1' has no segm",
        ),
        ("arista-eos.txt", "instance\n", "instance | include orwarder\n", "line 2: the output of"),
        ("arista-eos.json", '"state": "up"', '"state": up', "line 11: the JSON is damaged"),
        ("arista-eos.json", '"state": "up"', '"state": 1', "line 1: Expected `str`, got `int`"),
        ("cisco-nxos.txt", "10-15,", "15-10,", "line 8: '15-10' is not a range"),
        ("cisco-nxos.txt", " 192.0.2.12", "", "lists 1 of its 2 members"),
        (
            "frr.txt",
            " DF status: df \n",
            "",
            "line 2: the record of '00:11:22:33:44:55:66:77:88:99' has no 'df status'",
        ),
        ("juniper-junos.xml", "</evpn-esi>", "", "line 1: the XML is damaged"),
    ],
)
def test_damage_is_named(name, old, new, message):
    assert message in refusal(SAMPLES[name].replace(old, new, 1))


def test_the_size_is_limited():
    assert "larger than 16 MiB" in refusal(b" " * (MAX_BYTES + 1))


@pytest.mark.parametrize("text", ['[{"a":' * 100_000, '{"a":' + "1" * 100_000 + "}"], ids=["deep", "long"])
def test_json_past_pythons_limits(text):
    assert "nested too deeply, or has too long a number" in refusal(text)


@pytest.mark.skipif(not OUTSIDE.exists(), reason="the published outputs are not part of the repository")
def test_published_outputs_read_as_their_model_labelled_index_says():
    index = json.loads((OUTSIDE / "show/index.json").read_text())
    entries = index if isinstance(index, list) else next(v for v in index.values() if isinstance(v, list))
    for entry in entries:
        data = (OUTSIDE / "show" / entry["file"]).read_bytes()
        if "| match" in entry["command"]:
            assert "filter leaves out" in refusal(data)
            continue
        (router,) = routers(data)
        assert router.vendor == entry["vendor"]
        for expected in (each for each in entry["segments"] if each["pes"] and each["esi"].strip("0:")):
            esi = expected["esi"]
            if expected.get("domain"):
                assert router.remote_domain[esi] == set(expected["pes"])
            elif segment := router.segments.get(esi):
                assert segment.pes | ({segment.own} - {None}) == set(expected["pes"]), entry["file"]
                named = {each for each in (expected["df"] or {}).values() if each in expected["pes"]}
                assert {each.df or segment.own for each in segment.carvings if each.df or each.is_df} >= named
            else:
                assert set(router.routes[esi]) == set(expected["pes"]), entry["file"]


@pytest.mark.skipif(not OUTSIDE.exists(), reason="the published outputs are not part of the repository")
@pytest.mark.parametrize(
    ("state", "condition", "roles"),
    [
        ("df", "up", [True]),
        ("non_df", "up", [False]),
        ("down", "down", [False]),
        ("bypass", "bypass", []),
        ("pending", "waiting", []),
        ("unready", "not-ready", []),
        ("remote", "remote", []),
        ("mac_only", "remote", []),
    ],
)
def test_frr_10_in_each_state(state, condition, roles):
    (router,) = routers((OUTSIDE / f"frr-10.4.3/evpn_es_{state}.json").read_bytes())
    (segment,) = router.segments.values()
    assert (segment.condition, [each.is_df for each in segment.carvings]) == (condition, roles)


def test_a_junos_link_that_is_down_takes_part_only_as_the_backup():
    text = SAMPLES["juniper-junos.txt"].replace("ae0.0, Status: Up/Forwarding", "ae0.0, Status: Down")
    failed = text.replace(f"      Backup forwarder: {OWN}\n", "")
    assert [routers(each)[0].segments[ESI].condition for each in (text, failed)] == ["up", "down"]


@pytest.mark.parametrize(
    "mapping",
    [
        """leaf1#show vxlan vni
VNI to VLAN Mapping for Vxlan1
VNI     VLAN    Source   Interface       802.1Q Tag
------- ------- -------- --------------- ----------
5010    10      static   Port-Channel1   untagged
                         Vxlan1          10
5011    11      static   Vxlan1          11

VNI to dynamic VLAN Mapping for Vxlan1
VNI     VLAN    VRF      Source
------- ------- -------- ------
9000    4094    blue     evpn
leaf1#
""",
        """leaf1#show interfaces vxlan1
  VNI mapping to VLANs
  Static VLAN to VNI mapping is
    [10, 5010]       [11, 5011]
  Static VRF to VNI mapping is
   [blue, 9000]
leaf1#
""",
    ],
)
def test_the_vnis_of_eos(mapping):
    (router,) = routers(SAMPLES["arista-eos.txt"] + "\n" + mapping)
    assert router.vnis == {10: 5010, 11: 5011}


def test_the_es_routes_of_eos_in_json():
    def entry(pe, next_hop, preference):
        communities = ["EvpnEsImportRt:11:22:33:44:55:66", f"DF Election: Preference {preference}"]
        path = {"nextHop": next_hop, "routeDetail": {"extCommunities": communities}}
        return f"RD: {pe}:1 ethernet-segment 0011:2233:4455:6677:8899 {pe}", {"evpnRoutePaths": [path]}

    (router,) = routers(json.dumps({"evpnRoutes": dict([entry(OWN, "", 200), entry(PEER, PEER, 100)])}))
    assert router.pe == OWN
    assert {
        pe: (route.es_import.hex(), route.signal.preference) for pe, route in router.routes[ESI].items()
    } == {
        OWN: ("112233445566", 200),
        PEER: ("112233445566", 100),
    }


def test_the_preferences_of_ios_xr_are_in_hex():
    text = (
        SAMPLES["cisco-iosxr.txt"]
        .replace("[MOD:P:00:T]", "[PREF:DP:7fff:T]", 1)
        .replace("MOD:P:00", "PREF:P:64")
    )
    (router,) = routers(text)
    signals = router.segments[ESI].signals
    assert [(signals[pe].preference, signals[pe].dont_preempt) for pe in (OWN, PEER)] == [
        (32767, True),
        (100, False),
    ]
