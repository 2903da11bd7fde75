"""Values as routers print them and people type them. What could mean two things is refused."""

import re
from decimal import Decimal

from evpn_df._model.errors import InputError, quoted

_PLAIN_LIST = re.compile(r"[0-9,-]*")
_LIST_WORDS = re.compile(
    r"(?<![a-z-])(?:switchport|port|trunk|allowed|allow-pass|batch|add|members"
    r"|vlan-id-list|vlan-id|vlans?|vnis?|evis?|tags?)(?![a-z-]):?|[\[\]{};\"]"
)
"""What stands around a list in a router's configuration. "remove" and "except" would change its meaning."""
_RANGE_SIGN = re.compile(r" ?(?:[-\u2010-\u2014\u2212]|\.\.|(?<![a-z])to(?![a-z])) ?")
# Nobody pads one tag of a list and not the one before it.
_THOUSANDS = re.compile(r"(?<![0-9])[1-9][0-9]{0,2}(?:(?:, ?| )0[0-9]{2}|[.'][0-9]{3})(?![0-9])")
_THOUSANDS_IN_RANGE = re.compile(r"(?<![0-9])([0-9]{1,3})[, ]([0-9]{3})(?![0-9])")

_DURATION_PART = re.compile(r"([0-9]{1,10}(?:\.[0-9]{1,9})?) ?([a-zµ]+) ?")
_DURATION = re.compile(rf"-?(?:{_DURATION_PART.pattern}){{1,4}}")
_UNITS = {
    unit: Decimal(seconds)
    for seconds, units in (
        ("0.000001", "us µs"),
        ("0.001", "ms msec millisecond milliseconds"),
        ("1", "s sec secs second seconds"),
        ("60", "m min mins minute minutes"),
        ("3600", "h hour hours"),
    )
    for unit in units.split()
}
_AS_NUMBER = re.compile(r"(?:as ?)?([0-9]{1,10})(?:\.([0-9]{1,5}))?")


def tag_items(text: str) -> list[str]:
    """The numbers and ranges of a list such as "1-100,200", "vlan 10 to 12" or "[ 10 20-21 ]"."""
    if ",0" in text or not _PLAIN_LIST.fullmatch(text):
        text = _RANGE_SIGN.sub("-", " ".join(_LIST_WORDS.sub(" , ", text.lower()).split()))
        if number := _THOUSANDS.search(text):
            raise InputError(_separated(number[0]))
    return text.replace(",", " ").split()


def _separated(number: str) -> str:
    joined = re.sub(r"\D", "", number)
    return f"{quoted(number)} looks like {joined} with a thousands separator: write {joined}"


def backwards_range(text: str, first: int, last: int) -> InputError:
    """In "1,100-1,200" the cause is not the order."""
    for match in _THOUSANDS_IN_RANGE.finditer(text):
        if text.endswith(f"{first}-", 0, match.start()) and int(match[1]) == last:
            return InputError(_separated(match[0]))
    return InputError(f"the tag range {first}-{last} runs backwards: write {last}-{first}")


def parse_duration(text: str) -> float:
    """In seconds."""
    match = _DURATION.fullmatch(text.strip().lower())
    parts = _DURATION_PART.findall(match[0]) if match else []
    if not parts or any(unit not in _UNITS for _, unit in parts):
        raise InputError(
            f"{quoted(text)} is not a duration: expected seconds without quotes, "
            'or a number and a unit, as in "500ms", "3s" or "1m30s"'
        )
    seconds = float(sum(Decimal(number) * _UNITS[unit] for number, unit in parts))
    return -seconds if "-" in text else seconds


def parse_as_number(text: str) -> int:
    """Plain, or with a dot (RFC 5396)."""
    match = _AS_NUMBER.fullmatch(text.strip().lower())
    if not match or (match[2] and max(int(match[1]), int(match[2])) > 0xFFFF):
        raise InputError(
            f'{quoted(text)} is not an AS number: expected one such as 65546, or "1.10" with two parts of up to 65535'
        )
    return int(match[1]) << 16 | int(match[2]) if match[2] else int(match[1])
