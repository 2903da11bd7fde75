"""Link and circuit states belong to the source that sent them.

They go stale with it, and its next whole table replaces them: what that leaves out is as configured again.
"""

from collections.abc import Collection, Iterable, Iterator

from msgspec.structs import replace

from evpn_df._engine.local import LocalPe
from evpn_df._model import events as ev
from evpn_df._model.checkpoint import PeMemory, Report
from evpn_df._model.tags import NO_TAGS

LinkEvent = ev.SegmentLink | ev.PortLink | ev.AcState


def note(memory: PeMemory, source: str, event: LinkEvent, concerned: Iterable[LocalPe]) -> None:
    """Make the source the owner of what an event has just set."""
    if isinstance(event, ev.PortLink):
        memory.port_reports[event.port] = Report(source)
        return
    for pe in concerned:
        if isinstance(event, ev.SegmentLink):
            pe.memory.link_report = Report(source, down=event.link is ev.Link.DOWN)
            continue
        tags = pe.whole_circuits(event.tags)
        owned = {(each.source, each.stale): each.tags - tags for each in pe.memory.circuit_reports}
        if not event.up:
            owned[source, False] = owned.get((source, False), NO_TAGS) | tags
        pe.memory.circuit_reports = tuple(Report(*key, tags=down) for key, down in owned.items() if down)


def age(memory: PeMemory, source: str, segments: Iterable[LocalPe]) -> Iterator[LocalPe]:
    """Mark a source's states stale, and give the segments that they bear on."""
    ports = {port for port, each in memory.port_reports.items() if each.source == source and not each.stale}
    memory.port_reports.update((port, Report(source, stale=True)) for port in ports)
    for pe in segments:
        own = pe.memory
        before = own.link_report, own.circuit_reports
        if own.link_report and own.link_report.source == source:
            own.link_report = replace(own.link_report, stale=True)
        if down := [each.tags for each in own.circuit_reports if each.source == source]:
            others = (each for each in own.circuit_reports if each.source != source)
            own.circuit_reports = (*others, Report(source, stale=True, tags=down[0] | down[-1]))
        if before != (own.link_report, own.circuit_reports) or _uses(pe, ports):
            yield pe


def sweep(memory: PeMemory, source: str, segments: Iterable[LocalPe]) -> Iterator[LocalPe]:
    """Undo a source's stale states, and give the segments that they bore on."""

    def is_left_out(report: Report) -> bool:
        return report.stale and report.source == source

    ports = {port for port, each in memory.port_reports.items() if is_left_out(each)}
    for port in ports:
        del memory.port_reports[port]
        memory.ports.pop(port, None)
    for pe in segments:
        own = pe.memory
        before = own.link_report, own.circuit_reports
        if own.link_report and is_left_out(own.link_report):
            own.link, own.link_report = ev.Link.UP if pe.config.up else ev.Link.DOWN, None
        for report in filter(is_left_out, own.circuit_reports):
            pe.set_circuits(report.tags & pe.tags, up=True)
        own.circuit_reports = tuple(each for each in own.circuit_reports if not is_left_out(each))
        if before != (own.link_report, own.circuit_reports) or _uses(pe, ports):
            yield pe


def _ports(pe: LocalPe) -> list[str]:
    return [pe.config.port or "", *(track.port for track in pe.config.tracks)]


def _uses(pe: LocalPe, ports: Collection[str]) -> bool:
    return bool(ports) and any(port in ports for port in _ports(pe))


def are_stale(memory: PeMemory, pe: LocalPe) -> bool:
    own = pe.memory
    if not (own.link_report or own.circuit_reports or memory.port_reports):
        return False
    reports = own.link_report, *own.circuit_reports, *map(memory.port_reports.get, _ports(pe))
    return any(each.stale for each in reports if each)
