"""What the vendors' readers are made of: the lines of one record, read by their labels."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from evpn_df._feeds.show.statements import Statement
from evpn_df._feeds.show.transcript import Line
from evpn_df._model.address import Address, parse_address
from evpn_df._model.df_election import MAX_PREFERENCE, Algorithm
from evpn_df._model.errors import InputError, quoted
from evpn_df._model.tags import TagSet

_T = TypeVar("_T")

ADDRESS = r"(?:\d{1,3}(?:\.\d{1,3}){3}|[0-9a-f]{0,4}(?::[0-9a-f]{0,4}){2,7})"
MOST_PES = 256

_LABEL = re.compile(r"([A-Za-z][\w /+()-]{0,48}?) ?:(?: |$)")
_LIST_GOES_ON = re.compile(r"(?:[0-9a-f.:, -]|\(DF\))+", re.IGNORECASE)
_ALGORITHMS = (
    ("low", Algorithm.LOWEST_PREFERENCE),
    ("hrw", Algorithm.HRW),
    ("random", Algorithm.HRW),
    ("pref", Algorithm.HIGHEST_PREFERENCE),
    ("mod", Algorithm.MODULO),
    ("carving", Algorithm.MODULO),
    ("default", Algorithm.MODULO),
)


class Field(NamedTuple):
    """`label` is in lower case, and empty for a line that has none."""

    line: int
    label: str
    value: str

    @property
    def place(self) -> str:
        """Empty for a field of JSON, whose place is that of the document."""
        return f"line {self.line}: " if self.line else ""

    def read(self, parse: Callable[[str], _T]) -> _T:
        try:
            return parse(self.value)
        except InputError as error:
            raise InputError(f"{self.place}{error}") from None


class Record:
    """The lines about one instance, segment or route."""

    def __init__(
        self, fields: Sequence[Field], at_end: bool = False, doubts: list[str] | None = None
    ) -> None:
        self.fields = fields
        self.doubts = [] if doubts is None else doubts
        self.at_end = at_end
        """Nothing follows it, so it may be cut off."""
        self._by_label: dict[str, list[Field]] = {}
        for field in fields:
            self._by_label.setdefault(field.label, []).append(field)

    @property
    def head(self) -> Field:
        return self.fields[0]

    def all(self, *labels: str) -> list[Field]:
        return [field for label in labels for field in self._by_label.get(label, ())]

    def get(self, *labels: str) -> Field | None:
        """A field that a record has once. A second belongs to a record whose first lines are missing."""
        found = self.all(*labels)
        if len(found) > 1:
            raise InputError(
                f"{found[1].place}{quoted(found[1].label)} comes a second time for {quoted(self.head.value)}: "
                "lines above it are missing"
            )
        return found[0] if found else None

    def text(self, *labels: str) -> str:
        field = self.get(*labels)
        return field.value if field else ""

    def need(self, label: str) -> Field:
        if field := self.get(label):
            return field
        raise self.incomplete(f"has no {quoted(label)}")

    def listed(self, label: str) -> Field:
        """A list of numbers or addresses, with the lines that it runs on to."""
        field = self.need(label)
        parts = [field.value]
        for each in self.fields[self.fields.index(field) + 1 :]:
            if each.label or not _LIST_GOES_ON.fullmatch(each.value) or not each.value.strip("-"):
                break
            parts.append(each.value)
        return field._replace(value=" ".join(parts).strip())

    def incomplete(self, lack: str) -> InputError:
        cause = (
            f"the output is cut off at line {self.fields[-1].line}" if self.at_end else "lines are missing"
        )
        return InputError(f"{self.head.place}the record of {quoted(self.head.value)} {lack}: {cause}")

    def may_be_cut(self, loss: str) -> None:
        if self.at_end:
            self.doubts.append(f"line {self.fields[-1].line}: the output ends here; if it is cut off, {loss}")

    def split(self, starts: Callable[[Field], object]) -> list["Record"]:
        """What comes before the first field that `starts` a part, and then each part."""
        parts: list[list[Field]] = [[]]
        for field in self.fields:
            if starts(field):
                parts.append([])
            parts[-1].append(field)
        return [Record(part, self.at_end and part is parts[-1], self.doubts) for part in parts]

    def flowed(self) -> Field:
        """All of it as one line, for records whose long lines may have been wrapped."""
        words = (f"{each.label}: {each.value}" if each.label else each.value for each in self.fields)
        return Field(self.head.line, "", " ".join(words))


class Form(NamedTuple):
    """One command's text. `opens` matches the first line of a record, with the line after it below."""

    vendor: str
    opens: str
    read: Callable[[Record], Iterable[Statement]]
    verdicts: bool = True
    """It lists segments, not routes or settings."""


class Document(NamedTuple):
    """One command's JSON. `read` is given each object that `fits`."""

    vendor: str
    fits: Callable[[dict[str, Any]], bool]
    read: Callable[[dict[str, Any]], Iterable[Statement]]
    verdicts: bool = True
    whole: bool = True
    """Such an object holds every segment. Otherwise it is one, and only a list of them does."""


def fields_of(lines: Iterable[Line]) -> Iterator[Field]:
    for number, text, _ in lines:
        label = _LABEL.match(text)
        yield Field(number, label[1].lower(), text[label.end() :]) if label else Field(number, "", text)


address = lru_cache(maxsize=1 << 12)(parse_address)


def addresses(text: str) -> list[Address]:
    words = text.replace(",", " ").split()
    if len(words) > MOST_PES:
        raise InputError(f"{len(words):,} PEs are listed: at most {MOST_PES} are read")
    return list(map(address, words))


def number(text: str, most: int = 0xFFFFFFFF) -> int:
    if not (text.isascii() and text.isdigit() and len(text) <= 10 and int(text) <= most):
        raise InputError(f"{quoted(text)} is not a number from 0 to {most}")
    return int(text)


def preference(text: str) -> int:
    return number(text, MAX_PREFERENCE)


def numbers(text: str, most: int) -> TagSet:
    """A list such as "1,10-11", which a wrapped line may have left spaces in."""
    ranges = []
    for item in filter(None, re.split("[, ]", text.replace("- ", "-").replace(" -", "-"))):
        first, dash, last = item.partition("-")
        ranges.append((number(first, most), number(last if dash else first, most)))
        if not 0 < ranges[-1][0] <= ranges[-1][1]:
            raise InputError(f"{quoted(item)} is not a range such as 10-19")
    return TagSet.from_ranges(ranges)


def six_octets(text: str) -> bytes:
    """An ES-Import route target: 00:11:22:33:44:55, 0011.2233.4455 or 0-11-22-33-44-55."""
    groups = re.split("[-:.]", text)
    digits = "".join(group.zfill(2) for group in groups)
    if not re.fullmatch("[0-9a-fA-F]{12}", digits):
        raise InputError(f"{quoted(text)} is not an ES-Import route target: expected six octets in hex")
    return bytes.fromhex(digits)


def algorithm(text: str) -> Algorithm | None:
    """By any vendor's word for it."""
    return next((found for word, found in _ALGORITHMS if word in text.lower()), None)


def single_active(text: str) -> bool | None:
    mode = text.lower().replace("-", "")
    if "allactive" in mode:
        return False
    return True if "singleactive" in mode or "portactive" in mode else None
