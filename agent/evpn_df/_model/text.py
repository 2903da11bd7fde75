"""Text from outside: files as editors save them, names from the network, and times."""

import codecs
import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from evpn_df._model.errors import InputError, quoted

MAX_DOCUMENT_BYTES = 64 << 20
_LATEST_TIME = 253_402_300_799  # the end of the year 9999
_MILLISECONDS = re.compile(r"[12][0-9]{12}")
_BARE_DATE = re.compile(r"20[0-9]{2}(?:0[1-9]|1[0-2])[0-3][0-9]")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str:
    """The codec for a text that starts with these bytes. Without a mark, its first character is taken as ASCII."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 2 and (head[0] == 0) != (head[1] == 0):
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def read_text(path: Path, errors: str = "strict") -> str:
    """A small text file, whatever its byte-order mark and line ends. `errors` is as for `bytes.decode`."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_DOCUMENT_BYTES:
        raise InputError(f"{path}: larger than {MAX_DOCUMENT_BYTES >> 20} MiB, the most that is read")
    try:
        text = data.decode(detect_encoding(data), errors)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 or UTF-16 text: save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def printable(text: str) -> str:
    """The text with control characters spelled out, so that it cannot steer a terminal or forge a log line."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def parse_time(text: str) -> float:
    """Unix seconds, or ISO 8601. A time without a zone is UTC."""
    if _BARE_DATE.fullmatch(text.strip()):
        raise InputError(f"{quoted(text)} could be a date or Unix seconds: write a date as 2026-01-31")
    if _MILLISECONDS.fullmatch(text.strip()):
        raise InputError(f"{quoted(text)} looks like milliseconds: write seconds, {int(text) / 1000:.3f}")
    try:
        seconds = float(text)
    except ValueError:
        try:
            moment = datetime.fromisoformat(text.strip().upper().removesuffix("UTC").rstrip())
            seconds = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        except ValueError:
            seconds = math.nan
    if not 0 <= seconds <= _LATEST_TIME:
        raise InputError(
            f"{quoted(text)} is not a time: expected Unix seconds or one such as 2026-01-31T12:00:00Z"
        )
    return seconds


def format_time(seconds: float) -> str:
    """ISO 8601 in UTC, to the millisecond."""
    moment = datetime.fromtimestamp(min(round(seconds, 3), _LATEST_TIME), UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def listed(items: Sequence[str], separator: str = ", ", most: int = 4) -> str:
    more = len(items) - most
    return separator.join(items[:most]) + (f" and {more:,} more" if more > 0 else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"
