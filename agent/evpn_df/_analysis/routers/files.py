"""The files that a question is given, sorted into recordings and `show` output."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from evpn_df._feeds.jsonl import is_jsonl
from evpn_df._feeds.recording_file import STANDARD_INPUT, RecordingFile
from evpn_df._feeds.show.reading import MAX_BYTES, NoOutputError, has_signs_of_show, read_show
from evpn_df._feeds.show.statements import Router, Shown
from evpn_df._feeds.tally import Tally
from evpn_df._model.address import Address
from evpn_df._model.errors import InputError, placed
from evpn_df._model.names import Names
from evpn_df._model.text import detect_encoding
from evpn_df._replay.recording import format_of

_SNIFFED = 1 << 16


class Given(NamedTuple):
    path: Path
    pe: Address | None = None
    """The router that printed it, which FRR's zebra does not say."""
    is_verdict: bool = False
    """It was given as `show` output, so it is no recording."""


class Sorted(NamedTuple):
    recordings: list[Path]
    begun: dict[Path, Iterator[bytes]]
    """The content of the recordings that are pipes, which cannot be opened again."""
    shown: Shown


def parse_given(text: str, names: Names, is_verdict: bool = False) -> Given:
    """Read PE=FILE or FILE."""
    pe, equals, path = text.partition("=")
    if not equals or "/" in pe or Path(text).exists():
        return Given(Path(text), None, is_verdict)
    return Given(Path(path).expanduser(), names.address(pe), True)


def sort_files(files: Sequence[Given], warn: Callable[[str], None]) -> Sorted:
    if [each.path for each in files].count(STANDARD_INPUT) > 1:
        raise InputError("standard input (-) can be read only once")
    found, seen = Sorted([], {}, Shown()), set()
    for given in files:
        file = RecordingFile(given.path, Tally(warn))
        with placed(file.name):
            file.open()
            head = file.more(b"", _SNIFFED)
        complaint = None if given.is_verdict else _why_no_recording(file, head)
        if not given.is_verdict and complaint is None:
            found.recordings.append(given.path)
            if file.size is None and not file.is_directory:
                found.begun[given.path] = chain([head], file.chunks)
        elif (given.path, given.pe) not in seen:
            seen.add((given.path, given.pe))
            with placed(file.name):
                data = file.more(head, MAX_BYTES + 1)
            try:
                shown = read_show(data, file.name, warn)
            except NoOutputError as error:
                raise InputError(
                    f"{file.name}: {complaint}{error}" if complaint else f"{file.name}: {error}"
                ) from None
            _attribute(shown.routers, given.pe, file.name)
            found.shown.routers.extend(shown.routers)
            found.shown.doubts.extend(shown.doubts)
    return found


def _why_no_recording(file: RecordingFile, head: bytes) -> str | None:
    """None leaves it to the readers of recordings, which also say best what is wrong with a binary file."""
    text = head.decode(detect_encoding(head), "replace")
    try:
        format_of(file)
    except InputError as error:
        is_text = text.strip() and not re.search("[\0-\6]", text[:256])
        if has_signs_of_show(head) or "`show`" in str(error):
            return ""
        return f"{error}. As `show` output, " if is_text else None
    if not is_jsonl(file) or text.startswith("\0"):
        return None
    has_events = re.search(r"""^\W{0,8}\{""", text, re.MULTILINE) or len(head) < _SNIFFED
    return "" if has_signs_of_show(head) or not has_events else None


def _attribute(routers: Sequence[Router], pe: Address | None, file: str) -> None:
    if pe is None:
        return
    named = {each.pe or each.host for each in routers} - {pe, ""}
    if len(routers) > 1 and (len(named) > 1 or not any(each.host or each.pe for each in routers)):
        raise InputError(
            f"{file}: it holds the output of {len(routers)} routers, so it is not that of {pe} alone"
        )
    for router in routers:
        if router.pe not in (None, pe):
            raise InputError(
                f"{file}: it is given as the output of {pe}, but says that it is from {router.pe}"
            )
        router.pe = pe
