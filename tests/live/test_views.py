"""Whom a real FRR counts, against what `audit` and `explain` make of its BGP session and its output.

A scripted peer shares each segment with it, and has one fault on each.
"""

import shutil
import struct

import pytest

from support import wire
from support.fabric import TARGET, VNI, Fabric, esi
from support.process import eventually
from support.questions import ask_json

OWN, PEER = "192.0.2.9", "10.0.0.2"
FAULTS = {
    1: ({}, []),
    2: ({"per_es": None}, ["dual-df", "route-not-received"]),
    3: ({"per_evi": None}, ["dual-df", "route-not-received"]),
    4: ({"per_evi": (65000, 3)}, ["dual-df", "route-target-mismatch"]),
    5: ({"per_es": (65000, 3)}, ["dual-df", "route-target-mismatch"]),
    6: ({"ad_hop": "10.0.0.12"}, ["dual-df", "next-hop-mismatch"]),
    # The peer would win this tie by its own address, and loses it by the next hop.
    7: (
        {"ad_hop": "10.0.0.101", "es_hop": "10.0.0.101", "preference": 100},
        ["dual-df", "next-hop-mismatch"],
    ),
    # FRR takes no notice of this. The peer does, and it wins anyway.
    8: ({"es_import": "00:01:02:03:04:05:06:07:08:09"}, ["es-import-mismatch"]),
}


def updates(number, per_es=TARGET, per_evi=TARGET, ad_hop=PEER, es_hop=PEER, es_import=None, preference=200):
    vxlan = struct.pack("!H4xH", 0x030C, 8)
    communities = wire.es_import(es_import or esi(number)), wire.df_election(2, preference), vxlan
    yield wire.announce(wire.es_nlri(esi(number), PEER), next_hop=es_hop, communities=communities)
    routes = (
        wire.ad_nlri(esi(number), f"{PEER}:{900 + number}"),
        wire.ad_nlri(esi(number), f"{PEER}:100", 0, VNI),
    )
    for route, target in zip(routes, (per_es, per_evi), strict=True):
        if target:
            yield wire.announce(route, next_hop=ad_hop, communities=(wire.route_target(*target), vxlan))


@pytest.mark.skipif(not shutil.which("tcpdump"), reason="tcpdump is not installed")
def test_frr_counts_whom_we_say_it_counts(lab, tmp_path):
    fabric = Fabric(lab, clients=[9])
    capture = fabric.reflector.capture()
    frr = fabric.pe(9, dict.fromkeys(FAULTS, 100))
    fabric.inject(*(each for number, (fault, _) in FAULTS.items() for each in updates(number, **fault)))
    (tmp_path / "toml").write_text(
        f'tags = "100"\npe = [{{ address = "{OWN}", profile = "frr" }}]\n'
        f'service = [{{ tags = "100", vni = {VNI}, route_target = "{TARGET[0]}:{TARGET[1]}" }}]'
    )

    def kinds(*files):
        findings = ask_json("audit", *files, "--config", tmp_path / "toml")["findings"]
        return {
            number: [each["kind"] for each in findings if each["esi"] == esi(number)] for number in FAULTS
        }

    expected = {number: found for number, (_, found) in FAULTS.items()}
    # The peer has the better claim on every segment, so FRR is DF exactly where we find two.
    eventually(
        lambda: [frr.is_df(number) for number in FAULTS], ["dual-df" in each for each in expected.values()]
    )
    eventually(lambda: kinds(capture.path), expected)

    for suffix in ("", " json"):
        commands = (
            f"show {what}{suffix}"
            for what in ("evpn es detail", "bgp l2vpn evpn es detail", "bgp l2vpn evpn route type es")
        )
        (tmp_path / "log").write_text("".join(f"pe9# {each}\n{frr.node.vtysh(each)}" for each in commands))
        assert kinds(capture.path, tmp_path / "log") == expected
        (router,) = ask_json("audit", tmp_path / "log")["routers"]
        assert (router["pe"], [each["dfs"] for each in router["segments"]]) == (
            OWN,
            [[OWN] * frr.is_df(number) for number in FAULTS],
        )
        # With no recording, the output still shows that something is wrong wherever it is.
        assert all(found for number, found in kinds(tmp_path / "log").items() if number != 1)
