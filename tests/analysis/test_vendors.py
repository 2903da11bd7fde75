import json
import random

import msgspec
import pytest

import evpn_df
from evpn_df import InputError, Pe
from evpn_df._engine.engine import Engine
from evpn_df._model.checkpoint import Checkpoint
from evpn_df._model.tags import TagSet
from support import reference
from support.process import DATA
from support.routes import ESI, PE1, PE2, PE3, Bench, ad, attached, config, dfs, es, pe_config

CASES = json.loads((DATA / "router-elections.json").read_text())
PREFERENCE = "highest-preference"


def found(segment):
    """{kind: tags} of the findings that profiles bring."""
    return {each.kind: each.tags for each in segment.findings if not each.kind.endswith("-mismatch")}


def elect(algorithm, *pes, tags="1-6", **more):
    return evpn_df.elect(ESI, tags, algorithm, pes, **more)


def profile(pe, name, more=""):
    return f'[[pe]]\naddress = "{pe}"\nprofile = "{name}"\n{more}\n'


def service_for(shown):
    """The VLAN of a router's election, and a service with the numbers that its source gives."""
    vlan, meaning = shown.get("vlan") or shown["tag"] or 1, shown["tag_meaning"]
    service = {"tags": vlan}
    if "vni" in shown:
        service["vni"] = shown["vni"]
    if meaning in ("vni", "evi"):
        service[meaning] = shown["tag"]
    elif "bundle" in meaning:
        service |= {
            "tags": f"{vlan}-{vlan + 1}",
            "type": "vlan-aware-bundle",
            "vni_base": shown["tag"] - vlan,
        }
    return vlan, service


@pytest.mark.parametrize("case", CASES, ids=[case["id"] for case in CASES])
def test_each_profile_elects_as_its_router_did(case):
    pes = [
        Pe(
            each["ip"],
            each.get("preference", 32767),
            each.get("dont_preempt", False),
            each.get("advertised_algorithm"),
            ac_df="ac-df" in case["capabilities"],
            profile=case["vendor"],
        )
        for each in case["pes"]
    ]
    vlans, services = zip(*(service_for(shown) for shown in case["elections"]), strict=True)
    port_active = "port-active" in case["capabilities"]
    segment = evpn_df.elect(
        case["esi"], vlans, case["algorithm"], pes, port_active=port_active, services=services
    )
    assert [segment.election(vlan).df for vlan in vlans] == [shown["df"] for shown in case["elections"]]
    # Two are beyond what the profiles claim: an Arista on MPLS, with no VNI, and IOS XR's port-active modulo.
    beyond = case["id"] in ("arista-eantc-01", "xr-port-active-12")
    assert list(found(segment)) == ["not-predicted"] * beyond


@pytest.mark.parametrize("seed", range(30))
def test_mixed_numbers_agree_with_each_pe_electing_alone(seed):
    draw = random.Random(seed)
    tags = sorted(draw.sample(range(1, 4095), 40))
    numbers = {tag: {"vni": draw.randrange(1, 1 << 24), "evi": draw.randrange(1, 65536)} for tag in tags}
    takes = {
        "rfc": lambda tag: tag,
        "cisco-nxos": lambda tag: tag,
        "arista-eos": lambda tag: numbers[tag]["vni"],
        "nokia-srlinux": lambda tag: numbers[tag]["evi"],
        "huawei-vrp": lambda tag: 0,
    }
    names = draw.choices(list(takes), k=draw.randint(2, 5))
    pes = [reference.Pe(f"192.0.2.{number + 1}") for number in range(len(names))]
    takers = {
        tag: [
            pes[at].address
            for at, name in enumerate(names)
            if reference.elect(reference.MODULO, b"", pes, takes[name](tag))[0] == at
        ]
        for tag in tags
    }
    segment = elect(
        "modulo",
        *(Pe(pe.address, profile=name) for pe, name in zip(pes, names, strict=True)),
        tags=tags,
        services=[{"tags": tag, **numbers[tag]} for tag in tags],
    )
    shown = dfs(segment)
    expected = {
        "no-df": [tag for tag in tags if not takers[tag]],
        "dual-df": [tag for tag in tags if len(takers[tag]) > 1],
        "other-df": [tag for tag in tags if len(takers[tag]) == 1 and takers[tag] != [shown[tag]]],
    }
    assert found(segment) == {kind: reference.tag_text(each) for kind, each in expected.items() if each}


def test_frr_beside_a_modulo_pe_leaves_its_own_tags_with_no_df():
    segment = elect("modulo", PE1, f"{PE2},profile=frr")
    assert found(segment) == {"no-df": "1,3,5"}
    assert f"configure highest-preference on {PE1}" in segment.findings[-1].message


@pytest.mark.parametrize(
    ("pes", "expected", "mend"),
    [
        ((f"{PE1},profile=frr", f"{PE2},dp"), {"dual-df": "1-6"}, "a different preference"),
        ((f"{PE1},profile=frr", f"{PE2},dp,preference=5"), {}, ""),
        (("10.0.0.2,profile=frr", "10.0.1.1"), {"no-df": "1-6"}, "a different preference"),
        (("10.0.0.2,profile=frr", "10.0.1.1,profile=frr"), {"other-df": "1-6"}, "from the last octet"),
        (
            (f"{PE1},profile=nokia-srlinux,ac-df", PE2),
            {"dual-df": "1,3,5"},
            "set ac-df on every PE or on none",
        ),
        ((f"{PE1},profile=nokia-srlinux,ac-df", f"{PE2},profile=frr"), {"other-df": "1,3,5"}, ""),
        ((f"{PE1},profile=arista-eos", f"{PE2},profile=huawei-vrp"), {}, ""),
        ((f"{PE1},profile=frr",), {}, ""),
    ],
)
def test_preference_elections(pes, expected, mend):
    segment = elect(PREFERENCE, *pes)
    assert found(segment) == expected
    assert not mend or mend in segment.findings[-1].message


def test_huawei_is_told_its_own_command():
    (finding,) = elect("modulo", f"{PE1},profile=huawei-vrp", PE2).findings
    assert (finding.kind, finding.tags, finding.pes) == ("dual-df", "1,3,5", (PE1, PE2))
    assert f"`df-election type vlan` on {PE1}" in finding.message


def test_an_unknown_vni_is_said_and_not_guessed():
    segment = elect("modulo", PE1, f"{PE2},profile=arista-eos", services=[{"tags": "1-4", "vni_base": 1}])
    assert found(segment) == {"no-df": "1,3", "dual-df": "2,4", "not-predicted": "5-6"}
    assert "vni_base" in segment.findings[-1].message


def test_a_bundle_elects_on_its_lowest_vni():
    bundle = {"tags": "2-5", "type": "vlan-aware-bundle", "vni_base": 1001}
    segment = elect("modulo", PE1, f"{PE2},profile=arista-eos", tags="2-5", services=[bundle])
    assert found(segment) == {"dual-df": "2-5"}


@pytest.mark.parametrize(
    ("algorithm", "pe", "port_active"),
    [
        ("hrw", "profile=arista-eos", False),
        ("modulo", "profile=cisco-iosxr", True),
        ("hrw", "profile=nokia-srlinux,algorithm=hrw", False),
    ],
)
def test_what_no_evidence_covers_is_not_predicted(algorithm, pe, port_active):
    services = [{"tags": "1-6", "vni_base": 1, "evi_base": 1}]
    segment = elect(algorithm, PE1, f"{PE2},{pe}", port_active=port_active, services=services)
    assert found(segment) == {"not-predicted": "1-6"}


def test_port_active_needs_no_vni():
    assert found(elect("modulo", PE1, f"{PE2},profile=arista-eos", port_active=True)) == {}


@pytest.mark.parametrize(
    ("name", "override", "routes", "before", "after"),
    [
        ("huawei-vrp", 'elects_on = "tag"', [es(PE1), es(PE2)], {"no-df": "1,3"}, {}),
        ("frr", 'on_mismatch = "modulo"', [es(PE1), es(PE2, PREFERENCE)], {"no-df": "1,3"}, {}),
        ("frr", "ignores = []", [es(PE1, PREFERENCE), es(PE2, PREFERENCE, dp=True)], {"no-df": "1-4"}, {}),
        (
            "nokia-srlinux",
            'algorithms = ["modulo", "hrw"]\nelects_on = "tag"',
            [es(PE1, "hrw"), es(PE2, "hrw")],
            {"not-predicted": "1-4"},
            {},
        ),
        (
            "frr",
            'tie_break = "lowest-address"',
            [es("192.0.1.9", PREFERENCE), es(PE2, PREFERENCE)],
            {"dual-df": "1-4"},
            {},
        ),
    ],
)
def test_the_configuration_overrides_a_trait(name, override, routes, before, after):
    for more, expected in (("", before), (override, after)):
        bench = Bench(config('tags = "1-4"\n' + profile(PE2, name, more))).send(*routes)
        assert found(bench.segment()) == expected


def test_ac_df_prunes_each_pes_own_election():
    settings = 'tags = "1-2"\n[[service]]\ntags = "1-2"\ntype = "vpws"\nevi_base = 1\n'
    bench = Bench(config(settings + profile(PE2, "nokia-srlinux")))
    bench.send(*attached(PE1, [1, 2]), *attached(PE2, [2]))
    assert found(bench.segment()) == {"dual-df": "2"}


def test_a_profile_never_changes_what_the_local_pe_forwards():
    rest = (
        '[[service]]\ntags = "1-10"\nvni_base = 1\n' + profile(PE1, "arista-eos") + profile(PE2, "arista-eos")
    )
    bench = Bench(pe_config(rest=rest)).send(es(PE2)).wait(3)
    assert (bench.local.df_tags, found(bench.segment())) == ("2,4,6,8,10", {"other-df": "1-10"})


def test_a_strict_peer_does_not_share_our_tolerance():
    rest = "[compatibility]\nignore_capability_mismatch = true\n" + profile(PE2, "rfc")
    bench = Bench(pe_config(f'algorithm = "{PREFERENCE}"', rest, tags="1-4"))
    bench.send(es(PE2, PREFERENCE, 1, ac_df=True)).wait(3)
    assert found(bench.segment()) == {"dual-df": "1,3"}


def test_tags_learned_one_by_one_end_as_a_restored_engine_has_them():
    settings = '[[service]]\ntags = "1-20"\ntype = "vpws"\nvni_base = 1\n'
    bench = Bench(
        config(settings + "".join(profile(pe, "arista-eos", "ignores = []") for pe in (PE1, PE2, PE3)))
    )
    bench.send(es(PE1), es(PE2), es(PE3), ad(PE1))
    for tag in range(1, 24):
        bench.send(ad(PE1, tag))
    assert bench.dfs == {tag: (PE1, PE2, PE3)[(tag + (tag <= 20)) % 3] for tag in TagSet.parse("1-23")}
    stored = msgspec.msgpack.decode(msgspec.msgpack.encode(bench.engine.checkpoint()), type=Checkpoint)
    assert Engine.restore(stored).states() == bench.engine.states()


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        (profile(PE1, "arista"), r"pe\[1\]: 'arista' is not a profile: expected one of rfc, arista-eos"),
        (profile(PE1, "frr", 'elects_on = "vlan"'), "elects_on: 'vlan' is not one of tag, vni, evi, none"),
    ],
)
def test_a_bad_profile_names_what_is_accepted(toml, message):
    with pytest.raises(InputError, match=message):
        config(toml)


@pytest.mark.parametrize(
    ("algorithm", "pes", "expected"),
    [
        (PREFERENCE, ("10.0.0.2,profile=frr-10.6", "10.0.1.1"), {}),
        (PREFERENCE, ("10.0.0.2,profile=frr-10.6", "10.0.1.1,profile=frr"), {"dual-df": "1-6"}),
        ("modulo", (PE1, f"{PE2},profile=frr-10.6"), {"algorithm-mismatch": "", "no-df": "1,3,5"}),
        ("modulo", (PE1, f"{PE2},profile=cisco-iosxe"), {"not-predicted": "1-6"}),
        ("modulo", (PE1, f"{PE2},profile=nokia-sros"), {"not-predicted": "1-6"}),
        ("hrw", (f"{PE1},profile=zebra-rs", f"{PE2},profile=rustbgpd"), {}),
        (PREFERENCE, (f"{PE1},profile=cisco-iosxe", f"{PE2},profile=nokia-sros,preference=1"), {}),
    ],
)
def test_a_profile_goes_as_far_as_its_evidence(algorithm, pes, expected):
    segment = evpn_df.elect(ESI, "1-6", algorithm, pes)
    assert {each.kind: each.tags for each in segment.findings} == expected


@pytest.mark.parametrize(
    ("profile", "method"), [("rustbgpd", "on the VNI"), ("juniper-junos", "on the tag (unproven)")]
)
def test_with_vxlan_rustbgpd_elects_on_the_vni_and_junos_is_open(profile, method):
    other = "cisco-nxos" if profile == "rustbgpd" else "arista-eos"
    pes = f"{PE1},profile={profile}", f"{PE2},profile={other}"
    segment = evpn_df.elect(ESI, "10", "modulo", pes, services=[{"tags": "10", "vni": 10011}])
    assert f"{PE1} ({profile}) elects by modulo {method}" in segment.findings[0].message
