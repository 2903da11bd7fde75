"""An EVPN fabric of FRR routers: one reflector, and PEs that share segments in VNI 10100.

FRR runs multihoming in full only on bonds in a VLAN-aware bridge, which not every kernel has. On a plain veth
it sends its ES routes and elects, but sends no A-D routes, and it counts no peer without them. So a scripted
BGP peer supplies the A-D routes of the FRR PEs.
"""

import socket
import struct

from support import wire
from support.process import eventually

REFLECTOR = "192.0.2.101"
BMP_PORT = 5000
VNI = 10100
TARGET = 65000, 100


def esi(number):
    return f"00:aa:bb:cc:dd:{number:02x}:00:00:00:01"


class Fabric:
    """`clients` are the numbers of the nodes that may peer with the reflector."""

    def __init__(self, lab, clients):
        self.lab = lab
        self.pes = []
        self.reflector = lab.node("rr", 101)
        self.reflector_bgpd = self._start_reflector((100, *clients))
        # bgpd hangs up on a neighbor until it has started that one.
        eventually(lambda: self.reflector.neighbor("192.0.2.100").get("bgpState"), "Active")
        with lab.node("ad", 100).inside():
            self._injector = lab.enter_context(socket.create_connection((REFLECTOR, 179), timeout=30))
        self._injector.sendall(wire.open_message(router_id="192.0.2.100", hold_time=0) + wire.KEEPALIVE)

    def _start_reflector(self, clients):
        """It offers BMP to a station in its own namespace."""
        # Not `bgp listen range`: FRR 8.4 says nothing over BMP when a dynamic neighbor goes down.
        neighbors = "\n".join(f" neighbor 192.0.2.{number} peer-group clients" for number in clients)
        return self.reflector.bgpd(
            f"""
            router bgp 65000
             bgp router-id {REFLECTOR}
             no bgp default ipv4-unicast
             coalesce-time 0
             neighbor clients peer-group
             neighbor clients remote-as 65000
             neighbor clients passive
             {neighbors}
             address-family l2vpn evpn
              neighbor clients activate
              neighbor clients route-reflector-client
              neighbor clients soft-reconfiguration inbound
             exit-address-family
             bmp targets agent
              bmp monitor l2vpn evpn pre-policy
              bmp monitor l2vpn evpn post-policy
              bmp connect 127.0.0.1 port {BMP_PORT} min-retry 100 max-retry 200
            """,
            *("-M", "bmp"),
        )

    def pe(self, number, preferences, vtep=None):
        """An FRR PE with a preference for each of its segments, which are given by number."""
        pe = Pe(self, number, preferences, vtep)
        self.pes.append(pe)
        return pe

    def forwarders(self, segment):
        """The running FRR PEs that say they are DF."""
        return [pe.vtep for pe in self.pes if pe.running and pe.is_df(segment)]

    def inject(self, *updates):
        self._injector.sendall(b"".join(updates))

    def send_ad_routes(self, vtep, segment, up):
        routes = (
            wire.ad_nlri(esi(segment), f"{vtep}:{900 + segment}"),
            wire.ad_nlri(esi(segment), f"{vtep}:100", 0, VNI),
        )
        communities = wire.route_target(*TARGET), struct.pack("!H4xH", 0x030C, 8)
        self._injector.sendall(
            wire.announce(*routes, next_hop=vtep, communities=communities) if up else wire.withdraw(*routes)
        )


class Pe:
    def __init__(self, fabric, number, preferences, vtep):
        self._fabric = fabric
        self._segments = list(preferences)
        node = self.node = fabric.lab.node(f"pe{number}", number)
        self.vtep = vtep or node.address
        node.ip(
            "link add name br100 up type bridge",
            f"link add name vx100 up master br100 type vxlan id {VNI} local {self.vtep} dstport 4789 nolearning",
            "route add 10.0.0.0/8 dev eth0",
        )
        # zebra takes a segment on a veth only if it is configured before the interface exists.
        node.zebra(
            "evpn mh startup-delay 0\n"
            + "".join(
                f"interface ce{each}\n evpn mh es-id {esi(each)}\n evpn mh es-df-pref {preference}\n"
                for each, preference in preferences.items()
            )
        )
        self._bgpd = node.bgpd(
            f"""
            router bgp 65000
             bgp router-id {node.address}
             no bgp default ipv4-unicast
             coalesce-time 0
             neighbor {REFLECTOR} remote-as 65000
             neighbor {REFLECTOR} timers connect 1
             address-family l2vpn evpn
              neighbor {REFLECTOR} activate
              advertise-all-vni
              vni {VNI}
               route-target both {TARGET[0]}:{TARGET[1]}
              exit-vni
             exit-address-family
            """
        )
        eventually(lambda: str(VNI) in node.show("bgp l2vpn evpn vni"))
        for each in preferences:
            node.ip(
                f"link add name ce{each} master br100 type veth peer name host{each}",
                f"link set host{each} up",
            )
            self.link(each, up=True)

    @property
    def running(self):
        return self._bgpd.poll() is None

    def link(self, segment, up):
        self.node.ip(f"link set ce{segment} {'up' if up else 'down'}")
        self._fabric.send_ad_routes(self.vtep, segment, up)

    def fail(self):
        self._bgpd.kill()
        self._bgpd.wait()
        for each in self._segments:
            self._fabric.send_ad_routes(self.vtep, each, up=False)

    def segment(self, number):
        return self.node.show(f"evpn es {esi(number)}")

    def is_df(self, segment):
        flags = self.segment(segment).get("flags", ())
        return "operUp" in flags and "nonDF" not in flags

    def peers(self, segment):
        """{address: preference} of the other PEs whose ES routes zebra has."""
        return {
            each["vtep"]: each["dfPreference"]
            for each in self.segment(segment).get("vteps", ())
            if "dfPreference" in each
        }

    def vteps(self, segment):
        """The other PEs whose A-D routes zebra has."""
        return [each["vtep"] for each in self.segment(segment).get("vteps", ())]
