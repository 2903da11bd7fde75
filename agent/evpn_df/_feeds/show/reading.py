"""A file of `show` output as what each router in it says. The vendor and the command are told from the text."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from msgspec import Struct, ValidationError
from msgspec.structs import astuple

from evpn_df._feeds.show import (
    arista_eos,
    cisco_iosxe,
    cisco_iosxr,
    cisco_nxos,
    frr,
    juniper_junos,
    nokia_srlinux,
)
from evpn_df._feeds.show.documents import Decoded, separated
from evpn_df._feeds.show.gathering import Gathering
from evpn_df._feeds.show.records import Document, Form, Record, fields_of
from evpn_df._feeds.show.statements import Shown, ShownSegment, Statement
from evpn_df._feeds.show.transcript import Command, Line, commands, screen_lines, unwrapped
from evpn_df._model.errors import InputError, placed, quoted
from evpn_df._model.tags import TagSet
from evpn_df._model.text import detect_encoding

MAX_BYTES = 16 << 20

COMMANDS = {
    "arista-eos": "show bgp evpn instance",
    "cisco-iosxe": "show l2vpn evpn ethernet-segment detail",
    "cisco-iosxr": "show evpn ethernet-segment carving detail",
    "cisco-nxos": "show nve ethernet-segment",
    "frr": "show evpn es detail",
    "juniper-junos": "show evpn instance extensive",
    "nokia-srlinux": "show system network-instance ethernet-segments",
}
"""What tells the most, on each kind of router."""

_VENDORS = (arista_eos, cisco_iosxe, cisco_iosxr, cisco_nxos, frr, juniper_junos, nokia_srlinux)
_FORMS: list[Form] = [form for vendor in _VENDORS for form in vendor.FORMS]
_DOCUMENTS: list[Document] = [each for vendor in _VENDORS for each in vendor.DOCUMENTS]
_OPENS = re.compile("|".join(f"({form.opens})" for form in _FORMS), re.IGNORECASE)
_OTHER_ROUTE = re.compile(
    r"BGP routing table entry for |[*>SEec%# ]{0,12}RD: \S{1,32}\s[a-z]|(?:\* )?\d:\S{3,32}::\S{1,99}/"
    r"|[*>=ish ]{0,6}\[\d\]:\["
)
_RESULT = re.compile(
    r"(?:(?:non-)?designated forwarder|df list|df vlans|forwarder list|df status|peering details|candidates) ?:"
    r"|\S{1,64} [\d.]{7,15} \(DF\)$",
    re.IGNORECASE,
)
_KEYS = re.compile(
    r'"(?:bgpEvpnInstances|evpnRoutes|TABLE_es|flags|vteps|vniCount|macCount|numPrefix|\[4\]:[^"]{1,80}'
    r'|(?:[\w-]{1,80}:)?(?:evpn-instance[\w-]{0,12}|association|oper-state|network-instance|ethernet-segments?))" ?:'
)
_NOTHING = (
    "it holds no Ethernet Segment: expected FRR's `show evpn es detail`, or the like from EOS, Junos, IOS XR, "
    "IOS XE, NX-OS or SR Linux (`evpn-df audit --help` lists the commands)"
)


class NoOutputError(InputError):
    """The text has nothing that a reader knows. The message does not name the file."""


def _decoded(data: bytes) -> str:
    # Descriptions and banners come in any encoding, and nothing is read from them.
    return data.decode(detect_encoding(data), "replace")


def has_signs_of_show(head: bytes) -> bool:
    """Whether a text that starts as JSON Lines may, with a brace or a comment, is a router's output instead."""
    text = _decoded(head)
    lines = [line for command in commands(screen_lines(text)) for line in command.lines]
    return bool(_KEYS.search(text)) or any(form for form, _ in _records(lines))


def read_show(data: bytes, file: str, warn: Callable[[str], None]) -> Shown:
    """Damage raises InputError. Each doubt that the text cannot settle goes to `warn` as well."""
    with placed(file):
        if len(data) > MAX_BYTES:
            raise InputError(
                f"larger than {MAX_BYTES >> 20} MiB, the most `show` output that is read from one file"
            )
        text = _decoded(data)
        lines = screen_lines(text)
        reading = _best_reading(lines, file)
        if not reading.routers and reading.doubts:
            raise InputError(reading.doubts[0])
    if not reading.routers:
        raise NoOutputError(_NOTHING)
    if reading.open_ended and not text.endswith(("\n", "\r")):
        _check_last_line(lines, file, warn)
    shown = Shown(reading.routers, [f"{file}: {doubt}" for doubt in dict.fromkeys(reading.doubts)])
    for doubt in shown.doubts:
        warn(doubt)
    return shown


def _check_last_line(lines: Sequence[Line], file: str, warn: Callable[[str], None]) -> None:
    """It has no line end, which is common in a paste, so only the lines above can show that it is cut."""
    *above, last = (" ".join(each.text.split()) for each in lines)
    word = last.rpartition(" ")[2]
    if not word.strip("-=`>"):
        return
    words = {each for line in above for each in line.replace(",", " ").split()}
    if word[0].isdigit():
        is_start = word.count(".") == 3 and any(
            each.startswith(word) and each[len(word) :].isdigit() for each in words
        )
    else:
        is_start = any(each.startswith(last) for each in above)
    if is_start and word not in words:
        raise InputError(f"{file}: line {lines[-1].number}: the output is cut off after {quoted(word)}")
    warn(
        f"{file}: line {lines[-1].number} has no line end: check that it is not cut off after {quoted(word)}"
    )


def _best_reading(lines: list[Line], file: str) -> "_Reading":
    """The longest lines of a file that was never wrapped can look as if it was.

    So it is read both ways. The wrong way breaks labels, and so fails or finds less.
    """
    joined = unwrapped(lines)
    try:
        mended = _Reading(file, joined) if joined else None
    except InputError:
        mended = None
    if not mended:
        return _Reading(file, lines)
    try:
        plain = _Reading(file, lines)
    except InputError:
        return mended
    if plain.routers == mended.routers:
        return plain
    return max(mended, plain, key=lambda each: _facts(each.routers))


def _facts(value: object) -> int:
    if isinstance(value, TagSet):
        return len(value.ranges)
    if isinstance(value, Struct):
        value = astuple(value)
    elif isinstance(value, dict):
        value = list(value.values())
    return sum(map(_facts, value)) if isinstance(value, list | tuple | set) else bool(value)


def _records(lines: Sequence[Line]) -> Iterator[tuple[Form | None, Sequence[Line]]]:
    """Lines that belong to no record come with None."""
    form, start = None, 0
    for index, line in enumerate(lines):
        below = lines[index + 1].text[:300] if index + 1 < len(lines) else ""
        both = f"{line.text[:300]}\n{below}"
        opened = _OPENS.match(both)
        if opened or (form and not form.verdicts and _OTHER_ROUTE.match(both)):
            yield form, lines[start:index]
            form, start = _FORMS[(opened.lastindex or 1) - 1] if opened else None, index
    yield form, lines[start:]


class _Reading:
    def __init__(self, file: str, lines: list[Line]) -> None:
        self.doubts: list[str] = []
        self._gathering = Gathering(file, self.doubts.append)
        self.open_ended = False
        for command in commands(lines):
            self.open_ended = self._unprompted = False
            self._gathering.next_command()
            if command.is_sieved:
                self._pass_over(command)
                continue
            if command.quit_at and re.search("evpn|ethernet-seg", command.text):
                self.doubts.append(
                    f"line {command.quit_at}: the output stops at a pager, so it is probably cut off"
                )
            parts = list(separated(command.lines))
            for part in parts:
                if isinstance(part, Decoded):
                    self._document(command, part)
                else:
                    self._text(command, part, at_end=not command.closed and part is parts[-1])
        self.routers = self._gathering.routers()

    def _pass_over(self, command: Command) -> None:
        if command.lines and re.search("evpn|ethernet-seg", command.text):
            self.doubts.append(
                f"line {command.lines[0].number}: the output of {quoted(command.text)} is not read, since the "
                "filter leaves out lines such as the ESI's: run the command without it"
            )

    def _text(self, command: Command, lines: list[Line], at_end: bool) -> None:
        for form, record in _records(lines):
            if not form or not form.verdicts:
                _refuse_strays(record)
            if form:
                self.open_ended = at_end and record[-1] is lines[-1]
                fields = Record(list(fields_of(record)), self.open_ended, self.doubts)
                for statement in form.read(fields):
                    if self.open_ended and statement.segments:
                        self._check_end(fields, statement.segments[-1])
                    self._add(command, form, statement, record[0].number, whole=bool(command.text))

    def _check_end(self, record: Record, last: ShownSegment) -> None:
        last.open_end = record.fields[-1].line
        if last.all_pes and last.pes and last.pes < self._gathering.pes(last.esi):
            record.may_be_cut("PEs are missing")

    def _document(self, command: Command, document: Decoded) -> None:
        self.open_ended = False
        if document.value == [] and re.search(r"evpn es\b", command.text):
            self._add(command, frr.DOCUMENTS[0], Statement(), document.line, whole=True)
        with placed(f"the document at line {document.line}"):
            try:
                for kind, node, listed in _objects(document.value):
                    for statement in kind.read(node):
                        self._add(command, kind, statement, document.line, kind.whole or listed)
            except ValidationError as error:
                raise InputError(str(error)) from None

    def _add(
        self, command: Command, form: Form | Document, statement: Statement, line: int, whole: bool
    ) -> None:
        name = form.read.__name__ + statement.source
        self._unprompted |= self._gathering.is_another_speaker(form.vendor, statement, name)
        if self._unprompted:
            command, whole = command._replace(host="", text=""), whole and isinstance(form, Document)
        router = self._gathering.add(form.vendor, command.host, statement, name, line)
        if form.verdicts:
            router.all_segments |= whole and not command.narrowing and not command.quit_at
        elif statement.routes:
            router.all_routes |= not command.quit_at and all(
                word == "esi" or len(word) > 20 for word in command.narrowing
            )


def _refuse_strays(lines: Sequence[Line]) -> None:
    for line in lines:
        if _RESULT.match(line.text):
            raise InputError(
                f"line {line.number}: {quoted(line.text)} has no segment above it: the start of the output is missing"
            )


def _objects(root: object) -> Iterator[tuple[Document, dict[str, Any], bool]]:
    """Each object that a reader knows, however an API has wrapped it, and whether it stands in a list."""
    stack = [(root, False)]
    while stack:
        node, listed = stack.pop()
        if isinstance(node, list):
            stack += ((each, True) for each in reversed(node))
        elif isinstance(node, dict):
            if kind := next((each for each in _DOCUMENTS if each.fits(node)), None):
                yield kind, node, listed
            else:
                stack += ((each, False) for each in reversed(node.values()))
