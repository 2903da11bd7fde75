"""From a scenario to what its simulation found."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby, zip_longest
from typing import TYPE_CHECKING

from msgspec.structs import astuple, replace

from evpn_df._model.df_election import Algorithm, algorithm_name
from evpn_df._model.errors import placed
from evpn_df._model.esi import Esi
from evpn_df._model.tags import abridged
from evpn_df._simulation.expectations import check
from evpn_df._simulation.history import History
from evpn_df._simulation.network import Network, Observation, instant
from evpn_df._simulation.result import Check, Fault, Moment, Simulation, Timeline
from evpn_df._simulation.scenario import Action, Event, Scenario, Segment, Settings

if TYPE_CHECKING:
    from evpn_df._simulation.fabric.fabric import Fabric

_AFTERMATH = 5
"""Seconds shown after the last thing that happens, if the scenario sets no end."""
_ADDRESS = re.compile(r"bgp:[0-9.]+[0-9]|[0-9a-f]*[.:][0-9a-f.:]*[0-9a-f]")

_WORDS = {
    Action.PE_DOWN: "goes down",
    Action.PE_UP: "boots",
    Action.LINK_DOWN: "link down",
    Action.LINK_UP: "link up",
    Action.LINK_STANDBY: "link on standby",
    Action.AC_DOWN: "circuits down",
    Action.AC_UP: "circuits up",
    Action.SET_PREFERENCE: "set",
    Action.DRAIN: "drained",
    Action.UNDRAIN: "undrained",
    Action.CONFIGURE: "configured",
    Action.AGENT_KILL: "agent killed",
    Action.AGENT_FREEZE: "agent frozen",
    Action.DISK_FULL: "disk full",
    Action.CLOCK_STEP: "clock set",
    Action.SESSION_DOWN: "session down",
    Action.SESSION_SILENT: "session silent",
    Action.SESSION_SLOW: "session slow",
    Action.SESSION_CONGESTED: "session congested",
    Action.SESSION_EMPTY: "session empty",
    Action.REFLECTOR_DOWN: "goes down",
}


def simulate(scenario: Scenario) -> Simulation:
    network = _network(scenario)
    observations: dict[Esi, list[Observation]] = defaultdict(list)
    for observation in network.run():
        observations[observation.esi].append(observation)
    last = max(network.now, max((each.at or 0 for each in scenario.expectations), default=0))
    end = float(math.ceil(last) + _AFTERMATH) if scenario.end is None else scenario.end
    histories = {each.esi: _history(scenario, each, observations[each.esi]) for each in scenario.segments}
    faults = tuple(_faults(scenario, histories, end))
    checks: list[Check] = network.checks()
    by_time = {fault.time: fault for fault in faults}
    for number, expectation in enumerate(scenario.expectations, 1):
        with placed(f"expect[{number}]"):
            checks += check(expectation, scenario, histories, by_time, end)
    names: dict[str, str] = {pe.address: pe.name for pe in scenario.pes}
    timelines = (
        Timeline(
            each.label,
            each.esi,
            history.pes,
            tuple(_by_name(m, names | network.reflector_names) for m in history.moments()),
        )
        for each, history in zip(scenario.segments, histories.values(), strict=True)
    )
    states = (state for history in histories.values() for state in history.states(end).values())
    return Simulation(
        scenario.title,
        end,
        {name: address for address, name in names.items()},
        tuple(timelines),
        faults,
        tuple(dict.fromkeys(finding for state in states for finding in state.findings)),
        tuple(checks),
    )


def _network(scenario: Scenario) -> "Network | Fabric":
    if not scenario.reflectors:
        return Network(scenario)
    from evpn_df._simulation.fabric.fabric import Fabric

    return Fabric(scenario)


def _history(scenario: Scenario, segment: Segment, observations: list[Observation]) -> History:
    return History(segment.all_tags, scenario.elected_tags(segment), scenario.attached(segment), observations)


def _by_name(moment: Moment, names: Mapping[str, str]) -> Moment:
    causes = (
        replace(cause, message=_ADDRESS.sub(lambda found: names.get(found[0], found[0]), cause.message))
        for cause in moment.causes
    )
    return replace(moment, causes=tuple(causes))


def _faults(scenario: Scenario, histories: Mapping[Esi, History], end: float) -> Iterator[Fault]:
    in_order = sorted(scenario.events, key=lambda event: event.at)
    by_time = {time: list(events) for time, events in groupby(in_order, lambda event: instant(event.at))}
    for time, stop in zip_longest(by_time, list(by_time)[1:]):
        impacts = (histories[each.esi].impact(each.label, time, stop, end) for each in scenario.segments)
        yield Fault(
            time,
            end if stop is None else stop,
            "; ".join(_describe(event, scenario) for event in by_time[time]),
            tuple(each for each in impacts if each.moved_count or each.no_df.count or each.dual_df.count),
        )


def _describe(event: Event, scenario: Scenario) -> str:
    reflector = event.reflector and scenario.reflector(event.reflector).name
    words = [
        scenario.pe(event.pe).name if event.pe else reflector or "",
        *filter(None, (event.side, _WORDS[event.action])),
    ]
    if event.pe and reflector:
        words.append(f"with {reflector}")
    if event.duration is not None:
        words.append(f"for {event.duration:g} s")
    settings = event.settings or Settings(preference=event.preference, dont_preempt=event.dont_preempt)
    values = zip(Settings.__struct_encode_fields__, astuple(settings), strict=True)
    if changed := [_setting(key, value) for key, value in values if value is not None]:
        words.append(f"to {', '.join(changed)}")
    if event.tags:
        words.append(f"for tags {abridged(str(event.tags), 30)}")
    if event.bandwidth_mbps is not None:
        words.append(f"at {event.bandwidth_mbps:,} Mb/s")
    if event.segment is not None:
        words.append(f"on {scenario.segment(event.segment).label}")
    if event.port is not None:
        words.append(f"on port {event.port}")
    return " ".join(words)


def _setting(key: str, value: object) -> str:
    if isinstance(value, Algorithm):
        return algorithm_name(value)
    if isinstance(value, bool):
        return key if value else f"no {key}"
    return f"a new {key}" if isinstance(value, tuple) else f"{key} {value}"
