import gzip
import resource
from itertools import permutations
from random import Random

import pytest

from evpn_df._model.errors import InputError
from support import wire
from support.feeds import LAB, Reading
from support.process import run
from support.wire import bgp4mp, es_nlri

PEER = "192.0.2.101"


def dump(time, *pes, peers=(PEER,), collector="0.0.0.0"):
    entry = [wire.rib_entry(0, "192.0.2.1")]
    routes = (wire.rib_generic(time, es_nlri(originator=f"192.0.2.{pe}"), entry) for pe in pes)
    return wire.peer_index_table(time, peers, collector) + b"".join(routes)


def update(time, pe, *, withdrawn=False, **ends):
    route = es_nlri(originator=f"192.0.2.{pe}")
    return bgp4mp(time, PEER, wire.withdraw(route) if withdrawn else wire.announce(route), **ends)


def test_the_files_of_gobgp_in_any_order():
    files = sorted((LAB / "gobgp-rotated").iterdir())
    for seed in range(20):
        reading = Reading(*Random(seed).sample(files, len(files)))
        assert (reading.pes(), {batch.source for batch in reading.batches}) == ([1, 2], {"mrt"})


def test_dumps_fall_into_place_within_an_update_file():
    """PE 3 left without a trace, as when GoBGP loses a peer. The dump of a second goes before its updates."""
    updates = update(10, 3) + update(60, 4) + update(90, 1, withdrawn=True)
    for files in permutations(
        [dump(5, 1), updates, dump(60, 1, 2), update(90, 1) + update(95, 2, withdrawn=True)]
    ):
        reading = Reading(*files)
        assert [reading.pes(until) for until in (9, 59, 60, 90, None)] == [
            [1],
            [1, 3],
            [1, 2, 4],
            [1, 2, 4],
            [1, 4],
        ]


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
def test_a_newest_dump_that_is_cut_off_anywhere_replaces_nothing(compress):
    newest = compress(dump(100, 1, 2))
    whole_route = len(dump(100, 1)) if compress is bytes else None
    for size in set(range(len(newest))) - {whole_route}:
        reading = Reading(newest[:size], dump(10, 1, 2, 3), update(50, 3, withdrawn=True))
        assert (reading.pes(), bool(reading.warnings)) == ([1, 2], True), size


def test_a_dump_without_evpn_replaces_nothing():
    reading = Reading(update(10, 1), dump(20) + wire.mrt(20, 13, 2, bytes(7)))
    assert (reading.pes(), len(reading.warnings)) == ([1], 1)


def test_files_that_are_all_empty_are_an_error():
    with pytest.raises(InputError, match="this is empty"):
        Reading(b"", b"")


@pytest.mark.parametrize(
    "files",
    [
        (dump(10, 1), dump(10, 2)),
        (dump(10, 1, collector="192.0.2.8"), dump(20, 2, collector="192.0.2.9")),
        (dump(10, 1), dump(20, 2, peers=["192.0.2.102"])),
        (update(10, 1) + update(30, 1), update(20, 1, withdrawn=True) + update(40, 2)),
        (update(10, 1), update(20, 2, local="192.0.2.9") + update(20, 1, withdrawn=True, local="192.0.2.9")),
    ],
)
def test_the_files_of_two_routers_stay_apart(files):
    reading = Reading(*files)
    assert (reading.pes(), {batch.source for batch in reading.batches}) == ([1, 2], {"mrt", "mrt#2"})


def test_more_files_than_may_be_open(tmp_path):
    for minute in range(100):
        (tmp_path / str(minute)).write_bytes(update(60 + 60 * minute, 1, withdrawn=minute % 2 == 0) * 200)
    done = run(
        "replay", *tmp_path.iterdir(), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (40, 40))
    )
    assert (done.returncode, "Read 20,000 messages" in done.stderr) == (0, True), done.stderr
