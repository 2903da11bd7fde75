import pytest

from evpn_df._feeds.bgp.messages import BgpError
from evpn_df._feeds.bgp.path_attributes import Session
from evpn_df._feeds.bgp.update import OTHER_FAMILIES, OTHER_TYPES, RESERVED_ESI, AddPath, UpdateDecoder
from evpn_df._feeds.tally import Tally
from evpn_df._model.attributes import Attributes
from evpn_df._model.df_election import AC_DF, DONT_PREEMPT, DfElection
from evpn_df._model.events import EndOfSync
from evpn_df._model.routes import PER_ES, AdRoute, EsRoute, Peer
from support import wire
from support.feeds import OUTSIDE, needs_outside
from support.wire import ESI, ad_nlri, announce, attribute, es_nlri, mp_reach, update, withdraw

PEER = Peer("192.0.2.1")
PLAIN = Attributes("192.0.2.1")
REACH = mp_reach(ad_nlri())


def decode(message, add_path=AddPath.AUTO, **options):
    return UpdateDecoder(PEER, Tally(), add_path, **options).decode(message)


def test_es_route_with_the_community_sr_linux_sends():
    communities = [wire.es_import(), bytes.fromhex("060602c000000064")]
    election = DfElection(2, DONT_PREEMPT | AC_DF, 100)
    attributes = Attributes("192.0.2.1", df_election=election, es_import=bytes.fromhex("112233445566"))
    assert decode(announce(es_nlri(), communities=communities)) == [
        EsRoute(PEER, ESI, "192.0.2.1:1", "192.0.2.1", attributes)
    ]


def test_withdrawals_come_before_announcements():
    message = update(wire.MANDATORY, REACH, wire.mp_unreach(ad_nlri() + es_nlri(originator="2001:db8::1")))
    assert decode(message) == [
        AdRoute(PEER, ESI, "192.0.2.1:1", PER_ES, 0, None),
        EsRoute(PEER, ESI, "65000:1", "2001:db8::1", None),
        AdRoute(PEER, ESI, "192.0.2.1:1", PER_ES, 0, PLAIN),
    ]


def test_an_unknown_evpn_community_does_not_drop_the_route():
    (route,) = decode(announce(es_nlri(), communities=[bytes.fromhex("067f010203040506")]))
    assert route.attributes == PLAIN


@pytest.mark.parametrize(
    ("octets", "expected"),
    [
        (wire.ip("2001:db8::1"), "2001:db8::1"),
        (wire.ip("2001:db8::1") + wire.ip("fe80::1"), "2001:db8::1"),
        (wire.ip("::ffff:192.0.2.7"), "192.0.2.7"),
        (wire.ip("::ffff:192.0.2.7") + wire.ip("fe80::1"), "192.0.2.7"),
    ],
)
def test_next_hops(octets, expected):
    assert decode(announce(es_nlri(), next_hop=octets))[0].attributes.next_hop == expected


def test_what_is_not_ours_is_skipped_and_counted():
    tally = Tally()
    decoder = UpdateDecoder(PEER, tally)
    others = wire.multicast_nlri(), wire.nlri(200, b"new"), es_nlri("00" * 10), ad_nlri("ff" * 10)
    assert len(decoder.decode(announce(*others, es_nlri(), communities=[wire.df_election(1)]))) == 1
    assert decoder.decode(update(wire.MANDATORY, announced=b"\x18\xc6\x33\x64")) == []
    assert decoder.decode(update(wire.mp_unreach(b"", wire.IPV4_UNICAST))) == []
    assert (tally.routes, tally.skipped) == (1, {OTHER_TYPES: 2, RESERVED_ESI: 2, OTHER_FAMILIES: 2})


def test_end_of_rib():
    assert decode(wire.END_OF_RIB) == [EndOfSync(PEER)]
    assert decode(update()) == decode(withdraw(wire.multicast_nlri())) == []


def test_a_repeated_message_shape_still_reads_every_field():
    tally = Tally()
    decoder = UpdateDecoder(PEER, tally)
    for number in (1, 2, 1, 2, 0xABCD):
        for hop in ("192.0.2.1", "192.0.2.2"):
            for target in (7, 8):
                esi = f"00:00:00:00:00:00:00:00:00:{number & 0xFF:02x}"
                route = ad_nlri(esi, f"65000:{number}", number, number << 8)
                assert decoder.decode(
                    announce(route, next_hop=hop, communities=[wire.route_target(1, target)])
                ) == [
                    AdRoute(
                        PEER, esi, f"65000:{number}", number, number << 8, Attributes(hop, (f"1:{target}",))
                    )
                ]
    assert decoder.decode(announce(ad_nlri())) != decoder.decode(announce(ad_nlri("00" * 10))) == []
    assert tally.routes == 21


def test_equal_attributes_are_one_object():
    routes = decode(announce(es_nlri(), ad_nlri())) + decode(announce(ad_nlri(tag=5)))
    assert len({id(route.attributes) for route in routes}) == 1


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize("path_id", [None, 0, 1, 0x0119_0001, 0xFFFFFFFF])
@pytest.mark.parametrize("address", ["192.0.2.1", "10.21.0.1", "10.19.0.1", "1.25.0.1"])
def test_path_identifiers_are_told_from_the_data(declared, path_id, address):
    for route in (ad_nlri(ESI, f"{address}:1", path_id=path_id), es_nlri(ESI, address, path_id=path_id)):
        for copies in (1, 3):
            routes = decode(announce(route * copies), declared=declared)
            assert [(found.rd, found.path_id) for found in routes] == [
                (f"{address}:1", path_id or 0)
            ] * copies


def test_path_identifiers_can_be_forced():
    assert decode(announce(ad_nlri(path_id=9)), AddPath.ON)[0].path_id == 9
    with pytest.raises(BgpError):
        decode(announce(ad_nlri(path_id=9)), AddPath.OFF, declared=True)


@pytest.mark.parametrize(
    "attributes",
    [
        wire.EMPTY_AS_PATH,
        wire.ORIGIN,
        attribute(0x40, 1, b"\x03") + wire.EMPTY_AS_PATH,
        attribute(0x40, 1, b"") + wire.EMPTY_AS_PATH,
        attribute(0xC0, 1, b"\x00") + wire.EMPTY_AS_PATH,
        wire.ORIGIN + attribute(0x40, 2, b"\x02\x00"),
        wire.ORIGIN + attribute(0x40, 2, b"\x02\x02\x00\x01"),
        wire.ORIGIN + attribute(0x40, 2, b"\x05\x01\x00\x01"),
        wire.ORIGIN + wire.EMPTY_AS_PATH + attribute(0x40, 5, b"\x00"),
        wire.MANDATORY + attribute(0x80, 4, b"\x00"),
        wire.MANDATORY + attribute(0xC0, 8, b""),
        wire.MANDATORY + attribute(0x80, 9, bytes(5)),
        wire.MANDATORY + attribute(0x80, 10, bytes(6)),
        wire.MANDATORY + attribute(0xC0, 16, bytes(12)),
        wire.MANDATORY + b"\xc0\x10\x20short",
        wire.MANDATORY + b"\xc0",
    ],
)
def test_rfc_7606_treat_as_withdraw(attributes):
    warnings = []
    (route,) = UpdateDecoder(PEER, Tally(warnings.append)).decode(update(REACH, attributes))
    assert route.attributes is None
    assert "treated as withdrawn" in warnings[0]


@pytest.mark.parametrize(
    ("attributes", "session"),
    [
        (wire.MANDATORY + attribute(0x40, 6, b"\x00") + attribute(0xC0, 7, b"\x00"), Session()),
        (wire.MANDATORY + attribute(0x40, 1, b"\x09\x09"), Session()),
        (wire.MANDATORY + attribute(0xC0, 250, b"new"), Session()),
        (wire.ORIGIN + wire.EMPTY_AS_PATH + attribute(0x40, 5, b"\x00"), Session(external=True)),
        (b"", Session(from_table=True)),
    ],
)
def test_rfc_7606_attribute_discard(attributes, session):
    assert decode(update(REACH, attributes), session=session)[0].attributes == PLAIN


@pytest.mark.parametrize(
    ("message", "subcode"),
    [
        (wire.message(2, b"\x00\x10\x00\x00"), 1),
        (wire.message(2, b"\x00\x00\x00\x10"), 1),
        (update(wire.MANDATORY, REACH, REACH), 1),
        (update(wire.MANDATORY, REACH[:-1]), 1),
        (update(b"\x40\x01\x7f", REACH), 1),
        (update(wire.MANDATORY, attribute(0x40, 99, b""), REACH), 2),
        (update(wire.MANDATORY, b"\xc0" + REACH[1:]), 4),
        (update(attribute(0x80, 15, b"\x00")), 9),
        (announce(es_nlri(), next_hop=bytes(5)), 9),
        (announce(ad_nlri()[:-1]), 9),
        (announce(es_nlri(), wire.nlri(1, bytes(24))), 9),
        (announce(wire.nlri(4, bytes(18) + b"\x80" + bytes(4))), 9),
    ],
)
def test_rfc_7606_session_reset(message, subcode):
    with pytest.raises(BgpError) as raised:
        decode(message)
    assert (raised.value.code, raised.value.subcode) == (3, subcode)


@needs_outside
def test_opendaylight_updates_over_every_esi_type():
    tally = Tally()
    lines = (OUTSIDE / "odl-type1-type4-updates.hex.txt").read_text().splitlines()
    types = set()
    for name, digits in map(str.split, lines):
        for route in UpdateDecoder(PEER, tally).decode(bytes.fromhex(digits)):
            assert (route.attributes is not None) == name.startswith("announce")
            assert route.nlri().hex() in digits
            types.add(int(route.esi[:2]))
    assert tally.routes + tally.skipped[RESERVED_ESI] == len(lines) == 34
    assert types >= {1, 2, 3, 4, 5}
