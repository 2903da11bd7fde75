"""The machine's links and their bridge VLANs, as rtnetlink gives them."""

from contextlib import closing
from socket import AF_BRIDGE, NETLINK_ROUTE
from typing import Any, NamedTuple

from pyroute2.ethtool.ioctl import EthtoolError, IoctlEthtool
from pyroute2.netlink.rtnl import RTM_DELLINK, RTM_GETLINK, RTM_NEWLINK
from pyroute2.netlink.rtnl.ifinfmsg import IFF_LOWER_UP, IFF_RUNNING, IFF_UP, ifinfmsg

from evpn_df._model.tags import NO_TAGS, TagSet
from evpn_df._service.linux.kernel import netlink

GROUP = 1
"""RTNLGRP_LINK."""

_CARRIER = IFF_UP | IFF_RUNNING | IFF_LOWER_UP
_COMPRESSED_VLANS, _SKIP_STATISTICS = 4, 8
_PVID, _UNTAGGED, _RANGE_BEGIN, _RANGE_END = 2, 4, 8, 16
_ACTOR_STATE = 7
"""IFLA_BOND_SLAVE_AD_ACTOR_OPER_PORT_STATE, which pyroute2 has no name for."""
_DISTRIBUTING, _DEFAULTED = 0x20, 0x40
_UNKNOWN_SPEED = 0xFFFFFFFF
_DOT1Q = 0x8100


class Link(NamedTuple):
    number: int
    """The ifindex, which a link keeps when it is renamed."""
    name: str
    kind: str = ""
    master: int = 0
    enabled: bool = True
    carrier: bool = True
    parent: int = 0
    """Of a VLAN device."""
    vlan: int = 0
    filters_vlans: bool = False
    """A bridge that is aware of 802.1Q VLANs."""
    udp_port: int = 0
    """Of a VXLAN device."""
    serving: bool = True
    """False for a bond's member that carries no traffic, or has no LACP partner."""


class Vlans(NamedTuple):
    """Of a bridge port."""

    carried: TagSet = NO_TAGS
    untagged: TagSet = NO_TAGS
    pvid: int = 0


class Links:
    def __init__(self) -> None:
        self.by_number: dict[int, Link] = {}
        self.vlans: dict[int, Vlans] = {}

    @classmethod
    def read(cls) -> "Links":
        links = cls()
        for family, wanted in ((0, _SKIP_STATISTICS), (AF_BRIDGE, _COMPRESSED_VLANS)):
            request = _request(family=family, attrs=[("IFLA_EXT_MASK", wanted)])
            links.update(netlink.dump(NETLINK_ROUTE, RTM_GETLINK, request))
        return links

    def update(self, messages: list[netlink.Message]) -> None:
        for message in messages:
            if message.type not in (RTM_NEWLINK, RTM_DELLINK):
                continue
            decoded = message.decoded(ifinfmsg)
            number, of_bridge = decoded["index"], decoded["family"] == AF_BRIDGE
            if message.type == RTM_DELLINK:
                self.vlans.pop(number, None)
                if not of_bridge:
                    self.by_number.pop(number, None)
            elif of_bridge:
                self.vlans[number] = _vlans(decoded)
            # A wireless event is a link message too, with little but the name.
            elif decoded["family"] == 0 and decoded.get_attr("IFLA_MTU") is not None:
                self.by_number[number] = _link(decoded)


def _link(message: Any) -> Link:
    flags, info = message["flags"], message.get_attr("IFLA_LINKINFO")
    kind = (info and info.get_attr("IFLA_INFO_KIND")) or ""
    link = Link(
        message["index"],
        str(message.get_attr("IFLA_IFNAME")),
        kind,
        message.get_attr("IFLA_MASTER") or 0,
        enabled=bool(flags & IFF_UP),
        carrier=flags & _CARRIER == _CARRIER,
    )
    data = info.get_attr("IFLA_INFO_DATA") if kind in ("vlan", "bridge", "vxlan") else None
    if data and kind == "vlan" and message.get_attr("IFLA_LINK_NETNSID") is None:
        link = link._replace(parent=message.get_attr("IFLA_LINK"), vlan=data.get_attr("IFLA_VLAN_ID"))
    elif data and kind == "bridge":
        filtering = data.get_attr("IFLA_BR_VLAN_FILTERING")
        link = link._replace(
            filters_vlans=bool(filtering) and data.get_attr("IFLA_BR_VLAN_PROTOCOL") == _DOT1Q
        )
    elif data and kind == "vxlan":
        link = link._replace(udp_port=data.get_attr("IFLA_VXLAN_PORT"))
    if info and info.get_attr("IFLA_INFO_SLAVE_KIND") == "bond":
        link = link._replace(serving=_is_serving(info.get_attr("IFLA_INFO_SLAVE_DATA")))
    return link


def _is_serving(member: Any) -> bool:
    """Both states are 0 when good. A member that hears no LACP goes on alone, as "defaulted"."""
    for attribute in (slot.nla for slot in member["attrs"] if slot.name == "UNKNOWN"):
        state = attribute.data[attribute.offset + 4]
        if (
            attribute["header"]["type"] == _ACTOR_STATE
            and state & (_DISTRIBUTING | _DEFAULTED) != _DISTRIBUTING
        ):
            return False
    return not member.get_attr("IFLA_BOND_SLAVE_STATE") and not member.get_attr("IFLA_BOND_SLAVE_MII_STATUS")


def _vlans(message: Any) -> Vlans:
    listed = message.get_attr("IFLA_AF_SPEC")
    carried, untagged, pvid, first = [], [], 0, 0
    for entry in listed.get_attrs("IFLA_BRIDGE_VLAN_INFO") if listed else ():
        flags, vlan = entry["flags"], entry["vid"]
        if not flags & _RANGE_END:
            first = vlan
        if not flags & _RANGE_BEGIN:
            carried.append((first, vlan))
            if flags & _UNTAGGED:
                untagged.append((first, vlan))
        if flags & _PVID:
            pvid = vlan
    return Vlans(TagSet.from_ranges(carried), TagSet.from_ranges(untagged), pvid)


def _request(**fields: object) -> Any:
    message = ifinfmsg()
    message.update(fields)
    return message


def set_enabled(number: int, enabled: bool) -> None:
    netlink.command(NETLINK_ROUTE, RTM_NEWLINK, _request(index=number, flags=IFF_UP * enabled, change=IFF_UP))


def forget_addresses(number: int) -> None:
    """Have the bridge drop what it has learned on a port."""
    flush = {"attrs": [("IFLA_BRPORT_FLUSH", True)]}
    info = {"attrs": [("IFLA_INFO_SLAVE_KIND", "bridge"), ("IFLA_INFO_SLAVE_DATA", flush)]}
    netlink.command(NETLINK_ROUTE, RTM_NEWLINK, _request(index=number, attrs=[("IFLA_LINKINFO", info)]))


def speed_mbps(name: str) -> int | None:
    """A bond's is that of its working members together."""
    try:
        with closing(IoctlEthtool(name)) as device:
            speed: int = device.get_link_settings().speed
    except (OSError, EthtoolError):
        return None
    return None if speed == _UNKNOWN_SPEED else speed
