"""The JSON and XML among a command's lines."""

import json
import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple
from xml.parsers import expat

from evpn_df._feeds.show.transcript import Line
from evpn_df._model.errors import InputError

_JSON = re.compile(r'\{ ?"|\[ ?\{ ?"|\[ ?\] ?$|\{ ?\} ?$')
_XML = re.compile(r"<(rpc-reply|evpn-instance-information)\b")
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F][0-9a-fA-F]{2}")
"""Alone, one makes a string that cannot be printed. No name that is read needs a pair."""
_UNFINISHED = re.compile(r"[\w.\\-]{0,6}")
_DECODER = json.JSONDecoder(
    strict=False, object_pairs_hook=lambda pairs: {key: value for key, value in pairs if value is not None}
)


class Decoded(NamedTuple):
    line: int
    value: object


def separated(lines: Sequence[Line]) -> Iterator[Decoded | list[Line]]:
    """The documents, and the runs of text around them.

    Lines are joined with nothing between them, which also mends a string that a terminal has broken.
    """
    joined = _SURROGATE.sub(r"\\ufffd", "".join(line.text for line in lines))
    starts = [0, *accumulate(len(line.text) for line in lines)]
    text: list[Line] = []
    index = 0
    while index < len(lines):
        line, start = lines[index], starts[index]
        if line.text[0] in "{[" and _JSON.match(joined[start : start + 8]):
            value, end = _json(joined, start, lines, starts)
        elif root := _XML.match(line.text):
            value, end = _xml(joined, start, root[1], lines[index].number, lines[-1].number)
        else:
            text.append(line)
            index += 1
            continue
        if text:
            yield text
        yield Decoded(line.number, value)
        text, index = [], bisect_right(starts, end - 1)
        while end < starts[index] and _JSON.match(joined[end : end + 8]):
            value, end = _json(joined, end, lines, starts)
            yield Decoded(line.number, value)
            index = bisect_right(starts, end - 1)
    if text:
        yield text


def _json(joined: str, start: int, lines: Sequence[Line], starts: Sequence[int]) -> tuple[object, int]:
    first = lines[bisect_right(starts, start) - 1].number
    try:
        return _DECODER.raw_decode(joined, start)
    except json.JSONDecodeError as error:
        if _UNFINISHED.fullmatch(joined, error.pos) or error.msg.startswith("Unterminated"):
            raise InputError(f"line {lines[-1].number}: the JSON from line {first} is cut off here") from None
        number = lines[bisect_right(starts, error.pos) - 1].number
        raise InputError(f"line {number}: the JSON is damaged: {error.msg.lower()}") from None
    except (RecursionError, ValueError):
        raise InputError(f"line {first}: the JSON is nested too deeply, or has too long a number") from None


def _xml(joined: str, start: int, root: str, first: int, last: int) -> tuple[object, int]:
    """In the shape of Junos's JSON. It starts at the root element, so it can declare no entity."""
    end = joined.find(f"</{root}>", start)
    if end < 0:
        raise InputError(f"line {last}: the XML from line {first} is cut off here")
    end += len(root) + 3
    stack: list[dict[str, Any]] = [{}]

    def begin(name: str, _: object) -> None:
        child: dict[str, Any] = {}
        stack[-1].setdefault(name, []).append(child)
        stack.append(child)

    def data(text: str) -> None:
        stack[-1].setdefault("data", []).append(text)

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.CharacterDataHandler = begin, data
    parser.EndElementHandler = lambda name: stack.pop()
    try:
        # Attributes say nothing here, and are where a wrapped line would break the syntax.
        parser.Parse(
            re.sub(r"""(?: ?(?:xmlns|junos)[\w:-]{0,30}="[^"<>]{0,200}")""", "", joined[start:end]), True
        )
    except expat.ExpatError as error:
        raise InputError(f"line {first}: the XML is damaged: {expat.ErrorString(error.code)}") from None
    return stack[0], end
