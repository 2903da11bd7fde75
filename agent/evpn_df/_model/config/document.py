"""TOML documents read into structs, with errors that name the file, the place and the value.

The struct's annotations are the schema. msgspec's own converter is not used, since it can neither
suggest the nearest key nor read identifiers in their many spellings.
"""

import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from enum import StrEnum
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, cast, get_args, get_origin

from msgspec import Meta, Struct
from msgspec.structs import FieldInfo, fields

from evpn_df._model.address import Address, Endpoint, Prefix, parse_address, parse_endpoint, parse_prefix
from evpn_df._model.df_election import Algorithm, parse_algorithm
from evpn_df._model.errors import InputError, nearest, quoted
from evpn_df._model.esi import Esi, parse_esi
from evpn_df._model.spellings import parse_as_number, parse_duration
from evpn_df._model.tags import TagSet, parse_tags
from evpn_df._model.text import read_text
from evpn_df._model.vpn import RouteTarget, parse_route_target

_S = TypeVar("_S", bound=Struct)

_PARSERS: dict[object, Callable[[str], object]] = {
    str: str.strip,
    Address: parse_address,
    Algorithm: parse_algorithm,
    Endpoint: parse_endpoint,
    Esi: parse_esi,
    Prefix: parse_prefix,
    RouteTarget: parse_route_target,
    TagSet: parse_tags,
}

_UNDECODED = re.compile("[\udc80-\udcff]")
_SAVE_AS_UTF_8 = "this is not UTF-8 or UTF-16 text: save the file as UTF-8"
_MISTAKES = (
    (_UNDECODED.pattern, _SAVE_AS_UTF_8),
    ("[\u2018\u2019\u201c\u201d]", "write straight quotes, not curly ones"),
    (r"^\s*```", "remove the Markdown fence"),
    (r"^\s*(!|;|//)", "a comment starts with #"),
    (r"(?i)=\s*(true|false|yes|no)\s*$", "write true or false, in lower case"),
    (r'=\s*"[^"]*\\', "write text that has a backslash in single quotes"),
    (r"^(?!\s*tags)[^=]*=\s*\d{1,3}([, ]\d{3})+\s*$", "write the number without a thousands separator"),
    (r"^(?!\s*tags)[^=]*=\s*\d+,\d+\s*$", "write a fraction with a point"),
    (r"=\s*[\d.]+ ?(ms|s|m|min|h)\s*$", "put a duration that has a unit in quotes"),
    (r"=[\s\[]*[\w/~][^\"'=]*$", "put text, addresses and tag lists in quotes"),
    (r"^\s*[\w-]+\s*(:[^=]*|\s[^=]+)$", "write key = value"),
)
"""What a line that does not parse may look like, and the remedy."""


class _PlacedError(InputError):
    """An error that already names its place."""


def read_document(path: Path, schema: type[_S]) -> _S:
    """Read a TOML file. Paths in it are relative to its directory."""
    # A comment may be in any code page. `_text` refuses such bytes in a value.
    text = read_text(path, "surrogateescape")
    try:
        return _Reader(path.parent, schema).table(_parse(text), schema, "")
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_advice(text, error)}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(text: str) -> dict[str, object]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text copied from a web page has no-break spaces, which nobody can see.
        return tomllib.loads(text.replace("\xa0", " "))


def _advice(text: str, error: tomllib.TOMLDecodeError) -> str:
    """The line itself is not shown: it may be a password that was put there by mistake."""
    at = re.search(r"at line (\d+)", str(error))
    if not at or str(error).startswith(("Cannot", "Duplicate")):
        return ""
    line = text.split("\n")[int(at[1]) - 1][:200].partition("#")[0]
    return next((f": {remedy}" for pattern, remedy in _MISTAKES if re.search(pattern, line)), "")


def from_table(table: Mapping[str, object], schema: type[_S]) -> _S:
    """Read what `tomllib` made of a document."""
    return _Reader(Path(), schema).table(table, schema, "")


@cache
def _fields_by_key(schema: type[Struct]) -> dict[str, FieldInfo]:
    return {field.encode_name: field for field in fields(schema)}


def _header(place: str) -> str:
    """The name by which a table is opened: `segment[2].track` is `segment.track`."""
    return re.sub(r"\[\d+\]", "", place)


def _homes(key: str, kind: Any, name: str = "", is_list: bool = False) -> Iterator[str]:
    """The tables that have this key, outermost first."""
    for argument in get_args(kind):
        yield from _homes(key, argument, name, is_list or get_origin(kind) is tuple)
    if isinstance(kind, type) and issubclass(kind, Struct) and kind not in _PARSERS:
        known = _fields_by_key(kind)
        if key in known:
            yield f"in [[{name}]]" if is_list else f"in [{name}]" if name else "above the first table"
        for inner, field in known.items():
            yield from _homes(key, field.type, f"{name}.{inner}" if name else inner)


class _Reader:
    def __init__(self, directory: Path, root: type[Struct]) -> None:
        self._root = root
        self._directory = directory

    def table(self, table: object, schema: type[_S], place: str) -> _S:
        try:
            return schema(**self._arguments(table, schema, place))
        except _PlacedError:
            raise
        except InputError as error:
            raise _PlacedError(f"{place}: {error}" if place else str(error)) from None

    def _arguments(self, table: object, schema: type[Struct], place: str) -> dict[str, object]:
        if isinstance(table, list) and not place.endswith("]"):
            raise InputError(f"expected one table: write [{_header(place)}] with single brackets")
        if not isinstance(table, Mapping):
            raise InputError(f"expected a table, not {quoted(table)}")
        known = _fields_by_key(schema)
        arguments = {}
        for key, value in table.items():
            if key not in known:
                homes = " or ".join(_homes(key, self._root))
                raise InputError(
                    f"unknown key {quoted(key)}; the nearest known key is {nearest(key, known)!r}"
                    + (f", and {key!r} belongs {homes}" if homes else "")
                )
            inner = f"{place}.{key}" if place else key
            try:
                arguments[known[key].name] = self._value(value, known[key].type, inner)
            except _PlacedError:
                raise
            except InputError as error:
                raise _PlacedError(f"{inner}: {error}") from None
        for key, field in known.items():
            if field.required and field.name not in arguments:
                raise InputError(f"the key {key!r} is missing")
        return arguments

    def _value(self, value: object, kind: Any, place: str) -> object:
        origin, arguments = get_origin(kind), get_args(kind)
        if origin in (Union, UnionType):
            (present,) = (each for each in arguments if each is not NoneType)
            return self._value(value, present, place)
        if origin is Annotated:
            if read := _WHOLE_NUMBERS.get(arguments[1].title):
                value = read(value)
            return _bounded(cast("float", self._value(value, arguments[0], place)), arguments[1])
        if origin is tuple:
            return self._list(value, arguments[0], place)
        if origin is Literal:
            return _choice(value, arguments)
        if kind is float and isinstance(value, str):
            return parse_duration(value)
        if kind in (bool, int, float):
            return _scalar(value, kind)
        if kind is TagSet and not isinstance(value, str):
            value = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        if kind in _PARSERS:
            return _PARSERS[kind](_text(value))
        if kind is Path:
            return self._directory / _path(_text(value).strip())
        if issubclass(kind, StrEnum):
            return kind(_choice(value, tuple(kind)))
        return self.table(value, kind, place)

    def _list(self, value: object, item: Any, place: str) -> tuple[object, ...]:
        if isinstance(value, Mapping):
            raise InputError(f"expected a list of tables: write [[{_header(place)}]] with double brackets")
        items = value if isinstance(value, list) else [value]
        return tuple(self._value(each, item, f"{place}[{number}]") for number, each in enumerate(items, 1))


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected text in quotes, not {quoted(value)}")
    if _UNDECODED.search(value):
        raise InputError(_SAVE_AS_UTF_8)
    return value


def _path(text: str) -> Path:
    if not text or "\0" in text:
        raise InputError(f"{quoted(text)} is not a path: give one, or leave the key out")
    try:
        return Path(text).expanduser()
    except RuntimeError:
        raise InputError(f"{quoted(text)} starts with the home of an unknown user") from None


def _choice(value: object, choices: tuple[str, ...]) -> str:
    word = _text(value).strip().lower().replace("_", "-")
    if word not in choices:
        raise InputError(f"{quoted(value)} is not one of {', '.join(choices)}")
    return word


def _as_number(value: object) -> object:
    if isinstance(value, float):
        raise InputError(
            'write an AS number that has a dot in quotes, as in "1.10": without them that is 1.1'
        )
    return parse_as_number(value) if isinstance(value, str) else value


def _whole_seconds(value: object) -> object:
    if not isinstance(value, str):
        return value
    if (seconds := parse_duration(value)) % 1:
        raise InputError(f"expected whole seconds, not {quoted(value)}")
    return int(seconds)


_WHOLE_NUMBERS = {"AS number": _as_number, "seconds": _whole_seconds}
"""By the `title` of their bounds. Every key that takes a fraction is in seconds."""


def _scalar(value: Any, kind: type) -> object:
    if kind is float and type(value) is int and abs(value) < 1 << 63:
        return float(value)
    if type(value) is kind:
        return value
    wanted = {bool: "true or false", int: "a whole number", float: "a number"}[kind]
    raise InputError(f"expected {wanted}{' without quotes' * isinstance(value, str)}, not {quoted(value)}")


def _bounded(value: float, bounds: Meta) -> float:
    if (bounds.ge is None or value >= bounds.ge) and (bounds.le is None or value <= bounds.le):
        return value
    wanted = f"at least {bounds.ge}" if bounds.le is None else f"{bounds.ge} to {bounds.le}"
    raise InputError(f"{quoted(value)} is out of range: expected {wanted}")
