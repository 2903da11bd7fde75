"""The session's rules, with the time in the test's hands."""

import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evpn_df._feeds.bgp.session import OPEN_WAIT, BgpSession, State, own_open
from evpn_df._feeds.tally import Tally
from evpn_df._model.events import EndOfSync, count_events, single_events
from evpn_df._model.routes import Peer
from support import wire
from support.speaker import es_route

PEER = Peer("192.0.2.101")
OPEN = wire.open_message()
ROUTE = es_route("192.0.2.2")
REFRESH = wire.message(5, struct.pack("!HBB", 25, 0, 70))


def connected(asn=65000, peer_asn=65000, hold_time=90):
    session = BgpSession(own_open(asn, "192.0.2.50", hold_time), PEER, peer_asn, Tally(), 0, lambda _: None)
    session.first = session.take_output()
    return session


def established(theirs=OPEN, **options):
    session = connected(**options)
    session.receive(theirs + wire.KEEPALIVE, 0)
    assert (session.state, session.take_output()) == (State.ESTABLISHED, wire.KEEPALIVE)
    return session


def notified(session):
    """The code and subcode of the NOTIFICATION that ended the session."""
    last = session.take_output().removeprefix(wire.KEEPALIVE)
    assert session.ending and last[18] == 3
    return last[19], last[20]


def test_the_open_of_a_four_octet_as():
    capabilities = (
        "0104 0019 00 46"  # L2VPN EVPN
        "0200"  # route refresh
        "0600"  # extended messages
        "4002 0000"  # graceful restart, for no family
        "4104 fa56ea00"  # the AS
        "4504 0019 46 01"  # ADD-PATH, to receive
    )
    expected = wire.message(1, bytes.fromhex("04 5ba0 005a c0000232 1c 021a" + capabilities))
    assert connected(asn=4_200_000_000).first == expected


@pytest.mark.parametrize(
    ("data", "error"),
    [
        (wire.open_message(asn=65001), (2, 2)),
        (wire.open_message(router_id="0.0.0.0"), (2, 3)),
        (wire.open_message(router_id="192.0.2.50"), (2, 3)),
        (wire.open_message(hold_time=2), (2, 6)),
        (wire.open_message(evpn=False), (2, 7)),
        (OPEN[:19] + b"\x03" + OPEN[20:], (2, 1)),
        (b"GET / HTTP/1.1\r\nHost: agent\r\n\r\n", (1, 1)),
        (wire.message(9), (1, 3)),
        (wire.message(4, b"\x00"), (1, 2)),
        (wire.KEEPALIVE, (5, 1)),
        (ROUTE, (5, 1)),
        (OPEN + ROUTE, (5, 2)),
        (OPEN + REFRESH, (5, 2)),
        (OPEN + wire.KEEPALIVE + OPEN, (5, 3)),
        (OPEN + wire.KEEPALIVE + wire.announce(wire.nlri(4, bytes(5))), (3, 9)),
    ],
)
def test_each_fault_has_its_notification(data, error):
    session = connected()
    assert session.receive(data, 0) == []
    assert notified(session) == error
    assert (session.receive(ROUTE, 1), session.deadline()) == ([], None)


def test_another_as_may_use_the_same_router_id():
    established(wire.open_message(asn=4_200_000_001, router_id="192.0.2.50"), peer_asn=4_200_000_001)


def test_a_notification_is_reported_and_not_answered():
    session = established()
    session.receive(wire.notification(6, 2, b"\x08upgrade\x1b") + ROUTE, 1)
    assert session.ending.endswith('cease: administrative shutdown "upgrade\\x1b"')
    assert session.take_output() == b""


def test_routes_before_a_fault_count():
    session = established()
    assert [route.originator for route in session.receive(ROUTE + bytes(19), 1)] == ["192.0.2.2"]
    assert notified(session) == (1, 1)


def test_a_malformed_attribute_withdraws_the_route_and_keeps_the_session():
    session = established()
    broken = wire.update(wire.MANDATORY, wire.mp_reach(wire.es_nlri()), wire.attribute(0xC0, 16, bytes(7)))
    (route,) = session.receive(broken, 1)
    assert (route.attributes, session.ending, session.tally.warnings) == (None, "", 1)


@pytest.mark.parametrize(("mode", "path_id"), [(0, None), (1, None), (2, 7), (3, 7)])
def test_path_identifiers_are_read_when_the_neighbor_offers_to_send_them(mode, path_id):
    session = established(wire.open_message(add_path=mode))
    (route,) = session.receive(es_route("192.0.2.2", path_id=path_id), 1)
    assert (route.originator, route.path_id) == ("192.0.2.2", path_id or 0)


def test_an_extended_message_is_read():
    routes = [wire.ad_nlri(tag=tag) for tag in range(1, 2001)]
    assert count_events(established().receive(wire.announce(*routes) + wire.END_OF_RIB, 1)) == 2001


def test_only_a_refresh_of_evpn_counts():
    session = established()
    session.receive(wire.message(5, struct.pack("!HBB", 1, 0, 1)), 1)
    assert not session.refresh_requested
    session.receive(REFRESH, 1)
    assert session.refresh_requested


def test_a_connection_without_an_open_is_ended():
    session = connected()
    session.receive(OPEN[:25], OPEN_WAIT - 1)
    assert session.deadline() == OPEN_WAIT
    session.handle_timer(OPEN_WAIT)
    assert notified(session) == (4, 0)


@pytest.mark.parametrize(("ours", "theirs"), [(90, 9), (9, 90)])
def test_the_shorter_hold_time_paces_keepalives_and_ends_a_silent_session(ours, theirs):
    session = established(wire.open_message(hold_time=theirs), hold_time=ours)
    session.handle_timer(2.9)
    session.receive(ROUTE, 1)
    sent = {}
    while (now := session.deadline()) is not None:
        session.handle_timer(now)
        sent[now] = session.take_output()
    assert sent == {3: wire.KEEPALIVE, 6: wire.KEEPALIVE, 9: wire.KEEPALIVE, 10: wire.notification(4, 0)}


def test_a_neighbor_that_talks_but_never_reads_is_dropped_after_two_hold_times():
    session = established(hold_time=9)
    session.blocked_since = 0
    for now in range(3, 19, 3):
        session.take_output()
        assert not session.ending
        session.receive(wire.KEEPALIVE, now)
        session.handle_timer(now)
    assert notified(session) == (8, 0)


def test_an_agent_that_stood_still_for_the_hold_time_is_not_fooled_by_keepalives_that_waited():
    session = established(hold_time=9)
    session.receive(wire.KEEPALIVE, 9)
    session.handle_timer(9)
    assert notified(session) == (8, 0)


def test_a_hold_time_of_zero_has_no_timers():
    assert established(wire.open_message(hold_time=0)).deadline() is None


STREAM = OPEN + wire.KEEPALIVE + ROUTE + REFRESH + wire.announce(wire.ad_nlri()) + wire.END_OF_RIB


def test_the_stream_may_be_cut_anywhere():
    session = connected()
    events = [
        event for start in range(len(STREAM)) for event in session.receive(STREAM[start : start + 1], 0)
    ]
    assert list(single_events(events)) == list(single_events(connected().receive(STREAM, 0)))
    assert (len(events), events[-1]) == (3, EndOfSync(PEER))


@settings(deadline=None, derandomize=True, max_examples=300)
@given(st.dictionaries(st.integers(0, len(STREAM) - 1), st.integers(0, 255), min_size=1, max_size=4))
def test_damage_never_ends_a_session_without_a_notification(damage):
    session = connected()
    session.receive(bytes(damage.get(position, octet) for position, octet in enumerate(STREAM)), 0)
    output = session.take_output().removeprefix(wire.KEEPALIVE)
    assert (output[18:19] == b"\x03") == ("sent NOTIFICATION" in session.ending)
    assert not session.ending or "NOTIFICATION" in session.ending
