"""Single-active and port-active segments, and what a returning link may send."""

import json
import signal
import socket
import time

import pytest

from evpn_df._service.linux.lab.traffic import Flow
from support.linux import HOLD_TIME, TIMERS, by_preference, fabrics, lab_or_skip, soon

ALL = "pe1", "pe2", "pe3"


@fabrics("trunk ipv4", "aware ipv6", "vlan-devices ipv4")
def test_single_active_passes_each_tag_through_its_df_alone_in_both_directions(layout, ipv6, bonds):
    with lab_or_skip(layout, ipv6=ipv6, bonds=bonds) as lab:
        lab.start_alone(lambda pe: 'redundancy = "single-active"')

        def assert_only(df):
            flows = lab.traffic.floods()
            silent = {each: {} for each in flows if each.host == "a" and each.pe != df(each.tag)}
            silent |= {each: {} for each in flows if each.host == "b" and each.pe != ALL[each.tag % 2]}
            soon(lambda: lab.traffic.faults(flows), silent)

        assert_only(lambda tag: ALL[tag % 3])
        # pe2 is no DF for tag 102, so it must not learn the host's address from such a frame.
        port = lab.bridge_port("a", 102)
        lab.pes["pe2"].ip(f"link set {port} type bridge_slave fdb_flush")
        lab.traffic.copies([Flow("a", "pe2", 102)])
        assert lab.mac("a") not in lab.pes["pe2"].run("bridge", "fdb", "show", "dev", port)

        unicast = [Flow("s", "pe1", 102, lab.mac("a"))]
        lab.traffic.copies([Flow("a", "pe1", 102)])
        assert lab.traffic.copies(unicast) == {unicast[0]: {"a": 1}}
        # Tag 102 stays on pe1 when pe3 fails, and 100 and 101 move.
        lab.set_link("a", "pe3", up=False)
        assert_only(lambda tag: ALL[tag % 2])


def own_broadcasts(pe):
    """How many frames leave by the port when the PE itself sends one into its bridge."""

    def sent():
        return json.loads(pe.node.run("ip", "-json", "-s", "link", "show", "to-a"))[0]["stats64"]["tx"][
            "packets"
        ]

    before = sent()
    with pe.node.inside(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as bridge:
        bridge.sendto(bytes.fromhex("ffffffffffff 0200000000aa 88b5").ljust(64), ("br0", 0))
    return sent() - before


def test_a_single_active_pe_that_loses_a_tag_stops_sending_unicast_into_its_port(pe):
    pe.start(pe.configuration('redundancy = "single-active"\nalgorithm = "highest-preference"'), peer=False)
    soon(lambda: pe.reaching("a", receiver="r"), [1, 1, 1])
    assert pe.reaching("s", pe.lab.mac("a"), receiver="t") == [0, 0, 0]
    assert own_broadcasts(pe) == 1
    pe.tell("highest-preference", preference=65535)
    soon(lambda: pe.reaching("s", pe.lab.mac("a"), receiver="t"), [1, 1, 1])
    assert pe.reaching("s", pe.lab.mac("a")) == pe.reaching("a", receiver="r") == [0, 0, 0]
    assert own_broadcasts(pe) == 0


@fabrics("trunk ipv4", "aware ipv4 bonds", "vlan-devices ipv4 bonds")
def test_port_active_leaves_the_host_one_link_with_a_carrier(layout, ipv6, bonds):
    with lab_or_skip(layout, ipv6=ipv6, bonds=bonds, hosts={"a": ALL, "r": ("pe4",)}) as lab:
        lab.start_alone(lambda pe: f"{by_preference(pe)}\nport_active = true")

        def carriers():
            links = json.loads(lab.edge.run("ip", "-json", "link"))
            return [
                pe
                for pe in ALL
                for each in links
                if each["ifname"] == f"{pe}-a" and "LOWER_UP" in each["flags"]
            ]

        def assert_active(pe):
            soon(lambda: (carriers(), lab.forwarders()), ([pe], lab.only(pe)))
            lab.assert_one_copy(without=[("a", each) for each in ALL if each != pe])

        assert_active("pe1")
        # A standby that restarts still knows that the link is down by its own doing.
        lab.end("pe2", signal.SIGKILL)
        lab.start("pe2")
        soon(lambda: lab.clients["pe2"].get_segment(lab.esi("a")).local.bdf_tags, "100-102")
        assert lab.installed("pe2")[0].port_state == "standby"
        lab.set_link("a", "pe1", up=False)
        assert_active("pe2")
        lab.set_link("a", "pe1", up=True)
        assert_active("pe1")

        assert lab.end("pe1", signal.SIGTERM) == 0
        assert_active("pe2")
        assert "Raised link" in lab.command("pe1", "remove-rules").stdout
        soon(carriers, ["pe1", "pe2"])


@pytest.mark.parametrize("labels", [True, False], ids=["labelled", "dropped"])
def test_a_link_that_is_up_while_the_hold_timer_keeps_its_route_back_echoes_nothing(labels):
    with lab_or_skip(hosts={"a": ALL, "s": ("pe1",), "r": ("pe4",)}) as lab:
        timers = f"{TIMERS}, boot = 0, hold = 600"
        lab.start_all(
            lambda pe: (
                f"linux.label_frames = {str(labels).lower()}\n"
                + lab.configuration(pe, f"{by_preference(pe)}\ndont_preempt = true", timers, HOLD_TIME)
            )
        )
        lab.assert_one_copy()
        lab.set_link("a", "pe1", up=False)
        soon(lambda: lab.clients["pe1"].get_segment(lab.esi("a")).local.waiting_for, "link")
        lab.assert_one_copy(without=[("a", "pe1")])

        def recover():
            lab.set_link("a", "pe1", up=True)
            soon(lambda: lab.clients["pe1"].get_segment(lab.esi("a")).local.waiting_for, "hold-timer")
            time.sleep(0.1)

        own = Flow("a", "pe1", 100)
        harm = lab.traffic.during(recover, [own, Flow("s", "pe1", 100)], ["a"])
        assert (harm.echoed, harm.duplicated) == (0, 0)
        lab.assert_one_copy(without=[] if labels else [("a", "pe1")])
        assert lab.traffic.copies([own])[own] == ({"s": 1, "r": 1} if labels else {"s": 1})
