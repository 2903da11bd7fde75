import bz2
import gzip
import io
import sys
import tracemalloc
from collections import Counter
from pathlib import Path

import pytest
import zstandard

from evpn_df._feeds.tally import Tally
from evpn_df._model.errors import InputError
from evpn_df._replay.recording import read_recordings
from support import wire
from support.feeds import FRR, Reading, spelled_out
from support.wire import ad_nlri, announce, monitoring

PE = "192.0.2.1"
NAMES = ["rr2.bmp", "rr2.mrt", "rr2-bgp.pcap", "rr2-bmp.pcap"]
COMPRESSORS = [gzip.compress, bz2.compress, zstandard.compress]


def reports(*times):
    return wire.initiation() + b"".join(monitoring(PE, announce(ad_nlri()), time=time) for time in times)


def times_of(reading):
    return [batch.time for batch in reading.batches for _ in batch.events]


@pytest.mark.parametrize("compress", COMPRESSORS)
@pytest.mark.parametrize("name", NAMES)
def test_compressed_files_of_several_members(name, compress):
    data = (FRR / name).read_bytes()
    reading = Reading(compress(data[:5]) + compress(data[5:5000]) + compress(data[5000:]))
    assert (reading.events, reading.warnings) == (Reading(data).events, [])


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_a_compressed_file_cut_short_yields_what_it_holds(compress):
    whole = compress(reports(*range(1, 12000)))
    reading = Reading(whole[: len(whole) * 9 // 10])
    assert 4000 < len(reading.routes) < 12000
    assert "data is cut short" in reading.warnings[0]


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_damaged_compression_is_named(compress):
    with pytest.raises(InputError, match=r"recording-0: the \w+ data is damaged"):
        Reading(compress(reports(*range(1, 9))) + b"not another member")


@pytest.mark.parametrize("compress", COMPRESSORS)
@pytest.mark.parametrize(
    "start", [b"", reports(1), wire.bgp4mp(1, PE, wire.KEEPALIVE), wire.pcap([]), wire.pcapng([])]
)
def test_a_file_that_expands_into_zeros_is_refused_in_bounded_memory(compress, start):
    bomb = compress(start) + compress(bytes(1 << 22)) * 2000
    tracemalloc.start()
    try:
        with pytest.raises(InputError):
            Reading(bomb)
        assert tracemalloc.get_traced_memory()[1] < 20 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", NAMES)
def test_a_file_cut_short_yields_what_it_holds(name):
    data = (FRR / name).read_bytes()
    reading = Reading(data[: len(data) // 2])
    assert Counter() < Counter(reading.routes) < Counter(Reading(data).routes)
    assert "cut short" in reading.warnings[0]


@pytest.mark.parametrize("name", NAMES)
def test_damage_is_reported_after_all_that_precedes_it(name, tmp_path):
    path = tmp_path / name
    path.write_bytes((FRR / name).read_bytes() + b"\xee" * 100)
    batches = []
    with pytest.raises(InputError, match=f"^{path}: byte {(FRR / name).stat().st_size:,}"):
        batches.extend(read_recordings([path], Tally()))
    assert spelled_out(batches) == Reading(FRR / name).batches


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "this is empty"),
        (wire.KEEPALIVE, "bare BGP messages"),
        (b"update " + wire.KEEPALIVE.hex().encode(), "hex dump"),
        (b"0000  " + wire.KEEPALIVE.hex(" ").encode(), "hex dump"),
        (b"\x89PNG\r\n\x1a\n" + bytes(40), "unknown format"),
        (Path("/nonexistent/a.pcap"), "No such file"),
        (Path(__file__).parent, "directory"),
    ],
)
def test_what_is_no_recording_says_so(content, message):
    with pytest.raises(InputError, match=message):
        Reading(content)


def test_standard_input_and_progress(monkeypatch):
    path = FRR / "rr2.mrt"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(path.read_bytes()))))
    piped, stored = read_recordings([Path("-")], Tally()), read_recordings([path], Tally())
    assert (piped.total_bytes, stored.total_bytes, stored.bytes_read) == (None, path.stat().st_size, 0)
    assert spelled_out(piped) == spelled_out(stored)
    assert stored.bytes_read == stored.total_bytes


def test_time_never_runs_backwards_and_untimed_messages_take_their_neighbours():
    assert times_of(Reading(reports(0, 50, 0, 40, 60))) == [50, 50, 50, 50, 50, 60]
    assert times_of(Reading(reports(0, 0))) == [0, 0, 0]
    assert times_of(Reading(reports(70), reports(0))) == [70] * 4


@pytest.mark.parametrize("stamp", [1, 9000])
def test_leading_peer_messages_do_not_set_the_clock(stamp):
    stream = wire.peer_down(PE, time=stamp) + wire.peer_up(PE, time=stamp)
    stream += monitoring(PE, announce(ad_nlri()), time=500) + wire.peer_down(PE, time=600)
    assert times_of(Reading(stream)) == [500, 500, 500, 600]


def test_files_merge_by_time_and_keep_their_sources_apart():
    reading = Reading(reports(10, 30), reports(20, 40), reports(50))
    routes = [(batch.time, batch.source) for batch in reading.batches if batch.events[0] in reading.routes]
    assert routes == [
        (10, "bmp:router"),
        (20, "bmp:router#2"),
        (30, "bmp:router"),
        (40, "bmp:router#2"),
        (50, "bmp:router#3"),
    ]


def test_a_warning_names_its_own_file():
    (warning,) = Reading(reports(10, 30, 50)[:-1], reports(20, 40)).warnings
    assert "recording-0: " in warning
