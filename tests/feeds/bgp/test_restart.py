"""Graceful restart (RFC 4724 §4.2, RFC 8538), as each format shows it. The session of PE 1 ends at 1,030."""

import pytest

from support import wire
from support.feeds import Reading
from support.wire import END_OF_RIB, announce, es_nlri, graceful_restart, open_message

PE1, PE2 = "192.0.2.1", "192.0.2.2"
ROUTES = {pe: announce(es_nlri(originator=pe), next_hop=pe) for pe in (PE1, PE2)}
OFFER, HELPER = [graceful_restart()], [graceful_restart(evpn=False)]
N_BIT = [graceful_restart(notification=True)]
KEPT, GONE = [1, 2, "stale"], [2]


def captured(theirs, ours, notification, back):
    def session(pe, port, time, offered, messages):
        tcp = wire.Tcp((pe, port), time=time)
        opens = tcp.send(open_message(more=offered)) + tcp.send(open_message(more=ours), side=1)
        tcp.time += 5 * (time > 1000)
        return tcp, opens + tcp.send(messages)

    tcp, packets = session(PE1, 1, 1000, theirs, ROUTES[PE1])
    packets += session(PE2, 1, 1000, [], ROUTES[PE2])[1]
    tcp.time = 1030
    packets += tcp.send(notification) if notification else tcp.packet(0, wire.FIN)
    return wire.pcap(packets + (session(PE1, 2, 1140, *back)[1] if back else []))


def monitored(theirs, ours, notification, back, software="a test router"):
    def session(pe, time, offered, messages):
        up = wire.peer_up(pe, open_message(more=ours), open_message(more=offered), time=time)
        updates = [each for each in (ROUTES[pe], END_OF_RIB) if each in messages]
        return up + b"".join(wire.monitoring(pe, each, time=time + 5 * (time > 1000)) for each in updates)

    stream = (
        wire.initiation(software=software)
        + session(PE1, 1000, theirs, ROUTES[PE1])
        + session(PE2, 1000, [], ROUTES[PE2])
    )
    stream += wire.peer_down(PE1, b"\x03" + notification if notification else b"\x04", time=1030)
    return stream + (session(PE1, 1140, *back) if back else b"")


def dumped(theirs, ours, notification, back):
    def session(pe, time, offered, messages):
        opens = wire.bgp4mp(time, pe, open_message(more=offered)) + wire.bgp4mp(
            time, pe, open_message(more=ours), subtype=7
        )
        updates = [each for each in (ROUTES[pe], END_OF_RIB) if each in messages]
        later = time + 5 * (time > 1000)
        return (
            opens
            + wire.state_change(time, pe, 5, 6)
            + b"".join(wire.bgp4mp(later, pe, each) for each in updates)
        )

    records = session(PE1, 1000, theirs, ROUTES[PE1]) + session(PE2, 1000, [], ROUTES[PE2])
    records += wire.bgp4mp(1030, PE1, notification) if notification else b""
    return records + wire.state_change(1030, PE1, 6, 1) + (session(PE1, 1140, *back) if back else b"")


every_format = pytest.mark.parametrize("record", [captured, monitored, dumped])


@every_format
@pytest.mark.parametrize(
    ("theirs", "ours", "notification", "expected"),
    [
        (OFFER, OFFER, None, KEPT),
        (OFFER, HELPER, None, KEPT),
        (OFFER, [], None, GONE),
        (HELPER, OFFER, None, GONE),
        ([graceful_restart(0)], OFFER, None, GONE),
        (OFFER, OFFER, wire.notification(6, 4), GONE),
        (N_BIT, OFFER, wire.notification(6, 4), GONE),
        (N_BIT, N_BIT, wire.notification(6, 4), KEPT),
        (N_BIT, N_BIT, wire.notification(6, 9), GONE),
    ],
)
def test_which_endings_keep_the_routes_for_the_restart_time(record, theirs, ours, notification, expected):
    reading = Reading(record(theirs, ours, notification, None))
    assert reading.pes(until=1029) == [1, 2]
    assert reading.pes() == reading.pes(until=1149) == expected
    assert reading.pes(until=1151) == GONE


@every_format
@pytest.mark.parametrize(
    ("offered", "messages", "meanwhile", "at_last"),
    [
        (OFFER, ROUTES[PE1] + END_OF_RIB, KEPT, [1, 2]),
        (OFFER, END_OF_RIB, KEPT, GONE),
        (OFFER, wire.KEEPALIVE, KEPT, KEPT),
        ([graceful_restart(forwarding=False)], ROUTES[PE1], GONE, [1, 2]),
        ([], ROUTES[PE1], GONE, [1, 2]),
    ],
)
def test_a_peer_that_returns_has_until_its_end_of_rib(record, offered, messages, meanwhile, at_last):
    reading = Reading(record(OFFER, OFFER, None, (offered, messages)))
    assert (reading.pes(until=1142), reading.pes(until=1200)) == (meanwhile, at_last)
    assert "stale" not in reading.pes(until=2000)


def test_frr_8_is_no_helper_for_evpn():
    assert Reading(monitored(OFFER, OFFER, None, None, software="FRRouting 8.4.4")).pes() == GONE


def test_mrt_without_the_routers_own_open_warns():
    records = [wire.bgp4mp(1, PE1, each) for each in (open_message(more=OFFER), ROUTES[PE1])]
    reading = Reading(b"".join(records) + wire.state_change(2, PE1, 6, 1))
    assert reading.pes() == [1, "stale"]
    assert "lacks the router's own OPEN" in reading.warnings[0]


def test_a_peer_that_is_no_longer_monitored_is_a_lost_feed():
    first, second = "192.0.2.101", "192.0.2.102"
    table = [wire.monitoring(peer, route, time=1000) for peer in (first, second) for route in ROUTES.values()]
    stream = wire.initiation() + b"".join(table) + wire.peer_down(first, b"\x05", time=1001)
    assert Reading(stream).pes(until=100_000) == KEPT
    withdrawal = wire.monitoring(second, wire.withdraw(es_nlri(originator=PE1)), time=1030)
    assert Reading(stream + withdrawal).pes() == [2, "stale"]
    again = wire.peer_up(first, time=1040) + wire.monitoring(first, END_OF_RIB, time=1041)
    assert Reading(stream + again).pes() == [1, 2]
