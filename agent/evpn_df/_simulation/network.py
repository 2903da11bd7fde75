"""The PEs of a scenario, and the BGP that carries their advertisements to each other."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from heapq import heappop, heappush
from itertools import count
from random import Random
from typing import NamedTuple

from msgspec.structs import replace

from evpn_df._engine.advertisements import advertised, route_changes
from evpn_df._engine.engine import Engine
from evpn_df._model import events as ev
from evpn_df._model.checkpoint import Checkpoint
from evpn_df._model.config.election import Config, Local, SegmentConfig
from evpn_df._model.errors import InputError, placed
from evpn_df._model.esi import Esi
from evpn_df._model.routes import Route
from evpn_df._model.state import Advertised, Cause, Change, SegmentState
from evpn_df._model.tags import ALL_VLANS
from evpn_df._model.text import parse_time
from evpn_df._simulation.result import Check
from evpn_df._simulation.scenario import Action, Event, Pe, Scenario

_FEED = "bgp"
_LINKS = {Action.LINK_DOWN: ev.Link.DOWN, Action.LINK_UP: ev.Link.UP, Action.LINK_STANDBY: ev.Link.STANDBY}
DIED = (Cause("link", "the PE is down"),)


def instant(time: float) -> float:
    """A time to the microsecond, so that what is simultaneous but for rounding errors is so."""
    return round(time, 6)


class Observation(NamedTuple):
    """One PE's view of one segment from `time` on. A dead PE has none."""

    time: float
    pe: str
    esi: Esi
    state: SegmentState | None
    causes: tuple[Cause, ...]


class _Node:
    def __init__(self, pe: Pe, config: Config) -> None:
        self.pe = pe
        self.engine = Engine(config, 0.0)
        """While the PE is down, this only keeps track of its links and settings."""
        self.alive = False
        self.boots = 0
        self.routes: dict[Esi, Advertised | None] = {segment.esi: None for segment in config.segments}
        """What BGP holds from this PE, for each of its segments."""


class Network:
    """Every PE boots at time 0. Messages from one PE to another arrive in order, as over TCP."""

    def __init__(self, scenario: Scenario) -> None:
        self.now = 0.0
        self._scenario = scenario
        self._nodes = {pe.name: _Node(pe, config) for pe, config in configurations(scenario)}
        self._random = Random(scenario.bgp.seed)
        self._queue: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()
        self._last_arrival: dict[tuple[_Node, _Node], float] = {}
        self._observations: list[Observation] = []
        self.reflector_names: dict[str, str] = {}

    def checks(self) -> list[Check]:
        """Only a scenario with reflectors has invariants."""
        return []

    def run(self) -> list[Observation]:
        """Until the scenario's end, or else until nothing more happens."""
        for node in self._nodes.values():
            self._boot(node)
        for number, event in enumerate(self._scenario.events, 1):
            self._at(event.at, partial(self._happen, event, f"event[{number}]"))
        end = self._scenario.end
        while (time := self._next_time()) is not None and (end is None or time <= end):
            self.now = time
            for node in self._nodes.values():
                if node.alive:
                    self._take(node, node.engine.advance(time))
            while self._queue and self._queue[0][0] <= time:
                heappop(self._queue)[2]()
        return self._observations

    def _next_time(self) -> float | None:
        times = [node.engine.deadline() for node in self._nodes.values() if node.alive]
        times.append(self._queue[0][0] if self._queue else None)
        return min((time for time in times if time is not None), default=None)

    def _at(self, time: float, action: Callable[[], None]) -> None:
        heappush(self._queue, (time, next(self._order), action))

    def _apply(self, node: _Node, events: Sequence[ev.Event]) -> list[ev.Refusal]:
        changes, refusals = node.engine.apply(ev.Batch(self.now, _FEED, events))
        if node.alive:
            self._take(node, changes)
        return refusals

    def _take(self, node: _Node, changes: Iterable[Change]) -> None:
        for change in changes:
            self._observe(node, change.esi, change.after, change.causes)
            self._advertise(node, change.esi, advertised(change.after))

    def _observe(self, node: _Node, esi: Esi, state: SegmentState | None, causes: tuple[Cause, ...]) -> None:
        self._observations.append(Observation(instant(self.now), node.pe.name, esi, state, causes))

    def _advertise(self, sender: _Node, esi: Esi, routes: Advertised | None) -> None:
        update = route_changes(sender.routes[esi], routes)
        sender.routes[esi] = routes
        for receiver in self._nodes.values():
            if receiver is not sender and esi in receiver.routes:
                self._send(sender, receiver, update)

    def _send(self, sender: _Node, receiver: _Node, update: list[Route]) -> None:
        if update and receiver.alive:
            bgp = self._scenario.bgp
            delay = bgp.delay + sender.pe.delay + receiver.pe.delay + self._random.uniform(0, bgp.jitter)
            arrival = max(self.now + delay, self._last_arrival.get((sender, receiver), 0))
            self._last_arrival[sender, receiver] = arrival
            self._at(arrival, partial(self._deliver, receiver, receiver.boots, update))

    def _deliver(self, receiver: _Node, boots: int, update: list[Route]) -> None:
        if receiver.alive and receiver.boots == boots:
            self._apply(receiver, update)

    def _boot(self, node: _Node) -> None:
        # A new session ends the old one, if that has not timed out yet.
        self._time_out(node, node.boots)
        node.boots += 1
        saved = node.engine.checkpoint()
        node.engine, node.alive = Engine(saved.config, self.now), True
        clock = ev.ClockOffset(parse_time(self._scenario.start) + node.pe.clock_offset)
        self._apply(node, (clock, ev.SourceUp(), *_outlasting(saved), ev.EndOfSync()))
        for sender in self._nodes.values():
            for esi, routes in sender.routes.items():
                if sender is not node and esi in node.routes:
                    self._send(sender, node, route_changes(None, routes))

    def _kill(self, node: _Node) -> None:
        node.alive = False
        for esi in node.routes:
            self._observe(node, esi, None, DIED)
        self._at(self.now + self._scenario.bgp.detection, partial(self._time_out, node, node.boots))

    def _time_out(self, node: _Node, boots: int) -> None:
        if node.boots == boots:
            for esi in node.routes:
                self._advertise(node, esi, None)

    def _happen(self, event: Event, place: str) -> None:
        with placed(place):
            node = self._nodes[self._scenario.pe(event.pe).name]
            if event.action is (Action.PE_UP if node.alive else Action.PE_DOWN):
                raise InputError(
                    f"{node.pe.name} is already {'up' if node.alive else 'down'} at {event.at:g} s"
                )
            if event.action is Action.PE_UP:
                self._boot(node)
            elif event.action is Action.PE_DOWN:
                self._kill(node)
            else:
                config = node.engine.rules.config
                events = engine_events(event, config, segments_of(self._scenario, config, event))
                if refusals := self._apply(node, events):
                    raise InputError(refusals[0].reason)


def segments_of(scenario: Scenario, config: Config, event: Event) -> list[SegmentConfig]:
    esi = None if event.segment is None else scenario.segment(event.segment).esi
    segments = [each for each in config.segments if esi in (None, each.esi)]
    if not segments:
        raise InputError(f"{scenario.pe(event.pe).name} is not attached to {event.segment or 'any segment'}")
    return segments


def configurations(scenario: Scenario) -> list[tuple[Pe, Config]]:
    """What each PE's agent starts with."""
    segments: dict[str, list[SegmentConfig]] = {pe.name: [] for pe in scenario.pes}
    for number, segment in enumerate(scenario.segments, 1):
        with placed(f"segment[{number}]"):
            for name, config in scenario.attached(segment).items():
                segments[name].append(config)
    return [
        (
            pe,
            Config(
                local=Local(address=pe.address),
                # The wait is over at once. It lets the PE learn its clock and its links before it starts.
                wait_for=(_FEED,),
                segments=tuple(segments[pe.name]),
                services=scenario.services,
                timers=pe.timers or scenario.timers,
                compatibility=pe.compatibility or scenario.compatibility,
            ),
        )
        for pe in scenario.pes
    ]


def _outlasting(saved: Checkpoint) -> Iterator[ev.Event]:
    """A boot mends no link or circuit, and undoes nothing that the operator did."""
    yield from saved.pe.ports.values()
    if saved.pe.drained:
        yield ev.Drain(None, True)
    for segment in saved.segments:
        if memory := segment.local:
            yield ev.SegmentLink(segment.esi, memory.link)
            yield ev.AcState(segment.esi, memory.down_tags, False)
            if memory.drained:
                yield ev.Drain(segment.esi, True)
            if (memory.preference, memory.dont_preempt) != (None, None):
                yield ev.SetPreference(segment.esi, memory.preference, memory.dont_preempt)


def engine_events(event: Event, config: Config, segments: list[SegmentConfig]) -> Sequence[ev.Event]:
    esis = [segment.esi for segment in segments]
    if event.settings:
        changed = (event.settings.applied_to(each) if each.esi in esis else each for each in config.segments)
        return [ev.Reconfigure(replace(config, segments=tuple(changed)))]
    if event.port is not None:
        return [ev.PortLink(event.port, _LINKS[event.action], event.bandwidth_mbps)]
    if event.action in _LINKS:
        return [ev.SegmentLink(esi, _LINKS[event.action]) for esi in esis]
    if event.action is Action.SET_PREFERENCE:
        return [ev.SetPreference(esi, event.preference, event.dont_preempt) for esi in esis]
    if event.action in (Action.DRAIN, Action.UNDRAIN):
        return [ev.Drain(esis[0] if event.segment else None, event.action is Action.DRAIN)]
    circuits = {segment.esi: segment.tags or ALL_VLANS for segment in segments}
    if event.tags:
        unknown = event.tags
        for esi, tags in circuits.items():
            circuits[esi], unknown = tags & event.tags, unknown - tags
        if unknown:
            raise InputError(f"{event.segment or event.pe} has no tags {unknown}")
    return [ev.AcState(esi, tags, event.action is Action.AC_UP) for esi, tags in circuits.items() if tags]
