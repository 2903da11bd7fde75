"""Finding the path attributes of an UPDATE, and judging them as RFC 7606 does."""

from typing import NamedTuple

from evpn_df._feeds.bgp.messages import BgpError

ORIGIN, AS_PATH, LOCAL_PREF, MP_REACH, MP_UNREACH, EXTENDED_COMMUNITIES, AS4_PATH = 1, 2, 5, 14, 15, 16, 17
OPTIONAL, TRANSITIVE, EXTENDED_LENGTH = 0x80, 0x40, 0x10

_WELL_KNOWN = frozenset({1, 2, 3, 5, 6})


class Session(NamedTuple):
    """What is known of the session that carried an UPDATE. The defaults suit one joined midway."""

    external: bool = False
    four_octet_as: bool | None = None
    from_table: bool = False
    """A router wrote the UPDATE to report a route that it holds, and may leave mandatory attributes out."""


class _Form(NamedTuple):
    name: str
    flags: int
    lengths: range
    internal_only: bool = False


def _multiples(size: int) -> range:
    return range(size, 1 << 16, size)


# RFC 7606 §7 and RFC 8092 §6. A fault in any other attribute discards only that attribute.
_FORMS = {
    ORIGIN: _Form("ORIGIN", TRANSITIVE, range(1, 2)),
    AS_PATH: _Form("AS_PATH", TRANSITIVE, range(1 << 16)),
    4: _Form("MULTI_EXIT_DISC", OPTIONAL, range(4, 5)),
    LOCAL_PREF: _Form("LOCAL_PREF", TRANSITIVE, range(4, 5), internal_only=True),
    8: _Form("COMMUNITIES", OPTIONAL | TRANSITIVE, _multiples(4)),
    9: _Form("ORIGINATOR_ID", OPTIONAL, range(4, 5), internal_only=True),
    10: _Form("CLUSTER_LIST", OPTIONAL, _multiples(4), internal_only=True),
    EXTENDED_COMMUNITIES: _Form("EXTENDED_COMMUNITIES", OPTIONAL | TRANSITIVE, _multiples(8)),
    25: _Form("IPV6_EXTENDED_COMMUNITIES", OPTIONAL | TRANSITIVE, _multiples(20)),
    32: _Form("LARGE_COMMUNITY", OPTIONAL | TRANSITIVE, _multiples(12)),
}

Spans = dict[int, tuple[int, int, int]]
"""For each attribute type: where the attribute starts, where its value starts, and where both end."""


def find_attributes(data: bytes, start: int, end: int, session: Session) -> tuple[Spans, str]:
    """The attributes, and the fault for which the routes are treated as withdrawn, if there is one."""
    spans: Spans = {}
    fault = ""
    while start < end:
        flags = data[start]
        value = start + (4 if flags & EXTENDED_LENGTH else 3)
        kind = data[start + 1] if start + 1 < end else 0
        stop = value + int.from_bytes(data[start + 2 : value])
        multiprotocol = kind in (MP_REACH, MP_UNREACH)
        if stop > end:
            fault = "an attribute runs past the end of the attributes"
            # §3(j), §4: treat-as-withdraw needs the routes to have been found.
            if multiprotocol or not (MP_REACH in spans or MP_UNREACH in spans):
                raise BgpError(fault, 3, 1)
            break
        if kind not in spans:
            spans[kind] = start, value, stop
            if form := _FORMS.get(kind):
                if not (form.internal_only and session.external) and (
                    flags & (OPTIONAL | TRANSITIVE) != form.flags or stop - value not in form.lengths
                ):
                    fault = f"{form.name} has flags {flags:#04x} and length {stop - value}"
            elif multiprotocol:
                if flags & (OPTIONAL | TRANSITIVE) != OPTIONAL:  # §5.3
                    raise BgpError(f"attribute {kind} has flags {flags:#04x}", 3, 4, data[start:stop])
            elif not flags & OPTIONAL and kind not in _WELL_KNOWN:
                raise BgpError(f"well-known attribute {kind} is unknown", 3, 2, data[start:stop])
        elif multiprotocol:  # §3(g): of any other attribute, the first counts.
            raise BgpError(f"attribute {kind} appears twice", 3, 1)
        start = stop
    if MP_REACH in spans and not fault:
        fault = _mandatory_fault(data, spans, session)
    return spans, fault


def _mandatory_fault(data: bytes, spans: Spans, session: Session) -> str:
    if ORIGIN not in spans or AS_PATH not in spans:
        return "" if session.from_table else "ORIGIN or AS_PATH is missing"
    if (origin := data[spans[ORIGIN][1]]) > 2:
        return f"ORIGIN {origin} is undefined"
    _, start, end = spans[AS_PATH]
    sizes = (4, 2) if session.four_octet_as is None else (4,) if session.four_octet_as else (2,)
    if start < end and not any(_is_as_path(data[start:end], size) for size in sizes):
        return "AS_PATH is malformed"
    return ""


def _is_as_path(path: bytes, as_size: int) -> bool:
    start = 0
    while start + 2 <= len(path) and 1 <= path[start] <= 4 and path[start + 1]:
        start += 2 + as_size * path[start + 1]
    return start == len(path)
