"""Captures that a tool made from a stream, with data in the SYN."""

import pytest

from support import wire
from support.feeds import Reading
from support.wire import ACK, SYN

ROUTES = [wire.announce(wire.es_nlri(originator=f"192.0.2.{pe}")) for pe in (1, 2, 3)]
STREAMS = {
    "bgp": [wire.open_message(), *ROUTES],
    "bmp": [wire.initiation(), *(wire.monitoring("192.0.2.9", route) for route in ROUTES)],
}


def rebuilt(pieces, *, counted, later_flags=ACK, time=1000):
    tcp, packets = wire.Tcp(start=1, time=time), []
    for number, piece in enumerate(pieces):
        flags = later_flags if number else SYN
        packets += tcp.packet(0, flags, piece)
        tcp.next[0] -= bool(flags & SYN) and not counted
    return packets


@pytest.mark.parametrize("name", STREAMS)
@pytest.mark.parametrize("size", [None, 20])
@pytest.mark.parametrize(("counted", "later_flags"), [(True, ACK), (False, ACK), (False, 0), (False, SYN)])
@pytest.mark.parametrize("copies", [1, 2])
def test_no_message_is_lost(name, size, counted, later_flags, copies):
    data = b"".join(STREAMS[name])
    pieces = [data[start : start + size] for start in range(0, len(data), size)] if size else STREAMS[name]
    packets = rebuilt(pieces, counted=counted, later_flags=later_flags)
    reading = Reading(wire.pcap(packets[:1] * copies + packets[1:]))
    assert (reading.pes(), reading.tally.messages, reading.warnings) == ([1, 2, 3], 4, [])


def test_a_second_connection_may_start_at_the_same_number():
    first, second = (
        rebuilt(STREAMS["bgp"], counted=False),
        rebuilt(STREAMS["bgp"][:2], counted=False, time=1100),
    )
    assert Reading(wire.pcap(first + second)).pes() == [1]
