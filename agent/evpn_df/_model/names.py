"""What people call PEs and segments, in both directions. A name never bears on an election."""

import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Self

from msgspec import Struct

from evpn_df._model.address import Address, address_order, parse_address
from evpn_df._model.errors import InputError, nearest, quoted
from evpn_df._model.esi import Esi, parse_any_esi, parse_esi
from evpn_df._model.text import printable

MAX_NAME_LENGTH = 64

_MOST_LISTED = 4
_MOST_COMPARED = 2000
_ENDING = re.compile(r"(?:\.\.\.|\u2026|\*)?[:.\-]?([0-9a-f]{1,19}(?:[:.\-][0-9a-f]{1,4}){0,9})")
# An address or an ESI that stands alone: not the end of a feed's name, nor the start of a route distinguisher.
_IDENTIFIER = re.compile(r"(?<![\w:./\[])(?:\d+(?:\.\d+){3}|[0-9a-f]*:[0-9a-f:]*[0-9a-f])(?![\w/]|[:.]\w)")


class Names(Struct, frozen=True, dict=True):
    """Names are printable. They are matched in any letter case."""

    pes: dict[str, str] = {}
    """By address."""
    segments: dict[str, str] = {}
    """By ESI."""

    def __bool__(self) -> bool:
        return bool(self.pes or self.segments)

    def __or__(self, other: Self) -> Self:
        """Where both have a name, that of `other` counts."""
        return type(self)(self.pes | other.pes, self.segments | other.segments)

    @classmethod
    def from_flat(cls, names: Mapping[str, str]) -> Self:
        """The reverse of `flat`, for names that come over the network."""
        found = cls()
        for key, name in names.items():
            (found.segments if key.count(":") == 9 else found.pes)[key] = printable(name)
        return found

    def flat(self) -> dict[str, str]:
        """The `names` of the JSON and the API: by address, then by ESI."""
        addresses = sorted(map(Address, self.pes), key=address_order)
        return {str(pe): self.pes[pe] for pe in addresses} | dict(sorted(self.segments.items()))

    def over(self, offered: Mapping[str, str]) -> Self:
        """With the names that feeds offered for other PEs. None of them can pass for a configured one."""
        if not offered:
            return self
        taken = self._by_name[0]
        free = {pe: name for pe, name in offered.items() if name.casefold() not in taken}
        return type(self)(free | self.pes, self.segments)

    def among(self, keys: Iterable[str]) -> Self:
        """Those of some addresses and ESIs."""
        found = type(self)()
        for key in keys if self else ():
            if key in self.pes:
                found.pes[key] = self.pes[key]
            elif key in self.segments:
                found.segments[key] = self.segments[key]
        return found

    def short(self, key: str) -> str:
        """The name of an address or an ESI, or else that itself. For a table."""
        return self.pes.get(key) or self.segments.get(key) or key

    def full(self, key: str) -> str:
        """Both, as in "leaf1 (192.0.2.1)". For a sentence."""
        name = self.short(key)
        return key if name == key else f"{name} ({key})"

    def in_text(self, message: str) -> str:
        """The message with every address and ESI in full, the first time that it comes."""
        if not self:
            return message
        seen = set()

        def named(match: re.Match[str]) -> str:
            key = match[0]
            if key in seen:
                return self.short(key)
            seen.add(key)
            if message.endswith(f"{self.short(key)} (", 0, match.start()):
                return key
            return self.full(key)

        return _IDENTIFIER.sub(named, message)

    @cached_property
    def _by_name(self) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
        indexes: tuple[dict[str, list[str]], dict[str, list[str]]] = {}, {}
        for index, names in zip(indexes, (self.pes, self.segments), strict=True):
            for key, name in names.items():
                index.setdefault(name.casefold(), []).append(key)
        return indexes

    def address(self, text: str, known: Collection[str] = ()) -> Address:
        """Read a PE's address or name. Of a router's several addresses, one in `known` is meant."""
        found = self._by_name[0].get(text.strip().casefold())
        if not found:
            try:
                return parse_address(text)
            except InputError as error:
                raise InputError(f"{error}{_name_hint(text, 'PE', self.pes.values())}") from None
        return Address(_only(text, [each for each in found if each in known] or found, "address"))

    def whole_esi(self, text: str) -> Esi:
        """Read a segment's ESI or name."""
        named = self._by_name[1].get(text.strip().casefold())
        return Esi(named[0]) if named else parse_esi(text)

    def esi(self, text: str, known: Iterable[str] = ()) -> Esi:
        """Read a segment's ESI, its name, or the end of just one of the `known` ESIs."""
        try:
            return self.whole_esi(text)
        except InputError as error:
            problem = str(error)
        if ending := _ending(text):
            fitting = {each for each in (*known, *self.segments) if each.endswith(ending)}
            if fitting:
                return Esi(_only(text, sorted(fitting), "ESI"))
            problem += "; no known ESI ends so"
        raise InputError(problem + _name_hint(text, "segment", self.segments.values()))


NO_NAMES = Names()


def _ending(text: str) -> str:
    """The end of an ESI, in any vendor's grouping, as `Esi` spells it. Empty if the text is none."""
    match = _ENDING.fullmatch(text.strip().lower())
    if not match:
        return ""
    groups = re.split(r"[:.\-]", match[1])
    width = 2 if max(map(len, groups)) <= 2 else 4
    digits = groups[0].zfill(2) + "".join(group.zfill(width) for group in groups[1:])
    if len(digits) >= 20:
        return ""
    odd = len(digits) % 2
    return ":".join(filter(None, (digits[:odd], bytes.fromhex(digits[odd:]).hex(":"))))


def _only(text: str, found: list[str], what: str) -> str:
    if len(found) > 1:
        more = f" and {len(found) - _MOST_LISTED:,} more" if len(found) > _MOST_LISTED else ""
        raise InputError(
            f"{quoted(text)} fits {', '.join(found[:_MOST_LISTED])}{more}: give the whole {what}"
        )
    return found[0]


def _name_hint(text: str, what: str, names: Collection[str]) -> str:
    if not names:
        return ""
    similar = f" (the nearest is {quoted(nearest(text, names))})" if len(names) <= _MOST_COMPARED else ""
    return f"; no {what} has that name{similar}"


def _is_identifier(name: str) -> bool:
    for parse in (parse_address, parse_any_esi):
        with suppress(InputError):
            return bool(parse(name))
    return False


def check_names(table: str, names: Iterable[str]) -> None:
    """The names in one kind of table of a configuration. Empty ones are not given."""
    seen = set()
    for name in filter(None, names):
        if len(name) > MAX_NAME_LENGTH or not name.isprintable():
            raise InputError(
                f"[[{table}]] name {quoted(name)}: expected up to {MAX_NAME_LENGTH} printable characters"
            )
        if _is_identifier(name):
            raise InputError(f"[[{table}]] name {quoted(name)} would be read as an address or an ESI")
        if name.casefold() in seen:
            raise InputError(f"two [[{table}]] tables have the name {quoted(name)}: each must differ")
        seen.add(name.casefold())


def offered_name(text: str) -> str:
    """What a router calls itself, made fit for use. Empty if it is of none."""
    name = printable(text[: 4 * MAX_NAME_LENGTH].strip("\0").strip())[:MAX_NAME_LENGTH]
    return "" if _is_identifier(name) or name.casefold() in ("localhost", "unknown") else name
