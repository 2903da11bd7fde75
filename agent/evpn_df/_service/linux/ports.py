"""What a configured port name stands for on this machine."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from evpn_df._model.tags import ALL_TAGS, TagSet
from evpn_df._service.linux.kernel.links import Link, Links, Vlans


class Wiring(NamedTuple):
    """Where a port's frames pass a bridge. The rules depend on this alone."""

    links: tuple[int, ...] = ()
    """The link of that name, and any that had the name and so still leads to the segment."""
    devices: tuple[tuple[int, int], ...] = ()
    """The VLAN devices on those, each with its VLAN ID."""
    aware: bool = False
    """The link is in a VLAN-aware bridge."""
    untagged: TagSet = TagSet()
    native: int = 0
    """In such a bridge, the VLAN of its untagged frames."""


class Port(NamedTuple):
    wiring: Wiring
    link: Link | None = None
    bridged: bool = False
    """The link, or a VLAN device on it, is a bridge's port."""
    serving: bool = False
    """False for a bond none of whose members carries traffic."""
    circuits: TagSet = TagSet()
    cables: tuple[Link, ...] = ()
    """What must go down for the far end to notice: a bond's members, or else the link."""

    @property
    def carrier(self) -> bool:
        return self.link is not None and self.link.carrier


class Survey:
    """Looks ports up. It remembers renamed links, which would otherwise escape the rules."""

    def __init__(self) -> None:
        self._named: dict[int, str] = {}

    def ports(self, links: Links, names: Iterable[str]) -> dict[str, Port]:
        names, every = set(names), links.by_number
        current = {link.name: link for link in every.values() if link.name in names}
        self._named = {
            number: name for number, name in self._named.items() if number in every and name in names
        }
        self._named |= {link.number: name for name, link in current.items()}
        numbers, devices, members = defaultdict(list), defaultdict(list), defaultdict(list)
        for number, name in self._named.items():
            numbers[name].append(number)
        for link in every.values():
            # A VLAN device may be configured as a port itself.
            if link.parent in self._named and link.number not in self._named:
                devices[self._named[link.parent]].append(link)
            if link.master in self._named:
                members[link.master].append(link)
        found = {}
        for name in names:
            wiring = Wiring(
                tuple(sorted(numbers[name])),
                tuple(sorted((each.number, each.vlan) for each in devices[name])),
            )
            named = current.get(name)
            found[name] = (
                _port(links, named, wiring, devices[name], members[named.number]) if named else Port(wiring)
            )
        return found


def _bridge_of(links: Links, link: Link) -> Link | None:
    master = links.by_number.get(link.master)
    return master if master and master.kind == "bridge" else None


def _port(links: Links, link: Link, wiring: Wiring, devices: list[Link], members: list[Link]) -> Port:
    bridged = [each for each in devices if each.parent == link.number and _bridge_of(links, each)]
    # Taking the link down takes its VLAN devices along, which says nothing about them.
    circuits = TagSet.of(each.vlan for each in bridged if each.enabled or not link.enabled)
    bridge = _bridge_of(links, link)
    if bridge and bridge.filters_vlans:
        vlans = links.vlans.get(link.number, Vlans())
        native = vlans.pvid or (vlans.untagged.lowest if vlans.untagged else 0)
        wiring = wiring._replace(aware=True, untagged=vlans.untagged, native=native)
        circuits |= vlans.carried
    elif bridge:
        circuits = ALL_TAGS
    cables = tuple(members) if link.kind == "bond" else (link,)
    serving = link.kind != "bond" or any(each.serving for each in members)
    return Port(wiring, link, bool(bridge or bridged), serving, circuits, cables)


def tunnel_ports(links: Links) -> tuple[int, ...]:
    """The UDP ports of the VXLAN devices. Linux's default is not the standard one."""
    return tuple(sorted({link.udp_port for link in links.by_number.values() if link.udp_port} | {4789}))
