import pytest

from evpn_df._feeds.bmp import peers as bmp
from evpn_df._feeds.bmp.decoder import BmpDecoder
from evpn_df._feeds.inlet import NO_TIME, Inlet
from evpn_df._feeds.tally import MAX_WARNINGS, Tally
from evpn_df._model.errors import InputError
from evpn_df._model.events import EndOfSync, PeerDown, PeerUp, count_events, single_events
from evpn_df._model.routes import Peer, View
from support import wire
from support.feeds import FRR
from support.wire import (
    ad_nlri,
    announce,
    initiation,
    mirroring,
    monitoring,
    open_message,
    peer_down,
    peer_up,
)

PE = "192.0.2.1"
ROUTE = announce(ad_nlri())


def events_of(*pieces, tally=None):
    inlet = Inlet(tally or Tally())
    decoder = BmpDecoder(inlet)
    for piece in pieces:
        decoder.feed(piece)
    return list(single_events(inlet.take_events()))


@pytest.mark.parametrize("size", [1, 7, 67, 1000])
def test_how_the_stream_is_cut_changes_nothing(size):
    data = (FRR / "rr2.bmp").read_bytes()
    assert events_of(*(data[start : start + size] for start in range(0, len(data), size))) == events_of(data)


def test_times_and_name():
    inlet = Inlet(Tally())
    decoder = BmpDecoder(inlet, stamped=True)
    stream = initiation(b"leaf\x1b1") + monitoring(PE, ROUTE, time=5.25) * 2 + monitoring(PE, wire.END_OF_RIB)
    batches = inlet.drain(map(decoder.feed, [stream]))
    assert [(batch.time, count_events(batch.events)) for batch in batches] == [(5.25, 2), (NO_TIME, 1)]
    assert decoder.system_name == "leaf\\x1b1"


@pytest.mark.parametrize(
    ("address", "header", "peer"),
    [
        (PE, {}, Peer(PE, View.ADJ_RIB_IN_PRE)),
        ("2001:db8::1", {"flags": 0x40}, Peer("2001:db8::1", View.ADJ_RIB_IN)),
        (PE, {"flags": 0x10}, Peer(PE, View.ADJ_RIB_OUT_PRE)),
        (PE, {"flags": 0x50}, Peer(PE, View.ADJ_RIB_OUT)),
        ("0.0.0.0", {"peer_type": 3, "flags": 0x80}, Peer("0.0.0.0", View.LOC_RIB)),
        (PE, {"peer_type": 1, "distinguisher": "65000:9"}, Peer(f"{PE}@65000:9", View.ADJ_RIB_IN_PRE)),
    ],
)
def test_views_and_peer_names(address, header, peer):
    up, route, end, down = events_of(
        peer_up(address, **header),
        monitoring(address, ROUTE, **header),
        monitoring(address, wire.END_OF_RIB, **header),
        peer_down(address, **header),
    )
    assert (up, route.peer, end, down) == (PeerUp(peer.name), peer, EndOfSync(peer), PeerDown(peer.name))
    assert route.peer is end.peer


def test_only_a_peer_that_negotiated_evpn_is_awaited():
    assert events_of(peer_up(PE, open_message(evpn=False)), peer_up(PE, None, open_message(evpn=False))) == []


def test_path_identifiers_declared_and_not_sent_or_sent_and_not_declared():
    frr = peer_up(PE, open_message(add_path=3), open_message(add_path=3)) + monitoring(PE, ROUTE)
    gobgp = monitoring("0.0.0.0", announce(ad_nlri(path_id=7)), peer_type=wire.LOC_RIB)
    assert [(route.rd, route.path_id) for route in events_of(frr, gobgp)[1:]] == [
        (f"{PE}:1", 0),
        (f"{PE}:1", 7),
    ]


def test_route_mirroring():
    warnings = []
    good, errored = events_of(
        mirroring(PE, wire.KEEPALIVE),
        mirroring(PE, ROUTE, flags=wire.POST_POLICY),
        mirroring(PE, ROUTE, information=0),
        mirroring(PE, information=1),
        tally=Tally(warnings.append),
    )
    assert good.peer == errored.peer == Peer(PE, View.ADJ_RIB_IN_PRE)
    assert (good.attributes.next_hop, errored.attributes) == (PE, None)
    assert warnings == [f"the router lost mirrored messages from {PE}"]


def test_faulty_and_unknown_messages_are_skipped_and_cannot_flood():
    warnings = []
    tally = Tally(warnings.append)
    faulty = monitoring(PE, announce(ad_nlri()[:-1])) + monitoring(PE, ROUTE[:-3]) + wire.bmp(2, b"short")
    assert len(events_of(faulty * 100 + wire.bmp(200, b"new") + monitoring(PE, ROUTE), tally=tally)) == 1
    assert (tally.skipped["malformed messages"], len(warnings)) == (300, MAX_WARNINGS + 1)


@pytest.mark.parametrize("junk", [b"G", b"\x03\x7f\xff\xff\xff\x00", b"\x03\x00\x00\x00\x05\x00", bytes(100)])
def test_junk_is_refused_at_its_header_after_what_came_before(junk):
    good = monitoring(PE, ROUTE)
    inlet = Inlet(Tally())
    batches = inlet.drain(map(BmpDecoder(inlet).feed, [good + junk]))
    assert count_events(next(batches).events) == 1
    with pytest.raises(InputError, match=f"byte {len(good)}"):
        next(batches)


def test_a_stream_cut_short_warns():
    warnings = []
    decoder = BmpDecoder(Inlet(Tally(warnings.append)))
    decoder.feed(initiation() + monitoring(PE, ROUTE)[:-1])
    decoder.finish()
    assert warnings == [f"the BMP stream is cut short inside the message at byte {len(initiation())}"]


def test_the_number_of_tables_is_bounded(monkeypatch):
    monkeypatch.setattr(bmp, "MAX_TABLES", 3)
    peers = [f"192.0.2.{number}" for number in range(4)]
    assert len(events_of(*(monitoring(peer, ROUTE) + peer_down(peer) for peer in peers))) == 8
    with pytest.raises(InputError, match="more than 3 peer tables"):
        events_of(*(monitoring(peer, ROUTE) for peer in peers))
