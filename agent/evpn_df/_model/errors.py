"""The error that bad input raises."""

import difflib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that cannot be used. The message names the value and what would be accepted."""


@contextmanager
def placed(place: str) -> Iterator[None]:
    """Put the file or the place in front of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def quoted(value: object) -> str:
    """A value from outside, escaped and cut to a length that suits a message."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def nearest(word: str, known: Iterable[str]) -> str:
    """The known word that `word` most resembles."""
    return max(known, key=lambda other: difflib.SequenceMatcher(None, word[:80].lower(), other).ratio())


def reason(error: Exception) -> str:
    """Why a call failed, without the address that asyncio puts in `strerror`."""
    if not isinstance(error, OSError):
        return str(error)
    if error.errno and error.errno > 0:
        return os.strerror(error.errno)
    return error.strerror or str(error) or "timed out"
