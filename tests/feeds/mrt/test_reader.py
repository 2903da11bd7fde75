import pytest

from evpn_df._model.events import EndOfSync, PeerDown, SourceUp
from evpn_df._model.routes import Peer, View
from support import wire
from support.feeds import Reading
from support.wire import ad_nlri, announce, bgp4mp, peer_index_table, rib_entry, rib_generic, state_change

PE, PE6 = "192.0.2.1", "2001:db8::2"
ROUTE = announce(ad_nlri(label=7))


@pytest.mark.parametrize("peer", [PE, PE6])
@pytest.mark.parametrize("subtype", [1, 4, 6, 7, 8, 9, 10, 11])
@pytest.mark.parametrize(("kind", "time"), [(16, 100), (17, 100.25)])
def test_every_message_subtype(peer, subtype, kind, time):
    path_id = 5 if subtype >= 8 else None
    reading = Reading(bgp4mp(100.25, peer, announce(ad_nlri(path_id=path_id)), subtype=subtype, kind=kind))
    (batch,), (route,) = reading.batches, reading.routes
    assert (batch.time, batch.source, route.path_id) == (time, "mrt", path_id or 0)
    assert route.peer == Peer(peer, View.ADJ_RIB_OUT if subtype in (6, 7, 10, 11) else View.ADJ_RIB_IN)


@pytest.mark.parametrize(
    ("record", "ends"),
    [
        (state_change(1, PE, 6, 1), True),
        (state_change(1, PE, 6, 7, subtype=0), True),
        (state_change(1, PE, 4, 1), False),
        (bgp4mp(1, PE, wire.notification(4, 0)), True),
        (bgp4mp(1, PE, wire.notification(6, 7)), False),
    ],
)
def test_only_the_end_of_an_established_session_is_a_peer_down(record, ends):
    assert Reading(record).events == [PeerDown(PE)] * ends


def test_table_dump_with_abbreviated_and_full_next_hops():
    entries = [
        rib_entry(0, PE, [wire.df_election(1)]),
        rib_entry(1, PE6),
        rib_entry(0, "", reach=wire.mp_reach(b"", PE)),
    ]
    other_family = wire.mrt(9, 13, 2, bytes(7))
    reading = Reading(peer_index_table(9, [PE, PE6]) + other_family + rib_generic(9, wire.es_nlri(), entries))
    assert [(route.peer.name, route.attributes.next_hop) for route in reading.routes] == [
        (PE, PE),
        (PE6, PE6),
        (PE, PE),
    ]
    assert reading.routes[0].attributes.df_election.algorithm == 1
    assert (reading.events[0], reading.events[-1]) == (SourceUp(), EndOfSync())


@pytest.mark.parametrize(("in_route", "in_entry"), [(8, None), (None, 8)])
def test_table_dump_path_identifier_in_either_place(in_route, in_entry):
    record = rib_generic(9, ad_nlri(path_id=in_route), [rib_entry(0, PE, path_id=in_entry)], subtype=12)
    assert [route.path_id for route in Reading(peer_index_table(9, [PE]) + record).routes] == [8]


def test_a_dump_cut_short_is_not_called_complete():
    record = rib_generic(9, ad_nlri(), [rib_entry(0, PE)])
    reading = Reading(peer_index_table(9, [PE]) + record + record[:-1])
    assert (len(reading.routes), reading.sources(EndOfSync)) == (1, [])
    assert "cut short" in reading.warnings[0]


def test_faulty_records_are_skipped():
    faulty = (
        bgp4mp(1, PE, ROUTE[:-1])
        + wire.mrt(1, 16, 4, b"short")
        + rib_generic(1, ad_nlri(), [rib_entry(3, PE)])
    )
    reading = Reading(faulty + wire.mrt(1, 11, 0, b"ospf") + bgp4mp(2, PE, ROUTE))
    assert (reading.labels, len(reading.warnings)) == ([7], 3)


def test_updates_carry_on_from_a_dump_in_another_file():
    dump = peer_index_table(9, [PE]) + rib_generic(9, ad_nlri(), [rib_entry(0, PE)])
    reading = Reading(bgp4mp(20, PE, wire.withdraw(ad_nlri())), dump)
    assert (len(reading.table(until=10)), reading.table()) == (1, {})


def test_files_of_two_routers_stay_apart():
    reading = Reading(bgp4mp(10, PE, ROUTE), bgp4mp(20, PE, wire.withdraw(ad_nlri()), local="192.0.2.99"))
    assert [batch.source for batch in reading.batches] == ["mrt", "mrt#2"]
