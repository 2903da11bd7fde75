"""The IP addresses that identify PEs, and the endpoints that the agent listens on or dials."""

import socket
from functools import lru_cache
from ipaddress import ip_address, ip_network
from typing import NamedTuple, NewType

from evpn_df._model.errors import InputError, quoted

Address = NewType("Address", str)
"""An IPv4 or IPv6 address in its one canonical spelling. Sort with `address_order`."""

Prefix = NewType("Prefix", str)
"""An IPv4 or IPv6 network, such as 192.0.2.0/24."""


@lru_cache(maxsize=1 << 14)
def address_from_octets(octets: bytes) -> Address:
    return Address(socket.inet_ntop(socket.AF_INET if len(octets) == 4 else socket.AF_INET6, octets))


@lru_cache(maxsize=1 << 14)
def address_octets(address: Address) -> bytes:
    return socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)


@lru_cache(maxsize=1 << 14)
def address_order(address: Address) -> tuple[int, bytes]:
    """A sort key: numeric, with every IPv4 address below every IPv6 one (RFC 9785 §4.1)."""
    octets = address_octets(address)
    return len(octets), octets


def parse_address(text: str) -> Address:
    """A router's configuration writes a loopback with its length."""
    bare = text.strip().removesuffix("/128" if ":" in text else "/32")
    try:
        return address_from_octets(ip_address(bare).packed)
    except ValueError:
        raise InputError(
            f"{quoted(text)} is not an IP address: expected one such as 192.0.2.1 or 2001:db8::1"
        ) from None


def parse_prefix(text: str) -> Prefix:
    try:
        return Prefix(str(ip_network(text.strip(), strict=False)))
    except ValueError:
        raise InputError(
            f"{quoted(text)} is not an address or a prefix: expected one such as 192.0.2.1 or 192.0.2.0/24"
        ) from None


class Endpoint(NamedTuple):
    """A host and a TCP port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"


def parse_endpoint(text: str) -> Endpoint:
    """Read HOST:PORT. Without a host it is loopback."""
    host, _, port = text.strip().rpartition(":")
    bracketed = host.startswith("[") and host.endswith("]")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 65535) or (
        ":" in host and not bracketed
    ):
        raise InputError(
            f"{quoted(text)} is not HOST:PORT: expected one such as 127.0.0.1:5000 or [::1]:5000"
        )
    return Endpoint(host[1:-1] if bracketed else host or "127.0.0.1", int(port))
