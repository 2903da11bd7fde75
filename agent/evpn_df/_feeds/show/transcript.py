"""A pasted terminal log as clean lines, command by command.

Lines keep the numbers that an editor shows. Indentation is dropped, since e-mail and web pages lose it too.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from evpn_df._model.names import offered_name

_ESCAPE = re.compile(
    r"\x1b(?:\[[0-?]{0,32}[ -/]?[@-~]|\][^\x07\x1b\n]{0,256}(?:\x07|\x1b\\)|[()][0-9A-B]|[=>78M])"
    r"|</?(?:mark|b|strong|pre|code)>|[\x00\x07\u200b\ufeff]"
)
_PAGER = re.compile(
    r" ?(?:<?-{2,3} ?\(?more(?: ?\d{1,3}%)?\)? ?-{2,3}>?(?:\(\d{1,3}%\))?"
    r"|press any key to continue \(q to quit\)|lines \d{1,7}-\d{1,7}(?:/\d{1,7})?(?: \d{1,3}%)?(?= *(?:\r|$)))",
    re.IGNORECASE,
)
_MARGIN = re.compile(
    r"(?: {0,3}>){0,8} ?(?:\[?(?:\d{4}[-/]\d\d[-/]\d\d[ T_])?\d\d:\d\d:\d\d(?:\.\d{1,6})?Z?(?:\]|:?(?= |$)))?"
)
_PROMPT = re.compile(
    r"(?:RP/[\w/]{1,20}:|\*?[AB]:|\[)?(?:[\w.\-]{1,32}@)?(?P<host>[A-Za-z0-9][\w.\-]{0,63})"
    r"(?:\([^()]{1,64}\)|[: ][~/][^#$]{0,120}|:[\w\-]{1,16}:[~/][^#$]{0,120})?(?::\d)? ?[#>$%] ?(?P<command>.*)"
)
_BARE_PROMPT = re.compile(r"[#$] (?P<command>(?:sudo )?(?:vtysh|docker|ssh|show) .*)")
_OWN_COMMAND = re.compile(r"(?:sudo )?(?:(?:run|do|net) )?/?(?:sh|sho|show|info|vtysh|sr_cli|cli)\b", re.I)
_OTHER_HOST = re.compile(
    r"(?:sudo )?(?:ssh|docker exec(?: -[it]{1,2})?) (?:[\w.\-]{1,32}@)?(\w[\w.\-]{0,63}) "
)
_SIEVE = re.compile(
    r"\| ?(?:i|in|inc\w*|e|ex|exc\w*|e?grep|m|ma\w*|b|beg\w*|find|sec\w*|head|tail|last|count|awk|sed)\b",
    re.I,
)
_WHOLE_WORDS = """show run do sudo vtysh -c net sr_cli cli bgp l2vpn evpn nve es instance extensive detail private
    carving ethernet-segments system network-instance designated-forwarder route-type type 4 table
    __default_evpn__.evpn.0 bgp.evpn.0 display json-pretty xml no-more"""
_OF_EVERYTHING = {word[:end] for word in _WHOLE_WORDS.split() for end in range(1, len(word) + 1)}
"""A command of no other words, or their abbreviations, asks for every segment."""

_NARROWEST, _WIDEST = 40, 250
_OWN_LINE = re.compile(r" {2,12}[A-Z][\w /+()-]{0,48}:(?: |$)|EVPN [iE]|ESI: |Instance: |BGP routing table ")
_RULER = re.compile(r"[-=]+")


class Line(NamedTuple):
    number: int
    text: str
    after_pager: bool = False


class Command(NamedTuple):
    """What was typed at one prompt, and what came back. Before the first prompt, `host` and `text` are empty."""

    host: str
    text: str
    lines: list[Line]
    closed: bool
    """Another prompt follows, so the output is not cut off."""
    quit_at: int = 0
    """The line at which it ends right after a pager, which was then probably quit."""

    @property
    def is_sieved(self) -> bool:
        """A pipe such as `| include` took lines out of the records."""
        return bool(_SIEVE.search(self.text))

    @property
    def narrowing(self) -> list[str]:
        """The words that pick some segments or services."""
        words = re.sub(r"""["'|/]""", " ", self.text.lower()).split()
        return [word for word in words if word not in _OF_EVERYTHING]


def screen_lines(text: str) -> list[Line]:
    """What stood on the screen: without colours, pagers and what was typed over."""
    text = _ESCAPE.sub("", text)
    rows = text.split("\n") if "\n" in text.rstrip() else text.split("\r")
    lines, paged = [], False
    for number, row in enumerate(rows, 1):
        pieces = [row.rstrip("\r")]
        paged = bool(_PAGER.search(row)) or paged
        if paged or "\b" in row or "\r" in pieces[0]:
            cleaned = (_typed_over(_PAGER.sub("", piece)) for piece in row.split("\r"))
            pieces = [piece for piece in cleaned if piece.strip()]
        for piece in pieces:
            lines.append(Line(number, piece, paged))
            paged = False
    return [*lines, Line(len(rows), "", True)] if paged else lines


def _typed_over(row: str) -> str:
    kept: list[str] = []
    for char in row:
        if char != "\b":
            kept.append(char)
        elif kept:
            kept.pop()
    return "".join(kept)


def unwrapped(lines: Sequence[Line]) -> list[Line] | None:
    """The lines as they were before a terminal broke them at its edge, or None if it cannot have."""
    width = max((len(line.text) for line in lines), default=0)
    if not _NARROWEST <= width <= _WIDEST:
        return None
    groups: list[list[Line]] = []
    for line in lines:
        if groups and len(groups[-1][-1].text) == width and _continues(groups[-1][-1].text, line.text):
            groups[-1].append(line)
        else:
            groups.append([line])
    if len(groups) == len(lines):
        return None
    return [
        first._replace(text=first.text + "".join(_unquoted(each.text, first.text) for each in rest))
        for first, *rest in groups
    ]


def _unquoted(text: str, above: str) -> str:
    """The rest of a line, without the e-mail's mark that its start has too."""
    mark = above[: len(above) - len(above.lstrip("> "))].rstrip()
    return text.removeprefix(mark).removeprefix(" ") if mark and text.startswith(mark) else text


def _continues(above: str, text: str) -> bool:
    text = _unquoted(text, above)
    if above.endswith(("---", "===")):
        return bool(_RULER.fullmatch(text.replace(" ", "")))
    prompt = _PROMPT.match(text)
    return bool(text.strip()) and not _OWN_LINE.match(text) and not (prompt and _is_command(prompt))


def _is_command(prompt: re.Match[str], host: str = "") -> bool:
    """Prose and XML have such marks too. `host` is that of the last prompt."""
    head = prompt[0][: prompt.start("command")].rstrip()
    typed = prompt["command"].strip()
    bare = not typed and head[:-1] == host
    return bare or head.endswith("#") or "@" in head or bool(_OWN_COMMAND.match(typed))


def commands(lines: Sequence[Line]) -> Iterator[Command]:
    host, typed = "", ""
    output: list[Line] = []
    for number, text, after_pager in lines:
        margin = _MARGIN.match(text)
        text = " ".join(text[margin.end() if margin else 0 :].split())
        if not text:
            continue
        prompt = _PROMPT.match(text)
        if prompt and _is_command(prompt, host) and "</" not in text:
            found = prompt["host"], prompt["command"]
        elif bare := _BARE_PROMPT.match(text):
            found = "", bare["command"]
        elif text.startswith(("show ", "sh ")) and "evpn" in text:
            found = "", text
        else:
            if (
                not output
                and len(typed) < 1000
                and (typed.endswith("|") or typed.count('"') % 2 or text[0] == "|")
            ):
                typed += f" {text}"
            else:
                output.append(Line(number, text))
            continue
        yield Command(host, typed, output, closed=not after_pager, quit_at=number * after_pager)
        (host, typed), output = _whose(*found), []
    yield Command(
        host,
        typed,
        output,
        False,
        lines[-1].number if lines and not lines[-1].text and lines[-1].after_pager else 0,
    )


def _whose(host: str, typed: str) -> tuple[str, str]:
    """A shell that runs the command elsewhere is not the router."""
    if other := _OTHER_HOST.match(typed):
        return offered_name(other[1]), typed[other.end() :]
    if not _OWN_COMMAND.match(typed):
        return "", typed if "show " in typed else ""
    return "" if "-N " in typed or "--vty_socket" in typed else offered_name(host), typed
