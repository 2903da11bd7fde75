"""JSON Lines: one of the API's events on each line, with an optional "time" and "source"."""

import io
import json
import re
from collections import Counter
from collections.abc import Iterator

import msgspec

from evpn_df._feeds.inlet import NO_TIME, Inlet
from evpn_df._feeds.recording_file import RecordingFile
from evpn_df._model.errors import InputError, placed, quoted
from evpn_df._model.events import Batch
from evpn_df._model.routes import AdRoute, EsRoute
from evpn_df._model.text import detect_encoding, parse_time

_LONGEST_LINE = 1 << 20
_COMMENTS = ("#", "//")
_ENVELOPE = ("time", "source")
_MISTAKES = (
    ("```", "remove the Markdown fence"),
    (r"\[\s*(\{|$)", "jq -c '.[]' makes JSON Lines of an array"),
    (r"\{$", "jq -c puts each object on one line"),
    (r"\[+[\w.]+\]|\w+\s*=", "if this is TOML, give a configuration to --config, and a scenario to simulate"),
)


def is_jsonl(file: RecordingFile) -> bool:
    text = file.head.decode(detect_encoding(file.head), errors="replace").lstrip()
    return text.startswith(("{", "[", "```", *_COMMENTS)) and "\x00" not in text


def read_jsonl(file: RecordingFile) -> Iterator[Batch]:
    """Consecutive lines with one time and one source are a batch. A line without a time is a batch by itself."""
    inlet = file.new_inlet()
    return inlet.drain(_steps(file, inlet))


def _steps(file: RecordingFile, inlet: Inlet) -> Iterator[None]:
    # Protobuf is slow to import, and no other format needs it.
    from evpn_df._api.event_json import event_from_json
    from evpn_df._api.events import check_name

    latest, latest_line = NO_TIME, 0
    for number, fields in _objects(file):
        try:
            time = _time(fields.pop("time", None))
            given = fields.pop("source", None)
            source = "api:file" if given is None else f"api:{check_name(str(given).strip(), 'source')}"
            event = event_from_json(fields)
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
        if time >= latest:
            latest, latest_line = time, number
        elif time != NO_TIME:
            file.tally.warn(
                f"line {number} is dated {latest - time:g} s before line {latest_line}, but takes effect after it: "
                "sort the lines by time if that is not meant"
            )
        file.tally.messages += 1
        file.tally.routes += isinstance(event, EsRoute | AdRoute)
        inlet.now = time
        inlet.put(source, (event,))
        if time == NO_TIME:
            inlet.pause()
        yield


def _time(value: object) -> float:
    return NO_TIME if value is None else parse_time(str(value))


def _advice(content: str) -> str:
    return next((f": {remedy}" for pattern, remedy in _MISTAKES if re.match(pattern, content)), "")


def _refuse_repeats(pairs: list[tuple[str, object]]) -> None:
    for key, times in Counter(key for key, _ in pairs).items():
        if times > 1:
            raise InputError(
                f"{quoted(key)} is given {times} times: give it once, and each event a line of its own"
            )


def _objects(file: RecordingFile) -> Iterator[tuple[int, dict[str, object]]]:
    # An undecodable byte becomes an escape that JSON refuses, so the error names its line. A comment may hold one.
    text = io.TextIOWrapper(file.stream(), detect_encoding(file.head), errors="backslashreplace")
    number = 0
    while line := text.readline(_LONGEST_LINE):
        number += 1
        if len(line) == _LONGEST_LINE:
            raise InputError(f"line {number} is longer than {_LONGEST_LINE:,} characters")
        # Files joined with `cat` have a byte-order mark in the middle.
        content = line.strip().removeprefix("\ufeff").replace("\xa0", " ")
        if not content or content.startswith(_COMMENTS):
            continue
        try:
            fields = msgspec.json.decode(content)
        except (msgspec.DecodeError, RecursionError) as error:
            if file.tally.messages and not line.endswith("\n") and "truncated" in str(error):
                file.tally.warn(f"the file is cut short in line {number}")
                return
            raise InputError(
                f"line {number} is not one whole JSON object in UTF-8 or UTF-16 ({error}): {quoted(content)}"
                + _advice(content)
            ) from None
        if not isinstance(fields, dict):
            raise InputError(
                f"line {number}: expected one JSON object on each line, not {quoted(content)}{_advice(content)}"
            )
        # The decoder takes a repeated key's last value without a word, and then a colon is missing.
        if msgspec.json.encode(fields).count(b":") < content.count(":"):
            with placed(f"line {number}"):
                json.loads(content, object_pairs_hook=_refuse_repeats)
        yield (
            number,
            {
                key.strip().lower() if key.strip().lower() in _ENVELOPE else key: value
                for key, value in fields.items()
            },
        )
