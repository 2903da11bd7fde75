"""One recording, opened and decompressed as a stream, as the reader of each format gets it."""

import bz2
import io
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from evpn_df._feeds.bgp.update import AddPath
from evpn_df._feeds.inlet import Inlet
from evpn_df._feeds.tally import Tally
from evpn_df._model.errors import InputError

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

STANDARD_INPUT = Path("-")

_CHUNK = 1 << 18
_FIRST_CHUNK = 1 << 12
_HEAD = 512
_MAX_ZSTD_WINDOW = 1 << 27
_ZSTD_STEP = 128
"""Four octets of zstd can stand for 128 KiB, so this much input gives at most 4 MiB."""


class _CutShortError(Exception):
    pass


class RecordingFile:
    """Read either `chunks` or `stream()`. Errors and warnings get the file's name put before them later.

    For a directory `head` is empty, and there is nothing to read but `path`.
    """

    def __init__(
        self, path: Path, tally: Tally, add_path: AddPath = AddPath.AUTO, until: float = inf
    ) -> None:
        self.path = path
        self.name = "standard input" if path == STANDARD_INPUT else str(path)
        self.tally = tally
        self.add_path = add_path
        self.until = until
        """The time whose state is wanted."""
        self.bytes_read = 0
        self.size: int | None = None
        self.head = b""
        """The first few hundred bytes, decompressed."""
        self.chunks: Iterator[bytes] = iter(())
        self.is_cut_short = False
        """Its compression ended midway."""
        self.begun: Iterator[bytes] | None = None
        """The content of a pipe whose start has been looked at already."""
        self.is_directory = False
        if path != STANDARD_INPUT:
            try:
                status = path.stat()
            except OSError as error:
                raise InputError(f"{path}: {error.strerror}") from None
            self.is_directory = stat.S_ISDIR(status.st_mode)
            self.size = status.st_size if stat.S_ISREG(status.st_mode) else None

    def open(self) -> None:
        if not self.is_directory:
            self.load(self.begun or self._raw())

    def new_inlet(self) -> Inlet:
        return Inlet(self.tally, self.until)

    def located(self, error: InputError) -> InputError:
        return error if str(error).startswith(self.name) else InputError(f"{self.name}: {error}")

    def preview(self) -> "RecordingFile":
        """A second reading that leaves this one as it is, and warns of nothing. Of a pipe it has only the head."""
        copy = RecordingFile(self.path, Tally())
        copy.chunks = iter((self.head,)) if self.size is None else copy._reopened()
        return copy

    def put_aside(self) -> None:
        """Let go of a file that can be opened again, since a day's rotated files are more than may be open."""
        if self.size is not None:
            self.chunks, self.bytes_read = self._reopened(), 0

    def _reopened(self) -> Iterator[bytes]:
        _, chunks = self._decompressed(self._raw())
        yield from chunks

    def load(self, chunks: Iterator[bytes]) -> None:
        """Take the content from `chunks`."""
        self.head, self.chunks = self._decompressed(chunks)

    def _decompressed(self, chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
        head, chunks = _peek(chunks)
        for magics, name, expand in _COMPRESSIONS:
            if head.startswith(magics):
                return _peek(self._expanded(name, expand(chunks)))
        return head, chunks

    def more(self, rest: bytes, needed: int) -> bytes:
        """`rest` and enough further chunks to make `needed` bytes. It is shorter only at the end of the file."""
        parts, size = [rest], len(rest)
        while size < needed and (chunk := next(self.chunks, b"")):
            parts.append(chunk)
            size += len(chunk)
        return b"".join(parts)

    def stream(self) -> BinaryIO:
        return io.BufferedReader(_ChunkStream(self.chunks), _CHUNK)

    def _raw(self) -> Iterator[bytes]:
        try:
            with (
                nullcontext(sys.stdin.buffer) if self.path == STANDARD_INPUT else self.path.open("rb") as file
            ):
                size = _FIRST_CHUNK
                while chunk := file.read(size):
                    size = _CHUNK
                    self.bytes_read += len(chunk)
                    yield chunk
        except OSError as error:
            raise InputError(error.strerror or str(error)) from None

    def _expanded(self, name: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
        try:
            yield from chunks
        except _CutShortError:
            if not self.is_cut_short:
                self.tally.warn(f"the {name} data is cut short")
            self.is_cut_short = True
        except (zlib.error, OSError) as error:
            raise InputError(f"the {name} data is damaged: {error}") from None


class _ChunkStream(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer)
        rest = self._rest or memoryview(next(self._chunks, b""))
        count = min(len(view), len(rest))
        view[:count], self._rest = rest[:count], rest[count:]
        return count


def _peek(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    first = b""
    for chunk in chunks:
        first += chunk
        if len(first) >= _HEAD:
            break

    def again() -> Iterator[bytes]:
        if first:
            yield first
        yield from chunks

    return first[:_HEAD], again()


# The file objects of gzip and bz2 lose what they had decompressed when a file is cut short, and that of
# zstandard does not notice. Each of these reads any number of members, as `cat a.gz b.gz` makes them.


def _gzip(chunks: Iterator[bytes]) -> Iterator[bytes]:
    member = None
    for data in chunks:
        while data if member else (data := data.lstrip(b"\x00")):
            member = member or zlib.decompressobj(16 + zlib.MAX_WBITS)
            if expanded := member.decompress(data, _CHUNK):
                yield expanded
            data = member.unconsumed_tail
            if member.eof:
                data, member = member.unused_data, None
    if member:
        if expanded := member.flush():
            yield expanded
        raise _CutShortError


def _bzip2(chunks: Iterator[bytes]) -> Iterator[bytes]:
    member = None
    for data in chunks:
        while data or (member and not member.needs_input):
            member = member or bz2.BZ2Decompressor()
            if expanded := member.decompress(data, _CHUNK):
                yield expanded
            data = b""
            if member.eof:
                data, member = member.unused_data, None
    if member:
        while not member.eof and (expanded := member.decompress(b"", _CHUNK)):
            yield expanded
        raise _CutShortError


def _zstd(chunks: Iterator[bytes]) -> Iterator[bytes]:
    import zstandard

    decompressor = zstandard.ZstdDecompressor(max_window_size=_MAX_ZSTD_WINDOW)
    member = None
    for chunk in chunks:
        for start in range(0, len(chunk), _ZSTD_STEP):
            data = chunk[start : start + _ZSTD_STEP]
            while data:
                member = member or decompressor.decompressobj()
                try:
                    expanded, data = member.decompress(data), b""
                except zstandard.ZstdError as error:
                    raise OSError(error) from None
                for part in range(0, len(expanded), _CHUNK):
                    yield expanded[part : part + _CHUNK]
                if member.eof:
                    data, member = member.unused_data, None
    if member:
        raise _CutShortError


_COMPRESSIONS: tuple[tuple[tuple[bytes, ...], str, Callable[[Iterator[bytes]], Iterator[bytes]]], ...] = (
    ((b"\x1f\x8b\x08",), "gzip", _gzip),
    # With the block's magic too, since an MRT file of April 2005 starts with "BZh".
    (
        tuple(b"BZh%d%s" % (level, block) for level in range(1, 10) for block in (b"1A", b"\x17r")),
        "bzip2",
        _bzip2,
    ),
    ((b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"), "zstd", _zstd),
)
