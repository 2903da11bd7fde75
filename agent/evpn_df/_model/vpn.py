"""Route distinguishers and route targets, which share the "administrator:number" form (RFC 4364 §4.2)."""

import re
from functools import lru_cache
from ipaddress import IPv4Address
from typing import NewType

from evpn_df._model.address import Address, address_from_octets
from evpn_df._model.errors import InputError, quoted
from evpn_df._model.spellings import parse_as_number

Rd = NewType("Rd", str)
"""A route distinguisher: "192.0.2.1:7", "65000:7", or 16 hex digits when its type is unknown."""

RouteTarget = NewType("RouteTarget", str)
"""A route target: "65000:100" or "192.0.2.1:100"."""

NO_RD = Rd("0:0")
"""Stands for one that was left out."""

_TWO_OCTET_AS, _IPV4, _FOUR_OCTET_AS = 0, 1, 2
_ROUTE_TARGET = 0x02
_FORM = re.compile(r"([0-9.]{1,15})([lL]?) *: *([0-9]{1,10})")


def _to_text(kind: int, value: bytes) -> str:
    split = 2 if kind == _TWO_OCTET_AS else 4
    administrator = address_from_octets(value[:4]) if kind == _IPV4 else int.from_bytes(value[:split])
    return f"{administrator}:{int.from_bytes(value[split:])}"


def _from_text(text: str, what: str) -> tuple[int, bytes]:
    if match := _FORM.fullmatch(text):
        administrator, number = match[1], int(match[3])
        try:
            if administrator.count(".") == 1:
                administrator = str(parse_as_number(administrator))
            if "." in administrator:
                return _IPV4, IPv4Address(administrator).packed + number.to_bytes(2)
            # Junos marks a four-octet AS with an L.
            if int(administrator) <= 0xFFFF and not match[2]:
                return _TWO_OCTET_AS, int(administrator).to_bytes(2) + number.to_bytes(4)
            return _FOUR_OCTET_AS, int(administrator).to_bytes(4) + number.to_bytes(2)
        except (ValueError, OverflowError):
            pass
    raise InputError(
        f"{quoted(text)} is not a {what}: expected AS:NUMBER or IPV4:NUMBER, such as 65000:100 "
        "(after an address or a four-octet AS the number is at most 65535)"
    )


@lru_cache(maxsize=1 << 16)
def rd_from_octets(octets: bytes) -> Rd:
    kind = int.from_bytes(octets[:2])
    return Rd(_to_text(kind, octets[2:]) if kind <= _FOUR_OCTET_AS else octets.hex())


@lru_cache(maxsize=1 << 16)
def rd_octets(rd: Rd) -> bytes:
    if re.fullmatch(r"[0-9a-fA-F]{16}", rd):
        return bytes.fromhex(rd)
    kind, value = _from_text(rd, "route distinguisher")
    return kind.to_bytes(2) + value


def parse_rd(text: str) -> Rd:
    return rd_from_octets(rd_octets(Rd(text.strip())))


def rd_address(rd: Rd) -> Address | None:
    """The address in a type 1 RD."""
    return Address(rd.partition(":")[0]) if "." in rd else None


def rd_number(rd: Rd) -> int | None:
    """The number in a type 1 RD, which routers commonly set to the EVI."""
    return int(rd.partition(":")[2]) if "." in rd else None


def route_target_from_octets(community: bytes) -> RouteTarget | None:
    """The route target in an extended community, if it is one (RFC 4360 §4, RFC 5668)."""
    if community[0] > _FOUR_OCTET_AS or community[1] != _ROUTE_TARGET:
        return None
    return RouteTarget(_to_text(community[0], community[2:]))


@lru_cache(maxsize=1 << 16)
def route_target_octets(target: RouteTarget) -> bytes:
    kind, value = _from_text(target, "route target")
    return bytes((kind, _ROUTE_TARGET)) + value


def parse_route_target(text: str) -> RouteTarget:
    return RouteTarget(_to_text(*_from_text(text.strip().lower().removeprefix("target:"), "route target")))
