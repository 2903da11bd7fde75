"""Whose an A-D route is, and which service it stands for."""

from itertools import permutations

import pytest

from evpn_df._model.routes import Peer
from support.routes import ESI, PE1, PE2, PE3, Bench, ad, attached, config, es, gone, pe_config

GATEWAYS = "198.51.100.1", "198.51.100.2"
SERVICES = (
    'tags = "1-2"\n[[service]]\ntags = "1-2"\nvni_base = 10000\nevi_base = 0\nroute_target_base = "65000:0"'
)


def through(gateway):
    return {"next_hop": gateway, "peer": Peer(gateway)}


def test_rewritten_next_hops_give_one_result_in_any_order():
    es_routes = [es(pe, ac_df=True, **through(each)) for pe in (PE1, PE2) for each in GATEWAYS]
    ad_routes = [
        ad(pe, *tag, **through(each))
        for pe, tags in ((PE1, [[], [1], [2], [3]]), (PE2, [[], [2], [3]]))
        for tag in tags
        for each in GATEWAYS
    ]
    for order in permutations(es_routes):
        for routes in ((*order, *ad_routes), (*ad_routes, *order)):
            bench = Bench()
            for route in routes:
                bench.send(route)
            assert bench.dfs == {1: PE1, 2: PE1, 3: PE2}


def test_a_next_hop_that_two_pes_share_on_one_path_says_nothing():
    anonymous = {"rd": "65000:1", **through(GATEWAYS[0])}
    routes = [es(PE1, ac_df=True, **through(GATEWAYS[0])), ad(PE1, **anonymous), ad(PE1, 1, **anonymous)]
    for order in permutations(es(PE2, ac_df=True, **through(each)) for each in GATEWAYS):
        assert Bench().send(*routes, *order).dfs == {1: None}


def test_a_pe_that_passes_on_anothers_routes_as_the_next_hop_does_not_gain_them():
    via = {"next_hop": PE2}
    bench = Bench().send(*attached(PE2, []), es(PE3, ac_df=True, **via), ad(PE3, **via), ad(PE3, 2, **via))
    assert bench.dfs == {2: PE3}


@pytest.mark.parametrize(
    ("next_hop", "echo", "with_es_route"),
    [
        (GATEWAYS[0], {"next_hop": GATEWAYS[0]}, False),
        (PE2, {"next_hop": PE2}, False),
        (PE2, {"next_hop": PE2, "rd": "203.0.113.1:1"}, True),
        (GATEWAYS[0], {"next_hop": GATEWAYS[0], "rd": "65000:1"}, True),
    ],
    ids=["by a gateway", "by the other PE", "under the router's own RD", "under an RD with no address"],
)
def test_the_local_pes_echoed_routes_count_for_no_other_pe(next_hop, echo, with_es_route):
    bench = Bench(pe_config("ac_df = true", tags="1-3"))
    bench.send(
        es(PE2, ac_df=True, next_hop=next_hop), ad(PE2, next_hop=next_hop), ad(PE2, 3, next_hop=next_hop)
    )
    bench.send(ad(PE1, **echo), ad(PE1, 1, **echo), *[es(PE1, ac_df=True, **echo)] * with_es_route)
    assert bench.wait(3).local.df_tags == "1-2"


@pytest.mark.parametrize(
    ("route", "counts"),
    [
        ({"rd": f"{PE2}:1"}, True),
        ({"rd": f"{PE2}:1", "label": 10999, "targets": ["65000:999"]}, False),
        ({"rd": f"{PE2}:1", "targets": ["65000:999"]}, False),
        ({"rd": f"{PE2}:1", "label": 10999}, False),
        # A route target made from another AS, and a VNI of the sender's own.
        ({"rd": f"{PE2}:9", "label": 10001, "targets": ["65002:10001"]}, True),
        ({"rd": f"{PE2}:9", "label": 77, "targets": ["65000:1"]}, True),
        ({"rd": f"{PE2}:9", "tag": 1, "label": 77}, True),
        ({"rd": f"{PE2}:9", "tag": 1, "label": 10999, "targets": ["65000:999"]}, False),
    ],
)
def test_a_route_that_contradicts_a_service_is_not_that_services(route, counts):
    own = ad(PE2, 0, rd=f"{PE2}:51", label=10001, targets=["65000:1"])
    bench = Bench(config(SERVICES)).send(
        *attached(PE1, [1]), *attached(PE2, []), own, ad(PE2, **{"tag": 0, **route})
    )
    assert bench.send(gone(own)).dfs[1] == (PE2 if counts else PE1)


def test_a_grouping_route_is_no_segment():
    grouping = ad(PE2, esi="03:02:00:5e:00:53:01:ff:ff:ff")
    bench = Bench().send(es(PE2), grouping)
    assert [state.esi for state in bench.engine.states()] == [ESI]
    assert bench.send(gone(grouping)).changes == []
