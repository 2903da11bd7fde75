"""Everything that can happen to the engine.

These classes are stored in journals by tag and position. Add fields only at the end, with a default.
"""

from collections.abc import Iterable, Iterator, Sequence
from enum import StrEnum
from typing import NamedTuple

from msgspec import Struct

from evpn_df._model.address import Address
from evpn_df._model.config.election import Config
from evpn_df._model.esi import Esi
from evpn_df._model.routes import AdPaths, AdRoute, EsRoute, Peer
from evpn_df._model.tags import TagSet

AGENT = "agent"
"""The source of the events that are the agent's own, and of the empty batches that fire timers. It is no feed."""


class _Event(Struct, frozen=True, array_like=True):
    pass


class SourceUp(_Event, frozen=True, tag="source-up"):
    """A feed has proved itself and is about to send its whole table.

    What it held before is stale until it is sent again. What is not sent again is swept at `EndOfSync`,
    or when the source has been quiet for the sync timer.
    """

    router: bool = False
    """It passes on what it learns, so after a restart its whole table may lack much. A client is believed."""
    promised: bool = False
    """It will end its dump with `EndOfSync`, so silence does not."""
    restarted: bool = False
    """It says that it has just restarted (RFC 4724 §3)."""
    advertising: bool = False
    """It is a session that also carries the local PE's routes. Both sides' routes end with it."""


class SourceDown(_Event, frozen=True, tag="source-down"):
    """A feed was lost. Its routes stay, marked stale."""


class ForgetSource(_Event, frozen=True, tag="forget-source"):
    """The operator gives up on the source called `name`: its routes are withdrawn."""

    name: str


class PeerUp(_Event, frozen=True, tag="peer-up"):
    """The source will dump this peer's EVPN routes, so it has not synced before that peer's `EndOfSync`."""

    name: str


class PeerDown(_Event, frozen=True, tag="peer-down"):
    """The router lost a BGP peer: the source's routes from it, in every view, are withdrawn."""

    name: str


class PeerLost(_Event, frozen=True, tag="peer-lost"):
    """The source hears no more from a peer that may still forward. Its routes stay, stale, until it has sent its
    table again, or for `seconds` if it is not back by then (RFC 4724 §4.2)."""

    name: str
    seconds: float | None = None


class EndOfSync(_Event, frozen=True, tag="end-of-sync"):
    """The dump of one table is complete (End-of-RIB), or with no peer that of the whole source."""

    peer: Peer | None = None


class Link(StrEnum):
    UP = "up"
    DOWN = "down"
    STANDBY = "standby"
    """Held down because this PE is not the DF (RFC 9786). That is no failure."""


class SegmentLink(_Event, frozen=True, tag="segment-link"):
    """The local PE's link to one segment."""

    esi: Esi
    link: Link


class PortLink(_Event, frozen=True, tag="port-link"):
    """A local port. It takes every segment on it along, and counts for the segments that track it."""

    port: str
    link: Link
    bandwidth_mbps: int | None = None


class AcState(_Event, frozen=True, tag="ac"):
    """Local attachment circuits. A VLAN bundle is one circuit, which any of its tags names."""

    esi: Esi
    tags: TagSet
    up: bool


class CoreState(_Event, frozen=True, tag="core"):
    """Whether the local PE's advertisements reach the other PEs. While they do not, its segments are down."""

    up: bool


class SetPreference(_Event, frozen=True, tag="set-preference"):
    """The operator overrides the configured values. None leaves one as it is; `reset` drops earlier overrides."""

    esi: Esi
    preference: int | None = None
    dont_preempt: bool | None = None
    reset: bool = False


class Drain(_Event, frozen=True, tag="drain"):
    """The operator drains or undrains one segment, or with no ESI the whole PE."""

    esi: Esi | None
    drained: bool


class Claim(Struct, frozen=True, array_like=True):
    """A router says that `pe` is, or is not, the DF: for some tags, for an EVI, or with neither for every tag."""

    pe: Address
    is_df: bool
    tags: TagSet | None = None
    evi: int | None = None


class Verdict(_Event, frozen=True, tag="verdict"):
    """A router's own election result. It replaces the source's last one, and never affects ours."""

    esi: Esi
    claims: tuple[Claim, ...]


class Reconfigure(_Event, frozen=True, tag="reconfigure"):
    config: Config


class ClockOffset(_Event, frozen=True, tag="clock-offset"):
    """The wall clock minus the engine's clock. Only Service Carving Times depend on it."""

    seconds: float


class Restarted(_Event, frozen=True, tag="restarted"):
    """The agent starts again: every feed is lost and awaited, and timers start afresh. First in its batch."""

    resume: bool = True
    """Its roles still hold. Otherwise it is a PE that returns."""


class Stalled(_Event, frozen=True, tag="stalled"):
    """The agent did not run for this long, so input may be waiting. First in its batch."""

    seconds: float


class Advertising(_Event, frozen=True, tag="advertising"):
    """Whether the agent's own sessions carry its routes. If so, it takes part only while one has synced."""

    on: bool


class RoutesSent(_Event, frozen=True, tag="routes-sent"):
    """All the local routes of these segments have left on one of the agent's own sessions."""

    esis: tuple[Esi, ...]


class AdRoutes(Struct, frozen=True, gc=False):
    """One peer's A-D routes for one segment, in order, as the numbers of their paths. It is never stored."""

    peer: Peer
    esi: Esi
    paths: AdPaths
    numbers: bytes
    """Native 16-bit numbers."""
    withdrawn: bool

    @property
    def indexes(self) -> Sequence[int]:
        return memoryview(self.numbers).cast("H")

    def routes(self) -> list[AdRoute]:
        peer, esi, withdrawn = self.peer, self.esi, self.withdrawn
        return [
            AdRoute(
                peer,
                esi,
                path.rd,
                path.ethernet_tag,
                path.label,
                None if withdrawn else path.attributes,
                path.path_id,
            )
            for path in map(self.paths.__getitem__, self.indexes)
        ]


SingleEvent = (
    EsRoute
    | AdRoute
    | SourceUp
    | SourceDown
    | ForgetSource
    | PeerUp
    | PeerDown
    | PeerLost
    | EndOfSync
    | SegmentLink
    | PortLink
    | AcState
    | CoreState
    | SetPreference
    | Drain
    | Verdict
    | Reconfigure
    | ClockOffset
    | Restarted
    | Stalled
    | Advertising
    | RoutesSent
)
Event = SingleEvent | AdRoutes


def single_events(events: Iterable[Event]) -> Iterator[SingleEvent]:
    for event in events:
        if isinstance(event, AdRoutes):
            yield from event.routes()
        else:
            yield event


def count_events(events: Iterable[Event]) -> int:
    return sum(len(event.numbers) // 2 if type(event) is AdRoutes else 1 for event in events)


class Batch(Struct, frozen=True, array_like=True):
    """Events from one source at one time, in Unix seconds. Each touched segment is elected once per batch."""

    time: float
    source: str
    events: Sequence[Event]


class Refusal(NamedTuple):
    """An event that changed nothing, by its position in the batch."""

    position: int
    reason: str
