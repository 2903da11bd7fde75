import struct

import pytest

from evpn_df._feeds.bgp.messages import EVPN, BgpError, Notification, Open, message_at, message_length
from support import wire


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"GET / HTTP/1.1\r\nHost: a\r\n", Notification(1, 1)),
        (b"\xff" * 16 + b"\x00\x12\x04", Notification(1, 2, b"\x00\x12")),
        (wire.message(4, b"\x00"), Notification(1, 2, b"\x00\x14")),
        (wire.message(1, bytes(4078)), Notification(1, 2, b"\x10\x01")),
        (wire.message(9), Notification(1, 3, b"\x09")),
    ],
)
def test_a_bad_header_has_its_notification(data, expected):
    with pytest.raises(BgpError) as raised:
        message_length(data)
    assert raised.value.notification == expected


def test_an_update_may_be_an_extended_message():
    long = wire.message(2, bytes(60000))
    assert message_at(long + wire.KEEPALIVE) == long


def test_open_with_every_capability():
    restart = wire.capability(64, struct.pack("!HHBB", 0x8000 | 120, 25, 70, 0x80))
    more = [wire.capability(2), wire.capability(6), restart, wire.capability(73, b"\x02vm\x00")]
    found = Open.decode(wire.open_message(4200000000, "192.0.2.7", 9, add_path=2, more=more))
    evpn = frozenset({EVPN})
    basics = 4200000000, 9, "192.0.2.7", evpn, True, True, True, False, True, 120, evpn
    assert found == Open(*basics, restarted=True, kept_forwarding=True, host_name="vm")
    assert Open.decode(found.encode()) == found


def test_open_as_written():
    expected = "04 5ba0 005a c0000201 0e 020c 010400190046 4104fa56ea00"
    assert Open(4200000000, 90, "192.0.2.1").encode() == wire.message(1, bytes.fromhex(expected))


def test_open_with_extended_parameter_lengths():
    body = bytes.fromhex("04 fde8 005a c0000201 ff ff 0009 02 0006 010400190046")
    assert Open.decode(wire.message(1, body)) == Open(65000, 90, "192.0.2.1", four_octet_as=False)
    many = Open(65000, 90, "192.0.2.1", frozenset((afi, 1) for afi in range(50)))
    assert many.encode()[28:30] == b"\xff\xff"
    assert Open.decode(many.encode()) == many


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("03 fde8 005a c0000201 00", Notification(2, 1, b"\x00\x04")),
        ("04 fde8 005a c0000201 03 010100", Notification(2, 4)),
        ("04 fde8 005a c0000201 05 020100", Notification(2)),
        ("04 fde8 005a c0000201 04 0202 0104", Notification(2)),
        ("04 fde8 005a c0000201 06 0204 4102fde8", Notification(2)),
    ],
)
def test_bad_opens(body, expected):
    with pytest.raises(BgpError) as raised:
        Open.decode(wire.message(1, bytes.fromhex(body)))
    assert raised.value.notification == expected


def test_notification_keeps_a_peers_words_plain():
    message = wire.notification(6, 2, b"\x07bye\x1b[2J")
    assert str(Notification.decode(message)) == 'cease: administrative shutdown "bye\\x1b[2J"'
    assert Notification.decode(message).encode() == message
