"""Journal files: the stored format, torn tails and damage."""

import gzip
import shutil
import struct
from zlib import crc32

import pytest
import zstandard

from evpn_df._election.summary import summarise
from evpn_df._engine.engine import Engine
from evpn_df._feeds.recording_file import STANDARD_INPUT, RecordingFile
from evpn_df._feeds.tally import Tally
from evpn_df._journal.reading import read_checkpoint, read_journal
from evpn_df._journal.records import JournalEncoder
from evpn_df._model.checkpoint import Checkpoint
from evpn_df._model.errors import InputError
from evpn_df._model.events import AcState, Batch, Reconfigure
from evpn_df._model.tags import TagSet
from evpn_df._replay.recording import read_recordings
from evpn_df._replay.replay import Replay
from support.journal import CONFIG, FIRST_FILE, HASHED, SECOND_FILE, START
from support.messages import numbered_esi
from support.process import DATA, FABRIC
from support.routes import ESI, PE1, PE2, Bench, ad, config, dfs, es

FIXTURE = DATA / "journal-v1"
FIRST, SECOND = ((FIXTURE / f"0000000{number}.journal").read_bytes() for number in (1, 2))


def read(data, warnings=None):
    file = RecordingFile(STANDARD_INPUT, Tally(None if warnings is None else warnings.append))
    file.load(iter([data[start : start + 1000] for start in range(0, len(data), 1000)]))
    return list(read_journal(file))


def frame_ends(data):
    """As docs/journal.md lays a file out."""
    assert data[:15] == b"\x89evpn-df\r\n\x1a\n\x00\x00\x00"
    ends = [16]
    while (start := ends[-1]) < len(data):
        marker, _, _, length, payload_sum, header_sum = struct.unpack_from("!2sBBIII", data, start)
        ends.append(start + 16 + length)
        sums = crc32(data[start + 16 : ends[-1]]), crc32(data[start : start + 12])
        assert (marker, (payload_sum, header_sum)) == (b"\xdf\x85", sums)
    return ends


def frame(kind, payload, encoding=0):
    fields = struct.pack("!2sBBII", b"\xdf\x85", kind, encoding, len(payload), crc32(payload))
    return fields + struct.pack("!I", crc32(fields)) + payload


def test_version_1_is_read_event_for_event():
    checkpoint, *batches = read_recordings([FIXTURE], Tally(pytest.fail))
    assert (checkpoint.time, checkpoint.config, batches) == (START, CONFIG, FIRST_FILE + SECOND_FILE)
    assert len({type(event) for batch in batches for event in batch.events}) == 18


@pytest.mark.parametrize("path", [FIXTURE, FIXTURE / "00000002.journal"])
def test_version_1_gives_its_decisions_from_the_start_or_from_a_later_checkpoint(path):
    replay = Replay(on_refusal=pytest.fail)
    changes = list(replay.run(read_recordings([path], Tally(pytest.fail))))
    before_drain = summarise(changes[-1].before)
    # RFC 9785 §4.2: 400 beats 200, except on the two tags that elect the lowest.
    assert dfs(before_drain) == {tag: PE1 if tag <= 8 else PE2 for tag in range(1, 11)}
    drained, down = (summarise(replay.engine.state(esi)) for esi in (ESI, HASHED))
    assert (drained.local.drained, drained.local.administrative.preference, drained.stale) == (
        True,
        400,
        True,
    )
    assert (down.candidates, down.local.down_tags) == ((PE2,), "3,5-6")
    assert [(each.name, each.routes, each.stale_routes) for each in replay.engine.sources()] == [
        ("bmp:rr", 203, 203)
    ]


def test_a_large_checkpoint_comes_back_whole_from_small_pieces():
    esis = [numbered_esi(number) for number in range(1, 400)]
    bench = Bench().send(
        *(es(PE1, esi=esi) for esi in esis),
        *(ad(PE1, tag, esi=esi) for esi in esis for tag in range(1, 20)),
        *(ad(PE1, tag, esi=esis[0]) for tag in range(20, 9000)),
    )
    pieces = list(JournalEncoder().checkpoint(bench.engine.checkpoint()))
    assert len(frame_ends(b"".join(pieces))) - 1 == len(pieces) > 5
    restored = Engine.restore(read_checkpoint(gzip.compress(b"".join(pieces), 1)))
    assert restored.checkpoint() == bench.engine.checkpoint()
    assert restored.states() == bench.engine.states()


def test_a_file_cut_anywhere_gives_its_whole_records_and_a_warning():
    ends = frame_ends(FIRST)
    for size in range(ends[4], len(FIRST), 7):
        warnings = []
        whole = sum(end <= size for end in ends[5:]) + 1
        assert read(FIRST[:size], warnings)[1:] == FIRST_FILE[:whole]
        assert len(warnings) == (size not in ends)


@pytest.mark.parametrize("tail", [bytes(5000), b"\xdf\x85 half a record" * 9])
def test_what_a_power_cut_leaves_after_the_last_record_is_dropped(tail):
    warnings = []
    assert read(FIRST + tail, warnings)[1:] == FIRST_FILE
    assert warnings == [f"the journal is cut short: the unfinished record at byte {len(FIRST):,} is dropped"]


def test_a_changed_bit_before_the_last_record_is_named_by_its_frame():
    ends = frame_ends(SECOND)
    for offset in range(16, ends[-2], 11):
        changed = SECOND[:offset] + bytes([SECOND[offset] ^ 1 << offset % 8]) + SECOND[offset + 1 :]
        with pytest.raises(
            InputError, match=f"damaged at byte {max(end for end in ends if end <= offset):,}:"
        ):
            read(changed)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FIRST[:15] + b"\x03" + FIRST[16:], "format version 3"),
        (FIRST[:100], "holds no state"),
        (FIRST[:16] + frame(4, b"\x90"), "does not open with a checkpoint"),
        (FIRST + frame(4, b"\x93\x01\x02"), "cannot be read"),
        (FIRST + frame(9, b""), "kind 9"),
        (FIRST + frame(4, b"\x28\xb5\x2f\xfd\xa0\xff\xff\xff\xff", 1), "expands to more than"),
        (FIRST + frame(4, zstandard.compress(bytes(999))[:-2], 1), "does not expand"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_says_why(data, message):
    with pytest.raises(InputError, match=message):
        read(data)


@pytest.mark.parametrize(
    "batch",
    [
        Batch(float("nan"), "x", []),
        Batch(START, "x", [es("router")]),
        Batch(START, "x", [es(PE1, esi="00")]),
        Batch(START, "x", [ad(PE1, 1), ad(PE1, 1 << 32)]),
        Batch(START, "x", [es(PE1, "highest-preference", 70000)]),
        Batch(START, "x", [AcState(ESI, TagSet(((9, 1),)), True)]),
    ],
)
def test_values_that_no_agent_writes_never_reach_the_engine(batch):
    with pytest.raises(InputError, match="no agent wrote this journal"):
        read(FIRST + JournalEncoder().batch(batch))


def test_missing_batches_between_files_are_a_gap_and_the_next_checkpoint_takes_over(tmp_path):
    shutil.copytree(FIXTURE, tmp_path, dirs_exist_ok=True)
    (tmp_path / "00000001.journal").write_bytes(FIRST[: frame_ends(FIRST)[-2]])
    warnings = []
    records = list(read_recordings([tmp_path], Tally(warnings.append)))
    assert [index for index, each in enumerate(records) if isinstance(each, Checkpoint)] == [
        0,
        len(FIRST_FILE),
    ]
    assert ["00000002.journal: the recording has a gap" in each for each in warnings] == [True]


def test_batches_beside_an_unfinished_checkpoint_carry_on_from_the_file_before(tmp_path):
    shutil.copytree(FIXTURE, tmp_path, dirs_exist_ok=True)
    (tmp_path / "00000002.journal").write_bytes(SECOND[: frame_ends(SECOND)[2]])
    assert list(read_recordings([tmp_path], Tally(pytest.fail)))[1:] == FIRST_FILE + SECOND_FILE[:1]


@pytest.mark.parametrize("mode", ["", 'local.address = "192.0.2.9"'], ids=["observer", "pe"])
def test_a_routers_history_gives_the_same_decisions_from_any_checkpoint(mode):
    segments = (f'[[segment]]\nesi = "00:aa:bb:cc:dd:0{number}:00:00:00:01"' for number in (1, 2, 3))
    configuration = config("\n".join((mode, *segments)))
    batches = list(read_recordings([FABRIC / "rr2.bmp"], Tally()))
    engine, encoder = Bench(configuration, batches[0].time).engine, JournalEncoder()
    files, changes = {}, []
    for index, batch in enumerate(batches):
        if index % 9 == 0:
            files[index] = [*encoder.checkpoint(engine.checkpoint()), *map(encoder.batch, batches[index:])]
        changes.append(engine.apply(batch).changes)
    assert sum(map(len, changes)) > 5
    for index, pieces in files.items():
        checkpoint, *rest = read(b"".join(pieces))
        restored = Engine.restore(checkpoint)
        assert [restored.apply(batch).changes for batch in rest] == changes[index:]


def test_the_loosest_configuration_of_version_1_is_still_read():
    """A rule that refuses any of this belongs to `AgentConfig`, which is never stored."""
    loosest = config(f"""
        tags = "1-1048576"
        wait_for = ["", "*"]
        local = {{ address = "::", next_hop = "0.0.0.0" }}
        timers = {{ wait = 0, boot = 0, hold = 86400, skew = 86400, sync = 0, startup = 0 }}
        service = [{{ tags = "4294967294", vni = 0, evi = 16777215, label = 1048575 }}]
        pe = [{{ address = "::", algorithms = [], ignores = [] }}]
        [limits]
        segments = 1
        routes_per_source = 1
        peers_per_source = 1
        sources = 1
        connections = 1
        subscribers = 1
        message_bytes = 65536
        journal_bytes = 262144
        [[segment]]
        esi = "{ESI}"
        preference = 0
        dont_preempt = true
        ac_df = true
        port_active = true
        virtual = true
        port = ""
        override = [{{ tags = "4294967294", algorithm = "lowest-preference" }}]
        track = [{{ port = "", decrement = 0 }}, {{ port = "", decrement = 65535 }}]
    """)
    batch = Batch(START, "agent", [Reconfigure(loosest)])
    assert read(FIRST + JournalEncoder().batch(batch))[-1] == batch
