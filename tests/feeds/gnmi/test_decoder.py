import json
import random
import subprocess
import sys

import pytest
from msgspec.structs import replace
from pygnmi.spec.v080 import gnmi_pb2

from evpn_df._feeds.gnmi import mirror
from evpn_df._feeds.gnmi.communities import community_octets
from evpn_df._feeds.gnmi.decoder import MODELS, GnmiDecoder
from evpn_df._feeds.gnmi.srlinux_segment import evis_in, verdicts_in
from evpn_df._feeds.tally import Tally
from evpn_df._model.attributes import Attributes, EsiLabel
from evpn_df._model.df_election import DfElection
from evpn_df._model.errors import InputError
from evpn_df._model.events import Claim, EndOfSync, Link, SegmentLink, Verdict
from evpn_df._model.routes import PER_ES, AdRoute, EsRoute, Peer, View
from support import gnmi, wire
from support.feeds import OUTSIDE, needs_outside
from support.gnmi import SYNC, as_entries, as_leaves, as_tree, delete, srl_pes, update
from support.wire import ESI

A, B = "192.0.2.1", "192.0.2.2"
REFLECTOR = Peer("192.0.2.254", View.LOC_RIB)
LOCAL = {ESI}

shapes = pytest.mark.parametrize("shape", [as_tree, as_entries, as_leaves])


class Subscription:
    def __init__(self, model="srlinux", **options):
        self.warnings = []
        self.decoder = GnmiDecoder(MODELS[model], Tally(self.warnings.append), **options)

    def take(self, *responses):
        for response in responses:
            self.decoder.take(response)
        return self.decoder.events(LOCAL)


def synced(state, model="srlinux", **options):
    subscription = Subscription(model, **options)
    assert subscription.take(*as_entries(state), SYNC)[-1] == EndOfSync()
    return subscription


def es(pe, preference=None):
    attributes = preference and Attributes(pe, df_election=DfElection(2, 0, preference))
    return EsRoute(REFLECTOR, ESI, f"{pe}:0", pe, attributes)


SRL_STATE = gnmi.srlinux(
    es=[gnmi.srl_es(A, 1)],
    ad=[gnmi.srl_ad(f"{A}:7", 2, 0, 10007), gnmi.srl_ad(f"{A}:8", 2, 8, 625, "mpls-label")],
    attributes=[
        gnmi.srl_attributes(1, A, gnmi.preference(200)),
        gnmi.srl_attributes(2, A, "target:65000:7", "bgp-tunnel-encap:VXLAN", "mac-mobility:Seq:0/Static"),
    ],
)
OC_STATE = gnmi.openconfig(
    [gnmi.oc_es(A, 1), gnmi.oc_ad(f"{A}:7", 2, 0, "10007"), gnmi.oc_ad(f"{A}:8", 2, 8, "10000")],
    {1: (A, wire.df_election(2, 200)), 2: (A, "route-target:65000:7", bytes.fromhex("030c000000000008"))},
)
SERVICE = Attributes(A, ("65000:7",), tunnel_type=8)
ROUTES = {
    es(A, 200),
    AdRoute(REFLECTOR, ESI, f"{A}:7", 0, 10007, SERVICE),
    AdRoute(REFLECTOR, ESI, f"{A}:8", 8, 10000, SERVICE),
}
models = pytest.mark.parametrize(("model", "state"), [("srlinux", SRL_STATE), ("openconfig", OC_STATE)])


@models
@shapes
def test_a_dump_gives_its_routes_only_at_the_sync_response(model, state, shape):
    subscription = Subscription(model)
    assert subscription.take(*shape(state)) == []
    *routes, end = subscription.take(SYNC)
    assert (set(routes), end, subscription.warnings) == (ROUTES, EndOfSync(), [])
    assert subscription.take(*shape(state), SYNC) == []


@models
@pytest.mark.parametrize("seed", range(5))
def test_leaves_may_come_in_any_order(model, state, seed):
    subscription, responses, table = synced({}, model), as_leaves(state), {}
    random.Random(seed).shuffle(responses)
    for response in responses:
        table |= {route.rd: route for route in subscription.take(response)}
    assert set(table.values()) == ROUTES


@pytest.mark.parametrize("order", [1, -1])
def test_a_route_moves_to_new_attributes_without_a_withdrawal(order):
    subscription = synced(srl_pes({A: 100}))
    steps = [
        update(gnmi.srl_es_path(A), {"attr-id": "7"}),
        update(
            f"{gnmi.SRL_RIB}/attr-sets/attr-set[index=7]", gnmi.srl_attributes(7, A, gnmi.preference(300))
        ),
    ][::order]
    assert subscription.take(delete(f"{gnmi.SRL_RIB}/attr-sets/attr-set[index=100]")) == []
    assert [subscription.take(step) for step in steps] == [[], [es(A, 300)]]


def test_a_change_to_shared_attributes_reaches_every_route():
    path = f"{gnmi.SRL_RIB}/attr-sets/attr-set[index=2]/next-hop"
    assert [route.attributes.next_hop for route in synced(SRL_STATE).take(update(path, B))] == [B, B]


@pytest.mark.parametrize(
    ("response", "gone"),
    [
        (delete(gnmi.srl_es_path(A)), {A}),
        (delete(f"{gnmi.srl_es_path(A)}/attr-id"), {A}),
        (delete(f"{gnmi.srl_es_path(A)}/used-route"), set()),
        (delete(f"{gnmi.SRL_ROUTES}/ethernet-segment-route[originating-router={B}][esi=*]"), {B}),
        (delete(f"{gnmi.SRL_ROUTES}/ethernet-segment-route"), {A, B}),
        (delete(f"{gnmi.SRL_RIB}/afi-safi[afi-safi-name=srl_nokia-common:evpn]"), {A, B}),
        (delete(f"{gnmi.SRL_RIB}/afi-safi[afi-safi-name=ipv4-unicast]"), set()),
        (delete("network-instance[name=other]"), set()),
        (delete(""), {A, B}),
        (update(gnmi.srl_es_path(A), {"valid-route": False}), {A}),
        (update(gnmi.srl_es_path(B), {"pending-delete": True}), {B}),
        (update(gnmi.srl_es_path(B), {"stale-route": True, "best-route": False}), set()),
    ],
)
def test_what_withdraws_a_route(response, gone):
    assert set(synced(srl_pes({A: 100, B: 200})).take(response)) == {es(pe) for pe in gone}


@models
def test_deleting_each_leaf_leaves_nothing_behind(model, state):
    subscription = synced(state, model, sampled=True)
    withdrawals = subscription.take(*gnmi.leaf_deletes(state))
    assert {(route.rd, route.attributes) for route in withdrawals} == {(route.rd, None) for route in ROUTES}
    assert [subscription.decoder.take_all_refreshed() for _ in range(2)] == [True, True]


def test_a_delete_and_an_update_in_one_notification_replace_the_route():
    both = delete(gnmi.srl_es_path(A))
    both.MergeFrom(update(gnmi.srl_es_path(A), {"attr-id": "100"}))
    assert synced(srl_pes({A: 100})).take(both) == []


def test_a_route_listed_under_two_keys_stays_until_both_are_gone():
    state = gnmi.openconfig([gnmi.oc_es(A, 1, ["1:1", "2:2"])], {1: (A, wire.df_election(2, 200))})
    subscription = synced(state, "openconfig")
    paths = f"{gnmi.OC_ROUTES}/route-distinguisher/type-four-ethernet-segment/type-four-route/paths"
    assert subscription.take(delete(f"{paths}/path[source-route-distinguisher=1:1]")) == []
    assert subscription.take(delete(f"{paths}/path[source-route-distinguisher=2:2]")) == [es(A)]


def test_the_dump_does_not_end_while_attributes_are_missing():
    subscription = Subscription()
    assert subscription.take(*as_entries(gnmi.srlinux(es=[gnmi.srl_es(A, 100)])), SYNC) == []
    assert subscription.warnings == ["the attributes of 1 route have not come"]
    assert subscription.take(*as_entries(srl_pes({A: 100}))) == [es(A, 100), EndOfSync()]


def test_a_large_dump_comes_in_parts_and_ends_once():
    routes = [gnmi.srl_ad(f"{A}:{number}", 1) for number in range(5000)]
    subscription = Subscription()
    first = subscription.take(*as_tree(gnmi.srlinux(ad=routes, attributes=[gnmi.srl_attributes(1, A)])), SYNC)
    assert subscription.decoder.has_more
    *rest, end = subscription.take()
    assert ({route.rd for route in first + rest}, end) == ({f"{A}:{n}" for n in range(5000)}, EndOfSync())


def test_a_sample_that_lacks_something_shows_and_a_new_dump_gives_only_the_difference():
    subscription = synced(srl_pes({A: 100, B: 200}), sampled=True)
    decoder = subscription.decoder
    assert decoder.take_all_refreshed()
    assert subscription.take(*as_leaves(srl_pes({A: 100, B: 200}))) == []
    assert decoder.take_all_refreshed()
    assert subscription.take(*as_leaves(srl_pes({A: 100}))) == []
    assert not decoder.take_all_refreshed()
    decoder.resubscribe()
    assert subscription.take(*as_leaves(srl_pes({A: 100}))) == []
    assert subscription.take(SYNC) == [es(B)]


@pytest.mark.parametrize(
    ("community", "octets"),
    [
        # SR Linux 25.10 sent this one for preference 100 with DP and AC-DF.
        ("df-election::DF-Type:Preference/DP:1/DF-Preference:100/AC:1", "060602c000000064"),
        ("df-election::DF-Type:Auto/DP:0/DF-Preference:0/AC:1", "0606004000000000"),
        ("df-election::DF-Type:3/DP:0/DF-Preference:65535/AC:0", "060603000000ffff"),
        ("target:01:23:00:00:00:AB", "06020123000000ab"),
        ("target:65000:100", "0002fde800000064"),
        ("target:192.0.2.1:100", "0102c00002010064"),
        ("route-target:4200000000:1", "0202fa56ea000001"),
        ("65000:100", "0002fde800000064"),
        ("esi-label:1/Single-Active", "0601010000000010"),
        ("l2-attribute:MTU: 0 V: 0 M: 0 F: 0 C: 0 P: 1 B: 0", "0604000200000000"),
        ("bgp-tunnel-encap:MPLS", "030c00000000000a"),
        ("BgYCwAAAAGQ=", "060602c000000064"),
        ("0x060602C000000064", "060602c000000064"),
        ("route-origin:65000:1", ""),
    ],
)
def test_communities(community, octets):
    assert community_octets(community).hex() == octets


@pytest.mark.parametrize(
    "community", ["df-election::DF-Type:Novel/DP:0/DF-Preference:1/AC:0", "DF-Election 2", 5]
)
def test_a_pe_with_an_unreadable_df_community_stays_a_candidate(community):
    subscription = synced({})
    state = gnmi.srlinux(es=[gnmi.srl_es(A, 1)], attributes=[gnmi.srl_attributes(1, A, community)])
    assert subscription.take(*as_entries(state)) == [replace(es(A), attributes=Attributes(A))]
    (warning,) = subscription.warnings
    assert repr(community) in warning


def test_an_unreadable_route_costs_only_itself():
    state = gnmi.srlinux(
        es=[gnmi.srl_es(A, 1), gnmi.srl_es(B, 1, {"esi": "\x1b[2J"}), gnmi.srl_es(B, 1, {"esi": "00" * 10})],
        ad=[gnmi.srl_ad(f"{A}:1", 2), gnmi.srl_ad(f"{A}:2", 1, label=1 << 24)],
        attributes=[
            gnmi.srl_attributes(1, f"::ffff:{A}", gnmi.preference(5)),
            gnmi.srl_attributes(2, "nowhere"),
        ],
    )
    subscription = Subscription()
    assert subscription.take(*as_entries(state), SYNC) == [es(A, 5), EndOfSync()]
    assert [warning.isprintable() for warning in subscription.warnings] == [True] * 3


@pytest.mark.parametrize(
    ("responses", "message"),
    [
        ([gnmi.raw_update(gnmi.SRL_RIB, json_ietf_val=b"{nope")], "is not JSON"),
        ([gnmi.raw_update(gnmi.SRL_RIB, json_val=b"[" * 100_000)], "is not JSON"),
        ([gnmi.raw_update(gnmi.SRL_RIB, ascii_val="a table")], "ascii_val"),
        ([update(gnmi.SRL_RIB, 7)], "expected a JSON object"),
        ([update(gnmi.srl_es_path(A), {"attr-id": "1" * 300})], "at most 255"),
        ([gnmi_pb2.SubscribeResponse(update={"delete": [{"element": ["system"]}]})], "before 0.4"),
        ([gnmi_pb2.SubscribeResponse(error={"code": 3, "message": "no"})], "error 3: no"),
        ([*as_leaves(OC_STATE), SYNC], "nothing of the configured model"),
        ([*as_entries(gnmi.srlinux(es=[gnmi.srl_es("nobody", 1)])), SYNC], "none of the target's routes"),
    ],
)
def test_junk_ends_the_subscription_before_it_syncs(responses, message):
    subscription = Subscription()
    with pytest.raises(InputError, match=message):
        subscription.take(*responses)
    assert not subscription.decoder.synced


def test_the_mirror_is_bounded_and_deletes_make_room(monkeypatch):
    monkeypatch.setattr(mirror, "MAX_VALUES", 6)
    subscription = synced(srl_pes({A: 100}))
    assert subscription.take(delete(""), *as_entries(srl_pes({B: 200}))) == [es(A), es(B, 200)]
    with pytest.raises(InputError, match="more than 6 values"):
        subscription.take(*as_entries(srl_pes({A: 100})))


def claims(df, other, evi=None):
    return tuple(sorted([Claim(df, True, evi=evi), Claim(other, False, evi=evi)], key=lambda claim: claim.pe))


@shapes
def test_link_state_and_verdicts_follow_the_segment(shape):
    state = gnmi.srlinux(segments=[gnmi.srl_segment(red=[A, B], blue=[B, A])], evis={"red": 10, "blue": 11})
    subscription = Subscription()
    assert subscription.take(*shape(state), SYNC) == [
        SegmentLink(ESI, Link.UP),
        Verdict(ESI, claims(B, A, 11) + claims(A, B, 10)),
        EndOfSync(),
    ]
    assert subscription.take(update(gnmi.SRL_SEGMENT, {"oper-state": "down"})) == [
        SegmentLink(ESI, Link.DOWN)
    ]
    blue = f"{gnmi.SRL_SEGMENT}/association/network-instance[name=blue]"
    assert subscription.take(delete(blue)) == [Verdict(ESI, claims(A, B, 10))]
    evi = "network-instance[name=red]/protocols/bgp-evpn/bgp-instance[id=1]/evi"
    assert subscription.take(update(evi, 12)) == [Verdict(ESI, claims(A, B, 12))]


def test_a_segment_removed_between_connections_is_down_and_has_no_verdict():
    subscription = synced(gnmi.srlinux(segments=[gnmi.srl_segment(red=[A, B])]))
    subscription.decoder.reconnect()
    assert subscription.take(SYNC) == [SegmentLink(ESI, Link.DOWN), Verdict(ESI, ()), EndOfSync()]


def test_verdicts_are_found_at_any_level_of_saved_state():
    segment = gnmi.srl_segment(red=[A, B], blue=[A, B])
    whole = json.loads(as_tree(gnmi.srlinux(segments=[segment]))[0].update.update[0].val.json_ietf_val)
    for document in (segment, [segment], {"ethernet-segment": [segment]}, whole):
        assert verdicts_in(document) == [Verdict(ESI, claims(A, B))]
    assert verdicts_in({"interface": [{"name": "lag1"}]}) == []


def test_services_that_elect_differently_need_their_evis():
    segment = gnmi.srl_segment(red=[A, B], blue=[B, A])
    with pytest.raises(InputError, match="the EVI of 'red' is not given"):
        verdicts_in(segment)
    evis = evis_in(gnmi.srlinux(evis={"red": 10, "blue": 11}))
    assert verdicts_in(segment, evis) == [Verdict(ESI, claims(B, A, 11) + claims(A, B, 10))]


def test_decoding_imports_neither_grpc_nor_the_stubs():
    script = "import sys, evpn_df._feeds.gnmi.decoder; sys.exit(bool({'grpc', 'pygnmi'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], timeout=60, check=False).returncode == 0


@needs_outside
@shapes
def test_the_state_of_a_real_sr_linux(shape):
    rib, segment = (
        json.loads((OUTSIDE / f"srl-25.10.1-recovered-{n}.json").read_text()) for n in ("bgp-rib", "es")
    )
    subscription = Subscription()
    verdict, *routes, _ = subscription.take(*shape(gnmi.srlinux(rib=rib, segments=[segment])), SYNC)
    assert verdict == Verdict("00:01:23:00:00:00:00:00:00:01", claims("10.0.123.1", B))
    elections = {
        each.originator: each.attributes.df_election.octets().hex()
        for each in routes
        if type(each) is EsRoute
    }
    assert elections == {"10.0.123.1": "06060280000000c8", B: "06060240000000c8"}
    assert {
        (each.rd, each.ethernet_tag, each.label, each.attributes.esi_label)
        for each in routes
        if type(each) is AdRoute
    } == {
        ("10.0.123.1:100", 0, 100, None),
        ("10.0.123.1:100", PER_ES, 16, EsiLabel(False, 16)),
        (f"{B}:100", 0, 100, None),
        (f"{B}:100", PER_ES, 0, EsiLabel(False, 0)),
    }
    assert subscription.warnings == []
