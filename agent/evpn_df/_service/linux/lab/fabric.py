"""Four PEs that flood over VXLAN, and their hosts.

a ---- pe1, pe2, pe3      a host on a segment of three PEs
b ---- pe1, pe2           a host on a second segment
s ---- pe1                a host with one link
r ---- pe4                a remote host
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import Literal, Self

from evpn_df._model.errors import InputError
from evpn_df._service.linux.lab.namespace import Namespace

Layout = Literal["trunk", "aware", "device-per-vni", "vlan-devices", "port-per-vlan"]
"""The second and third have a VLAN-aware bridge, with one VXLAN device or one for each VNI. The last two have a
bridge per VLAN: a link for each VLAN does on a kernel without 802.1Q devices."""

HOSTS: Mapping[str, Sequence[str]] = {
    "a": ("pe1", "pe2", "pe3"),
    "b": ("pe1", "pe2"),
    "s": ("pe1",),
    "r": ("pe4",),
}
VNI_BASE = 10000
_PATIENCE = 120
_LACP = "type bond mode 802.3ad lacp_rate fast miimon 100"


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise InputError(f"the lab waited {_PATIENCE} s in vain for {what}")
        time.sleep(0.05)


class Fabric(ExitStack):
    """With `bonds`, a host's links are an LACP bundle, and each of its PEs has a bond of one link."""

    def __init__(
        self,
        layout: Layout = "trunk",
        *,
        ipv6: bool = False,
        bonds: bool = False,
        tags: Sequence[int] = (100, 101, 102),
        hosts: Mapping[str, Sequence[str]] = HOSTS,
    ) -> None:
        super().__init__()
        self.layout, self.ipv6, self.bonds, self.tags, self.hosts = layout, ipv6, bonds, tags, hosts
        self.multihomed = [host for host, pes in hosts.items() if len(pes) > 1]
        self.segment_pes = sorted({pe for host in self.multihomed for pe in hosts[host]})
        self.pes: dict[str, Namespace] = {}
        self.agents: dict[str, subprocess.Popen[bytes]] = {}
        # Linux may report a veth's carrier a second late if both its ends have the same number.
        self._numbers = count(1000)

    def __enter__(self) -> Self:
        with ExitStack() as undo:
            undo.callback(self.close)
            self.directory = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="evpn-df-lab-")))
            self.core, self.edge = Namespace(self), Namespace(self)
            self.core.ip("link add name underlay up type bridge mcast_snooping 0")
            names = sorted({pe for pes in self.hosts.values() for pe in pes})
            for pe in names:
                self.pes[pe] = self.add_node(pe)
                self._build(pe, [self.address(each) for each in names if each != pe])
            self._connect_hosts()
            for node in (self.core, *self.pes.values()):
                wait_until(lambda node=node: _forwards(node), "the bridges' ports")  # type: ignore[misc]
            undo.pop_all()
        return self

    def address(self, node: str) -> str:
        """By the number that its name ends in."""
        number = node.lstrip("abcdefghijklmnopqrstuvwxyz")
        return f"2001:db8::{number}" if self.ipv6 else f"192.0.2.{number}"

    def add_node(self, name: str) -> Namespace:
        node = Namespace(self)
        self.core.ip(self._cable(f"{name} mtu 9000 master underlay", "eth0 mtu 9000", node))
        node.set("ipv6/conf/eth0/disable_ipv6", int(not self.ipv6))
        node.set("ipv6/conf/eth0/accept_dad", 0)
        node.ip(
            f"address add {self.address(name)}/{'64 nodad' if self.ipv6 else 24} dev eth0", "link set eth0 up"
        )
        return node

    def _cable(self, near: str, far: str, other: Namespace, state: str = "up") -> str:
        return (
            f"link add name {near} {state} index {next(self._numbers)} type veth "
            f"peer name {far} index {next(self._numbers)} netns {other.path}"
        )

    def port(self, host: str, tag: int = 0) -> str:
        """The link that a PE's configuration names."""
        return f"to-{host}-{tag}" if self.layout == "port-per-vlan" else f"to-{host}"

    def bridge_port(self, host: str, tag: int) -> str:
        return self.port(host, tag) + f".{tag}" * (self.layout == "vlan-devices")

    def host_link(self, host: str, pe: str, tag: int) -> str:
        return self.port(host, tag).replace("to", pe, 1)

    def domain(self, tag: int) -> int:
        """What a tag's VXLAN device is numbered by."""
        return 0 if self.layout in ("trunk", "aware") else tag

    def bridge(self, tag: int) -> str:
        return "br0" if self.layout == "device-per-vni" else f"br{self.domain(tag)}"

    def _build(self, pe: str, others: Sequence[str]) -> None:
        aware, single = self.layout in ("aware", "device-per-vni"), self.layout == "aware"
        hosts = [host for host, pes in self.hosts.items() if pe in pes]
        filtering = "vlan_filtering 1 vlan_default_pvid 0" * aware
        ip = [
            f"link add {each} up type bridge mcast_snooping 0 {filtering}"
            for each in {*map(self.bridge, self.tags)}
        ]
        bridge = []
        for domain in {*map(self.domain, self.tags)}:
            ip.append(
                f"link add vx{domain} up master {self.bridge(domain)} type vxlan nolearning dstport 4789 "
                f"local {self.address(pe)} {'external' if single else f'id {VNI_BASE + domain}'}"
            )
            bridge.append(f"link set dev vx{domain} learning off" + " vlan_tunnel on" * single)
        for host in hosts:
            ip += self._attach(host, pe)
        for tag in self.tags if aware else ():
            bridge += (f"vlan add dev {self.port(host)} vid {tag}" for host in hosts)
            bridge.append(f"vlan add dev vx{self.domain(tag)} vid {tag}" + " pvid untagged" * (not single))
            bridge += [f"vlan add dev vx0 vid {tag} tunnel_info id {VNI_BASE + tag}"] * single
        for tunnel in {*map(self.tunnel, self.tags)}:
            bridge += (f"fdb append 00:00:00:00:00:00 {tunnel} dst {other} self" for other in others)
        self.pes[pe].ip(*ip)
        self.pes[pe].bridge(*bridge)

    def _attach(self, host: str, pe: str) -> Iterator[str]:
        for port, tag in {self.port(host, tag): tag for tag in self.tags}.items():
            far = self.host_link(host, pe, tag)
            if self.bonds and host in self.multihomed:
                yield f"link add name {port} up {_LACP} ad_actor_system {self.mac(host, system=True)}"
                yield self._cable(f"eth-{host}", far, self.edge, "down")
                yield f"link set eth-{host} master {port}"
            else:
                yield self._cable(port, far, self.edge)
        for member, tag in {self.bridge_port(host, tag): tag for tag in self.tags}.items():
            if self.layout == "vlan-devices":
                yield f"link add link {self.port(host)} name {member} up type vlan id {tag}"
            yield f"link set {member} master {self.bridge(tag)}"

    def tunnel(self, tag: int) -> str:
        return f"dev vx{self.domain(tag)}" + f" src_vni {VNI_BASE + tag}" * (self.layout == "aware")

    def _connect_hosts(self) -> None:
        commands = []
        for host, pes in self.hosts.items():
            bundled = self.bonds and host in self.multihomed
            commands += [f"link add name lag-{host} up {_LACP}"] * bundled
            for link in dict.fromkeys(self.host_link(host, pe, tag) for pe in pes for tag in self.tags):
                commands.append(f"link set {link} {f'master lag-{host}' if bundled else 'up'}")
        self.edge.ip(*commands)

    def mac(self, host: str, system: bool = False) -> str:
        return f"02:00:00:00:{system:02x}:{list(self.hosts).index(host) + 1:02x}"

    def esi(self, host: str, tag: int = 0) -> str:
        own = tag if self.layout == "port-per-vlan" else 0
        return f"00:{self.mac(host, system=True)}:00:{own.to_bytes(2).hex(':')}"

    def set_link(self, host: str, pe: str, up: bool) -> None:
        """At the host's end, so that the PE sees only its carrier change."""
        links = dict.fromkeys(self.host_link(host, pe, tag) for tag in self.tags)
        self.edge.ip(*(f"link set {each} {'up' if up else 'down'}" for each in links))

    def segment_tables(self, pe: str, settings: str = "") -> Iterator[str]:
        groups = [[tag] for tag in self.tags] if self.layout == "port-per-vlan" else [self.tags]
        for host in self.multihomed:
            for tags in groups if pe in self.hosts[host] else ():
                yield (
                    f'[[segment]]\nesi = "{self.esi(host, tags[0])}"\nport = "{self.port(host, tags[0])}"\n'
                    f'tags = "{",".join(map(str, tags))}"\n{settings}\n'
                )

    def configuration(self, pe: str, segment: str = "", timers: str = "", hold_time: int = 9) -> str:
        """Of an agent that is alone on its PE, with a BGP session to each of the others."""
        neighbors = ", ".join(
            f'{{ address = "{self.address(each)}" }}' for each in self.segment_pes if each != pe
        )
        return (
            f"linux.enforce = true\ntimers = {{ {timers} }}\n"
            f'local = {{ address = "{self.address(pe)}", router_id = "192.0.2.{pe[2:]}" }}\n'
            f'service = [{{ tags = "1-4094", vni_base = {VNI_BASE}, route_target_base = "65000:0" }}]\n'
            f'[bgp]\nasn = 65000\nadvertise = true\nlisten = "{"[::]" if self.ipv6 else "0.0.0.0"}:179"\n'
            f"hold_time = {hold_time}\nneighbor = [{neighbors}]\n" + "".join(self.segment_tables(pe, segment))
        )

    def api(self, pe: str) -> str:
        return f"unix:{self.directory / pe}.sock"

    def start_agent(
        self, pe: str, configuration: str | None = None, *options: object, wrapper: Sequence[str] = ()
    ) -> None:
        """Without a configuration, it has its last."""
        path = self.directory / f"{pe}.toml"
        if configuration is not None:
            path.write_text(configuration)
        command = (
            *wrapper,
            sys.executable,
            "-m",
            "evpn_df",
            "serve",
            "--config",
            path,
            "--grpc",
            self.api(pe),
        )
        self.agents[pe] = self.pes[pe].spawn(
            path.with_suffix(".log"), *command, "--log-format", "text", *options
        )

    def logs(self, node: str = "*") -> str:
        return "\n".join(
            f"--- {each.name}\n{each.read_text()[-6000:]}"
            for each in sorted(self.directory.glob(f"{node}.log"))
        )


def _forwards(node: Namespace) -> bool:
    return all(
        port["state"] == "forwarding" for port in json.loads(node.run("bridge", "-json", "link", "show"))
    )
