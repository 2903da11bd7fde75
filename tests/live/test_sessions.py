"""The options of a session, against a lone bgpd that passes one agent's routes on to another.

FRR 8.4 cannot send ADD-PATH for EVPN, so that is tested in tests/service/feeds/bgp alone.
"""

from support.process import eventually
from support.routes import ESI, PE1

PASSWORD = "correct-horse"
LONG_AS = 4_200_000_001
ROUTES = 5
"""The ES route, the A-D per ES route, and an A-D per EVI route for each tag."""


def test_ebgp_with_tcp_md5_and_gtsm_over_ipv4_and_ipv6_whichever_side_connects(lab):
    """The PE dials the router on both IP versions, and the router dials the observer on both."""
    router, pe, observer = lab.node("router", 101), lab.node("pe", 1), lab.node("observer", 2)
    neighbors = {pe.address: LONG_AS, pe.address6: LONG_AS, observer.address: 65002, observer.address6: 65002}

    def peering(node, more=""):
        (node.directory / "key").write_text(f"{PASSWORD}\n")
        return "".join(
            f'[[bgp.neighbor]]\naddress = "{address}"\nasn = 65000\npassword_file = "key"\n{more}\n'
            for address in (router.address, router.address6)
        )

    listener = observer.agent(
        f"""
        state_dir = "state"
        [bgp]
        asn = 65002
        router_id = "192.0.2.2"
        listen = "[::]:179"
        {peering(observer, "passive = true")}
        """
    )
    router.bgpd(
        "router bgp 65000\n bgp router-id 192.0.2.101\n no bgp default ipv4-unicast\n"
        " no bgp ebgp-requires-policy\n bgp disable-ebgp-connected-route-check\n coalesce-time 0\n"
        + "".join(
            f" neighbor {address} remote-as {asn}\n neighbor {address} password {PASSWORD}\n"
            f" neighbor {address} ttl-security hops 1\n neighbor {address} timers connect 1\n"
            for address, asn in neighbors.items()
        )
        + " address-family l2vpn evpn\n"
        + "".join(f"  neighbor {address} activate\n" for address in neighbors)
    )
    pe.agent(
        f"""
        local.address = "{PE1}"
        timers.wait = 0
        segment = [{{ esi = "{ESI}", tags = "1-3", algorithm = "hrw" }}]
        [bgp]
        asn = {LONG_AS}
        advertise = true
        {peering(pe)}
        """
    )

    def routes():
        peers = router.show("bgp l2vpn evpn summary")["peers"]
        at_router = [peers[address].get("pfxRcd") for address in (pe.address, pe.address6)]
        return at_router + [source.routes for source in listener.client.status().sources]

    eventually(routes, [ROUTES] * 4)
    assert [(each.address, each.algorithm) for each in listener.client.get_segment(ESI).signals] == [
        (PE1, "hrw")
    ]
    assert f" {LONG_AS} i" in router.vtysh("show bgp l2vpn evpn")

    def updates():
        return router.neighbor(pe.address)["messageStats"]["updatesRecv"]

    before = updates()
    router.vtysh(f"clear bgp l2vpn evpn {pe.address} soft in")
    eventually(lambda: updates() > before)
    assert router.neighbor(pe.address)["connectionsEstablished"] == 1

    listener.terminate()
    listener.wait()
    written = [observer.directory / "agent.log", *(observer.directory / "state").iterdir()]
    assert len(written) > 1
    assert not any(PASSWORD.encode() in path.read_bytes() for path in written)
