"""Mistakes that other implementations have shipped, and oddities seen at interoperability tests."""

from evpn_df._feeds.bmp.decoder import BmpDecoder
from evpn_df._feeds.inlet import Inlet
from evpn_df._feeds.tally import Tally
from support import wire
from support.routes import PE1, PE2, PE3, Bench, ad, attached, config, es, gone, pe_config


def over_bmp(*updates):
    stream = wire.initiation() + b"".join(wire.monitoring("192.0.2.100", update) for update in updates)
    bench = Bench(config("tags = 1"))
    inlet = Inlet(Tally())
    BmpDecoder(inlet).feed(stream)
    bench.send(*inlet.take_events())
    return bench


def test_an_unknown_evpn_community_does_not_drop_the_route():  # osrg/gobgp 2574
    communities = [bytes.fromhex("067f010203040506"), wire.df_election(2, 100)]
    (signal,) = over_bmp(wire.announce(wire.es_nlri(), communities=communities)).segment().signals
    assert (signal.address, signal.preference) == (PE1, 100)


def test_a_new_segment_has_no_df_role_before_the_wait_timer():  # FRRouting/frr 7634, zebra-rs 2138
    bench = Bench(pe_config()).wait(2.999)
    assert (bench.local.state, bench.local.df_tags, set(bench.dfs.values())) == ("DF_WAIT", "", {None})
    assert bench.send(es(PE2)).wait(0.002).local.df_tags == "2,4,6,8,10"


def test_dp_breaks_a_tie():  # zebra-rs 2388
    bench = Bench().send(es(PE1, "highest-preference", 500), es(PE2, "highest-preference", 500, dp=True))
    assert set(bench.dfs.values()) == {PE2}


def test_mixed_algorithms_give_modulo_and_not_the_lowest_number():  # rustbgpd 235
    assert Bench().send(es(PE1, "hrw"), es(PE2, "highest-preference")).segment().algorithm == "modulo"


def test_a_changed_next_hop_replaces_the_old_one():  # FRRouting/frr 20730
    bench = Bench().send(*attached(PE1, []), *attached(PE2, []), ad(PE1, 2, rd="65000:2"))
    assert bench.send(ad(PE2, 2, rd="65000:2")).dfs == {2: PE2}
    assert bench.send(es(PE2, ac_df=True, next_hop=PE3)).segment().candidates == (PE1, PE2)


def test_only_the_highest_tag_makes_an_a_d_per_es_route():  # rustbgpd 443
    bench = Bench(config("tags = 5")).send(es(PE1, ac_df=True), ad(PE1, 5), ad(PE1, 0xFFFFFFFE))
    assert bench.dfs == {5: None}
    assert bench.send(ad(PE1, 0xFFFFFFFF)).dfs == {5: PE1}


def test_a_d_routes_are_keyed_with_their_rd():  # rustbgpd 2341
    first, second = (ad(PE1, 0, rd=f"{PE1}:{tag}", label=5000 + tag) for tag in (1, 2))
    bench = Bench(config('tags = "1-2"\n[[service]]\ntags = "1-2"\nvni_base = 5000'))
    assert bench.send(*attached(PE1, []), first, second).dfs == {1: PE1, 2: PE1}
    assert bench.send(gone(first)).dfs == {1: None, 2: PE1}


def test_an_a_d_change_elects_again():  # zebra-rs 2338
    bench = Bench(pe_config("ac_df = true", tags="1")).send(*attached(PE2, [1])).wait(3)
    assert bench.local.df_tags == ""
    assert bench.send(gone(ad(PE2, 1))).local.df_tags == "1"


def test_an_es_route_with_a_zero_esi_makes_no_segment():
    assert over_bmp(wire.announce(wire.es_nlri(esi=":".join(["00"] * 10)))).engine.states() == []


def test_an_es_import_need_not_come_from_the_esi():
    update = wire.announce(wire.es_nlri(), communities=[bytes.fromhex("0602aabbccddeeff")])
    assert over_bmp(update).dfs == {1: PE1}


def test_a_df_community_on_a_type_3_route_is_no_candidacy():
    stray = wire.announce(wire.multicast_nlri(PE2), next_hop=PE2, communities=[wire.df_election(1)])
    segment = over_bmp(wire.announce(wire.es_nlri()), stray).segment()
    assert (segment.candidates, segment.findings) == ((PE1,), ())
