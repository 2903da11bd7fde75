"""Link and circuit states belong to the source that sent them.

They go stale with it, and its next whole table replaces them: what that leaves out is as configured again.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping

from msgspec.structs import replace

from evpn_df._engine.local import LocalPe
from evpn_df._model import events as ev
from evpn_df._model.checkpoint import PeMemory, Report
from evpn_df._model.esi import Esi
from evpn_df._model.tags import NO_TAGS

LinkEvent = ev.SegmentLink | ev.PortLink | ev.AcState

_SPARE_NAMES = 1024


class Reported:
    """The segments and ports that each source has reported on. Another may have reported on some of them since."""

    def __init__(self, memory: PeMemory, segments: Iterable[LocalPe]) -> None:
        self.esis: defaultdict[str, set[Esi]] = defaultdict(set)
        self.ports: defaultdict[str, set[str]] = defaultdict(set)
        for port, report in memory.port_reports.items():
            self.ports[report.source].add(port)
        for pe in segments:
            for report in filter(None, (pe.memory.link_report, *pe.memory.circuit_reports)):
                self.esis[report.source].add(pe.config.esi)
        self._room = 2 * self._size + _SPARE_NAMES

    @property
    def _size(self) -> int:
        return len(self.esis) + len(self.ports)

    @property
    def is_overgrown(self) -> bool:
        """With the names of sources that came and went."""
        return self._size > self._room

    def add(self, source: str, event: LinkEvent) -> None:
        if isinstance(event, ev.PortLink):
            self.ports[source].add(event.port)
        else:
            self.esis[source].add(event.esi)

    def of(self, source: str, users: Mapping[str, list[Esi]]) -> tuple[set[str], list[Esi]]:
        """The ports, and the segments with those that use the ports."""
        ports = self.ports.get(source, set())
        return ports, sorted(set(self.esis.get(source, ())).union(*(users.get(port, ()) for port in ports)))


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


def age(
    memory: PeMemory, source: str, reported: Iterable[str], segments: Iterable[LocalPe]
) -> Iterator[LocalPe]:
    """Mark a source's states stale, and give the segments that they bear on."""
    ports = {port for port in reported if memory.port_reports.get(port) == Report(source)}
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


def sweep(
    memory: PeMemory, source: str, reported: Iterable[str], segments: Iterable[LocalPe]
) -> Iterator[LocalPe]:
    """Undo a source's stale states, and give the segments that they bore on."""

    def is_left_out(report: Report) -> bool:
        return report.stale and report.source == source

    ports = {port for port in reported if memory.port_reports.get(port) == Report(source, stale=True)}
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
