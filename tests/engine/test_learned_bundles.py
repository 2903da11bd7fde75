"""RFC 7432 §8.5: without AC-DF, a VLAN-aware bundle elects on its lowest tag."""

from msgspec.structs import replace

from evpn_df._analysis.explanation import explain
from evpn_df._engine.engine import Engine
from evpn_df._model.attributes import Layer2
from evpn_df._model.events import PeerDown
from evpn_df._model.routes import Peer
from support.questions import situation
from support.routes import ESI, PE1, PE2, Bench, ad, config, es, gone

ON_EACH_TAG = {10: PE1, 11: PE2, 12: PE1}


def evi(pe, number, tags, **more):
    return [ad(pe, tag, rd=f"{pe}:{number}", targets=[f"65000:{number}"], **more) for tag in tags]


def fabric(*routes, toml="", ac_df=False):
    return Bench(config(toml)).send(
        *(each for pe in (PE1, PE2) for each in (es(pe, ac_df=ac_df), ad(pe))), *routes
    )


def test_tags_under_one_rd_and_target_elect_on_the_lowest():
    bench = fabric(*evi(PE1, 7, [10, 11, 12]), *evi(PE1, 8, [13, 14]), *evi(PE1, 9, [16]))
    assert bench.dfs == {10: PE1, 11: PE1, 12: PE1, 13: PE2, 14: PE2, 16: PE1}
    assert Engine.restore(bench.engine.checkpoint()).states() == bench.engine.states()
    assert bench.send(gone(*evi(PE1, 7, [10]))).dfs == {11: PE2, 12: PE2, 13: PE2, 14: PE2, 16: PE1}


def test_pes_that_have_different_tags_up_still_have_one_bundle():
    assert fabric(*evi(PE1, 7, [10, 11]), *evi(PE2, 7, [11, 13])).dfs == {10: PE1, 11: PE1, 13: PE1}


def test_a_bundle_ends_with_the_routes_that_showed_it():
    apart = [route for tag in ON_EACH_TAG for route in evi(PE1, tag, [tag])]
    bench = fabric(*apart)
    assert bench.dfs == ON_EACH_TAG
    assert bench.send(*evi(PE1, 7, ON_EACH_TAG, peer=Peer("other"))).dfs == dict.fromkeys(ON_EACH_TAG, PE1)
    assert bench.send(PeerDown("other")).dfs == ON_EACH_TAG


def test_under_ac_df_each_tag_elects_until_a_pe_stops_signalling_it():
    bench = fabric(*evi(PE1, 7, ON_EACH_TAG), *evi(PE2, 7, ON_EACH_TAG), ac_df=True)
    assert bench.dfs == ON_EACH_TAG
    assert bench.send(es(PE2)).dfs == dict.fromkeys(ON_EACH_TAG, PE1)


def test_vpws_instances_and_configured_services_are_no_bundle():
    routes = evi(PE1, 7, ON_EACH_TAG)
    vpws = [
        replace(each, attributes=replace(each.attributes, layer2=Layer2(primary=True))) for each in routes
    ]
    assert (
        fabric(*vpws).dfs
        == fabric(*routes, toml='[[service]]\ntags = "10-12"\ntype = "vpws"').dfs
        == ON_EACH_TAG
    )


def test_explain_names_the_bundle():
    decision = explain(situation(fabric(*evi(PE1, 7, ON_EACH_TAG))), ESI, 11).decision
    assert (decision.df, "VLAN-aware bundle, which elects on its lowest tag, 10" in decision.reason) == (
        PE1,
        True,
    )
