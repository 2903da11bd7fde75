"""Three agents that advertise and enforce. Frames are counted from every host through every PE."""

import signal
import time

from evpn_df._service.linux.lab.traffic import Flow
from support.linux import by_preference, fabrics, lab_or_skip, soon

ALL = "pe1", "pe2", "pe3"


@fabrics("trunk ipv4", "port-per-vlan ipv6", "aware ipv4 bonds", "vlan-devices ipv6 bonds")
def test_one_copy_at_rest_and_after_a_failure_a_recovery_a_freeze_and_a_kill(layout, ipv6, bonds):
    with lab_or_skip(layout, ipv6=ipv6, bonds=bonds) as lab:
        remote, own = Flow("r", "pe4", 100), Flow("a", "pe1", 100)
        unfiltered = {remote: {"a": 3, "b": 2, "s": 1}, own: {"a": 2, "b": 2, "s": 1, "r": 1}}
        soon(lambda: lab.traffic.copies([remote, own]), unfiltered)

        lab.start_alone()
        lab.await_modulo("a", ALL)
        lab.assert_one_copy()

        for host, pe, others in (("a", "pe2", ("pe1", "pe3")), ("b", "pe1", ("pe2",))):
            lab.set_link(host, pe, up=False)
            lab.await_modulo(host, others)
            lab.assert_one_copy(without=[(host, pe)])
            lab.set_link(host, pe, up=True)
            lab.await_modulo(host, lab.hosts[host])
            lab.assert_one_copy()

        def stop_pe1(how):
            lab.agents["pe1"].send_signal(how)
            lab.await_modulo("a", ("pe2", "pe3"))
            time.sleep(0.1)

        flows = [Flow("r", "pe4", tag) for tag in lab.tags] + [own]
        frozen = lab.traffic.during(lambda: stop_pe1(signal.SIGSTOP), flows, ["a"])
        assert frozen.echoed == 0
        lab.assert_one_copy()
        lab.agents["pe1"].send_signal(signal.SIGCONT)
        lab.await_modulo("a", ALL)
        lab.assert_one_copy()

        stop_pe1(signal.SIGKILL)
        # At once: the other PEs saw the sessions close, and did not wait for a lease.
        assert not lab.traffic.faults(flows)
        lab.assert_one_copy()
        lab.start("pe1")
        lab.await_modulo("a", ALL)
        lab.assert_one_copy()


@fabrics("trunk ipv6", "port-per-vlan ipv4", "aware ipv6", "vlan-devices ipv4")
def test_one_copy_after_a_drain_and_a_freeze_gives_no_duplicate_at_any_time(layout, ipv6, bonds):
    with lab_or_skip(layout, ipv6=ipv6, bonds=bonds) as lab:
        lab.start_alone(by_preference)
        soon(lab.forwarders, lab.only("pe1"))
        lab.assert_one_copy()
        assert lab.command("pe1", "drain", "--all", "--agent", lab.api("pe1")).returncode == 0
        soon(lab.forwarders, lab.only("pe2"))
        lab.assert_one_copy()
        lab.clients["pe1"].undrain(None)
        soon(lab.forwarders, lab.only("pe1"))
        lab.assert_one_copy()

        def freeze():
            lab.agents["pe1"].send_signal(signal.SIGSTOP)
            soon(lambda: lab.forwarders("a", ("pe2", "pe3")), lab.only("pe2"))
            time.sleep(0.2)

        flows = [Flow("r", "pe4", 100), Flow("a", "pe1", 101), Flow("a", "pe2", 102)]
        harm = lab.traffic.during(freeze, flows, ["a"])
        assert (harm.duplicated, harm.echoed) == (0, 0)
        lab.assert_one_copy()
