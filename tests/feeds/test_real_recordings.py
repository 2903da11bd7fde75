import json

import pytest

from evpn_df._feeds.bgp.update import OTHER_TYPES, RESERVED_ESI
from evpn_df._model.address import address_order
from evpn_df._model.routes import AdRoute, EsRoute
from support.feeds import FRR, OUTSIDE, Reading, needs_outside, needs_tshark, tshark

EXPECTED = json.loads((FRR / "expected.json").read_text())
REFLECTOR = EXPECTED["reflectors"]["rr2"]
RECORDINGS = ["rr2.bmp", "rr2.mrt", "rr2-bgp.pcap", "rr2-bmp.pcap"]


def learned(reading, until):
    """The routes that the reflector holds from its clients, but for the label, which FRR's BMP sets to 0."""
    table = reading.table(until).items()
    return {(peer.name, *key, route.attributes) for (_, peer, *key), route in table if peer.name != REFLECTOR}


def test_every_format_holds_the_same_routes_at_every_checkpoint():
    readings = [Reading(FRR / name) for name in RECORDINGS]
    assert [reading.warnings for reading in readings] == [[]] * 4
    for checkpoint in EXPECTED["checkpoints"]:
        first, *others = (learned(reading, checkpoint["time"]) for reading in readings)
        assert first
        assert others == [first] * 3, checkpoint["after"]


@pytest.mark.parametrize("name", RECORDINGS)
def test_the_highest_preference_at_each_checkpoint_is_frrs_df(name):
    reading = Reading(FRR / name)
    for checkpoint in EXPECTED["checkpoints"]:
        routes = [route for route in reading.table(checkpoint["time"]).values() if isinstance(route, EsRoute)]
        routes.sort(
            key=lambda route: (-route.attributes.df_election.preference, address_order(route.originator))
        )
        assert {route.esi: [route.originator] for route in reversed(routes)} == checkpoint["df"]


@pytest.mark.parametrize("router", ["rr2", "pe1"])
def test_a_bmp_file_read_until_a_checkpoint_is_the_file_as_it_was_then(router):
    data = (FRR / f"{router}.bmp").read_bytes()
    reading = Reading(data)
    for checkpoint in EXPECTED["checkpoints"]:
        assert reading.table(checkpoint["time"]) == Reading(data[: checkpoint["bmp_bytes"][router]]).table()


@needs_tshark
@pytest.mark.parametrize(
    "path",
    [FRR / "rr2-bgp.pcap", pytest.param(OUTSIDE / "juniper-vmx-bgp-route-types.pcap", marks=needs_outside)],
)
def test_tshark_finds_the_same_routes(path):
    reading = Reading(path)
    kinds, messages = tshark(path, "bgp.evpn.nlri.rt", "bgp.type")
    assert sorted(kind for kind in kinds if kind in "14") == sorted(
        "1" if isinstance(route, AdRoute) else "4" for route in reading.routes
    )
    assert len(kinds) == reading.tally.routes + reading.tally.skipped[OTHER_TYPES]
    assert len(messages) == reading.tally.messages


@needs_outside
def test_juniper_capture():
    reading = Reading(OUTSIDE / "juniper-vmx-bgp-route-types.pcap")
    esi = "00:00:00:00:00:00:10:00:00:05"
    routes = [route for route in reading.table().values() if isinstance(route, EsRoute) and route.esi == esi]
    assert {route.originator for route in routes} == {"120.0.2.1", "120.0.2.5"}
    assert reading.warnings == []


@needs_outside
def test_netgauze_capture_has_no_segment():
    reading = Reading(OUTSIDE / "netgauze-bmp-evpn-vpws.pcap")
    assert (reading.routes, reading.warnings) == ([], [])
    assert reading.tally.skipped[RESERVED_ESI]
