"""The rules. docs/linux.md says what they do to a frame.

No name of a link is in them: links go by number, which also holds through a renaming.
"""

from array import array
from collections.abc import Mapping, Sequence
from hashlib import blake2b
from ipaddress import IPv6Address, ip_address
from typing import NamedTuple

from evpn_df._model.address import Address
from evpn_df._model.config.linux import Mode
from evpn_df._model.esi import Esi, esi_octets
from evpn_df._model.tags import TagSet
from evpn_df._service.linux import labels
from evpn_df._service.linux.kernel.addresses import Entry
from evpn_df._service.linux.ports import Wiring
from evpn_df._service.linux.roles import Role, Share
from evpn_df._service.linux.ruleset import Chain, Key, Part

BRIDGE, INET, LEASE = TABLES = ("bridge evpn_df", "inet evpn_df", "bridge evpn_df_lease")
STANDBY = "standby"
"""The set that records the links which the agent has taken down."""
DROP_REASONS = ("non_df", "split_horizon", "no_lease", "not_advertised")

_FROM_TUNNEL, _TO_TUNNEL = 'meta iifkind "vxlan"', 'meta oifkind "vxlan"'


class Attachment(NamedTuple):
    """A segment on a port."""

    esi: Esi
    tags: TagSet
    single_active: bool
    virtual: bool
    """It has only its own tags of the port."""

    @property
    def id(self) -> str:
        return esi_octets(self.esi).hex()


def _link(number: int) -> str:
    """nft takes a number for a name if some link has that name, but no name is this long."""
    return f'"{number:016}"'


def counter_name(reason: str, esi: Esi) -> str:
    return f"{reason}_{esi_octets(esi).hex()}"


def tag_set(share: Share) -> Part:
    """Named by its content, so that segments with the same tags have one."""
    name = f"tags_{blake2b(share.exceptions, digest_size=10).hexdigest()}"
    return {Key("tags", BRIDGE, name): share.exceptions} if share.exceptions else {}


def standby_link(number: int) -> Key:
    return Key("element", BRIDGE, STANDBY, str(number))


def known_address(entry: Entry, port: int, untagged: TagSet | None) -> Key | None:
    """A VLAN-aware bridge has taken off the tag of an untagged VLAN before the rules see the frame."""
    if untagged is not None and entry.vlan not in untagged:
        element = f"{_link(port)} . {entry.mac} . {entry.vlan}"
        return Key("element", BRIDGE, "known_tagged", element) if entry.vlan else None
    return Key("element", BRIDGE, "known", f"{_link(port)} . {entry.mac}")


class Rules:
    """Of the packet mark's bits in `mask`, the top one says that the lease runs, and the rest number a VTEP."""

    def __init__(self, mode: Mode, mask: int, labelling: bool, signature: str) -> None:
        self.signature = signature
        self._mode, self._mask, self._labelling = mode, mask, labelling
        self._lease_bit = 1 << (mask.bit_length() - 1)
        self._step = mask & -mask
        self.vtep_numbers = range(1, self._lease_bit // self._step)
        self._leased = f"meta mark & {self._lease_bit:#x} != 0"
        self._lapsed = f"meta mark & {self._lease_bit:#x} == 0"
        self._unmark = f"meta mark set meta mark & {~mask & 0xFFFFFFFF:#x}"
        # The names differ so that an agent never renews a lease that means the opposite of its own.
        self._lease = "blocking" if mode is Mode.BESIDE_FRR else "forwarding"

    def renewal(self, seconds: float) -> str:
        """Old kernels cannot change an element's timeout. For 0 seconds the lease ends."""
        add = f"add element {LEASE} {self._lease} {{ 0 timeout {round(seconds * 1000)}ms }}\n"
        return f"flush set {LEASE} {self._lease}\n" + add * (seconds > 0)

    def base(self, any_single_active: bool) -> Part:
        """The lease has a table of its own, which can then vanish with the process as its BGP sessions do."""
        comment = f'comment "{self.signature}"'
        owner = "flags owner; " * (self._mode is Mode.ALONE)
        bit = self._lease_bit
        stamp = (
            f"meta mark set meta mark & {~bit & 0xFFFFFFFF:#x}",
            f"meta mark & {bit:#x} @{self._lease} meta mark set meta mark | {bit:#x}",
        )
        part: Part = {
            Key("table", BRIDGE): comment,
            Key("table", INET): comment,
            Key("table", LEASE): owner + comment,
            Key("set", LEASE, self._lease): "type mark; flags timeout",
            **{Key("set", LEASE, name): "type iface_index" for name in ("to_port", "from_port", "admit")},
            **{
                Key("map", BRIDGE, name): "type iface_index : verdict"
                for name in ("to_port", "from_port", "admit")
            },
            Key("set", BRIDGE, "known"): "typeof oif . ether daddr",
            Key("set", BRIDGE, "known_tagged"): "typeof oif . ether daddr . vlan id",
            Key("set", BRIDGE, "vlan_devices"): "type iface_index",
            Key("set", BRIDGE, "excepted_devices"): "type iface_index",
            Key("set", BRIDGE, STANDBY): "type mark",
            Key("chain", LEASE, "stamp"): Chain(stamp),
        }
        hooks = {
            "forward": (("oif", "to_port"), (f"{_TO_TUNNEL} iif", "from_port")),
            "output": (("oif", "to_port"),),
        }
        if any_single_active:
            # Before the bridge learns the source address.
            hooks["prerouting"] = (("iif", "admit"),)
        for hook, lookups in hooks.items():
            stamping = tuple(f"{match} @{name} goto stamp" for match, name in lookups)
            part[Key("chain", LEASE, hook)] = Chain(stamping, f"{hook} priority -201")
            sorting = tuple(f"{match} vmap @{name}" for match, name in lookups)
            part[Key("chain", BRIDGE, hook)] = Chain(sorting, f"{hook} priority -200")
        return part

    def vteps(self, numbers: Mapping[Address, int]) -> Part:
        """The mark of the outer packet stays on the inner frame."""
        rules = [self._unmark]
        for vtep, number in numbers.items():
            address = ip_address(vtep)
            if isinstance(address, IPv6Address) and address.ipv4_mapped:
                address = address.ipv4_mapped
            family = "ip" if address.version == 4 else "ip6"
            rules.append(
                f"{family} saddr {address} meta mark set meta mark | {number * self._step:#x} return"
            )
        return {Key("chain", INET, "mark_vtep"): Chain(tuple(rules))}

    def tunnels(self, udp_ports: Sequence[int], all_active: Sequence[Esi]) -> Part:
        vxlan = f"udp dport {{ {', '.join(map(str, udp_ports))} }}"
        arriving, part = [f"{vxlan} jump mark_vtep"], Part()
        if self._labelling and all_active:
            arriving += (f"{match} {vxlan} goto read_label" for match in labels.MAY_BE_LABELLED)
            leaving = f"{labels.ANY_PRIORITY} {vxlan} goto write_label"
            part = {
                Key("chain", INET, "read_label"): Chain(labels.reading(all_active)),
                Key("chain", INET, "write_label"): Chain(labels.writing(all_active)),
                Key("chain", INET, "output"): Chain((leaving,), "output priority mangle"),
            }
        return part | {Key("chain", INET, "input"): Chain(tuple(arriving), "input priority mangle")}

    def port(self, wiring: Wiring, attachments: Sequence[Attachment]) -> Part:
        """What sends a port's frames to the chains of their segments."""
        first, part = attachments[0], Part()
        shared = len(attachments) > 1 or first.virtual
        for lookup in ("to_port", "admit" if first.single_active else "from_port"):
            targets = dict.fromkeys(wiring.links, f"{lookup}_{first.id}")
            if shared:
                sorting = f"sort_{lookup}_{first.id}"
                targets = dict.fromkeys(wiring.links, sorting)
                part[Key("chain", BRIDGE, sorting)] = self._sorting(lookup, wiring, attachments)
            for number, vlan in wiring.devices:
                for each in attachments:
                    if vlan in each.tags or not shared:
                        targets[number] = f"{lookup}_{each.id}"
            for number, chain in targets.items():
                part[Key("element", BRIDGE, lookup, _link(number))] = f"goto {chain}"
                part[Key("element", LEASE, lookup, _link(number))] = ""
        return part | {
            Key("element", BRIDGE, "vlan_devices", _link(number)): "" for number, _ in wiring.devices
        }

    def _sorting(self, lookup: str, wiring: Wiring, attachments: Sequence[Attachment]) -> Chain:
        rules = [f"vlan id {{ {each.tags} }} goto {lookup}_{each.id}" for each in attachments]
        for each in attachments:
            if wiring.native in each.tags:
                rules += (
                    f"{match} goto {lookup}_{each.id}" for match in ("ether type != 8021q", "vlan id 0")
                )
        return Chain((*rules, self._unmark))

    def segment(self, attachment: Attachment, wiring: Wiring, role: Role, peers: Sequence[int]) -> Part:
        """`peers` are the numbers of the role's VTEPs."""
        drop = {each: f"counter name {counter_name(each, attachment.esi)} drop" for each in DROP_REASONS}
        part: Part = {Key("counter", BRIDGE, counter_name(each, attachment.esi)): "" for each in DROP_REASONS}
        part |= tag_set(role.share)
        excepted = set(array("I", role.share.exceptions)) if wiring.devices else set()
        for number, vlan in wiring.devices:
            if vlan in excepted:
                part[Key("element", BRIDGE, "excepted_devices", _link(number))] = ""
        if attachment.single_active:
            chains = {
                "to_port": self._elected("oif", wiring, role.share, drop),
                "admit": self._elected("iif", wiring, role.share, drop),
            }
        else:
            chains = self._all_active(attachment, wiring, role, peers, drop)
        return part | {
            Key("chain", BRIDGE, f"{name}_{attachment.id}"): Chain(rules) for name, rules in chains.items()
        }

    def _all_active(
        self,
        attachment: Attachment,
        wiring: Wiring,
        role: Role,
        peers: Sequence[int],
        drop: Mapping[str, str],
    ) -> dict[str, tuple[str, ...]]:
        accept, label = f"{self._unmark} accept", labels.priority(attachment.esi)
        beside_frr = self._mode is Mode.BESIDE_FRR
        # FRR advertises whatever becomes of the agent.
        advertising = (accept,) if beside_frr else (f"{self._leased} {accept}",) * role.advertised
        horizon = [f"oif . ether daddr @known {accept}"]
        if wiring.aware:
            horizon = [
                f"oif . ether daddr . vlan id @known_tagged {accept}",
                f"ether type != 8021q {horizon[0]}",
            ]
        vtep = f"meta mark & {self._mask & ~self._lease_bit:#x}"
        horizon += (f"{vtep} == {number * self._step:#x} {drop['split_horizon']}" for number in peers)
        # The other PEs would send the segment's own frames back to it, unless they list this one as a peer.
        leaving = advertising if beside_frr else (*advertising, drop["not_advertised"])
        if self._labelling:
            horizon.append(f"meta priority {label} {drop['split_horizon']}")
            labelled = (f"meta priority set {label} {accept}",)
            leaving = labelled
            if role.established:
                leaving = advertising if beside_frr else advertising + labelled
        local = advertising if beside_frr else (*advertising, f"goto horizon_{attachment.id}")
        return {
            "to_port": (f"{_FROM_TUNNEL} goto horizon_{attachment.id}", *local),
            "horizon": (*horizon, f"goto elected_{attachment.id}"),
            "elected": self._elected("oif", wiring, role.share, drop),
            "from_port": leaving,
        }

    def _elected(self, link: str, wiring: Wiring, share: Share, drop: Mapping[str, str]) -> tuple[str, ...]:
        lapsed = f"{self._unmark} accept" if self._mode is Mode.BESIDE_FRR else drop["no_lease"]
        usual, otherwise = f"{self._unmark} accept", drop["non_df"]
        if not share.by_default:
            usual, otherwise = otherwise, usual
        rules = [f"{self._lapsed} {lapsed}"]
        for key in tag_set(share):
            if wiring.devices:
                rules.append(f"{link} @excepted_devices {otherwise}")
                # A tag that a frame still has there is an inner one.
                rules.append(f"{link} @vlan_devices {usual}")
            rules.append(f"vlan id @{key.name} {otherwise}")
        return (*rules, usual)
