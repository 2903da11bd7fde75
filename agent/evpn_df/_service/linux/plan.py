"""What the kernel should hold for a configuration, the machine's ports and the roles."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence

from evpn_df._model.address import Address
from evpn_df._model.config.election import Config
from evpn_df._model.config.linux import segment_tags
from evpn_df._model.esi import Esi
from evpn_df._model.tags import TagSet
from evpn_df._service.linux.kernel.addresses import Entry
from evpn_df._service.linux.ports import Port, Wiring
from evpn_df._service.linux.roles import Role
from evpn_df._service.linux.rules import Attachment, Rules, known_address
from evpn_df._service.linux.ruleset import Key, Ruleset

log = logging.getLogger(__name__)


class Plan:
    """A segment has no role until it is given one."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.ruleset = Ruleset()
        self.on_port: dict[str, list[Attachment]] = {}
        self.wirings: dict[str, Wiring] = {}
        self.roles: dict[Esi, Role] = {}
        self.all_active_links: dict[int, TagSet | None] = {}
        """Those whose addresses must be known, to tell unknown unicast. A VLAN-aware one has its untagged VLANs."""
        self._places: dict[Esi, tuple[str, Attachment]] = {}
        self._tunnels: tuple[object, ...] = ()
        self._vteps: dict[Address, int] = {}
        self._addresses: dict[Entry, Key] = {}
        self.ruleset.put("vteps", rules.vteps({}))

    def configure(self, config: Config) -> None:
        """Follow it with `wire`."""
        on_port, places = defaultdict(list), {}
        for segment in config.segments:
            assert segment.port
            attachment = Attachment(
                segment.esi, segment_tags(config, segment), segment.single_active, segment.virtual
            )
            on_port[segment.port].append(attachment)
            places[segment.esi] = segment.port, attachment
        for name in self.on_port.keys() - on_port.keys():
            self.ruleset.put(("port", name), {})
        for esi in self._places.keys() - places.keys():
            self.ruleset.put(esi, {})
            self.ruleset.keep_spare(esi, {})
        self.on_port, self._places, self.wirings = dict(on_port), places, {}
        self.roles = {esi: self.roles.get(esi, Role()) for esi in places}
        self.ruleset.put("base", self.rules.base(any(each.single_active for _, each in places.values())))

    def wire(self, ports: Mapping[str, Port], udp_ports: Sequence[int]) -> list[str]:
        """Gives the ports whose wiring has changed."""
        all_active = [esi for esi, (_, each) in self._places.items() if not each.single_active]
        if self._tunnels != (udp_ports, all_active):
            self._tunnels = udp_ports, all_active
            self.ruleset.put("tunnels", self.rules.tunnels(udp_ports, all_active))
        changed = [name for name in self.on_port if self.wirings.get(name) != ports[name].wiring]
        # All are let go first, since a link may pass from one port to another.
        for name in changed:
            self.wirings[name] = ports[name].wiring
            for owner in (("port", name), *(each.esi for each in self.on_port[name])):
                self.ruleset.put(owner, {})
        for name in changed:
            self.ruleset.put(("port", name), self.rules.port(self.wirings[name], self.on_port[name]))
            for each in self.on_port[name]:
                self._render(each.esi)
        if changed or not self.on_port:
            self.all_active_links = {
                number: wiring.untagged if wiring.aware and number in wiring.links else None
                for name, wiring in self.wirings.items()
                if not self.on_port[name][0].single_active
                for number in (*wiring.links, *(number for number, _ in wiring.devices))
            }
        return changed

    def wiring_of(self, esi: Esi) -> Wiring:
        return self.wirings[self._places[esi][0]]

    def assign(self, esi: Esi, role: Role) -> None:
        if self.roles[esi] != role:
            self.roles[esi] = role
            for vtep in role.peers:
                if vtep not in self._vteps:
                    self._number(vtep)
            self._render(esi)

    def _render(self, esi: Esi) -> None:
        role = self.roles[esi]
        peers = sorted({self._vteps[each] for each in role.peers})
        self.ruleset.put(esi, self.rules.segment(self._places[esi][1], self.wiring_of(esi), role, peers))

    def _number(self, vtep: Address) -> None:
        """A VTEP keeps its number when it leaves, until the numbers run out."""
        numbers = self.rules.vtep_numbers
        if len(self._vteps) >= len(numbers):
            needed = {each for role in self.roles.values() for each in role.peers}
            self._vteps = {each: number for each, number in self._vteps.items() if each in needed}
        taken = set(self._vteps.values())
        self._vteps[vtep] = next((each for each in numbers if each not in taken), numbers[-1])
        if self._vteps[vtep] in taken:
            log.error(
                "linux.mark_mask can number only %d VTEPs, so split horizon also drops some flooded frames "
                "of %s that it should pass: give it more bits",
                len(numbers),
                vtep,
            )
        self.ruleset.put("vteps", self.rules.vteps(self._vteps))

    def locate(self, entry: Entry, link: int) -> None:
        """The bridge has an address on this link now, or for 0 on none of ours."""
        old, links = self._addresses.pop(entry, None), self.all_active_links
        new = known_address(entry, link, links[link]) if link in links else None
        if new:
            self._addresses[entry] = new
            self.ruleset.want(new)
        if old:
            self.ruleset.release(old)
