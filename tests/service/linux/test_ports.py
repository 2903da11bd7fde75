"""The kernel's links, VLANs and addresses drive the agent."""

import re
import signal

import pytest

from evpn_df._service.linux.lab.traffic import FLOODED, Flow
from support.linux import fabrics, one_pe, soon
from support.messages import es, numbered_esi

EVEN, EVERY, NONE = [1, 0, 1], [1, 1, 1], [0, 0, 0]
UNKNOWN = FLOODED["unknown unicast"]


def assert_down(pe, why):
    soon(lambda: (pe.local().waiting_for, pe.lab.installed("pe1")[0].port_state), ("link", why))


def test_a_port_that_is_renamed_leaves_its_bridge_goes_and_appears(pe):
    pe.start()
    soon(pe.reaching, EVEN)
    pe.node.ip("link set to-a down")
    assert_down(pe, "disabled")
    pe.node.ip("link set to-a name other", "link set other up")
    assert_down(pe, "there is no such link")
    # It still leads to the host, so it must not escape the rules.
    soon(lambda: pe.reaching("a", receiver="s"), EVERY)
    assert pe.reaching() == NONE
    pe.node.ip("link set other down", "link set other name to-a", "link set to-a up")
    soon(pe.reaching, EVEN)

    pe.node.ip("link set to-a nomaster")
    assert_down(pe, "neither it nor a VLAN device on it is in a bridge")
    pe.node.ip("link delete to-a")
    assert_down(pe, "there is no such link")
    pe.node.ip(f"link add name to-a up master br0 type veth peer name pe1-a netns {pe.lab.edge.path}")
    assert_down(pe, "no carrier")
    pe.lab.set_link("a", "pe1", up=True)
    pe.lab.traffic.plug("a", "pe1-a")
    soon(pe.reaching, EVEN)
    assert pe.reaching("t") == NONE


def test_a_ports_name_is_data(pe):
    """nft takes a number for the name of a link, if one has that name."""
    name = 'x";flush{*}\\é'
    number = pe.node.run("ip", "-oneline", "link", "show", "to-a").partition(":")[0]
    pe.node.run("ip", "link", "set", "to-a", "down", "name", name)
    pe.node.run("ip", "link", "set", name, "up")
    pe.node.ip(f"link set to-s down name {number}", f"link set {number} up")
    pe.start(pe.configuration().replace('"to-a"', f"'{name}'"))
    soon(lambda: (pe.reaching(), pe.reaching(receiver="s")), (EVEN, EVERY))
    assert pe.lab.installed("pe1")[0].port == name
    assert "flush{" not in pe.lab.command("pe1", "serve", "--config", pe.path, "--dry-run").stdout


def test_after_lost_netlink_messages_the_state_is_read_again(pe):
    pe.start()
    soon(pe.reaching, EVEN)
    agent = pe.lab.agents["pe1"]
    agent.send_signal(signal.SIGSTOP)
    pe.node.ip(*(f"link set lo alias {each}" for each in range(12_000)))
    pe.node.bridge(
        *(f"fdb {verb} 02:00:00:00:77:77 dev to-s master static" for verb in ("add", "del") * 15_000)
    )
    pe.node.bridge(f"fdb add {UNKNOWN} dev to-a master static")
    pe.node.ip("link set to-a down", "link set to-a name other", "link set other up")
    agent.send_signal(signal.SIGCONT)
    assert_down(pe, "there is no such link")
    soon(lambda: pe.reaching(destination=UNKNOWN), EVERY)
    assert pe.client.enforcement().overflows == 2


@fabrics("trunk ipv4", "aware ipv4", "vlan-devices ipv4")
def test_known_unicast_passes_a_non_df_for_as_long_as_the_bridge_knows_it(layout, ipv6, bonds):
    with one_pe(layout) as pe:
        mac = pe.lab.mac("a")
        # One address is there before the agent.
        pe.reaching("a", tags=[101])
        pe.start()
        soon(lambda: (pe.reaching(), pe.reaching("t", mac, [101])), (EVEN, [1]))
        assert pe.reaching("t", mac, [100]) == [int(layout == "trunk")]
        pe.node.ip(f"link set {pe.lab.bridge_port('a', 101)} type bridge_slave fdb_flush")
        soon(lambda: pe.reaching("r", mac), EVEN)
        pe.reaching("a")
        soon(lambda: pe.reaching("t", mac), EVERY)

        port, vlan = pe.lab.bridge_port("s", 101), " vlan 101" * (layout == "aware")
        pe.node.bridge(
            f"fdb replace {mac} dev {port} master static{vlan}", f"fdb del {mac} dev {port} master{vlan}"
        )
        soon(lambda: pe.reaching("r", mac, [101]), [0])


def test_frames_of_no_tag_of_the_segment_go_the_way_of_its_lowest_and_a_reload_changes_that(pe):
    pe.start()
    soon(lambda: pe.reaching(tags=[0, 7, 100, 101]), [1, 1, 1, 0])
    pe.path.write_text(pe.configuration().replace("100,101,102", "101,102"))
    pe.lab.agents["pe1"].send_signal(signal.SIGHUP)
    soon(lambda: pe.reaching(tags=[0, 7, 101, 102]), [0, 0, 0, 1])

    # Virtual segments share the port, and leave its other VLANs alone.
    shared = "".join(
        f'[[segment]]\nesi = "{esi}"\nport = "to-a"\nvirtual = true\ntags = "{tags}"\n'
        for esi, tags in ((pe.lab.esi("a"), "100-101"), (numbered_esi(2), "103"))
    )
    pe.path.write_text(pe.configuration().partition("[[segment]]")[0] + shared)
    pe.lab.agents["pe1"].send_signal(signal.SIGHUP)
    soon(lambda: pe.reaching(tags=[7, 100, 101, 103]), [1, 1, 0, 1])
    assert pe.reaching("t", tags=[7, 100, 101, 103]) == [1, 0, 0, 1]

    pe.path.write_text(pe.configuration().partition("[[segment]]")[0])
    pe.lab.agents["pe1"].send_signal(signal.SIGHUP)
    soon(lambda: pe.reaching("t"), EVERY)
    assert pe.client.enforcement().restorations == 0
    assert "cannot be written" not in pe.lab.logs()


def test_a_tracked_port_worsens_the_preference_when_it_is_down_or_slow(pe):
    tracks = '{ port = "to-s", decrement = 10 }, { port = "eth0", decrement = 1, min_bandwidth_mbps = 25000 }'
    pe.start(
        pe.configuration(f'algorithm = "highest-preference"\npreference = 100\ntrack = [{tracks}]'),
        peer=False,
    )
    # A veth says that it has 10 Gbit/s.
    soon(lambda: pe.local().advertised.preference, 99)
    pe.lab.set_link("s", "pe1", up=False)
    soon(lambda: pe.local().advertised.preference, 89)


@fabrics("aware ipv4", "vlan-devices ipv4")
def test_the_vlans_on_a_port_are_its_circuits(layout, ipv6, bonds):
    with one_pe(layout) as pe:
        pe.start(pe.configuration("ac_df = true").replace("100,101,102", "100-103"), peer=False)
        soon(lambda: (pe.local().down_tags, pe.local().df_tags), ("103", "100-102"))
        if layout == "aware":
            pe.node.bridge("vlan del dev to-a vid 101", "vlan add dev to-a vid 103-200")
        else:
            pe.node.ip(
                "link set to-a.101 down", "link add link to-a name new up master br100 type vlan id 103"
            )
        soon(lambda: (pe.local().down_tags, pe.local().df_tags), ("101", "100,102-103"))


@pytest.mark.guest
def test_an_untagged_vlan_of_a_vlan_aware_bridge_has_its_own_df():
    with one_pe("aware") as pe:
        pe.start()
        pe.node.bridge("vlan add dev to-a vid 101 pvid untagged")
        soon(pe.reaching, EVEN)
        pe.lab.traffic.copies([Flow("a", "pe1", 0)])
        soon(lambda: pe.reaching("t", pe.lab.mac("a")), [0, 1, 0])
        pe.tell(withdrawn=True)
        soon(pe.reaching, EVERY)


@pytest.mark.guest
def test_a_bond_whose_partner_stops_lacp_is_down_though_it_has_a_carrier():
    with one_pe("aware", bonds=True) as pe:
        pe.start()
        soon(pe.reaching, EVEN)
        pe.lab.edge.run("tc", "qdisc", "add", "dev", "pe1-a", "root", "pfifo", "limit", "0")
        assert_down(pe, "no member of the bond is in service")
        pe.lab.edge.run("tc", "qdisc", "del", "dev", "pe1-a", "root")
        soon(pe.reaching, EVEN)


def test_split_horizon_follows_a_vxlan_device_onto_another_udp_port_and_keeps_to_its_bits_of_the_mark(pe):
    pe.start(pe.configuration(top="linux.mark_mask = 0xf0"))
    for name, other in (("pe1", "pe2"), ("pe2", "pe1")):
        node, remote = pe.lab.pes[name], pe.lab.address(other)
        node.ip("link delete vx0", f"link add vx0 up master br0 type vxlan id 1 dstport 8472 remote {remote}")
    soon(lambda: (pe.reaching("t", receiver="s"), pe.reaching("t")), (EVERY, NONE))
    # Four bits number seven VTEPs. Those that have left make room.
    for number in range(10, 20):
        for withdrawn in (False, True):
            pe.client.publish("test", [es(f"192.0.2.{number}", esi=pe.lab.esi("a"), withdrawn=withdrawn)])
            soon(lambda: len(pe.lab.installed("pe1")[0].split_horizon), 2 - withdrawn)
    assert pe.reaching("t") == NONE
    assert "mark_mask" not in pe.lab.logs()
    assert set(re.findall(r"meta mark & (0x\w+)", pe.rules())) <= {
        f"{each:#010x}" for high in (0, 0xFFFFFF0F) for each in range(high, high + 0x100, 0x10)
    }
    pe.tell(withdrawn=True)
    soon(lambda: pe.reaching("t"), EVERY)
