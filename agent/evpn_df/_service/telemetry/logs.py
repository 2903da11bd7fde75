"""The log: a line per record on standard error, as JSON or as text. A reader that stalls holds up nothing."""

import json
import logging
import os
import select
import sys
import threading
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal, cast

from evpn_df._model.names import Names
from evpn_df._model.text import format_time, printable

_STANDARD_FIELDS = frozenset((*vars(logging.makeLogRecord({})), "message", "asctime"))
_MOST_WAITING_BYTES = 16 << 20
_WINDOW_SECONDS, _WARNINGS_PER_WINDOW = 10, 100
_FLUSH_SECONDS = 2.0

_to_json = json.JSONEncoder(separators=(",", ":"), default=str).encode


def _fields(record: logging.LogRecord) -> dict[str, object]:
    fields = {key: value for key, value in vars(record).items() if key not in _STANDARD_FIELDS}
    if record.exc_info:
        fields["exception"] = logging.Formatter().formatException(record.exc_info)
    return fields


def _json_line(record: logging.LogRecord) -> str:
    head = {"time": format_time(record.created), "level": record.levelname.lower()}
    return _to_json(head | {"message": record.getMessage()} | _fields(record))


def _phrase(item: object) -> str:
    """One of a decision's causes, moves or notes."""
    match item:
        case {"message": message}:
            return str(message)
        case {"old_df": old, "new_df": new, "tags": tags}:
            return f"{old or 'none'} -> {new or 'none'} for {tags}"
    return str(item)


def _text_line(record: logging.LogRecord) -> str:
    words = [format_time(record.created), record.levelname.lower(), record.getMessage()]
    fields = _fields(record)
    names = Names.from_flat(cast("dict[str, str]", fields.pop("names", {})))
    for key, given in fields.items():
        if isinstance(given, list | tuple):
            value: object = "; ".join(map(_phrase, given))
        else:
            value = given
        if isinstance(value, str):
            value = names.in_text(value)
        if value or value == 0:
            bare = isinstance(value, str) and not any(mark in value for mark in ' "=')
            words.append(f"{key}={value if bare else _to_json(value)}")
    return printable(" ".join(words))


class LogWriter(logging.Handler):
    """Hands lines to a thread. Those that find no room are dropped, and so is a flood of one warning."""

    def __init__(self, style: Literal["json", "text"], descriptor: int) -> None:
        super().__init__()
        self.dropped = 0
        self._line = _json_line if style == "json" else _text_line
        self._descriptor = descriptor
        self._lines: deque[bytes] = deque()
        self._given = self._written = self._unreported = 0
        self._window = 0.0
        self._warnings: Counter[str] = Counter()
        self._wake = threading.Event()
        self._ending = False
        self._thread = threading.Thread(target=self._write_lines, name="log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._given - self._written > _MOST_WAITING_BYTES or self._floods(record):
            self.dropped += 1
            self._unreported += 1
            return
        if self._unreported:
            record.lines_dropped, self._unreported = self._unreported, 0
        line = f"{self._line(record)}\n".encode(errors="backslashreplace")
        self._given += len(line)
        self._lines.append(line)
        if not self._wake.is_set():
            self._wake.set()

    def _floods(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return False
        if abs(record.created - self._window) > _WINDOW_SECONDS:
            self._window = record.created
            self._warnings.clear()
        place = f"{record.pathname}:{record.lineno}"
        self._warnings[place] += 1
        return self._warnings[place] > _WARNINGS_PER_WINDOW

    def _write_lines(self) -> None:
        while self._lines or not self._ending:
            if not self._lines:
                self._wake.wait()
            self._wake.clear()
            data = b"".join(self._lines.popleft() for _ in range(len(self._lines)))
            rest = memoryview(data)
            with suppress(OSError):
                while rest:
                    try:
                        rest = rest[os.write(self._descriptor, rest) :]
                    except BlockingIOError:
                        select.select((), (self._descriptor,), ())
            self._written += len(data)

    def close(self) -> None:
        if not self._ending:
            self._ending = True
            self._wake.set()
            self._thread.join(_FLUSH_SECONDS)
        super().close()


@contextmanager
def logging_to_stderr(level: str, style: Literal["json", "text"] | None) -> Iterator[None]:
    """Without a style, a terminal gets text and anything else JSON."""
    writer = LogWriter(style or ("text" if sys.stderr.isatty() else "json"), sys.stderr.fileno())
    logging.getLogger("evpn_df").setLevel(level.upper())
    logging.root.addHandler(writer)
    try:
        yield
    finally:
        logging.root.removeHandler(writer)
        writer.close()


def dropped_lines() -> int:
    return sum(handler.dropped for handler in logging.root.handlers if isinstance(handler, LogWriter))
