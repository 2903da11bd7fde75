import pytest

from evpn_df._feeds.bgp.messages import KEEPALIVE_MESSAGE, Open
from evpn_df._feeds.bgp.update import UpdateDecoder
from evpn_df._feeds.bgp.update_encoder import END_OF_RIB, UpdateEncoder
from evpn_df._feeds.tally import Tally
from evpn_df._model.attributes import Attributes, EsiLabel, Layer2
from evpn_df._model.df_election import DONT_PREEMPT, DfElection
from evpn_df._model.errors import InputError
from evpn_df._model.routes import NO_PEER, PER_ES, AdRoute, EsRoute
from support import wire
from support.feeds import needs_tshark, tshark
from support.routes import gone
from support.wire import ESI, attribute


def routes_of(pe):
    election = DfElection(2, DONT_PREEMPT, 300)
    own = Attributes(pe, df_election=election, es_import=bytes.fromhex("112233445566"), tunnel_type=8)
    per_es = Attributes(pe, tuple(f"65000:{n}" for n in range(40)), esi_label=EsiLabel(True), tunnel_type=8)
    per_evi = Attributes(pe, ("4200000000:7",), layer2=Layer2(primary=True), tunnel_type=8)
    return [
        EsRoute(NO_PEER, ESI, "192.0.2.1:1", pe, own),
        AdRoute(NO_PEER, ESI, "192.0.2.1:1", PER_ES, 0, per_es),
        *(AdRoute(NO_PEER, ESI, "192.0.2.1:7", tag, 10000 + tag, per_evi) for tag in range(1, 401)),
    ]


@pytest.mark.parametrize(
    ("encoder", "path", "after"),
    [
        (UpdateEncoder(65000), wire.EMPTY_AS_PATH + wire.LOCAL_PREF, b""),
        (UpdateEncoder(65000, external=True), attribute(0x40, 2, bytes.fromhex("02010000fde8")), b""),
        (
            UpdateEncoder(4200000000, external=True, four_octet_as=False),
            attribute(0x40, 2, bytes.fromhex("02015ba0")),
            attribute(0xC0, 17, bytes.fromhex("0201fa56ea00")),
        ),
    ],
)
def test_an_es_route_octet_for_octet(encoder, path, after):
    route = EsRoute(
        NO_PEER, ESI, "192.0.2.1:1", "192.0.2.1", Attributes("192.0.2.1", df_election=DfElection(1))
    )
    communities = wire.extended_communities([wire.df_election(1)])
    assert encoder.encode([route]) == [
        wire.update(wire.mp_reach(wire.es_nlri()), wire.ORIGIN, path, communities, after)
    ]
    assert encoder.encode([gone(route)]) == [wire.withdraw(wire.es_nlri())]
    assert END_OF_RIB == wire.END_OF_RIB


@pytest.mark.parametrize("limit", range(4070, 4097))
def test_routes_with_equal_attributes_share_messages(limit):
    routes = routes_of("2001:db8::1")
    messages = UpdateEncoder(65000, max_length=limit).encode(routes)
    assert len(messages) == 5
    assert max(map(len, messages)) <= limit
    assert [route for each in messages for route in UpdateDecoder(NO_PEER, Tally()).decode(each)] == routes


def test_too_many_route_targets_are_refused():
    crowded = Attributes("192.0.2.1", tuple(f"65000:{n}" for n in range(600)))
    with pytest.raises(InputError, match="600 route targets"):
        UpdateEncoder(65000).encode([AdRoute(NO_PEER, ESI, "192.0.2.1:1", PER_ES, 0, crowded)])


@needs_tshark
def test_tshark_decodes_our_messages_without_complaint(tmp_path):
    messages = [Open(4200000000, 90, "192.0.2.1", route_refresh=True).encode(), KEEPALIVE_MESSAGE]
    for pe, external in (("192.0.2.1", False), ("2001:db8::1", True)):
        encoder = UpdateEncoder(4200000000, external=external)
        messages += encoder.encode(routes_of(pe)) + encoder.encode(map(gone, routes_of(pe)))
    capture = tmp_path / "ours.pcap"
    capture.write_bytes(wire.pcap(wire.Tcp().send(b"".join(messages) + END_OF_RIB)))
    complaints, kinds, esis, tags, hops = tshark(
        capture,
        "_ws.expert.message",
        "bgp.evpn.nlri.rt",
        "bgp.evpn.nlri.esi",
        "bgp.evpn.nlri.etag",
        "bgp.update.path_attribute.mp_reach_nlri.next_hop.ipv6",
    )
    assert complaints == []
    assert kinds == (["4"] + ["1"] * 401) * 4
    assert tags == [str(tag) for tag in (PER_ES, *range(1, 401))] * 4
    assert (set(esis), set(hops)) == ({ESI}, {"2001:db8::1"})
