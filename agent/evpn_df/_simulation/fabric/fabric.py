"""A scenario with reflectors, run with the invariants checked at every step."""

from math import inf

from evpn_df._model import events as ev
from evpn_df._model.config.bgp import SOURCE_PREFIX
from evpn_df._model.errors import InputError, placed
from evpn_df._model.esi import Esi
from evpn_df._model.state import Cause
from evpn_df._model.text import parse_time
from evpn_df._simulation.fabric.agenda import Agenda
from evpn_df._simulation.fabric.invariants import SegmentWatch
from evpn_df._simulation.fabric.node import Node
from evpn_df._simulation.fabric.reflector import Reflector
from evpn_df._simulation.fabric.session import LONGEST_RETRY, Session
from evpn_df._simulation.network import Observation, configurations, engine_events, instant, segments_of
from evpn_df._simulation.result import Check
from evpn_df._simulation.scenario import SESSION_ACTIONS, Action, Event, Scenario

_RESTART_SECONDS = 120.0
"""For how long after its start a reflector says that it has restarted."""
_ROUTER_RETRY = 25.0
"""A router may be much slower than an agent to return to a reflector that restarted."""
_LINK_EVENTS = (ev.SegmentLink, ev.PortLink, ev.AcState)


class Fabric:
    """Every PE boots at time 0, beside reflectors that have long been running."""

    def __init__(self, scenario: Scenario) -> None:
        self.two_dfs = ""
        """The first time that a tag had two DFs without an excuse."""
        self.recovery = 0.0
        """How long after the last fault some tag last lacked its one DF."""
        self._scenario = scenario
        self._agenda = agenda = Agenda(scenario.bgp.seed)
        self._reflectors = {
            each.name: Reflector(each, number) for number, each in enumerate(scenario.reflectors, 1)
        }
        epoch, reflectors = parse_time(scenario.start), list(self._reflectors.values())
        self._nodes = {
            pe.name: Node(pe, config, epoch, agenda, self, scenario.bgp, reflectors)
            for pe, config in configurations(scenario)
        }
        self._watches = {
            each.esi: SegmentWatch(
                agenda,
                each.esi,
                each.label,
                each.all_tags,
                scenario.elected_tags(each),
                [node for node in self._nodes.values() if each.esi in node.roles],
            )
            for each in scenario.segments
        }
        self._duplicated: dict[Esi, SegmentWatch] = {}
        self._unserved: dict[Esi, str] = {}
        self._calm = max(map(_end, scenario.events), default=0.0)
        self._observations: list[Observation] = []

    @property
    def now(self) -> float:
        """When the last thing happened that bears on a role."""
        return max(self._calm, self._observations[-1].time if self._observations else 0.0)

    @property
    def reflector_names(self) -> dict[str, str]:
        """By the ways in which a cause names them."""
        return {
            prefix + each.address: name
            for name, each in self._reflectors.items()
            for prefix in ("", SOURCE_PREFIX)
        }

    def run(self) -> list[Observation]:
        """Until the scenario's end, or else until nothing more happens."""
        agenda = self._agenda
        for node in self._nodes.values():
            node.power_on()
        for number, event in enumerate(self._scenario.events, 1):
            agenda.at(event.at, self._happen, event, f"event[{number}]")
        for watch in self._watches.values():
            agenda.at(self._calm, self._review, watch)
        end = self._calm + 10 * self.bound if self._scenario.end is None else self._scenario.end
        while agenda.step(end):
            for watch in self._duplicated.values() if not self.two_dfs else ():
                if why := watch.unexcused():
                    self.two_dfs = f"at {agenda.now:.3f} s on {why}"
        if self._unserved:
            self.recovery = end - self._calm
        return self._observations

    def observe(self, node: Node, esi: Esi, causes: tuple[Cause, ...]) -> None:
        watch, now = self._watches[esi], self._agenda.now
        state = node.roles[esi] if node.links.is_up(esi) or not _is_unaware(node, esi) else None
        self._observations.append(Observation(instant(now), node.pe.name, esi, state, causes))
        watch.follow(node)
        if state and state.local and state.local.waiting_for == "carving-time" and self._clocks_differ():
            timers = node.config.timers
            watch.carving_until = now + timers.wait + 2 * timers.skew
        if watch.duplicated:
            self._duplicated[esi] = watch
        else:
            self._duplicated.pop(esi, None)
        if now >= self._calm:
            self._review(watch)

    def _clocks_differ(self) -> bool:
        offsets = [each.clock_offset for each in self._nodes.values()]
        return max(offsets) - min(offsets) > min(each.config.timers.skew for each in self._nodes.values())

    def _review(self, watch: SegmentWatch) -> None:
        was = self._unserved.pop(watch.esi, "")
        if why := watch.unserved():
            self._unserved[watch.esi] = why
        if was or why:
            self.recovery = self._agenda.now - self._calm

    @property
    def bound(self) -> float:
        """The seconds within which every tag has its one DF once the faults have ended."""
        bgp, bounds = self._scenario.bgp, []
        for node in self._nodes.values():
            timers = node.config.timers
            table = max(timers.sync + timers.restart_hold, timers.startup, node.pe.link_delay)
            transit = 10 * (bgp.delay + bgp.jitter + node.pe.delay)
            bounds.append(bgp.hold_time + _ROUTER_RETRY + table + timers.boot + 2 * timers.wait + transit)
        return max(bounds)

    def checks(self) -> list[Check]:
        late = ""
        if self.recovery > self.bound and not self._is_split_for_good():
            late = next(iter(self._unserved.values()), f"it took {self.recovery:.3f} s")
        lost = next(
            (
                f"{name}: {each.witness.journal_fault}"
                for name, each in self._nodes.items()
                if each.witness.journal_fault
            ),
            "",
        )
        return [
            Check(expected, found or "so it was", not found)
            for expected, found in (
                ("no tag has two DFs without an excuse", self.two_dfs),
                (f"every tag with a live PE has one DF within {self.bound:.0f} s of the last fault", late),
                ("each journal gives back what its agent had recorded", lost),
            )
        ]

    def _is_split_for_good(self) -> bool:
        gone = [each.down_until == inf for each in self._reflectors.values()]
        return any(gone) and not all(
            each.witness.is_up_to_date for each in self._nodes.values() if each.powered
        )

    def _happen(self, event: Event, place: str) -> None:
        with placed(place):
            until = event.at + (inf if event.duration is None else event.duration)
            if event.action is Action.REFLECTOR_DOWN:
                self._stop_reflector(event, until)
                return
            node = self._nodes[self._scenario.pe(event.pe).name]
            if event.action in SESSION_ACTIONS:
                for session in self._sessions(node, event):
                    _disturb(session, event, until)
            else:
                self._change(node, event, until)

    def _change(self, node: Node, event: Event, until: float) -> None:
        match event.action:
            case Action.PE_UP | Action.PE_DOWN if node.powered == (event.action is Action.PE_UP):
                raise InputError(
                    f"{node.pe.name} is already {'up' if node.powered else 'down'} at {event.at:g} s"
                )
            case Action.PE_UP:
                node.power_on()
            case Action.PE_DOWN:
                node.power_off()
            case Action.AGENT_KILL:
                node.kill(until)
            case Action.AGENT_FREEZE:
                node.freeze(until)
            case Action.DISK_FULL:
                node.fill_disk(until)
            case Action.CLOCK_STEP:
                node.set_clock(event.clock_offset or 0.0)
            case _:
                events = engine_events(event, node.config, segments_of(self._scenario, node.config, event))
                if events and isinstance(events[0], _LINK_EVENTS):
                    node.change_links(events)
                    return
                for each in events:
                    node.command(each)

    def _sessions(self, node: Node, event: Event) -> list[Session]:
        reflector = event.reflector and self._scenario.reflector(event.reflector)
        if event.side == "router" and node.pe.advertise:
            raise InputError(f"{node.pe.name} advertises, so its router has no session of its own")
        return [
            each
            for each in node.sessions
            if reflector in (None, each.reflector.settings)
            and event.side in (None, "agent" if each.hears else "router")
        ]

    def _stop_reflector(self, event: Event, until: float) -> None:
        reflector = self._reflectors[self._scenario.reflector(event.reflector or "").name]
        until = reflector.down_until = max(reflector.down_until, until)
        reflector.quiet_until, reflector.restarting_until = (
            until + (event.delay or 0),
            until + _RESTART_SECONDS,
        )
        for session in reflector.sessions:
            session.lose_reflector(bool(event.silent))
            if not session.hears:
                late = (_ROUTER_RETRY - LONGEST_RETRY) * self._agenda.random.random() ** 3
                session.down_until = max(session.down_until, until + late)


def _is_unaware(node: Node, esi: Esi) -> bool:
    state = node.roles[esi]
    return bool(state and state.local and state.local.link is not ev.Link.DOWN)


def _end(event: Event) -> float:
    return event.at + (event.duration or 0) + (event.delay or 0)


def _disturb(session: Session, event: Event, until: float) -> None:
    match event.action:
        case Action.SESSION_DOWN:
            session.down_until = max(session.down_until, until)
            session.reset()
        case Action.SESSION_SILENT:
            session.silent_until = max(session.silent_until, until)
            session.mute_pe(until)
            session.mute_reflector(until)
        case Action.SESSION_SLOW:
            session.slow_until, session.slowness = until, event.delay or 0.0
        case Action.SESSION_CONGESTED:
            session.congested_until = max(session.congested_until, until)
        case Action.SESSION_EMPTY:
            session.empty_until = max(session.empty_until, until)
            session.reset()
