"""The demonstration on Linux: real bridges, agents and frames, in network namespaces that go when it ends."""

import shutil
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack

from evpn_df._cli.text.terminal import styled, table
from evpn_df._model.errors import InputError
from evpn_df._model.tags import TagSet
from evpn_df._service.linux.lab.fabric import Fabric, wait_until
from evpn_df._service.linux.lab.traffic import Flow, Traffic
from evpn_df.client import AgentError, Client

_DRAWING = """\
  host a ---- pe1, pe2, pe3     one Ethernet Segment
  host b ---- pe1, pe2          another
  host s ---- pe1
  host r ---- pe4               The PEs are Linux bridges that flood to each other over VXLAN."""
_TAG = 100
_FLOWS = Flow("r", "pe4", _TAG), Flow("a", "pe1", _TAG)


def run_linux_demo() -> None:
    if missing := [each for each in ("ip", "bridge", "setpriv") if not shutil.which(each)]:
        raise InputError(f"demo --linux needs {', '.join(missing)}: install iproute2 and util-linux")
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    with ExitStack() as stack:
        try:
            fabric = stack.enter_context(Fabric())
        except PermissionError:
            raise InputError("demo --linux makes network namespaces, so run it as root") from None
        try:
            _play(fabric)
        finally:
            # A second Ctrl-C must not cut the removal short.
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            stack.close()
            print("\nThe agents and the namespaces are removed.")


def _scene(title: str) -> None:
    print(f"\n{styled(title, 'cyan', bold=True)}", flush=True)


def _play(fabric: Fabric) -> None:
    print(f"A fabric is up, in network namespaces of its own.\n\n{_DRAWING}")
    traffic = Traffic(fabric)
    _scene(f"Without evpn-df: the copies of one broadcast on VLAN {_TAG}")
    _count(fabric, traffic)

    _scene("Starting an agent on pe1, pe2 and pe3. They find each other over BGP and elect")
    for pe in fabric.segment_pes:
        fabric.start_agent(pe, fabric.configuration(pe, timers="wait = 1"))
    clients = {pe: fabric.enter_context(Client(fabric.api(pe))) for pe in fabric.segment_pes}

    def forwarders() -> Sequence[str]:
        found = []
        for pe, client in clients.items():
            if fabric.agents[pe].poll() is not None:
                raise InputError(f"the agent of {pe} stopped: {fabric.logs(pe).splitlines()[-1]}")
            try:
                answer = client.enforcement()
            except AgentError:
                return ()
            if answer.problem:
                raise InputError(f"the rules cannot be written: {answer.problem}")
            found += [pe] * (_TAG in TagSet.parse(answer.segments[0].forwarded_tags))
        return found

    wait_until(lambda: len(forwarders()) == 1 and not traffic.faults(traffic.floods()), "the election")
    (first,) = forwarders()
    print(f"  {first} is the Designated Forwarder (DF) of VLAN {_TAG} towards a.")
    _count(fabric, traffic)

    _scene(f"The link between a and {first} fails, while r sends 1,000 broadcasts a second")

    def fail() -> None:
        fabric.set_link("a", first, up=False)
        time.sleep(1)

    (copies,) = traffic.stream(fail, _FLOWS[:1], ["a"]).values()
    print(f"  The DF is now {' and '.join(forwarders()) or 'nobody'}. r sent {len(copies):,} frames.")
    print(f"  a lost {copies.count(0)} of them, and got {sum(each > 1 for each in copies)} twice.")
    _count(fabric, traffic)


def _count(fabric: Fabric, traffic: Traffic) -> None:
    rows = []
    for flow, copies in traffic.copies(_FLOWS).items():
        faults = (
            ["duplicates"] * any(times > 1 for host, times in copies.items() if host != flow.host)
            + ["its own frame comes back"] * (flow.host in copies)
            + ["loss"] * any(host not in copies for host in fabric.hosts if host != flow.host)
        )
        verdict = ", ".join(faults) or "one copy each"
        rows.append((flow.host, flow.pe, *(copies.get(host, 0) for host in fabric.hosts), verdict))
    print(
        "\n".join(table(("FROM", "THROUGH", *(f"AT {host}" for host in fabric.hosts), ""), rows)), flush=True
    )
