"""What the fuzzer calls. Each target decodes bytes and elects on the result; only the decoding may refuse."""

import tempfile
import tomllib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import fuzz_seeds as seeds
import msgspec
from google.protobuf.message import DecodeError
from pygnmi.spec.v080 import gnmi_pb2

from evpn_df._analysis.audit import audit
from evpn_df._analysis.explanation import explain
from evpn_df._analysis.routers.hearing import from_output_alone
from evpn_df._analysis.what_if import Supposition, suppose
from evpn_df._api.change_summary import summarise_change
from evpn_df._api.segments import write_causes, write_moves, write_segment
from evpn_df._cli.text.audit import audit_lines
from evpn_df._cli.text.explain import explanation_lines
from evpn_df._cli.text.what_if import effect_lines
from evpn_df._feeds.bgp import messages as bgp
from evpn_df._feeds.gnmi.decoder import MODELS, GnmiDecoder
from evpn_df._feeds.show.reading import read_show
from evpn_df._feeds.tally import Tally
from evpn_df._journal.frames import PREAMBLE, Framer, Kind
from evpn_df._model.attributes import Attributes
from evpn_df._model.checkpoint import Checkpoint
from evpn_df._model.config.document import from_table
from evpn_df._model.config.election import Config
from evpn_df._model.errors import InputError
from evpn_df._model.esi import parse_esi
from evpn_df._model.events import Batch, SingleEvent, single_events
from evpn_df._model.routes import NO_PEER, EsRoute
from evpn_df._model.tags import check_electable, parse_tags
from evpn_df._replay.recording import read_recordings
from evpn_df._replay.replay import Replay
from evpn_df.v1 import state_pb2
from support import scanning

_PE = from_table(
    tomllib.loads(f"""
        local.address = "192.0.2.1"
        service = [{{tags = "1-4", vni_base = 10000}}, {{tags = "7-8", type = "vlan-bundle", evi = 7}}]
        [[segment]]
        esi = "{seeds.ESI}"
        tags = "1-8"
        algorithm = "highest-preference"
        dont_preempt = true
        ac_df = true
        fast_recovery = true
        port = "eth0"
    """),
    Config,
)
_FRAMER = Framer()
_DIRECTORY = tempfile.TemporaryDirectory(prefix="evpn-df-fuzz-")


def _until_refused(records: Iterator[Batch | Checkpoint]) -> list[Batch | Checkpoint]:
    taken = []
    with suppress(InputError):
        for record in records:
            taken.append(record)
    return taken


def _elect(records: Iterable[Batch | Checkpoint], config: Config | None) -> int:
    """Run the engine and all that reports on it. Gives the number of changes."""
    changes = list(Replay(config).run(records))
    for change in changes:
        msgspec.json.encode(summarise_change(change))
        update = state_pb2.SegmentUpdate()
        write_causes(update, change)
        write_moves(update, change)
        if change.after:
            write_segment(update.segment, change.after, compact=False)
    return sum(change.after is not None and len(change.after.candidates) > 1 for change in changes)


def _decode_and_elect(decode: Callable[[bytes], Iterator[Batch | Checkpoint]], data: bytes) -> int:
    records = _until_refused(decode(data))
    # What the engine takes goes to the journal too.
    for record in records:
        stored = list(single_events(record.events)) if isinstance(record, Batch) else record
        kind = list[SingleEvent] if isinstance(record, Batch) else Checkpoint
        msgspec.msgpack.decode(msgspec.msgpack.encode(stored), type=kind)
    return _elect(records, _PE if len(data) % 2 and decode is not _journal else None)


def _tally() -> Tally:
    def check(warning: str) -> None:
        assert warning.isprintable(), warning

    return Tally(check)


def _bgp(data: bytes) -> Iterator[Batch]:
    """A session's stream, from its OPEN or from Established on."""
    data = data if data[18:19] == bytes((bgp.OPEN,)) else scanning.ESTABLISHING + data
    scanning.compare(partial(scanning.live_bgp, data), 7 + len(data) % 97)
    session = scanning.session(_tally())
    for time, start in enumerate(range(0, len(data), 256), seeds.TIME):
        yield Batch(time, "bgp", session.receive(data[start : start + 256], time))
    assert session.ending.isprintable()


def _scanned(data: bytes) -> Iterator[Batch | Checkpoint]:
    """The scanner must agree with the Python decoders, wherever the reads end."""
    scanning.compare(partial(scanning.recording, data), 7 + len(data) % 97)
    return _recording(data)


def _recording(data: bytes) -> Iterator[Batch | Checkpoint]:
    path = Path(_DIRECTORY.name, "recording")
    path.write_bytes(data)
    yield from read_recordings([path], _tally())


def _journal(data: bytes) -> Iterator[Batch | Checkpoint]:
    """A piece that starts with a kind of frame gets true checksums, which no fuzzer could find."""
    pieces = [
        _FRAMER.frame(Kind(piece[0]), piece[1:]) if piece and piece[0] in list(Kind) else piece
        for piece in data.split(seeds.SEPARATOR)
    ]
    return _recording(PREAMBLE + b"".join(pieces))


def _gnmi(data: bytes) -> Iterator[Batch]:
    """An octet that picks the model and the mode, and then responses. An empty one subscribes anew."""
    choice = int.from_bytes(data[:1])
    decoder = GnmiDecoder(MODELS["openconfig" if choice & 1 else "srlinux"], _tally(), sampled=choice & 2 > 0)
    for time, message in enumerate(data[1:].split(seeds.SEPARATOR), seeds.TIME):
        if message:
            with suppress(DecodeError):
                decoder.take(gnmi_pb2.SubscribeResponse.FromString(message))
        else:
            decoder.take_all_refreshed()
            decoder.resubscribe()
        yield Batch(time, "gnmi", decoder.events({seeds.ESI}))


def text(data: bytes) -> int:
    """An ESI on the first line, and tags after it. Each must also read back from how it is printed."""
    first, _, rest = data.decode(errors="replace").partition("\n")
    try:
        esi, tags = parse_esi(first), check_electable(parse_tags(rest))
    except InputError as error:
        assert str(error).isprintable(), error
        return 0
    assert (parse_esi(esi), parse_tags(str(tags))) == (esi, tags)
    routes = [EsRoute(NO_PEER, esi, "0:0", pe, Attributes(pe)) for pe in ("192.0.2.1", "192.0.2.2")]
    return _elect([Batch(seeds.TIME, "text", routes)], Config(tags=tags))


def show(data: bytes) -> int:
    """A terminal log, through all three questions."""
    try:
        shown = read_show(data, "log", lambda warning: None)
    except InputError:
        return 0
    situation = from_output_alone(shown, Config(), None)
    answer = audit(situation)
    msgspec.json.encode(answer)
    lines = list(audit_lines(answer, situation.names, detail=True))
    for esi in sorted(situation.testimony.witnesses)[:2]:
        lines += explanation_lines(explain(situation, esi), True, situation.names)
    contested = [each for each in situation.states() if len(each.candidates) > 1]
    for state in contested[:2]:
        effect = suppose(situation, Supposition(failed=state.result.pes[:1]), [state.esi])
        lines += effect_lines(effect, situation.names, detail=False)
    assert all(line.isprintable() for line in lines), lines
    return len(contested)


class Target(NamedTuple):
    run: Callable[[bytes], int]
    """Gives the number of contested elections, which shows that an input reached the engine."""
    seeds: Callable[[], list[bytes]]


TARGETS = {
    "bgp": Target(partial(_decode_and_elect, _bgp), seeds.bgp),
    "bmp": Target(partial(_decode_and_elect, _scanned), seeds.bmp),
    "mrt": Target(partial(_decode_and_elect, _scanned), seeds.mrt),
    "capture": Target(partial(_decode_and_elect, _scanned), seeds.capture),
    "jsonl": Target(partial(_decode_and_elect, _recording), seeds.jsonl),
    "journal": Target(partial(_decode_and_elect, _journal), seeds.journal),
    "gnmi": Target(partial(_decode_and_elect, _gnmi), seeds.gnmi),
    "show": Target(show, seeds.show),
    "text": Target(text, seeds.text),
}
