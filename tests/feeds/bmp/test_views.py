"""Which of a router's views counts, and the views that are known to be wrong."""

import pytest

from support import wire
from support.feeds import FRR, LAB, Reading
from support.wire import END_OF_RIB, POST_POLICY, announce, es_nlri, initiation, monitoring, open_message

PEER, OTHER = "192.0.2.101", "192.0.2.102"
ROUTES = [announce(es_nlri(originator=f"192.0.2.{pe}")) for pe in (1, 2)]
WITHDRAWAL = wire.withdraw(es_nlri())


def before(*messages, peer=PEER, time=1000):
    return b"".join(monitoring(peer, message, time=time) for message in messages)


def after(*messages, peer=PEER):
    return b"".join(monitoring(peer, message, flags=POST_POLICY, time=1000) for message in messages)


def test_a_recording_of_frrs_pre_policy_view():
    reading = Reading(LAB / "frr-pre-policy.pcap")
    assert (reading.pes(), reading.warnings) == ([1, 2, 3], [])


def test_a_post_policy_end_of_rib_alone_takes_nothing_over():
    assert Reading(
        initiation() + before(*ROUTES) + after(END_OF_RIB) + before(WITHDRAWAL, time=1100)
    ).pes() == [2]
    assert Reading(initiation() + after(END_OF_RIB) + before(*ROUTES, time=1100)).pes() == [1, 2]


def test_it_ends_the_pre_policy_dump_of_a_new_connection():
    stream = initiation() + before(*ROUTES) + initiation() + before(ROUTES[0]) + after(END_OF_RIB)
    assert Reading(stream).pes(until=1000) == [1]


@pytest.mark.parametrize("order", [1, -1])
def test_where_that_view_is_reported_an_empty_table_means_that_policy_rejects_all(order):
    peers = [
        before(ROUTES[0]) + after(END_OF_RIB),
        before(ROUTES[1], peer=OTHER) + after(ROUTES[1], END_OF_RIB, peer=OTHER),
    ]
    assert Reading(initiation() + b"".join(peers[::order])).pes() == [2]


GOBGP, FRR_8 = initiation("GoBGP", "3.10.0"), initiation("spine", "FRRouting 8.4.4")
WITH_ADD_PATH = wire.peer_up(PEER, open_message(add_path=3), open_message(add_path=3))


@pytest.mark.parametrize(
    ("stream", "warning"),
    [
        (GOBGP + after(*ROUTES), "never withdraws"),
        (GOBGP + WITH_ADD_PATH + before(*ROUTES), "with ADD-PATH"),
        (GOBGP + before(*ROUTES, wire.withdraw(es_nlri(path_id=1))), "with ADD-PATH"),
        (GOBGP + before(*ROUTES), None),
        (GOBGP + monitoring("0.0.0.0", announce(es_nlri(path_id=1)), peer_type=wire.LOC_RIB), None),
        (FRR_8 + after(WITHDRAWAL, WITHDRAWAL), "until BMP reconnects"),
        (FRR_8 + before(WITHDRAWAL), "soft-reconfiguration"),
        (FRR_8 + after(*ROUTES, WITHDRAWAL, WITHDRAWAL), None),
        (initiation() + after(WITHDRAWAL), None),
    ],
)
def test_a_view_that_is_known_to_be_wrong_gives_one_warning(stream, warning):
    assert [warning in each for each in Reading(stream).warnings] == [True] * bool(warning)


@pytest.mark.parametrize("name", ["rr2.bmp", "pe1.bmp", "rr2-bmp.pcap"])
def test_sound_recordings_give_none(name):
    assert Reading(FRR / name).warnings == []
