"""Recordings of any format as one stream of batches, in order of time."""

import heapq
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import count, starmap
from math import inf
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from evpn_df._feeds.bgp.messages import MARKER
from evpn_df._feeds.bgp.update import AddPath
from evpn_df._feeds.bmp.file import is_bmp, read_bmp
from evpn_df._feeds.capture.pcap import is_capture
from evpn_df._feeds.capture.reader import read_capture
from evpn_df._feeds.inlet import NO_TIME
from evpn_df._feeds.jsonl import is_jsonl, read_jsonl
from evpn_df._feeds.mrt.reader import read_mrt
from evpn_df._feeds.mrt.records import HEADER, is_mrt
from evpn_df._feeds.mrt.rotation import by_router
from evpn_df._feeds.recording_file import STANDARD_INPUT, RecordingFile
from evpn_df._feeds.tally import Tally
from evpn_df._journal.files import is_journal
from evpn_df._model.checkpoint import Checkpoint
from evpn_df._model.errors import InputError
from evpn_df._model.events import Batch, SourceUp

Record = Batch | Checkpoint

_MAX_EVENTS_AWAITING_A_TIME = 100_000
_SHOW_COMMAND = re.compile(rb"\bsh(?:ow)? [^\n]{0,40}(?:evpn|ethernet-seg)|EVPN instance: |\bESI: ")
_HEX_DUMP = re.compile(rb"(?:(?:0x)?[0-9a-f]{2}[\s:,]*){16}", re.IGNORECASE)


class Format(NamedTuple):
    """`sniff` looks at `file.head`. `read` gives NO_TIME to a batch without a time."""

    name: str
    sniff: Callable[[RecordingFile], bool]
    read: Callable[[RecordingFile], Iterator[Record]]


def _read_journal(file: RecordingFile) -> Iterator[Record]:
    # Its decoders are slow to make, and no other format needs them.
    from evpn_df._journal.reading import read_journal

    return read_journal(file)


FORMATS = (
    Format("journal", is_journal, _read_journal),
    Format("pcap, pcapng", is_capture, read_capture),
    Format("BMP", is_bmp, read_bmp),
    Format("MRT", is_mrt, lambda file: read_mrt([file])),
    Format("JSON Lines", is_jsonl, read_jsonl),
)


class Recordings:
    """Iterate once. Damage raises InputError after the records that precede it."""

    def __init__(self, files: Sequence[RecordingFile]) -> None:
        self._files = files

    @property
    def bytes_read(self) -> int:
        return sum(file.bytes_read for file in self._files)

    @property
    def total_bytes(self) -> int | None:
        """None when a recording is a pipe."""
        sizes = [file.size for file in self._files]
        return None if None in sizes else sum(size or 0 for size in sizes)

    def __iter__(self) -> Iterator[Record]:
        if len(self._files) == 1:
            return _timed(_read(self._files[0]), fallback=0.0)
        return _timed(_merged(self._files), fallback=0.0)


def read_recordings(
    paths: Sequence[Path],
    tally: Tally,
    add_path: AddPath = AddPath.AUTO,
    until: float | None = None,
    begun: Mapping[Path, Iterator[bytes]] | None = None,
) -> Recordings:
    """Path("-") is standard input. Nothing is read until the result is iterated."""
    if list(paths).count(STANDARD_INPUT) > 1:
        raise InputError("standard input (-) can be read only once")
    files = [RecordingFile(path, tally, add_path, inf if until is None else until) for path in paths]
    for file in files:
        file.begun = begun.get(file.path) if begun else None
    return Recordings(files)


def format_of(file: RecordingFile) -> Format:
    for candidate in FORMATS:
        if candidate.sniff(file):
            return candidate
    if file.is_directory:
        what = "a directory that holds no journal"
    elif not file.head:
        what = "empty"
    elif file.head.startswith(MARKER):
        what = "bare BGP messages, which name no peer or time"
    elif _SHOW_COMMAND.search(file.head):
        what = "a router's `show` output, which `audit`, `explain` and `what-if` read"
    elif _HEX_DUMP.search(file.head):
        what = "a hex dump (text2pcap can make a capture of it)"
    else:
        what = f"of an unknown format (it starts with {file.head[:8].hex(' ')})"
    names = ", ".join(candidate.name for candidate in FORMATS)
    raise InputError(f"this is {what}: expected one of {names}, plain or compressed with gzip, bzip2 or zstd")


def _open(file: RecordingFile) -> None:
    file.tally.place = file.name
    try:
        file.open()
    except InputError as error:
        raise file.located(error) from None


def _read(file: RecordingFile, *, is_open: bool = False) -> Iterator[Record]:
    if not is_open:
        _open(file)
    file.tally.place = file.name
    try:
        yield from format_of(file).read(file)
    except InputError as error:
        raise file.located(error) from None


def _timed(records: Iterator[Record], fallback: float) -> Iterator[Record]:
    """Keep time from running backwards. Leading batches without a time get the first one, else `fallback`."""
    leading: list[Record] = []
    held = 0
    now = fallback
    failure = None
    try:
        for record in records:
            leading.append(record)
            if isinstance(record, Checkpoint) or record.time != NO_TIME:
                now = record.time
                break
            held += 1 + len(record.events)
            if held > _MAX_EVENTS_AWAITING_A_TIME:
                break
    except InputError as error:
        failure = error
    for record in leading:
        yield Batch(now, record.source, record.events) if isinstance(record, Batch) else record
    if failure:
        raise failure
    del leading
    for record in records:
        if record.time >= now:
            now = record.time
            yield record
        else:
            yield replace(record, time=now)


class _SourceNames:
    """Keeps the sources of different files apart, unless one file carries on where another ended.

    That is how rotated captures make one history.
    """

    def __init__(self) -> None:
        self.ended: set[RecordingFile] = set()
        self._given: dict[tuple[RecordingFile, str], str] = {}
        self._holders: dict[str, RecordingFile] = {}

    def rename(self, file: RecordingFile, batch: Batch) -> Batch:
        name = self._given.get((file, batch.source))
        if name is None:
            names = (batch.source if number == 1 else f"{batch.source}#{number}" for number in count(1))
            name = next(name for name in names if self._is_free(name, file, batch))
            self._given[file, batch.source], self._holders[name] = name, file
        return batch if name == batch.source else Batch(batch.time, name, batch.events)

    def _is_free(self, name: str, file: RecordingFile, first: Batch) -> bool:
        holder = self._holders.get(name)
        return holder is None or (
            holder in self.ended and not any(isinstance(event, SourceUp) for event in first.events)
        )


def _histories(files: Sequence[RecordingFile]) -> list[tuple[RecordingFile, Iterator[Record]]]:
    """The records of each file, or of all the MRT files of one router, with the first of those files."""
    mrt: list[RecordingFile] = []
    others: list[RecordingFile] = []
    unbegun: list[RecordingFile] = []
    for file in files:
        _open(file)
        if not any(candidate.sniff(file) for candidate in FORMATS) and not file.is_directory:
            (unbegun if len(file.head) < HEADER.size else others).append(file)
        elif format_of(file).sniff is is_mrt:
            file.put_aside()
            mrt.append(file)
        else:
            others.append(file)
    if not (mrt or others):
        others, unbegun = unbegun, []
    # Of rotated files, the newest may only just have been made.
    for file in unbegun:
        file.tally.place = file.name
        file.tally.warn(
            f"this is {'cut short in its first record' if file.head else 'empty'}, and is left out"
        )
    routers = by_router(mrt) if mrt else []
    return [
        *((file, _read(file, is_open=True)) for file in others),
        *(
            (each[0], read_mrt(each, f"mrt#{number}" if number > 1 else "mrt"))
            for number, each in enumerate(routers, 1)
        ),
    ]


def _merged(files: Sequence[RecordingFile]) -> Iterator[Record]:
    names = _SourceNames()

    def labelled(file: RecordingFile, records: Iterator[Record]) -> Iterator[tuple[Record, RecordingFile]]:
        for record in _timed(records, fallback=NO_TIME):
            place = file.tally.place
            yield record, file
            file.tally.place = place
        names.ended.add(file)

    for record, file in heapq.merge(*starmap(labelled, _histories(files)), key=lambda item: item[0].time):
        yield names.rename(file, record) if isinstance(record, Batch) else record
