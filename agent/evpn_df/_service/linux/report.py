"""What is installed, for the API and the metrics."""

from collections.abc import Callable
from contextlib import suppress
from time import monotonic

from evpn_df._election import core
from evpn_df._model.events import Link
from evpn_df._service.linux import roles
from evpn_df._service.linux.enforcer import Enforcer
from evpn_df._service.linux.kernel import nftables
from evpn_df._service.linux.rules import BRIDGE, DROP_REASONS, counter_name
from evpn_df._service.linux.sensing import absence
from evpn_df.v1.linux_pb2 import GetEnforcementResponse


def report(enforcer: Enforcer) -> Callable[[], GetEnforcementResponse]:
    """Call this on the event loop, and its result on another thread: that reads the kernel's counters."""
    writer = enforcer.writer
    response = GetEnforcementResponse(
        mode=enforcer.mode.value,
        problem=writer.problem or "",
        inherited=enforcer.inherited,
        lease_seconds=round(max(writer.lease_end - monotonic(), 0), 3),
        transactions=writer.transactions,
        restorations=writer.restorations,
        overflows=enforcer.mirror.overflows + enforcer.addresses.mirror.overflows,
    )
    places = sorted((each.esi, name) for name, on_port in enforcer.plan.on_port.items() for each in on_port)
    port_states = {name: _port_state(enforcer, name) for name in enforcer.plan.on_port}
    installed = {} if writer.problem else dict(enforcer.installed)

    def complete() -> GetEnforcementResponse:
        counts = {}
        with suppress(OSError):
            counts = nftables.counters(BRIDGE)
        for esi, name in places:
            segment = response.segments.add(esi=esi, port=name, port_state=port_states[name])
            if (state := installed.get(esi)) and state.local:
                segment.forwarded_tags = core.text(
                    state.result.tags, roles.forwarded(state.result, state.local)
                )
                segment.split_horizon.extend(() if state.local.single_active else state.local.peer_vteps)
            for reason in DROP_REASONS:
                segment.dropped_frames[reason] = counts.get(
                    counter_name(reason, esi), nftables.Count()
                ).packets
        return response

    return complete


def _port_state(enforcer: Enforcer, name: str) -> str:
    port = enforcer.ports[name]
    if why := absence(port):
        return why
    if enforcer.link_states[name] is not Link.DOWN:
        return enforcer.link_states[name].value
    if not port.carrier:
        return "no carrier" if port.link and port.link.enabled else "disabled"
    return "up" if port.serving else "no member of the bond is in service"
