"""Frames lost, duplicated and echoed at 1,000 a second through each event, on a fabric of Linux bridges.

The remote host r floods towards a, and a floods through pe1, its DF. Timers are the defaults, but for a BGP hold
time of 3 s. The baseline is FRR with no agent, over the same span of time.
"""

import signal
import time
from contextlib import contextmanager
from functools import partial
from statistics import median_low

from evpn_df._service.linux.lab.traffic import Flow, Harm
from figures import Figure
from support.linux import Lab, by_preference, obstacle, soon
from support.linux_frr import FrrLab

FLOWS = Flow("r", "pe4", 100), Flow("a", "pe1", 100)
SHAPE = {"layout": "port-per-vlan", "tags": [100], "hosts": {"a": ("pe1", "pe2", "pe3"), "r": ("pe4",)}}
SECONDS = {"link failure": 0.5, "recovery": 3.5, "drain": 0.5, "undrain": 0.5, "freeze": 3.5, "kill": 0.5}
REPEATS = 5
ALLOWED = 20


def _harm(lab, name, event):
    def span():
        event()
        time.sleep(SECONDS[name])

    return lab.traffic.during(span, FLOWS, ["a", "r"])


def _link_events(lab):
    return {
        name: _harm(lab, name, partial(lab.set_link, "a", "pe1", up))
        for name, up in (("link failure", False), ("recovery", True))
    }


def _settle(lab):
    soon(lab.forwarders, lab.only("pe1"))
    lab.assert_one_copy()


def _stops(lab, process, settle):
    harms = {"freeze": _harm(lab, "freeze", partial(process.send_signal, signal.SIGSTOP))}
    process.send_signal(signal.SIGCONT)
    settle()
    return harms | {"kill": _harm(lab, "kill", process.kill)}


@contextmanager
def _alone(settings):
    with Lab(**SHAPE) as lab:
        lab.start_all(lambda pe: lab.configuration(pe, f"{by_preference(pe)}\n{settings}", hold_time=3))
        _settle(lab)
        yield lab


def _figure(name, harm, baseline):
    return Figure(name, "/".join(map(str, harm)), "/".join(map(str, baseline)))


def _against_allowance(name, harms):
    lost = [each.lost for each in harms]
    typical = median_low(lost)
    work = f"{name}: median of {REPEATS}, from {min(lost)} to {max(lost)}"
    return Figure(work, f"{typical} ms", f"{ALLOWED} ms", typical / ALLOWED, at_most=1)


def measure():
    if reason := obstacle():
        yield Figure(f"skipped: {reason}", "")
        return
    with FrrLab(**SHAPE) as lab:
        # With no filter, a change of preference moves no frame.
        baseline = {name: _harm(lab, name, lambda: None) for name in ("drain", "undrain")} | _link_events(lab)
        baseline |= _stops(lab, lab.daemons["pe1", "bgpd"], lambda: None)

    with _alone("") as lab:
        harms = _link_events(lab)
        harms["drain"] = _harm(lab, "drain", lambda: lab.clients["pe1"].drain(None))
        harms["undrain"] = _harm(lab, "undrain", lambda: lab.clients["pe1"].undrain(None))
        harms |= _stops(lab, lab.agents["pe1"], lambda: _settle(lab))
    for name, harm in harms.items():
        yield _figure(f"alone: {name}", harm, baseline[name])

    with _alone("fast_recovery = true") as lab:
        rounds = [_link_events(lab) for _ in range(REPEATS)]
    recoveries = [each["recovery"] for each in rounds]
    worst = Harm(*map(max, zip(*recoveries, strict=True)))
    yield _figure(f"alone: recovery with fast_recovery, worst of {REPEATS}", worst, baseline["recovery"])

    with FrrLab(**SHAPE) as lab:
        lab.start_all(lab.beside_frr)
        _settle(lab)
        harms = _link_events(lab) | _stops(lab, lab.agents["pe1"], lambda: _settle(lab))
    for name, harm in harms.items():
        yield _figure(f"beside FRR: {name}", harm, baseline[name])

    yield _against_allowance("lost to a link failure", [each["link failure"] for each in rounds])
    yield _against_allowance("lost to a fast recovery", recoveries)
