import random

import pytest

from evpn_df._feeds.capture import tcp
from evpn_df._model.events import PeerDown, SourceDown, SourceUp
from evpn_df._model.routes import AdRoute
from support import wire
from support.feeds import Reading
from support.wire import ACK, FIN, RST, Tcp, ad_nlri, announce, monitoring, pcap, pcapng

FORWARD, BACKWARD = "bgp:192.0.2.1->192.0.2.254", "bgp:192.0.2.254->192.0.2.1"
PE = "192.0.2.9"


def updates(*labels):
    return b"".join(announce(ad_nlri(tag=label, label=label)) for label in labels)


def reports(*labels):
    return b"".join(monitoring(PE, updates(label), time=5) for label in labels)


@pytest.mark.parametrize("link", wire.LINKS)
@pytest.mark.parametrize(("client", "server"), [("192.0.2.1", "192.0.2.2"), ("2001:db8::1", "2001:db8::2")])
def test_link_types(link, client, server):
    session = Tcp((client, 40000), (server, 1179))
    reading = Reading(pcap(session.establish() + session.send(updates(1, 2, 3), size=50), link))
    assert (reading.labels, reading.warnings) == ([1, 2, 3], [])
    assert set(reading.sources(AdRoute)) == {f"bgp:{client}->{server}"}


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    "write",
    [
        pcap,
        lambda packets, order: pcap(packets, order=order, nanoseconds=True),
        lambda packets, order: pcapng(packets, ("ethernet", "cooked2", "raw"), order=order, resolution=9),
        lambda packets, order: (
            pcapng(packets[:1], ("raw",)) + pcapng(packets[1:], order=order, resolution=0x8A)
        ),
    ],
)
def test_containers(write, order):
    packets = Tcp().send(updates(1, 2, 3), size=len(updates(1)))
    reading = Reading(write(packets, order=order))
    assert (reading.labels, [batch.time for batch in reading.batches]) == (
        [1, 2, 3],
        [time for time, _ in packets],
    )


def test_ip_options_extension_headers_and_offloaded_lengths():
    ((_, four),), ((_, six),) = Tcp().send(updates(1)), Tcp(("::2", 1), ("::3", 2)).send(updates(2))
    four = b"\x46\x00\x00\x00" + four[4:20] + b"\x01" * 4 + four[20:]
    six = six[:4] + (len(six) - 32).to_bytes(2) + b"\x3c" + six[7:40] + b"\x06" + bytes(7) + six[40:]
    assert Reading(pcap([(1, four), (2, six)])).labels == [1, 2]


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("stream", [updates, reports])
def test_reordering_and_overlapping_retransmission_across_the_sequence_wrap(seed, stream):
    chance = random.Random(seed)
    data = stream(*range(1, 30))
    sessions = Tcp(start=2**32 - 900), Tcp(start=2**32 - 900)
    opening = [session.handshake() for session in sessions][0]  # noqa: RUF015
    pieces = [packet for session in sessions for packet in session.send(data, size=chance.randint(5, 300))]
    chance.shuffle(pieces)
    reading = Reading(pcap(opening + pieces))
    assert (reading.labels, reading.warnings) == (list(range(1, 30)), [])


@pytest.mark.parametrize("size", [9, 1400])
@pytest.mark.parametrize(("stream", "source"), [(updates, FORWARD), (reports, "bmp:192.0.2.1")])
def test_a_start_at_any_byte(stream, source, size):
    for skipped in range(1, len(stream(1)) + 1):
        reading = Reading(pcap(Tcp().send(stream(1, 2, 3)[skipped:], size=size)))
        assert [(key[0], route.label) for key, route in reading.table().items()] == [(source, 2), (source, 3)]


@pytest.mark.parametrize("stream", [updates, reports])
@pytest.mark.parametrize("proof", ["acknowledgment", "time", "end of the capture"])
def test_a_gap_is_named_and_reading_goes_on(stream, proof):
    session = Tcp()
    packets = session.handshake() + session.send(stream(1, 2)[:-9])
    session.send(stream(2)[-9:] + stream(3)[:-9])
    packets += session.send(stream(3)[-9:] + stream(4))
    session.time += 40 * (proof == "time")
    packets += session.packet(1, ACK) if proof == "acknowledgment" else session.send(stream(5))
    last = session.time
    session.time += 100
    reading = Reading(pcap(packets + Tcp(("192.0.2.7", 1), time=session.time).handshake()))
    assert reading.labels[:2] == [1, 4]
    assert (reading.batches[-1].time == last) == (proof != "end of the capture")
    (warning,) = reading.warnings
    assert f"a gap of {len(stream(3))} bytes" in warning
    assert "192.0.2.1:40000 -> 192.0.2.254:179" in warning


def test_what_waits_behind_a_gap_is_bounded(monkeypatch):
    monkeypatch.setattr(tcp, "_MAX_HELD", 2000)
    session = Tcp()
    packets = session.send(updates(1, *range(2, 30)), size=len(updates(1)))
    reading = Reading(pcap(packets[:1] + packets[2:]))
    assert reading.labels == [1, *range(3, 30)]
    assert reading.batches[1].time < packets[12][0]


def test_a_short_snap_length_is_named():
    session = Tcp()
    packets = session.establish() + session.send(updates(1, 2)) + session.send(updates(3))
    reading = Reading(pcap(packets, snap=58 + len(updates(1)) + 30))
    assert reading.labels == [1, 3]
    (warning,) = reading.warnings
    assert "snap length" in warning


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize(("flags", "payload"), [(FIN | ACK, b""), (RST, b""), (ACK, wire.notification())])
def test_the_end_of_a_session_ends_both_directions_once(side, flags, payload):
    session = Tcp()
    packets = session.establish() + session.send(updates(1)) + session.send(updates(2), side=1)
    packets += (
        session.packet(side, flags, payload) + session.send(updates(3), 1 - side) + session.packet(0, RST)
    )
    reading = Reading(pcap(packets))
    assert (reading.labels, reading.table()) == ([1, 2], {})
    assert sorted(reading.sources(PeerDown)) == [FORWARD, BACKWARD]


def test_a_fin_that_overtakes_data_waits_for_it():
    session = Tcp()
    opening, data, fin = session.establish(), session.send(updates(1)), session.packet(0, FIN)
    assert [type(event) for event in Reading(pcap(opening + fin + data)).events] == [
        AdRoute,
        PeerDown,
        PeerDown,
    ]


def test_the_loser_of_a_collision_takes_no_routes_along():
    winner, loser = Tcp(), Tcp(("192.0.2.254", 41000), ("192.0.2.1", 179))
    packets = winner.establish() + loser.establish() + winner.send(updates(1))
    assert (
        len(Reading(pcap(packets + loser.send(wire.notification(6, 7)) + loser.packet(0, FIN))).table()) == 1
    )


@pytest.mark.parametrize(("port", "handshake"), [(40000, 0), (40000, 3), (40001, 0)])
@pytest.mark.parametrize("start", [100, 2**30])
def test_a_new_session_replaces_one_whose_end_was_not_captured(port, handshake, start):
    old, new = Tcp(), Tcp(("192.0.2.1", port), start=start, time=2000)
    new.next[1] = 123456
    packets = old.establish() + old.send(updates(1)) + new.establish()[handshake:] + new.send(updates(2))
    assert [route.label for route in Reading(pcap(packets)).table().values()] == [2]


def test_both_ends_on_one_address_are_told_apart():
    session = Tcp(("127.0.0.1", 40000), ("127.0.0.1", 1179))
    assert len(Reading(pcap(session.send(updates(1)) + session.send(updates(1), side=1))).table()) == 2


def test_bmp_connections_come_and_go_on_the_captures_clock():
    packets = []
    for port, time in ((40000, 1000), (40001, 2000)):
        session = Tcp(("192.0.2.1", port), ("192.0.2.254", 11019), time=time)
        packets += session.handshake() + session.packet(1, FIN | ACK)
        packets += session.send(wire.initiation() + reports(1), size=11) + session.packet(0, FIN | ACK)
    reading = Reading(pcap(packets))
    assert [type(event) for event in reading.events] == [SourceUp, AdRoute, SourceDown] * 2
    assert {batch.source for batch in reading.batches} == {"bmp:192.0.2.1"}
    assert [int(batch.time) for batch in reading.batches] == [1000] * 3 + [2000] * 3


def test_routers_behind_one_address_stay_apart():
    first, second = Tcp(("127.0.0.1", 40000)), Tcp(("127.0.0.1", 40001))
    reading = Reading(
        pcap(first.send(wire.initiation("a") + reports(1)) + second.send(wire.initiation("b") + reports(1)))
    )
    assert reading.sources(SourceUp) == ["bmp:127.0.0.1", "bmp:127.0.0.1/2"]


@pytest.mark.parametrize("stream", [updates, reports])
def test_damage_in_a_stream_costs_only_its_message(stream):
    session = Tcp()
    reading = Reading(pcap(session.send(stream(1) + b"\x55" + stream(2)[1:]) + session.send(stream(3))))
    assert (reading.labels, len(reading.warnings)) == ([1, 3], 1)


def test_other_traffic_is_counted_and_cannot_crowd_a_session_out(monkeypatch):
    monkeypatch.setattr(tcp, "MAX_CONNECTIONS", 8)
    session = Tcp()
    packets = session.send(updates(1, 2)[:-5])
    for port in range(1, 51):
        packets += Tcp(("192.0.2.7", port), ("192.0.2.8", 80)).send(b"GET /index.html HTTP/1.1\r\n\r\n")
    reading = Reading(pcap(packets + session.send(updates(2)[-5:])))
    assert (reading.labels, reading.tally.skipped) == ([1, 2], {tcp.OTHER_PACKETS: 50})


def test_an_unknown_link_type_is_named():
    capture = pcap(Tcp().send(updates(1)))
    assert "link type 105" in Reading(capture[:20] + b"\x69" + capture[21:]).warnings[0]


def test_a_rotated_capture_is_one_history():
    session = Tcp()
    first = pcap(session.establish() + session.send(updates(1, 2)))
    second = pcap(session.send(wire.withdraw(ad_nlri(tag=1))))
    assert [route.label for route in Reading(second, first).table().values()] == [2]
    assert Reading(first, pcap(session.send(wire.notification()))).table() == {}
