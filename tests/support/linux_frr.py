"""The fabric of `support.linux`, with FRR on the PEs of its segments. pe1 has the highest preference."""

import json
import shutil

from support.frr import DAEMONS
from support.linux import Lab, soon

AGENT_ADDRESS = "127.0.0.2"


def preference(pe):
    return 400 - 100 * int(pe[2:])


class FrrLab(Lab):
    """On a bond FRR runs multihoming in full. On a veth it sends ES routes alone, and so counts no peer."""

    def add_node(self, name):
        node = super().add_node(name)
        if name in self.segment_pes and not self.bonds:
            # zebra takes a segment on a veth only if it is configured before the link exists.
            self._start_zebra(name, node)
        return node

    def __enter__(self):
        self.daemons = {}
        super().__enter__()
        for pe in self.segment_pes:
            if self.bonds:
                self._start_zebra(pe, self.pes[pe])
            self._daemon(pe, self.pes[pe], "bgpd", self._bgp(pe))
        return self

    def _start_zebra(self, pe, node):
        self.directory.chmod(0o755)
        (self.directory / pe).mkdir()
        shutil.chown(self.directory / pe, "frr")
        tag = self.tags[0]
        interfaces = "".join(
            f"interface {self.port(host, tag)}\n evpn mh es-id {self.esi(host, tag)}\n"
            f" evpn mh es-df-pref {preference(pe)}\n"
            for host in self.multihomed
            if pe in self.hosts[host]
        )
        self._daemon(pe, node, "zebra", f"evpn mh startup-delay 0\n{interfaces}")

    def _bgp(self, pe):
        others = "\n".join(
            f" neighbor {self.address(each)} peer-group pes" for each in self.segment_pes if each != pe
        )
        return f"""
            router bgp 65000
             bgp router-id {self.address(pe)}
             no bgp default ipv4-unicast
             coalesce-time 0
             neighbor pes peer-group
             neighbor pes remote-as 65000
             neighbor pes timers connect 1
             {others}
             neighbor {AGENT_ADDRESS} remote-as 65000
             neighbor {AGENT_ADDRESS} passive
             address-family l2vpn evpn
              neighbor pes activate
              neighbor {AGENT_ADDRESS} activate
              neighbor {AGENT_ADDRESS} route-reflector-client
              advertise-all-vni
             exit-address-family
            """

    def _daemon(self, pe, node, name, configuration):
        files = self.directory / pe / name
        files.with_suffix(".conf").write_text(configuration)
        process = self.daemons[pe, name] = node.spawn(
            self.directory / f"{pe}-{name}.log",
            *(DAEMONS / name, "-f", f"{files}.conf", "-i", f"{files}.pid", "-z", files.with_name("zserv")),
            *("--vty_socket", files.parent, "-P", 0, "--log", "stdout"),
        )
        self.callback(shutil.rmtree, f"/var/tmp/frr/{name}.{process.pid}", ignore_errors=True)
        soon(lambda: process.poll() is not None or files.with_suffix(".vty").exists())
        assert process.poll() is None, self.logs()

    def vtysh(self, pe, *commands):
        words = [word for command in commands for word in ("-c", command)]
        return self.pes[pe].run("vtysh", "--vty_socket", self.directory / pe, *words)

    def set_preference(self, pe, number):
        self.vtysh(
            pe, "configure", f"interface {self.port('a', self.tags[0])}", f"evpn mh es-df-pref {number}"
        )

    def frr_forwarders(self):
        """The PEs whose zebra says that they are the DF of host a."""
        command = f"show evpn es {self.esi('a', self.tags[0])} json"
        flags = {pe: json.loads(self.vtysh(pe, command) or "{}").get("flags", ()) for pe in self.hosts["a"]}
        return [pe for pe, each in flags.items() if "operUp" in each and "nonDF" not in each]

    def beside_frr(self, pe, linux=""):
        """The agent's configuration, which leaves the preference to FRR and the timers at their defaults."""
        return (
            f'local.address = "{self.address(pe)}"\n[linux]\nenforce = true\n{linux}\n'
            f'[bgp]\nasn = 65000\nrouter_id = "{AGENT_ADDRESS}"\n'
            f'neighbor = [{{ address = "{self.address(pe)}", local_address = "{AGENT_ADDRESS}" }}]\n'
            + "".join(self.segment_tables(pe, 'algorithm = "highest-preference"'))
        )
