"""A scenario file: the PEs, their segments, what happens to them and what is expected."""

from collections import Counter
from contextlib import suppress
from enum import StrEnum
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

from evpn_df._election.core import MAX_PES
from evpn_df._model.address import Address, parse_address
from evpn_df._model.config.election import (
    Compatibility,
    Override,
    Preference,
    Redundancy,
    Seconds,
    SegmentConfig,
    Timers,
    Track,
)
from evpn_df._model.df_election import Algorithm
from evpn_df._model.errors import InputError, placed, quoted
from evpn_df._model.esi import parse_esi
from evpn_df._model.services import Service, service_map
from evpn_df._model.tags import ALL_VLANS, TagSet
from evpn_df._model.text import parse_time

Time = Annotated[float, Meta(ge=0, le=10_000_000)]
Amount = Annotated[int, Meta(ge=0)]

_MOST_REFLECTORS = 2


class Bgp(Struct, frozen=True, kw_only=True):
    delay: Seconds = 0.005
    jitter: Seconds = 0.0
    seed: int = 0
    detection: Seconds = 0.0
    """How long a dead PE's routes outlive it."""
    hold_time: Annotated[float, Meta(ge=3, le=65535)] = 9.0
    """Of the sessions with reflectors."""


class Reflector(Struct, frozen=True, kw_only=True):
    name: str
    graceful_restart: bool = True
    """It sends End-of-RIB, and sets the Restart State bit after a restart."""
    restart_time: Annotated[int, Meta(ge=0, le=4095)] = 0
    """With graceful restart: for how long it asks an advertising agent to keep its routes."""
    echo: bool = True
    """It shows an agent its own PE's routes."""


class Pe(Struct, frozen=True, kw_only=True):
    name: str
    address: Address
    clock_offset: Annotated[float, Meta(ge=-1_000_000_000, le=1_000_000_000)] = 0.0
    delay: Seconds = 0.0
    advertise: bool = True
    """With reflectors: the agent's own sessions carry its routes. Otherwise it listens beside a router."""
    link_delay: Seconds = 0.0
    """With reflectors: how long after the agent's start its link states reach it."""
    timers: Timers | None = None
    compatibility: Compatibility | None = None


class Settings(Struct, frozen=True, kw_only=True):
    """The keys of a segment that may differ from one PE to the next. None leaves one as it is."""

    algorithm: Algorithm | None = None
    preference: Preference | None = None
    dont_preempt: bool | None = None
    ac_df: bool | None = None
    port_active: bool | None = None
    fast_recovery: bool | None = None
    redundancy: Redundancy | None = None
    port: str | None = None
    virtual: bool | None = None
    up: bool | None = None
    overrides: tuple[Override, ...] | None = field(default=None, name="override")
    tracks: tuple[Track, ...] | None = field(default=None, name="track")

    def applied_to(self, segment: SegmentConfig) -> SegmentConfig:
        own = {key: getattr(self, key) for key in Settings.__struct_fields__}
        values: dict[str, Any] = {
            key: getattr(segment, key) if own.get(key) is None else own[key]
            for key in SegmentConfig.__struct_fields__
        }
        return SegmentConfig(**values)


class Member(Settings, frozen=True, kw_only=True):
    name: str


class Segment(SegmentConfig, frozen=True, kw_only=True):
    members: tuple[Member, ...] = field(default=(), name="pe")
    """With none, every PE is attached."""

    @property
    def label(self) -> str:
        return self.name or self.esi

    @property
    def all_tags(self) -> TagSet:
        return self.tags or ALL_VLANS


class Action(StrEnum):
    PE_DOWN = "pe-down"
    PE_UP = "pe-up"
    LINK_DOWN = "link-down"
    LINK_UP = "link-up"
    LINK_STANDBY = "link-standby"
    AC_DOWN = "ac-down"
    AC_UP = "ac-up"
    SET_PREFERENCE = "set-preference"
    DRAIN = "drain"
    UNDRAIN = "undrain"
    CONFIGURE = "configure"
    AGENT_KILL = "agent-kill"
    AGENT_FREEZE = "agent-freeze"
    DISK_FULL = "disk-full"
    CLOCK_STEP = "clock-step"
    SESSION_DOWN = "session-down"
    SESSION_SILENT = "session-silent"
    SESSION_SLOW = "session-slow"
    SESSION_CONGESTED = "session-congested"
    SESSION_EMPTY = "session-empty"
    REFLECTOR_DOWN = "reflector-down"


SESSION_ACTIONS = tuple(action for action in Action if action.startswith("session-"))
_LASTING = (Action.AGENT_KILL, Action.AGENT_FREEZE, Action.DISK_FULL, *SESSION_ACTIONS)
_WITH_REFLECTORS = (*_LASTING, Action.CLOCK_STEP, Action.REFLECTOR_DOWN)


_KEYS_OF: dict[Action, tuple[str, ...]] = {
    Action.PE_DOWN: (),
    Action.PE_UP: (),
    Action.LINK_DOWN: ("segment", "port"),
    Action.LINK_UP: ("segment", "port", "bandwidth_mbps"),
    Action.LINK_STANDBY: ("segment", "port"),
    Action.AC_DOWN: ("segment", "tags"),
    Action.AC_UP: ("segment", "tags"),
    Action.SET_PREFERENCE: ("segment", "preference", "dont_preempt"),
    Action.DRAIN: ("segment",),
    Action.UNDRAIN: ("segment",),
    Action.CONFIGURE: ("segment", "settings"),
    **dict.fromkeys(_LASTING, ("duration",)),
    **dict.fromkeys(SESSION_ACTIONS, ("duration", "reflector", "side")),
    Action.SESSION_SLOW: ("duration", "reflector", "side", "delay"),
    Action.CLOCK_STEP: ("clock_offset",),
    Action.REFLECTOR_DOWN: ("reflector", "duration", "delay", "silent"),
}


def _given(table: Struct, *keys: str) -> list[str]:
    return [key for key in keys if getattr(table, key) is not None]


class Event(Struct, frozen=True, kw_only=True):
    """A fault or a change. Without a segment or a port it concerns every segment of the PE."""

    at: Time
    pe: str = ""
    action: Action
    segment: str | None = None
    port: str | None = None
    bandwidth_mbps: Amount | None = None
    tags: TagSet | None = None
    preference: Preference | None = None
    dont_preempt: bool | None = None
    settings: Settings | None = None
    reflector: str | None = None
    side: Literal["agent", "router"] | None = None
    duration: Time | None = None
    delay: Seconds | None = None
    silent: bool | None = None
    clock_offset: Annotated[float, Meta(ge=-1_000_000_000, le=1_000_000_000)] | None = None

    def __post_init__(self) -> None:
        keys = _KEYS_OF[self.action]
        of_reflector = self.action is Action.REFLECTOR_DOWN
        for key in _given(self, *self.__struct_fields__[3:]) + ["pe"] * (of_reflector and bool(self.pe)):
            if key not in keys:
                taken = ("at", *keys) if of_reflector else ("at", "pe", *keys)
                raise InputError(f"{self.action} takes no {key}: it takes {', '.join(taken)}")
        for key, is_needed in (
            ("pe", not of_reflector),
            ("reflector", of_reflector),
            ("duration", self.action in _LASTING),
            ("delay", self.action is Action.SESSION_SLOW),
            ("clock_offset", self.action is Action.CLOCK_STEP),
        ):
            if is_needed and getattr(self, key) in (None, ""):
                raise InputError(f"the key {key!r} is missing")
        if self.segment is not None and self.port is not None:
            raise InputError("give a segment or a port, not both")
        if self.bandwidth_mbps is not None and self.port is None:
            raise InputError("bandwidth_mbps needs a port")
        if self.action in (Action.SET_PREFERENCE, Action.CONFIGURE) and not _given(self, *keys[1:]):
            raise InputError(f"{self.action} needs {' or '.join(keys[1:])}")


class Expectation(Struct, frozen=True, kw_only=True):
    """The state `at` a time, or the impact of the events of the time `after`. Without a segment, on each."""

    segment: str | None = None
    at: Time | None = None
    df: tuple[str, ...] | None = None
    tags: TagSet | None = None
    pe: str | None = None
    preference: Preference | None = None
    dont_preempt: bool | None = None
    finding: str | None = None
    after: Time | None = None
    max_moved: Amount | None = None
    max_no_df: Time | None = None
    max_dual_df: Time | None = None

    def __post_init__(self) -> None:
        state = _given(self, "df", "preference", "dont_preempt", "finding")
        impact = _given(self, "max_moved", "max_no_df", "max_dual_df")
        if not state and not impact:
            raise InputError(
                "nothing is expected: give df, preference, dont_preempt, finding, max_moved, max_no_df "
                "or max_dual_df"
            )
        if impact and self.after is None:
            raise InputError(f"{impact[0]} needs after, the time of an event")
        if self.after is not None and (stray := state + _given(self, "at")):
            raise InputError(f"{stray[0]} does not go with after: give it an [[expect]] of its own")
        if self.tags and self.df is None:
            raise InputError("tags needs df")
        if (self.pe is None) == bool(_given(self, "preference", "dont_preempt")):
            raise InputError("pe goes with preference or dont_preempt, to say what that PE advertises")


class Scenario(Struct, frozen=True, kw_only=True):
    title: str = ""
    start: str = "2026-01-01T00:00:00Z"
    """What a correct clock shows at time 0. Only Service Carving Times depend on it."""
    end: Time | None = None
    bgp: Bgp = Bgp()
    timers: Timers = Timers()
    compatibility: Compatibility = Compatibility()
    pes: tuple[Pe, ...] = field(name="pe")
    reflectors: tuple[Reflector, ...] = field(default=(), name="reflector")
    segments: tuple[Segment, ...] = field(name="segment")
    services: tuple[Service, ...] = field(default=(), name="service")
    events: tuple[Event, ...] = field(default=(), name="event")
    expectations: tuple[Expectation, ...] = field(default=(), name="expect")

    def __post_init__(self) -> None:
        if not self.pes or not self.segments:
            raise InputError("a scenario needs at least one [[pe]] and one [[segment]]")
        with placed("start"):
            parse_time(self.start)
        _check_distinct("PEs have the name", [pe.name for pe in self.pes])
        _check_distinct("PEs have the address", [pe.address for pe in self.pes])
        _check_distinct("segments have the name", [each.name for each in self.segments if each.name])
        _check_distinct("segments have the ESI", [each.esi for each in self.segments])
        _check_distinct("reflectors have the name", [each.name for each in self.reflectors])
        if len(self.reflectors) > _MOST_REFLECTORS:
            raise InputError(
                f"there are {len(self.reflectors)} reflectors: a scenario takes at most {_MOST_REFLECTORS}"
            )
        for number, event in enumerate(() if self.reflectors else self.events, 1):
            if event.action in _WITH_REFLECTORS:
                raise InputError(f"event[{number}]: {event.action} needs a scenario with a [[reflector]]")
        times = [(f"event[{number}]", each.at) for number, each in enumerate(self.events, 1)]
        times += [(f"expect[{number}]", each.at or 0) for number, each in enumerate(self.expectations, 1)]
        for place, time in times:
            if self.end is not None and time > self.end:
                raise InputError(f"{place}.at: {time:g} is after the end, {self.end:g}")

    def pe(self, name: str) -> Pe:
        """By name in any letter case, or by address."""
        address = None
        with suppress(InputError):
            address = parse_address(name)
        for pe in self.pes:
            if pe.name.casefold() == name.casefold() or pe.address == address:
                return pe
        raise InputError(
            f"there is no PE {quoted(name)}: the PEs are {', '.join(pe.name for pe in self.pes)}"
        )

    def reflector(self, name: str) -> Reflector:
        for each in self.reflectors:
            if each.name.casefold() == name.casefold():
                return each
        names = ", ".join(each.name for each in self.reflectors)
        raise InputError(f"there is no reflector {quoted(name)}: the reflectors are {names}")

    def segment(self, name: str) -> Segment:
        """By name in any letter case, or by ESI."""
        esi = None
        with suppress(InputError):
            esi = parse_esi(name)
        for segment in self.segments:
            if segment.label.casefold() == name.casefold() or segment.esi == esi:
                return segment
        labels = ", ".join(each.label for each in self.segments)
        raise InputError(f"there is no segment {quoted(name)}: the segments are {labels}")

    def attached(self, segment: Segment) -> dict[str, SegmentConfig]:
        """The segment as each of its PEs has it configured, by the PE's name."""
        members = segment.members or [Member(name=pe.name) for pe in self.pes]
        if len(members) > MAX_PES:
            raise InputError(f"{len(members)} PEs are attached: a segment takes at most {MAX_PES}")
        names = [self.pe(each.name).name for each in members]
        _check_distinct("of its PEs are", names)
        return {name: each.applied_to(segment) for name, each in zip(names, members, strict=True)}

    def elected_tags(self, segment: Segment) -> TagSet:
        """Those that need a DF."""
        tags, vpws = segment.all_tags, service_map(self.services).vpws_tags
        if vpws and not any(each.single_active for each in self.attached(segment).values()):
            tags -= vpws
        if not tags:
            raise InputError(
                f"{segment.label} has only all-active VPWS services, which have no DF (RFC 8214 §3.1): "
                'set redundancy = "single-active"'
            )
        return tags


def _check_distinct(what: str, values: list[str]) -> None:
    counts = Counter(value.casefold() for value in values)
    for value in values:
        if counts[value.casefold()] > 1:
            raise InputError(f"two {what} {quoted(value)}: each must differ")
