"""The configuration that decisions depend on. It is stored in journals by key, and holds no secret.

Reading a journal runs the bounds and `__post_init__` checks of these structs, of `Service` and of `PeConfig`.
They are part of its format: a stricter one would keep an upgraded agent from starting. A new rule belongs in
`AgentConfig.__post_init__`, which sees every configuration file and no journal.
"""

from collections import Counter
from enum import StrEnum
from functools import lru_cache
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from evpn_df._model.address import Address, address_from_octets, address_octets
from evpn_df._model.df_election import DEFAULT_PREFERENCE, MAX_PREFERENCE, PREFERENCE_ALGORITHMS, Algorithm
from evpn_df._model.errors import InputError
from evpn_df._model.esi import Esi
from evpn_df._model.names import Names
from evpn_df._model.profiles import PeConfig
from evpn_df._model.services import Service, service_map
from evpn_df._model.tags import ALL_VLANS, TagSet, check_electable

Preference = Annotated[int, Meta(ge=0, le=MAX_PREFERENCE)]
Seconds = Annotated[float, Meta(ge=0, le=86400)]
Count = Annotated[int, Meta(ge=1)]


class Local(Struct, frozen=True, kw_only=True):
    """The PE that the agent is."""

    address: Address
    router_id: Address | None = None
    next_hop: Address | None = None
    encapsulation: Literal["vxlan", "mpls"] = "vxlan"
    advertiser: Literal["frr", "api"] | None = None
    """Who sends the PE's routes if the agent does not: FRR on its own account, or a subscriber that follows it."""

    def __post_init__(self) -> None:
        if self.router_id and ":" in self.router_id:
            raise InputError(f"router_id {self.router_id} must be an IPv4 address")

    @property
    def identifier(self) -> Address:
        """The IPv4 address for route distinguishers and the BGP identifier."""
        return self.router_id or address_from_octets(address_octets(self.address)[-4:])


class Redundancy(StrEnum):
    ALL_ACTIVE = "all-active"
    SINGLE_ACTIVE = "single-active"


class Override(Struct, frozen=True, kw_only=True):
    """Tags that elect in a preference direction of their own (RFC 9785 §4.2)."""

    tags: TagSet
    algorithm: Algorithm

    def __post_init__(self) -> None:
        if self.algorithm not in PREFERENCE_ALGORITHMS:
            raise InputError("an override's algorithm must be highest-preference or lowest-preference")


class Track(Struct, frozen=True, kw_only=True):
    """The preference worsens while a port is down or short of bandwidth (RFC 9785 §4.1 f)."""

    port: str
    decrement: Preference
    min_bandwidth_mbps: Count | None = None


class SegmentConfig(Struct, frozen=True, kw_only=True):
    esi: Esi
    name: str = ""
    tags: TagSet | None = None
    algorithm: Algorithm = Algorithm.MODULO
    preference: Preference = DEFAULT_PREFERENCE
    dont_preempt: bool = False
    ac_df: bool = False
    port_active: bool = False
    fast_recovery: bool = False
    redundancy: Redundancy = Redundancy.ALL_ACTIVE
    esi_label: Annotated[int, Meta(ge=0, le=0xFFFFF)] = 0
    port: str | None = None
    virtual: bool = False
    up: bool = True
    overrides: tuple[Override, ...] = field(default=(), name="override")
    tracks: tuple[Track, ...] = field(default=(), name="track")

    def __post_init__(self) -> None:
        if self.tags:
            check_electable(self.tags)
        if both := self.tags_electing(Algorithm.HIGHEST_PREFERENCE) & self.tags_electing(
            Algorithm.LOWEST_PREFERENCE
        ):
            raise InputError(f"tags {both} are overridden to both highest-preference and lowest-preference")

    def tags_electing(self, algorithm: Algorithm) -> TagSet:
        """The tags overridden to one preference direction."""
        return TagSet.from_ranges(
            span for each in self.overrides if each.algorithm is algorithm for span in each.tags.ranges
        )

    @property
    def single_active(self) -> bool:
        return self.port_active or self.redundancy is Redundancy.SINGLE_ACTIVE


_STARTUP_SECONDS = 60.0


class Timers(Struct, frozen=True, kw_only=True):
    wait: Seconds = 3.0
    boot: Seconds = 5.0
    hold: Seconds = 3.0
    skew: Seconds = 0.010
    sync: Seconds = 10.0
    startup: Seconds = _STARTUP_SECONDS
    end_of_rib: Seconds = 360.0
    restart_hold: Seconds = 30.0
    resume: Seconds = 10.0
    lease: Annotated[float, Meta(ge=0.5, le=86400)] = 3.0

    def lease_within(self, hold_time: float) -> float:
        """For how many seconds a role may be acted on without another word from the agent.

        A neighbor gives up a hold time after the last keepalive, which may be a third of that ago.
        """
        return min(self.lease, hold_time / 2)

    @property
    def starts_without_feeds(self) -> bool:
        """To shorten `startup` is to ask that the PE take part by then, even if no feed has connected."""
        return self.startup < _STARTUP_SECONDS


class Compatibility(Struct, frozen=True, kw_only=True):
    """Departures from RFC 8584 and RFC 9785 that other PEs may need."""

    draft_fsm: bool = False
    draft_hrw_zero_esi: bool = False
    draft_lowest_preference: bool = False
    draft_non_revertive: bool = False
    experimental_algorithm: Algorithm | None = None
    ignore_capability_mismatch: bool = False
    strict_fast_recovery: bool = False

    def __post_init__(self) -> None:
        if self.experimental_algorithm is Algorithm.EXPERIMENTAL:
            raise InputError(
                "experimental_algorithm must be modulo, hrw, highest-preference or lowest-preference"
            )


class Limits(Struct, frozen=True, kw_only=True):
    segments: Count = 100_000
    routes_per_source: Count = 10_000_000
    peers_per_source: Count = 10_000
    sources: Count = 10_000
    connections: Count = 256
    subscribers: Count = 256
    message_bytes: Annotated[int, Meta(ge=1 << 16, le=1 << 30)] = 16 << 20
    journal_bytes: Annotated[int, Meta(ge=1 << 18, le=1 << 50)] = 256 << 20


class Config(Struct, frozen=True, kw_only=True):
    local: Local | None = None
    tags: TagSet | None = None
    """For segments that have no tags of their own."""
    wait_for: tuple[str, ...] = ()
    """Sources that must sync before the local PE takes part. A name ending in * needs any one match."""
    segments: tuple[SegmentConfig, ...] = field(default=(), name="segment")
    services: tuple[Service, ...] = field(default=(), name="service")
    pes: tuple[PeConfig, ...] = field(default=(), name="pe")
    timers: Timers = Timers()
    compatibility: Compatibility = Compatibility()
    limits: Limits = Limits()

    def __post_init__(self) -> None:
        if self.tags:
            check_electable(self.tags)
        _check_distinct("segment", [segment.esi for segment in self.segments])
        _check_distinct("pe", [pe.address for pe in self.pes])
        if len(self.segments) > self.limits.segments:
            raise InputError(f"{len(self.segments)} segments are more than limits.segments allows")
        service_map(self.services)
        if self.local:
            pruned = {
                each.tags or self.tags or ALL_VLANS
                for each in self.segments
                if each.ac_df and not each.port_active
            }
            _check_own_routes(self.services, self.local, frozenset(pruned))

    def names(self) -> Names:
        return Names(
            {pe.address: pe.name for pe in self.pes if pe.name},
            {segment.esi: segment.name for segment in self.segments if segment.name},
        )

    def warnings(self) -> list[str]:
        """Settings that are valid, but have no effect or are unsafe."""
        found = []
        if self.local and not self.segments:
            found.append("[local] is set but there is no [[segment]], so nothing is elected")
        if self.local and self.timers.starts_without_feeds:
            found.append(
                f"with timers.startup below {_STARTUP_SECONDS:g} s, a PE that reaches no feed in that time takes "
                "itself to be alone, and may become a second DF"
            )
        for segment in () if self.local else self.segments:
            if segment != SegmentConfig(
                esi=segment.esi, name=segment.name, tags=segment.tags, overrides=segment.overrides
            ):
                found.append(
                    f"segment {segment.esi}: without [local], only esi, name, tags and override have an effect"
                )
        for segment in self.segments if self.local else ():
            by_preference = segment.algorithm in PREFERENCE_ALGORITHMS or (
                segment.algorithm is Algorithm.EXPERIMENTAL
                and self.compatibility.experimental_algorithm in PREFERENCE_ALGORITHMS
            )
            idle = {
                "preference": segment.preference != DEFAULT_PREFERENCE,
                "dont_preempt": segment.dont_preempt,
                "override": segment.overrides,
                "track": segment.tracks,
            }
            if not by_preference and (keys := [key for key, given in idle.items() if given]):
                found.append(
                    f"segment {segment.esi}: {', '.join(keys)}: no effect without a preference algorithm"
                )
            if segment.port_active and (segment.ac_df or segment.overrides):
                found.append(f"segment {segment.esi}: ac_df and override have no effect with port_active")
        return found


@lru_cache(maxsize=4)
def _check_own_routes(services: tuple[Service, ...], local: Local, pruned: frozenset[TagSet]) -> None:
    """It is remembered, since a reload copies its configuration several times while elections wait."""
    owners: dict[tuple[int, int], int] = {}
    for service in services:
        for circuit in service.circuits():
            other = owners.setdefault((circuit.rd_number, circuit.ethernet_tag), circuit.tag)
            if other != circuit.tag:
                raise InputError(
                    f"the services of tags {other} and {circuit.tag} would advertise the same route "
                    "distinguisher: give each an evi of its own, up to 65535"
                )
    # Under AC-DF, PEs that cannot tell each other's A-D per EVI routes would each elect themselves.
    tags = TagSet.from_ranges(span for each in pruned for span in each.ranges)
    known, identifier, vxlan = service_map(services), local.identifier, local.encapsulation == "vxlan"
    for service in services:
        for circuit in service.circuits() if service.tags & tags else ():
            if known.resolve(*circuit.route(identifier, vxlan)) != circuit.tag:
                raise InputError(
                    f"ac_df needs to tell which A-D per EVI routes stand for tag {circuit.tag}: give its "
                    "[[service]] a route_target, a vni (with VXLAN) or an evi (up to 65535) of its own"
                )


def _check_distinct(table: str, keys: list[str]) -> None:
    for key, times in Counter(keys).items():
        if times > 1:
            raise InputError(f"{key} is in {times} [[{table}]] tables: give it one")
