"""The framing of a journal file: a preamble with the format's version, then checksummed frames.

docs/journal.md gives the layout. Every release must read every earlier version.
"""

import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple
from zlib import crc32

from evpn_df._feeds.recording_file import RecordingFile
from evpn_df._model.errors import InputError

MAGIC = b"\x89evpn-df\r\n\x1a\n"
VERSION = 2
PREAMBLE = MAGIC + VERSION.to_bytes(4)
MAX_PAYLOAD = 128 << 20

_MARKER = b"\xdf\x85"
_FIELDS = struct.Struct(">2sBBII")
"""The marker, the kind, the encoding, and the payload's length and checksum. Their own checksum follows."""
_HEADER = _FIELDS.size + 4
_PLAIN, _ZSTD = 0, 1
_WORTH_COMPRESSING = 2048


class Kind(IntEnum):
    OPENING = 1
    CHECKPOINT_PART = 2
    CHECKPOINT_END = 3
    BATCH = 4


class Frame(NamedTuple):
    offset: int
    kind: int
    encoding: int
    stored: bytes

    def payload(self) -> bytes:
        return self.stored if self.encoding == _PLAIN else _expanded(self.stored, self.encoding, self.offset)


class Framer:
    def __init__(self) -> None:
        import zstandard

        self._compress = zstandard.ZstdCompressor(level=1).compress

    def frame(self, kind: Kind, payload: bytes) -> bytes:
        encoding = _PLAIN
        if len(payload) >= _WORTH_COMPRESSING:
            if len(payload) > MAX_PAYLOAD:
                raise InputError(f"a record of {len(payload):,} bytes: a journal takes {MAX_PAYLOAD:,}")
            encoding, payload = _ZSTD, self._compress(payload)
        fields = _FIELDS.pack(_MARKER, kind, encoding, len(payload), crc32(payload))
        return b"".join((fields, crc32(fields).to_bytes(4), payload))


def damaged(offset: int, problem: str) -> InputError:
    return InputError(f"the journal is damaged at byte {offset:,}: {problem}")


def read_frames(file: RecordingFile) -> Iterator[Frame]:
    """A bad frame with no frame after it is a torn tail, which a crash can leave. Any other is damage."""
    data = file.more(b"", len(PREAMBLE))
    if not _has_preamble(data):
        if any(data) and not PREAMBLE.startswith(data):
            raise damaged(0, "it does not start as a journal does")
        _drop_tail(file, data, 0, "it does not start as a journal does")
        return
    start = offset = len(PREAMBLE)
    while True:
        if len(data) - start < _HEADER:
            data, start = file.more(data[start:], _HEADER), 0
            if not data:
                return
        if not _is_header(data, start):
            _drop_tail(file, data[start:], offset, "a frame's header fails its checksum")
            return
        _, kind, encoding, length, checksum = _FIELDS.unpack_from(data, start)
        if length > MAX_PAYLOAD * 2:
            raise damaged(offset, f"a frame of {length:,} bytes")
        if len(data) - start < _HEADER + length:
            data, start = file.more(data[start:], _HEADER + length), 0
        end = start + _HEADER + length
        payload = data[start + _HEADER : end]
        if len(payload) < length or crc32(payload) != checksum:
            _drop_tail(file, data[end:], offset, "a frame fails its checksum")
            return
        yield Frame(offset, kind, encoding, payload)
        start, offset = end, offset + _HEADER + length


def _has_preamble(data: bytes) -> bool:
    if not data.startswith(MAGIC) or len(data) < len(PREAMBLE):
        return False
    version = int.from_bytes(data[len(MAGIC) : len(PREAMBLE)])
    if not 1 <= version <= VERSION:
        raise InputError(
            f"the journal has format version {version}, and this release reads versions 1 to {VERSION}: "
            "use the release that wrote it, or a later one"
        )
    return True


def _is_header(data: bytes, start: int) -> bool:
    end = start + _FIELDS.size
    return data.startswith(_MARKER, start) and data[end : end + 4] == crc32(data[start:end]).to_bytes(4)


def _drop_tail(file: RecordingFile, rest: bytes, offset: int, problem: str) -> None:
    while len(rest := file.more(rest, _HEADER)) >= _HEADER:
        start = rest.find(_MARKER)
        while start >= 0:
            if _is_header(rest, start):
                raise damaged(offset, problem)
            start = rest.find(_MARKER, start + 1)
        rest = rest[1 - _HEADER :]
    file.tally.warn(f"the journal is cut short: the unfinished record at byte {offset:,} is dropped")


def _expanded(payload: bytes, encoding: int, offset: int) -> bytes:
    import zstandard

    if encoding != _ZSTD:
        raise damaged(offset, f"a frame has the unknown encoding {encoding}")
    try:
        if not 0 <= zstandard.frame_content_size(payload) <= MAX_PAYLOAD:
            raise damaged(offset, f"a frame expands to more than {MAX_PAYLOAD:,} bytes")
        return zstandard.decompress(payload)
    except zstandard.ZstdError as error:
        raise damaged(offset, f"a frame does not expand: {error}") from None
