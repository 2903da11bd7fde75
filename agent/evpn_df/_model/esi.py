"""Ethernet Segment Identifiers (RFC 7432 §5)."""

import re
from functools import lru_cache
from typing import NewType

from evpn_df._model.errors import InputError, quoted

Esi = NewType("Esi", str)
"""Ten octets in lower-case hex, joined by colons. This text sorts as the octets do."""

NO_ESI = Esi(bytes(10).hex(":"))
RESERVED_ESIS = frozenset({NO_ESI, Esi((b"\xff" * 10).hex(":"))})

_SEPARATOR = re.compile(r"\s*[:.\-]\s*|\s+")
_OCTETS = re.compile(r"[0-9a-f]{20}")


@lru_cache(maxsize=1 << 16)
def esi_from_octets(octets: bytes) -> Esi:
    return Esi(octets.hex(":"))


@lru_cache(maxsize=1 << 16)
def esi_octets(esi: Esi) -> bytes:
    return bytes.fromhex(esi.replace(":", ""))


def parse_any_esi(text: str) -> Esi:
    """Read an ESI as vendors print it, the two reserved values included."""
    groups = _SEPARATOR.split(text.lower().strip().removeprefix("esi").strip(" \t:;").removeprefix("0x"))
    if len(groups) == 10 and all(1 <= len(group) <= 2 for group in groups):
        groups = [group.zfill(2) for group in groups]
    digits = "".join(groups)
    if not _OCTETS.fullmatch(digits) or any(not group or len(group) % 2 for group in groups):
        raise InputError(
            f"{quoted(text)} is not an ESI: expected ten octets in hex, "
            "such as 00:11:22:33:44:55:66:77:88:99 or 0011.2233.4455.6677.8899"
        )
    return esi_from_octets(bytes.fromhex(digits))


def parse_esi(text: str) -> Esi:
    """Read the ESI of a segment."""
    esi = parse_any_esi(text)
    if esi in RESERVED_ESIS:
        raise InputError(f"ESI {esi} is reserved: an ESI of all zeros or all ones names no segment")
    return esi
