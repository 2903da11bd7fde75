"""Small inputs that ask for more than any machine has."""

import bz2
import gzip
import tracemalloc

import pytest
import zstandard

from evpn_df._feeds.tally import Tally
from evpn_df._replay.recording import read_recordings
from support import wire
from support.process import FABRIC, run

EVERY_TAG = "1-4294967294"
RECORDING = FABRIC / "rr2.bmp"


@pytest.fixture
def bounded():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 << 20


@pytest.mark.parametrize(
    "command",
    [
        ["replay", RECORDING],
        ["serve", "--grpc", "127.0.0.1:0"],
    ],
    ids=lambda command: command[0],
)
def test_every_tag_is_refused_with_the_limit(command):
    done = run(*command, "--tags", EVERY_TAG)
    assert done.returncode == 2
    assert "at most 1,048,576" in done.stderr


def padded_bmp():
    return wire.initiation(), wire.bmp(1, bytes(60_000))


def padded_mrt():
    return wire.bgp4mp(1, "192.0.2.1", wire.KEEPALIVE), wire.mrt(1, 12, 1, bytes(60_000))


def padded_capture():
    return wire.pcap([]), wire.pcap([(1, bytes(60_000))])[24:]


def padded_json_lines():
    return b"#\n", b"#" * 60_000 + b"\n"


@pytest.mark.parametrize(
    ("compress", "content"),
    [
        (gzip.compress, padded_bmp),
        (bz2.compress, padded_mrt),
        (zstandard.compress, padded_capture),
        (gzip.compress, padded_json_lines),
    ],
)
def test_valid_records_without_end_are_streamed(tmp_path, bounded, compress, content):
    """These expand to 48 MB, which is past the bound. Zeros are refused at once, as tests/feeds shows."""
    start, record = content()
    path = tmp_path / "recording"
    path.write_bytes(compress(start) + compress(record * 8) * 100)
    recordings = read_recordings([path], Tally())
    list(recordings)
    assert recordings.bytes_read == path.stat().st_size
