"""Writing to the terminal."""

import os
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TextIO

import msgspec
import typer

from evpn_df._model.errors import InputError
from evpn_df._model.text import printable

BAD_INPUT = 2
"""The exit status."""


def complain(error: InputError) -> None:
    print(f"evpn-df: {printable(str(error))}", file=sys.stderr)


def warn(message: str) -> None:
    print(f"warning: {printable(message)}", file=sys.stderr)


@lru_cache(maxsize=1)
def _is_terminal(stream: TextIO) -> bool:
    """Asking is a system call, and a replay would ask for every line."""
    return stream.isatty()


def is_terminal() -> bool:
    return _is_terminal(sys.stdout)


def columns() -> int:
    """The width for a table. What goes into a pipe usually ends on a terminal too."""
    return shutil.get_terminal_size().columns if is_terminal() else 80


def styled(text: str, colour: str | None = None, bold: bool = False) -> str:
    """Colour only adds to what the words say, and only on a terminal."""
    if not _is_terminal(sys.stdout) or os.environ.get("NO_COLOR"):
        return text
    return typer.style(text, fg=colour, bold=bold or None)


def room(used: int, least: int = 20) -> int:
    """How many characters the rest of a line may have. A pipe or a file takes any number."""
    return (
        max(shutil.get_terminal_size().columns - used - 5, least) if _is_terminal(sys.stdout) else sys.maxsize
    )


def paragraph(text: str, indent: str = "  ", hanging: str = "") -> list[str]:
    """Wrapped to a terminal, and one line in a pipe."""
    return wrapped(text, indent, hanging, room(0))


def wrapped(text: str, indent: str, hanging: str, width: int) -> list[str]:
    text = printable(text)
    if len(indent) + len(text) <= width:
        return [indent + text]
    return textwrap.wrap(
        text,
        width,
        initial_indent=indent,
        subsequent_indent=indent + hanging,
        break_long_words=False,
        break_on_hyphens=False,
    )


def width_of(text: str) -> int:
    """In a terminal's cells, of which a Chinese or Japanese name takes two for a character."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], indent: str = "  ") -> list[str]:
    """Aligned columns. Whole numbers go to the right, and None is a dash."""
    body = list(rows)
    cells = [list(header), *(["-" if cell is None else printable(str(cell)) for cell in row] for row in body)]
    widths = [max(width_of(row[column]) for row in cells) for column in range(len(header))]
    numeric = [any(type(row[column]) is int for row in body) for column in range(len(header))]
    widths[-1] *= numeric[-1]
    return [
        indent
        + "  ".join(
            cell.rjust(width) if right else cell + " " * (width - width_of(cell))
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in cells
    ]


def to_json(document: object) -> str:
    """One line of JSON."""
    return msgspec.json.encode(document).decode()


def print_json(document: object) -> None:
    print(msgspec.json.format(to_json(document), indent=2))
