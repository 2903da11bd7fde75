"""FRR advertises and elects, and the agent gives its result effect."""

import signal
import time

import pytest

from evpn_df._service.linux.lab.traffic import Flow
from evpn_df.client import AgentError
from support import frr
from support.linux import lab_or_skip, soon
from support.linux_frr import FrrLab

pytestmark = pytest.mark.skipif(
    not (frr.DAEMONS / "bgpd").exists(), reason="Debian's frr package is not installed"
)
REMOTE = Flow("r", "pe4", 100)


def test_neither_a_wait_timer_nor_a_drain_nor_the_agents_death_makes_a_black_hole():
    with lab_or_skip("port-per-vlan", FrrLab, tags=[100]) as lab:
        assert lab.traffic.copies([REMOTE])[REMOTE]["a"] == 3
        lab.start_all(lambda pe: lab.beside_frr(pe, f"open_after = {3 if pe == 'pe3' else 600}"))
        soon(lab.forwarders, lab.only("pe1"))
        lab.assert_one_copy()

        def change(up, df):
            lab.set_link("a", "pe1", up)
            soon(lambda: lab.forwarders()[100], [df])

        change(False, "pe2")
        lab.assert_one_copy(without=[("a", "pe1")])
        harm = lab.traffic.during(lambda: change(True, "pe1"), [REMOTE, Flow("a", "pe1", 100)], ["a"])
        # The wait timer would have lost 3,000.
        assert harm.lost < 1000
        assert harm.echoed == 0
        lab.assert_one_copy()

        for refused in (
            lambda client: client.drain(None),
            lambda client: client.set_preference(lab.esi("a", 100), 1),
        ):
            with pytest.raises(AgentError, match="es-df-pref"):
                refused(lab.clients["pe1"])

        def restart():
            for pe, how in (("pe1", signal.SIGTERM), ("pe2", signal.SIGKILL)):
                lab.end(pe, how)
                lab.start(pe, wait=False)
            for pe in ("pe1", "pe2"):
                lab.await_agent(pe)
            soon(lab.forwarders, lab.only("pe1"))
            soon(lambda: len(lab.installed("pe2")[0].split_horizon), 2)
            time.sleep(0.1)

        assert lab.traffic.during(restart, [REMOTE, Flow("a", "pe2", 100)], ["a", "b"]) == (0, 0, 0)

        lab.end("pe1", signal.SIGKILL)
        lab.assert_one_copy()
        # FRR on pe3 becomes the DF while its agent is dead.
        lab.end("pe3", signal.SIGKILL)
        for pe in ("pe1", "pe2"):
            lab.set_link("a", pe, up=False)
        soon(lambda: lab.traffic.copies([REMOTE])[REMOTE].get("a"), 1)


@pytest.mark.guest
def test_the_rules_follow_zebras_own_verdict_on_lacp_bonds():
    with lab_or_skip("device-per-vni", FrrLab, bonds=True, tags=[100, 101]) as lab:
        soon(lab.frr_forwarders, ["pe1"])
        soon(lambda: lab.traffic.copies([REMOTE])[REMOTE].get("a"), 3)
        lab.start_all(lambda pe: lab.beside_frr(pe, "open_after = 600"))

        def assert_df(pe, without=()):
            soon(lambda: (lab.frr_forwarders(), lab.forwarders()), ([pe], lab.only(pe)))
            lab.assert_one_copy(without)

        assert_df("pe1")
        lab.set_link("a", "pe1", up=False)
        assert_df("pe2", without=[("a", "pe1")])
        lab.set_link("a", "pe1", up=True)
        assert_df("pe1")
        lab.set_preference("pe1", 1)
        assert_df("pe2")
        lab.set_preference("pe3", 200)
        assert_df("pe2")
        lab.set_preference("pe3", 201)
        assert_df("pe3")

        # The host's address reaches the other PEs by a MAC route, and a non-DF must pass unicast to it.
        unicast = Flow("s", "pe1", 100, lab.mac("a"))
        lab.traffic.copies([Flow("a", "pe2", 100)])
        soon(lambda: lab.traffic.copies([unicast])[unicast], {"a": 1})
        for pe, how in (("pe3", signal.SIGSTOP), ("pe3", signal.SIGKILL), ("pe1", signal.SIGKILL)):
            lab.agents[pe].send_signal(how)
            lab.assert_one_copy()
