"""What can be said of this machine before anything is changed: the check, and the dry run."""

from contextlib import closing

from evpn_df._model.config.agent import AgentConfig
from evpn_df._model.config.linux import Mode, segment_tags
from evpn_df._model.errors import nearest, quoted
from evpn_df._model.tags import ALL_VLANS, abridged
from evpn_df._service.linux.kernel import nftables
from evpn_df._service.linux.kernel.links import Links
from evpn_df._service.linux.kernel.nftables import Nftables, Refused
from evpn_df._service.linux.plan import Plan
from evpn_df._service.linux.ports import Survey, tunnel_ports
from evpn_df._service.linux.rules import Rules
from evpn_df._service.linux.ruleset import transaction
from evpn_df._service.linux.sensing import absence, port_names

_PROBE = "evpn_df_check"
_HOOKED = f"add table {{0}} {_PROBE}; add chain {{0}} {_PROBE} c {{{{ type filter hook input priority 0; }}}}"
_IN_BRIDGE = f"{_HOOKED.format('bridge')}; add counter bridge {_PROBE} n; add rule bridge {_PROBE} c"
_FEATURES = {
    "nftables for IP (CONFIG_NF_TABLES_INET)": _HOOKED.format("inet"),
    "nftables for bridges (CONFIG_NF_TABLES_BRIDGE)": _HOOKED.format("bridge"),
    "a match on a bridge port's kind (the module nft_meta_bridge)": f'{_IN_BRIDGE} meta iifkind "vxlan"',
    "named counters (the module nft_objref)": f"{_IN_BRIDGE} counter name n",
    "tables with an owner (Linux 5.13, nftables 0.9.9)": f"add table inet {_PROBE} {{ flags owner; }}",
}
"""Each may need those before it."""


class Preflight:
    def __init__(self, config: AgentConfig) -> None:
        self._config = config
        self._links = Links.read()
        self._ports = Survey().ports(self._links, port_names(config))
        self._plan = Plan(Rules(config.mode, config.linux.mark_mask, config.linux.labels(config), "evpn-df"))
        self._plan.configure(config)
        self._plan.wire(self._ports, tunnel_ports(self._links))
        self._commands = transaction(self._plan.ruleset.take_edits())

    def rules(self) -> str:
        """The transaction with which an agent starts, as `nft -f` reads it."""
        beside_frr = self._config.mode is Mode.BESIDE_FRR
        lease = self._config.linux.open_after if beside_frr else self._config.timers.lease
        notes = ["The rules of a PE that has no role yet. An election rewrites the chains of its segment."]
        notes += (
            f"Segment {each.esi} is on link {', '.join(map(str, self._ports[name].wiring.links)) or 'none'}."
            for name, attachments in self._plan.on_port.items()
            for each in attachments
        )
        return "".join(f"# {each}\n" for each in notes) + self._commands + self._plan.rules.renewal(lease)

    def obstacles(self) -> list[str]:
        return [*self._kernel_obstacles(), *self.port_obstacles()]

    def port_obstacles(self) -> list[str]:
        found, names = [], [each.name for each in self._links.by_number.values()]
        for name, port in sorted(self._ports.items()):
            if why := absence(port, name in self._plan.on_port):
                hint = "" if port.link else f" (the nearest is {quoted(nearest(name, names))})"
                master = self._links.by_number.get(port.link.master) if port.link else None
                if master and master.kind == "bond":
                    hint = f" (it is a member of {quoted(master.name)}: name the bond)"
                found.append(f"port {quoted(name)}: {why}{hint}")
            elif port.link and port.link.kind == "vxlan" and name in self._plan.on_port:
                found.append(f"port {quoted(name)} is a VXLAN device: name the link that faces the host")
        return found

    def _kernel_obstacles(self) -> list[str]:
        """The kernel is asked to check transactions, and not to commit them."""
        with closing(Nftables()) as library:
            try:
                nftables.tables()
            except PermissionError:
                return [
                    "the capability CAP_NET_ADMIN is missing: run as root, or give the service its drop-in"
                ]
            except OSError:
                return ["the kernel lacks nftables (CONFIG_NF_TABLES)"]
            for feature, probe in _FEATURES.items():
                if _refusal(library, probe):
                    return [f"the kernel lacks {feature}"]
            # Under other names, since a running agent owns one of the tables.
            refusal = _refusal(library, self._commands.replace(" evpn_df", f" {_PROBE}"))
            return [f"the kernel refuses the rules: {refusal}"] if refusal else []

    def warnings(self) -> list[str]:
        found = []
        if not any(each.kind == "vxlan" and each.master for each in self._links.by_number.values()):
            found.append("no VXLAN device is in a bridge, so nothing comes from other PEs")
        for segment in self._config.segments:
            port, tags = self._ports[segment.port or ""], segment_tags(self._config, segment)
            listed = (segment.tags or self._config.tags) and tags.lowest in ALL_VLANS
            if listed and port.bridged and (missing := tags - port.circuits):
                found.append(
                    f"port {quoted(segment.port)} lacks the VLANs {abridged(str(missing))} of segment "
                    f"{segment.esi}, so those circuits are down"
                )
        return found


def _refusal(library: Nftables, commands: str) -> str | None:
    try:
        library.run(commands, commit=False)
    except Refused as error:
        return str(error)
    return None
