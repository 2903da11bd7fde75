"""Inputs that once hung, or raised something other than InputError."""

import fuzz_seeds
import msgspec
import pytest

from evpn_df._journal.frames import PREAMBLE, Framer, Kind
from evpn_df._journal.reading import read_checkpoint
from evpn_df._model.errors import InputError
from support.process import run_json


@pytest.fixture
def frames():
    """Those of a journal with segments, as a kind and what it holds, for a test to alter."""
    pieces = fuzz_seeds.journal()[2].split(fuzz_seeds.SEPARATOR)
    return [(Kind(piece[0]), piece[1:] and msgspec.msgpack.decode(piece[1:])) for piece in pieces]


def journal(frames):
    encode = msgspec.msgpack.encode
    return PREAMBLE + b"".join(Framer().frame(kind, held and encode(held)) for kind, held in frames)


def test_a_journal_whose_service_has_no_tags(frames):
    frames[0][1]["checkpoint"]["config"]["service"][0]["tags"] = [[]]
    with pytest.raises(InputError, match=r"damaged at byte 16: .*no tags"):
        read_checkpoint(journal(frames))


def test_a_journal_whose_local_address_is_malformed(frames):
    frames[0][1]["checkpoint"]["config"]["local"].update(address="192.0.2.", router_id=None)
    with pytest.raises(InputError, match="damaged at byte 16"):
        read_checkpoint(journal(frames))


def test_a_journal_with_deadlines_that_nothing_waits_for(frames, tmp_path):
    frames[0][1]["checkpoint"]["pe"].update(awaited=[], startup_deadline=1.0)
    segments, *_ = next(held for kind, held in frames if kind is Kind.CHECKPOINT_PART)
    segments[0]["local"].update(state="DF_DONE", deadline=1.0)
    (tmp_path / "odd").write_bytes(journal(frames))
    assert len(run_json("replay", tmp_path / "odd")["segments"]) == len(segments)
