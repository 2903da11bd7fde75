"""`[bgp]`: the agent's own BGP sessions."""

from collections import Counter
from ipaddress import IPv6Address, ip_address
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct, field

from evpn_df._model.address import Address, Endpoint
from evpn_df._model.errors import InputError

AsNumber = Annotated[int, Meta(ge=1, le=0xFFFFFFFF, title="AS number")]

SOURCE_PREFIX = "bgp:"


class NeighborConfig(Struct, frozen=True, kw_only=True):
    address: Address
    asn: AsNumber | None = None
    """None is the agent's own."""
    port: Annotated[int, Meta(ge=1, le=65535)] = 179
    local_address: Address | None = None
    passive: bool = False
    password_file: Path | None = None
    password_env: str | None = None

    def __post_init__(self) -> None:
        address = ip_address(self.address)
        if address.is_unspecified or address.is_multicast:
            raise InputError(f"address {self.address} is not that of one router")
        if isinstance(address, IPv6Address) and address.ipv4_mapped:
            raise InputError(f"write address {self.address} as {address.ipv4_mapped}")
        if isinstance(address, IPv6Address) and address.is_link_local:
            raise InputError(f"address {self.address} is link-local: expected a global or loopback address")
        if self.local_address and ip_address(self.local_address).version != address.version:
            raise InputError(
                f"local_address {self.local_address} must be IPv{address.version}, as {self.address} is"
            )

    @property
    def source(self) -> str:
        return SOURCE_PREFIX + self.address


class BgpConfig(Struct, frozen=True, kw_only=True):
    asn: AsNumber
    router_id: Address | None = None
    listen: Endpoint | None = None
    hold_time: Annotated[int, Meta(ge=0, le=65535, title="seconds")] = 90
    advertise: bool = False
    neighbors: tuple[NeighborConfig, ...] = field(default=(), name="neighbor")

    def __post_init__(self) -> None:
        if self.router_id and (":" in self.router_id or self.router_id == "0.0.0.0"):
            raise InputError(f"router_id {self.router_id} must be an IPv4 address other than 0.0.0.0")
        # Beside a router that advertises for itself, the PE's identifier is already in use.
        if not self.router_id and not self.advertise:
            raise InputError(
                "the key 'router_id' is missing: give an IPv4 address that no router uses as its own"
            )
        if self.hold_time in (1, 2):
            raise InputError(f"hold_time {self.hold_time} is too short: expected 3 to 65535, or 0 for none")
        if not self.neighbors:
            raise InputError("there is no neighbor: add a [[bgp.neighbor]] table")
        for address, times in Counter(each.address for each in self.neighbors).items():
            if times > 1:
                raise InputError(f"{address} is in {times} [[bgp.neighbor]] tables: give it one")
        listening = _versions_heard(self.listen) if self.listen else ()
        for neighbor in self.neighbors:
            version = ip_address(neighbor.address).version
            if neighbor.passive and version not in listening:
                raise InputError(
                    f"neighbor {neighbor.address} is passive, so listen must be set to an IPv{version} "
                    'address and a port, or to "[::]:179" for every address'
                )


def _versions_heard(listen: Endpoint) -> tuple[int, ...]:
    try:
        address = ip_address(listen.host)
    except ValueError:
        raise InputError(f"listen {listen} must have an IP address, not a host name") from None
    return (4, 6) if address == IPv6Address("::") else (address.version,)
