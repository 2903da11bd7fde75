"""Events that concern the local PE alone: its links, its circuits and its operator."""

from collections.abc import Callable, Iterable

from msgspec.structs import replace

from evpn_df._election.rules import Rules
from evpn_df._engine import beside_frr
from evpn_df._engine.local import LocalPe
from evpn_df._model import events as ev
from evpn_df._model.checkpoint import PeMemory
from evpn_df._model.errors import InputError, quoted
from evpn_df._model.esi import Esi
from evpn_df._model.state import Cause
from evpn_df._model.tags import abridged


def apply_local_event(
    event: ev.Event,
    memory: PeMemory,
    rules: Rules,
    find: Callable[[Esi], LocalPe | None],
) -> list[tuple[LocalPe, Cause]]:
    """Record the event, and return the segments that it concerns, each with the cause to report."""

    def every() -> Iterable[LocalPe]:
        return filter(None, map(find, rules.segments))

    def one(esi: Esi) -> LocalPe:
        pe = find(esi)
        if pe is None:
            raise InputError(f"segment {esi} is not configured on this PE")
        return pe

    if rules.config.local is None and not isinstance(event, ev.CoreState):
        raise InputError(
            "this is an observer, with no links or preferences of its own: it has no [local] table"
        )
    if rules.config.local and rules.config.local.advertiser == "frr":
        beside_frr.refuse(event)
    concerned: Iterable[LocalPe]
    match event:
        case ev.SegmentLink():
            concerned = [pe := one(event.esi)]
            pe.memory.link = event.link
            cause = Cause("link", f"the local link is {event.link}")
        case ev.PortLink():
            concerned = [one(esi) for esi in rules.ports.get(event.port, ())]
            if not concerned and event.port not in memory.ports:
                raise InputError(f"no segment is on the port {quoted(event.port)} or tracks it")
            if event.bandwidth_mbps is None and (known := memory.ports.get(event.port)):
                event = replace(event, bandwidth_mbps=known.bandwidth_mbps)
            memory.ports[event.port] = event
            cause = Cause("link", f"port {event.port} is {event.link}")
        case ev.AcState():
            concerned = [pe := one(event.esi)]
            pe.set_circuits(event.tags, event.up)
            cause = Cause(
                "ac", f"the circuits of tags {abridged(str(event.tags))} are {'up' if event.up else 'down'}"
            )
        case ev.CoreState():
            concerned, memory.core_up = every(), event.up
            cause = Cause(
                "link", f"this PE's advertisements {'reach' if event.up else 'do not reach'} the others"
            )
        case ev.SetPreference():
            concerned = [pe := one(event.esi)]
            pe.set_preference(event)
            preference, dont_preempt = pe.administrative
            cause = Cause("operator", f"the preference is set to {preference}{' with DP' * dont_preempt}")
        case ev.Drain():
            concerned = _drain(event, memory, list(every()) if event.esi is None else [one(event.esi)])
            cause = Cause(
                "operator", "the segment is drained" if event.drained else "the segment is undrained"
            )
        case _:
            raise TypeError(f"{type(event).__name__} is not a local event")
    return [(pe, cause) for pe in concerned]


def _drain(event: ev.Drain, memory: PeMemory, segments: list[LocalPe]) -> list[LocalPe]:
    """A drain of the whole PE also covers segments configured later. Undraining it ends every drain."""
    if event.esi is None:
        memory.drained = event.drained
    elif memory.drained and not event.drained:
        raise InputError("the whole PE is drained: undrain the whole PE")
    for pe in segments:
        pe.memory.drain_preference = None
        if event.esi is not None or not event.drained:
            pe.memory.drained = event.drained
    return segments
