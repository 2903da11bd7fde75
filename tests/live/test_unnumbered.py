"""An FRR spine with parallel unnumbered links to one leaf, watched as docs/routers.md advises."""

import socket

import pytest

from support import wire
from support.feeds import Reading
from support.process import eventually

SPINE = """
dump bgp all-et {directory}/spine.mrt
router bgp 65100
 bgp router-id 10.0.0.100
 no bgp ebgp-requires-policy
 no bgp default ipv4-unicast
 neighbor LEAVES peer-group
 neighbor LEAVES remote-as external
 neighbor LEAVES timers connect 1
 neighbor link1 interface peer-group LEAVES
 neighbor link2 interface peer-group LEAVES
 address-family l2vpn evpn
  neighbor LEAVES activate
  neighbor LEAVES soft-reconfiguration inbound
 exit-address-family
 bmp targets evpn-df
  bmp monitor l2vpn evpn pre-policy
  bmp connect 127.0.0.1 port 11019 min-retry 100 max-retry 500
"""
LEAF = """
router bgp 65101
 bgp router-id 10.0.0.1
 no bgp ebgp-requires-policy
 no bgp default ipv4-unicast
 neighbor SPINES peer-group
 neighbor SPINES remote-as external
 neighbor SPINES timers connect 1
 neighbor link1 interface peer-group SPINES
 neighbor link2 interface peer-group SPINES
 neighbor 10.9.0.2 remote-as 65101
 neighbor 10.9.0.2 passive
 address-family l2vpn evpn
  neighbor SPINES activate
  neighbor 10.9.0.2 activate
"""


@pytest.mark.parametrize("one_address", [False, True])
def test_the_routes_stay_until_the_last_link_fails(lab, one_address):
    spine, leaf, host = lab.node("spine"), lab.node("leaf"), lab.node("host")
    for number in (1, 2):
        mac = f"02:00:00:00:00:0{1 if one_address else number}"
        leaf.ip(
            f"link add link{number} address {mac} type veth peer name link{number} netns {spine.namespace}"
        )
    leaf.ip(
        f"link add host up type veth peer name leaf netns {host.namespace}",
        "address add 10.9.0.1/24 dev host",
    )
    host.ip("address add 10.9.0.2/24 dev leaf", "link set leaf up")
    for node in (spine, leaf):
        node.ip("link set link1 up", "link set link2 up")
        node.zebra()
    agent = spine.agent('bmp.listen = "127.0.0.1:11019"')
    spine.bgpd(SPINE.format(directory=spine.directory), "-M", "bmp")
    leaf.bgpd(LEAF)

    def received():
        peers = spine.show("bgp l2vpn evpn summary").get("peers", {})
        return [
            peers.get(link, {}).get("pfxRcd") if peers[link]["state"] == "Established" else None
            for link in peers
        ]

    def pes():
        return [pe for segment in agent.client.list_segments() for pe in segment.candidates]

    def route(pe):
        return wire.announce(wire.es_nlri(originator=pe), next_hop="10.9.0.2")

    eventually(received, [0, 0], seconds=60)
    with host.inside():
        session = lab.enter_context(socket.create_connection(("10.9.0.1", 179)))
    session.sendall(
        wire.open_message(65101, "10.9.0.2", 0) + wire.KEEPALIVE + route("192.0.2.1") + route("192.0.2.2")
    )
    eventually(received, [2, 2])
    eventually(pes, ["192.0.2.1", "192.0.2.2"])

    leaf.ip("link set link1 down")
    eventually(received, [None, 2])
    session.sendall(wire.withdraw(wire.es_nlri(originator="192.0.2.2")))
    eventually(pes, ["192.0.2.1"])
    eventually(lambda: Reading(spine.directory / "spine.mrt").pes(), [1])

    leaf.ip("link set link2 down")
    eventually(pes, [])
    eventually(lambda: Reading(spine.directory / "spine.mrt").pes(), [])
