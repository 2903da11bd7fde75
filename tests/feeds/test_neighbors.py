"""A peer is not its address: the end of a session takes down its routes and no others, in every format."""

import struct

import pytest

from support import wire
from support.feeds import LAB, Reading
from support.wire import announce, bgp4mp, es_nlri, monitoring, peer_down, peer_up, state_change, withdraw

SAME, OTHER = "fe80::ff:fe00:1", "fe80::ff:fe00:2"
LEAF1, LEAF2 = {"asn": 65101, "router_id": "192.0.2.1"}, {"asn": 65102, "router_id": "192.0.2.2"}


def route(pe):
    return announce(es_nlri(originator=f"192.0.2.{pe}"), next_hop=f"192.0.2.{pe}")


def gone(pe):
    return withdraw(es_nlri(originator=f"192.0.2.{pe}"))


@pytest.fixture(params=["file", "capture"])
def bmp(request):
    def read(*messages):
        data, tcp = wire.initiation() + b"".join(messages), wire.Tcp()
        return Reading(
            data if request.param == "file" else wire.pcap(tcp.handshake() + tcp.send(data, size=200))
        )

    return read


@pytest.mark.parametrize("name", ["frr-unnumbered-link-down", "frr-same-link-local"])
@pytest.mark.parametrize("suffix", [".pcap", ".mrt"])
def test_recordings_of_frr(name, suffix):
    reading = Reading(LAB / (name + suffix))
    assert {getattr(route, "originator", None) for route in reading.routes} - {None} == {
        "192.0.2.1",
        "192.0.2.2",
    }
    assert [pe for pe in reading.pes() if pe != "stale"] == [1]
    assert not [warning for warning in reading.warnings if "never announced" not in warning]


def sessions(*peers):
    return [
        message
        for number, (address, header) in enumerate(peers, 1)
        for message in (
            peer_up(address, local=f"fe80::{number}", **header),
            monitoring(address, route(number), **header),
        )
    ]


@pytest.mark.parametrize("second", [LEAF2, {"asn": 65101, "router_id": "192.0.2.2"}])
@pytest.mark.parametrize("reported", [SAME, "0.0.0.0", "::"])
def test_bmp_one_address_on_two_links(bmp, second, reported):
    both = sessions((SAME, LEAF1), (SAME, second))
    reading = bmp(*both, peer_down(reported, **second), peer_down(reported, **second))
    assert (bmp(*both).pes(), reading.pes(), reading.warnings) == ([1, 2], [1], [])


def test_bmp_a_connection_that_never_opened_takes_nothing_down(bmp):
    unopened = {"asn": 0, "router_id": "0.0.0.0"}
    reading = bmp(*sessions((SAME, LEAF1)), peer_down(SAME, **unopened), peer_down("0.0.0.0", **unopened))
    assert (reading.pes(), reading.warnings) == ([1], [])


def test_bmp_a_peer_down_without_an_address_leaves_the_loc_rib(bmp):
    own = {"peer_type": wire.LOC_RIB, **LEAF1}
    table = monitoring("0.0.0.0", route(1), **own)
    assert bmp(table, peer_down("0.0.0.0", **LEAF1)).pes() == [1]
    assert bmp(table, peer_down("0.0.0.0", b"\x06", **own)).pes() == []


def test_bmp_an_unnumbered_session_goes_before_a_numbered_one_to_the_same_router(bmp):
    assert bmp(*sessions(("10.0.0.1", LEAF1), (SAME, LEAF1)), peer_down("0.0.0.0", **LEAF1)).pes() == [1]


def test_bmp_parallel_links_with_addresses_of_their_own(bmp):
    both, down = sessions((SAME, LEAF1), (OTHER, LEAF1)), peer_down("0.0.0.0", **LEAF1)
    assert bmp(*both, peer_down(OTHER, **LEAF1)).pes() == [1]
    unclear = bmp(*both, down)
    assert unclear.pes() == [1, 2]
    assert "could be any of" in unclear.warnings[0]
    assert bmp(*both, down, monitoring(OTHER, announce(wire.ad_nlri(tag=5)), **LEAF1)).pes() == [2]
    assert bmp(*both, down, peer_up(SAME, local="fe80::1", port=7, **LEAF1)).pes() == [2]
    assert bmp(*both, down, down).pes() == []


@pytest.mark.parametrize("second", [{"local": "fe80::2"}, {"local": "fe80::1", "port": 50000}])
def test_bmp_parallel_links_that_only_peer_up_tells_apart(bmp, second):
    first, down = sessions((SAME, LEAF1)), peer_down(SAME, **LEAF1)
    both = *first, peer_up(SAME, **second, **LEAF1), monitoring(SAME, route(1), **LEAF1)
    assert (bmp(*both, down).pes(), bmp(*both, down, down).pes()) == ([1], [])
    assert "cannot be told apart" in bmp(*both, down).warnings[0]
    assert bmp(*first, *first, down).pes() == []


def without_address(time, asn):
    return wire.mrt(time, 16, 5, struct.pack("!IIHH", asn, 65000, 6, 7))


@pytest.mark.parametrize("asn", [65101, 65102])
def test_mrt_links_are_told_by_interface(asn):
    first, second = {"asn": 65101, "interface": 3}, {"asn": asn, "interface": 4}
    both = bgp4mp(1, SAME, route(1), **first) + bgp4mp(1, SAME, route(2), **second)
    assert Reading(both + state_change(2, SAME, 6, 7, **second)).pes() == [1]
    assert Reading(both + bgp4mp(2, SAME, gone(1), **second)).pes() == [1, 2]
    # FRR records the NOTIFICATION, and then the state change without the address.
    twice = Reading(both + bgp4mp(2, SAME, wire.notification(), **second) + without_address(2, asn))
    assert (twice.pes(), twice.warnings) == ([1], [])


def test_mrt_a_state_change_without_an_address():
    def links(asn):
        return bgp4mp(1, SAME, route(1), asn=65101, interface=3) + bgp4mp(
            1, OTHER, route(2), asn=asn, interface=4
        )

    assert Reading(links(65102) + without_address(2, 65102)).pes() == [1]
    assert Reading(links(65102), without_address(2, 65102)).pes() == [1]
    unclear = links(65101) + without_address(2, 65101)
    assert (Reading(unclear).pes(), len(Reading(unclear).warnings)) == ([1, 2], 1)
    assert Reading(unclear + bgp4mp(3, SAME, wire.KEEPALIVE, asn=65101, interface=3)).pes() == [1]


def test_mrt_frr_deletes_one_peer_or_stops():
    table = bgp4mp(1, "192.0.2.1", route(1)) + bgp4mp(1, "192.0.2.2", route(2))
    deleted, later = state_change(5, "192.0.2.2", 6, 8), bgp4mp(9, "192.0.2.1", wire.KEEPALIVE)
    assert Reading(table + deleted).pes() == Reading(table + deleted + later).pes(until=5) == [1]
    itself = wire.mrt(5, 16, 5, struct.pack("!IIHH", 0, 0, 1, 8))
    assert Reading(table + deleted + state_change(5, "192.0.2.1", 6, 8) + itself).pes() == [1, 2, "stale"]


def test_mrt_updates_go_on_from_a_dump_of_a_link_local_peer():
    entries = [
        wire.rib_generic(1, es_nlri(originator=f"192.0.2.{pe}"), [wire.rib_entry(0, "192.0.2.1")])
        for pe in (1, 2)
    ]
    dump = wire.peer_index_table(1, [SAME]) + b"".join(entries)
    assert Reading(dump, bgp4mp(5, SAME, gone(2), interface=3)).pes() == [1]


def captured_link(port, pe, router_id, time):
    tcp = wire.Tcp((SAME, port), ("fe80::2", 179), time=time)
    opens = wire.open_message(router_id=router_id), wire.open_message(router_id="192.0.2.254")
    return tcp, tcp.handshake() + tcp.send(opens[0]) + tcp.send(opens[1], side=1) + tcp.send(route(pe))


@pytest.mark.parametrize("router_id", ["192.0.2.1", "192.0.2.2"])
def test_captured_sessions_with_the_same_link_local_addresses(router_id):
    (one, first), (two, second) = captured_link(1, 1, "192.0.2.1", 1000), captured_link(2, 2, router_id, 1010)
    one.time, two.time = 1030, 1200
    alive = (
        first
        + second
        + one.send(wire.KEEPALIVE)
        + one.send(wire.KEEPALIVE, side=1)
        + two.send(wire.KEEPALIVE)
    )
    assert Reading(wire.pcap(alive)).pes() == [1, 2]
    assert Reading(wire.pcap(alive + two.packet(0, wire.FIN))).pes() == [1]


def test_a_captured_session_that_stays_silent_was_replaced():
    (_, first), (two, second) = captured_link(1, 1, "192.0.2.1", 1000), captured_link(2, 2, "192.0.2.1", 1010)
    assert "parallel link or replaced" in Reading(wire.pcap(first + second)).warnings[0]
    two.time = 1200
    reading = Reading(wire.pcap(first + second + two.send(wire.KEEPALIVE)))
    assert (reading.pes(until=1090), reading.pes(), reading.warnings) == ([1, 2], [2], [])
