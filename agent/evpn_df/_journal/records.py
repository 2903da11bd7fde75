"""What a journal's frames hold, in MessagePack: batches, and a checkpoint cut into small parts."""

from collections.abc import Iterator
from typing import TypeVar

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from evpn_df._journal.frames import PREAMBLE, Frame, Framer, Kind, damaged
from evpn_df._model.checkpoint import Checkpoint, HeldAdRoutes, SegmentRecord
from evpn_df._model.esi import Esi
from evpn_df._model.events import Batch, SingleEvent, single_events
from evpn_df._model.routes import AdPath, Peer

_T = TypeVar("_T")

_ROUTES_PER_PART = 4096
_RECORD_COST = 16
"""What a segment, or a group of routes, costs to write, counted in routes."""


class Opening(Struct, frozen=True):
    """A file's first frame. The checkpoint's segments follow in parts."""

    position: int
    """How many batches the agent had applied, over all its runs. It tells whether a file carries on from another."""
    checkpoint: Checkpoint


class _Batch(Struct, array_like=True):
    time: float
    source: str
    events: list[SingleEvent]


class _Group(Struct, array_like=True, gc=False):
    esi: Esi
    source: str
    peer: Peer
    stale: bool
    paths: list[int]


class _Part(Struct, array_like=True):
    """Most A-D paths recur on many segments, so each is stored once, and numbered in order of appearance."""

    segments: list[SegmentRecord] = []
    paths: list[AdPath] = []
    groups: list[_Group] = []


class JournalEncoder:
    def __init__(self) -> None:
        self._frame = Framer().frame
        self._encode = msgspec.msgpack.Encoder().encode

    def batch(self, batch: Batch) -> bytes:
        return self._frame(
            Kind.BATCH, self._encode(_Batch(batch.time, batch.source, list(single_events(batch.events))))
        )

    def checkpoint(self, checkpoint: Checkpoint, position: int = 0) -> Iterator[bytes]:
        """The start of a file, in pieces that are quick to make. Batches may be written between them."""
        opening = Opening(position, replace(checkpoint, segments=[]))
        yield PREAMBLE + self._frame(Kind.OPENING, self._encode(opening))
        for part in _parts(checkpoint.segments):
            yield self._frame(Kind.CHECKPOINT_PART, self._encode(part))
        yield self._frame(Kind.CHECKPOINT_END, b"")


def _parts(segments: list[SegmentRecord]) -> Iterator[_Part]:
    numbers: dict[int, int] = {}
    part, cost = _Part(), 0
    for record in segments:
        if cost >= _ROUTES_PER_PART:
            yield part
            part, cost = _Part(), 0
        part.segments.append(replace(record, ad_routes=[]))
        cost += _RECORD_COST + len(record.es_routes)
        for held in record.ad_routes:
            for start in range(0, len(held.paths), _ROUTES_PER_PART):
                if cost >= _ROUTES_PER_PART:
                    yield part
                    part, cost = _Part(), 0
                paths = held.paths[start : start + _ROUTES_PER_PART]
                for path in paths:
                    if id(path) not in numbers:
                        numbers[id(path)] = len(numbers)
                        part.paths.append(path)
                listed = [numbers[id(path)] for path in paths]
                part.groups.append(_Group(record.esi, held.source, held.peer, held.stale, listed))
                cost += _RECORD_COST + len(paths)
    if cost:
        yield part


_OPENING, _PART, _BATCH = (
    msgspec.msgpack.Decoder(Opening),
    msgspec.msgpack.Decoder(_Part),
    msgspec.msgpack.Decoder(_Batch),
)


def _decoded(frame: Frame, decoder: "msgspec.msgpack.Decoder[_T]") -> _T:
    payload = frame.payload()
    try:
        return decoder.decode(payload)
    # A configuration checks itself as it is built, and the OSError is that of a malformed address in it.
    except (msgspec.DecodeError, ValueError, RecursionError, OSError) as error:
        raise damaged(frame.offset, f"a record cannot be read: {error}") from None


def decode_opening(frame: Frame) -> Opening:
    if frame.kind != Kind.OPENING:
        raise damaged(frame.offset, "the file does not open with a checkpoint")
    return _decoded(frame, _OPENING)


def decode_batch(frame: Frame) -> Batch:
    stored = _decoded(frame, _BATCH)
    return Batch(stored.time, stored.source, stored.events)


class CheckpointAssembly:
    def __init__(self, opening: Opening) -> None:
        self._head = opening.checkpoint
        self._segments: dict[Esi, SegmentRecord] = {}
        self._paths: list[AdPath] = []

    def add(self, frame: Frame) -> None:
        part = _decoded(frame, _PART)
        self._segments.update((record.esi, record) for record in part.segments)
        self._paths += part.paths
        try:
            for group in part.groups:
                paths = [self._paths[number] for number in group.paths]
                held = HeldAdRoutes(group.source, group.peer, group.stale, paths)
                self._segments[group.esi].ad_routes.append(held)
        except LookupError:
            raise damaged(frame.offset, "routes name a segment or a path that was not stored") from None

    def whole(self) -> Checkpoint:
        return replace(self._head, segments=list(self._segments.values()))
