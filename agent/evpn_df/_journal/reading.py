"""Reading journals: one file, or the files of a state directory as one history.

Each file is a checkpoint and the batches that followed it. The agent goes on electing while it writes a
checkpoint, so the first batches lie between the checkpoint's parts.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

from evpn_df._feeds.recording_file import STANDARD_INPUT, RecordingFile
from evpn_df._feeds.tally import Tally
from evpn_df._journal.files import journal_files
from evpn_df._journal.frames import MAX_PAYLOAD, Frame, Kind, damaged, read_frames
from evpn_df._journal.records import CheckpointAssembly, Opening, decode_batch, decode_opening
from evpn_df._journal.values import ValueCheck
from evpn_df._model.checkpoint import Checkpoint
from evpn_df._model.errors import InputError
from evpn_df._model.events import Batch
from evpn_df._model.routes import AdRoute, EsRoute
from evpn_df._model.text import format_time

_MOST_EARLY_BYTES = 2 * MAX_PAYLOAD
"""How much is held of the batches that precede the end of a checkpoint."""
_FRAME_COST = 200


def read_journal(file: RecordingFile) -> Iterator[Checkpoint | Batch]:
    """A checkpoint, then batches. Another checkpoint comes only after a gap in the recording."""
    history, check = History(file.tally), ValueCheck()
    records = (
        history.read_files(journal_files(file.path).values()) if file.is_directory else history.read(file)
    )
    for record in records:
        try:
            if isinstance(record, Batch):
                check.batch(record)
            else:
                check.checkpoint(record)
        except InputError as error:
            raise InputError(f"no agent wrote this journal: {error}") from None
        _count(record, file.tally)
        yield record
    file.tally.place = file.name
    if history.position is None:
        raise InputError("the journal ends before its first checkpoint does, so it holds no state")


def read_checkpoint(data: bytes) -> Checkpoint:
    """The state in what `StateService.ExportState` returned."""
    file = RecordingFile(STANDARD_INPUT, Tally())
    file.load(iter((data,)))
    checkpoint = next(read_journal(file))
    assert isinstance(checkpoint, Checkpoint)
    return checkpoint


def has_checkpoint(path: Path) -> bool:
    """Whether a file's checkpoint was finished, so that no older file is needed."""
    file = RecordingFile(path, Tally())
    try:
        file.open()
        return any(frame.kind == Kind.CHECKPOINT_END for frame in read_frames(file))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class History:
    """Journal files read in order."""

    def __init__(self, tally: Tally) -> None:
        self.position: int | None = None
        """How many batches the agent had applied at the last record read."""
        self._tally = tally

    def read_files(self, paths: Iterable[Path]) -> Iterator[Checkpoint | Batch]:
        for path in paths:
            file = RecordingFile(path, self._tally)
            self._tally.place = file.name
            try:
                file.open()
                yield from self.read(file)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None

    def read(self, file: RecordingFile) -> Iterator[Checkpoint | Batch]:
        frames = read_frames(file)
        first = next(frames, None)
        if first is None:
            return
        opening, position = decode_opening(first), self.position
        early: list[Frame] = []
        if opening.position != position:
            checkpoint = _assemble(opening, frames, early)
            if checkpoint is None:
                self._tally.warn("the file is skipped: it ends before its checkpoint does")
                return
            if position is not None:
                self._tally.warn(f"the recording has a gap before {format_time(checkpoint.time)}")
            self.position = opening.position
            yield checkpoint
        position = opening.position
        for part in (early, frames):
            for frame in part:
                if frame.kind == Kind.BATCH:
                    batch = decode_batch(frame)
                    self.position = position = position + 1
                    yield batch
                elif frame.kind not in (Kind.CHECKPOINT_PART, Kind.CHECKPOINT_END):
                    raise _misplaced(frame)
            early.clear()


def _count(record: Checkpoint | Batch, tally: Tally) -> None:
    tally.messages += 1
    if isinstance(record, Batch):
        kinds = list(map(type, record.events))
        tally.routes += kinds.count(AdRoute) + kinds.count(EsRoute)
    else:
        for segment in record.segments:
            tally.routes += len(segment.es_routes) + sum(len(each.paths) for each in segment.ad_routes)


def _assemble(opening: Opening, frames: Iterator[Frame], batches: list[Frame]) -> Checkpoint | None:
    """Read to the end of the checkpoint, and put aside the batches on the way."""
    assembly, held = CheckpointAssembly(opening), 0
    for frame in frames:
        if frame.kind == Kind.CHECKPOINT_END:
            return assembly.whole()
        if frame.kind == Kind.CHECKPOINT_PART:
            assembly.add(frame)
        elif frame.kind == Kind.BATCH:
            batches.append(frame)
            held += _FRAME_COST + len(frame.stored)
            if held > _MOST_EARLY_BYTES:
                raise damaged(frame.offset, "the checkpoint does not end")
        else:
            raise _misplaced(frame)
    return None


def _misplaced(frame: Frame) -> InputError:
    return damaged(frame.offset, f"a frame of kind {frame.kind} does not belong there")
