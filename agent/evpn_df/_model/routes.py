"""ES routes (type 4) and Ethernet A-D routes (type 1), announced or withdrawn (RFC 7432 §7.1, §7.4).

These classes are stored in journals by position. Add fields only at the end, with a default.
"""

from enum import StrEnum

from msgspec import Struct

from evpn_df._model.address import Address, address_octets
from evpn_df._model.attributes import Attributes
from evpn_df._model.esi import Esi, esi_octets
from evpn_df._model.vpn import Rd, rd_octets

PER_ES = 0xFFFFFFFF
"""The Ethernet Tag ID of an A-D per ES route. Every other value makes an A-D per EVI route."""


class View(StrEnum):
    """Which of a router's tables a route was seen in. The two without "pre" are after policy."""

    ADJ_RIB_IN = "adj-rib-in"
    ADJ_RIB_IN_PRE = "adj-rib-in-pre"
    ADJ_RIB_OUT = "adj-rib-out"
    ADJ_RIB_OUT_PRE = "adj-rib-out-pre"
    LOC_RIB = "loc-rib"


class Peer(Struct, frozen=True, array_like=True, cache_hash=True):
    """One table within a source. `name` is usually the BGP peer's address. Share one instance per table."""

    name: str = ""
    view: View = View.ADJ_RIB_IN


NO_PEER = Peer()


class EsRoute(Struct, frozen=True, array_like=True, gc=False, tag="es"):
    """Without attributes it is a withdrawal."""

    peer: Peer
    esi: Esi
    rd: Rd
    originator: Address
    attributes: Attributes | None
    path_id: int = 0

    def nlri(self) -> bytes:
        address = address_octets(self.originator)
        body = rd_octets(self.rd) + esi_octets(self.esi) + bytes((8 * len(address),)) + address
        return bytes((4, len(body))) + body


class AdRoute(Struct, frozen=True, array_like=True, gc=False, tag="ad"):
    """Without attributes it is a withdrawal. `label` is the whole 24-bit field: with VXLAN, the VNI."""

    peer: Peer
    esi: Esi
    rd: Rd
    ethernet_tag: int
    label: int
    attributes: Attributes | None
    path_id: int = 0

    def nlri(self) -> bytes:
        key = rd_octets(self.rd) + esi_octets(self.esi) + self.ethernet_tag.to_bytes(4)
        return bytes((1, 25)) + key + self.label.to_bytes(3)


class AdPath(Struct, frozen=True, array_like=True, gc=False):
    """An A-D route without its segment, so that the segments of one PE and service can share it."""

    rd: Rd
    ethernet_tag: int
    label: int
    attributes: Attributes
    path_id: int


NO_ATTRIBUTES = Attributes(Address("0.0.0.0"))
"""In the path of a route that is withdrawn."""


class AdPaths(list[AdPath]):
    """Paths by number. It only grows, so what is worked out from it can be kept under its identity."""

    def __hash__(self) -> int:  # type: ignore[override]
        return id(self)

    def __eq__(self, other: object) -> bool:
        return self is other


Route = EsRoute | AdRoute
