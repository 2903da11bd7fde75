"""All that an engine knows at one moment. It is stored in journals: add fields only with a default."""

from msgspec import Struct, field

from evpn_df._model.address import Address
from evpn_df._model.attributes import Attributes
from evpn_df._model.config.election import Config
from evpn_df._model.esi import Esi
from evpn_df._model.events import Link, PortLink, Verdict
from evpn_df._model.routes import EsRoute, Peer
from evpn_df._model.state import Candidate, Cause, FsmState, Pair, SourceState
from evpn_df._model.tags import NO_TAGS, TagSet
from evpn_df._model.vpn import Rd


class AdPath(Struct, frozen=True, array_like=True, gc=False):
    """An A-D route without its segment, so that the segments of one PE and service can share it."""

    rd: Rd
    ethernet_tag: int
    label: int
    attributes: Attributes
    path_id: int


class HeldEsRoute(Struct, frozen=True):
    source: str
    stale: bool
    route: EsRoute


class HeldAdRoutes(Struct, frozen=True):
    source: str
    peer: Peer
    stale: bool
    paths: list[AdPath]


class LocalMemory(Struct, kw_only=True):
    """What the local PE remembers about one segment."""

    link: Link
    booting: bool
    state: FsmState = FsmState.INIT
    deadline: float | None = None
    """Of the boot or hold timer in INIT, and of the wait timer in DF_WAIT."""
    held: bool = False
    """The boot or hold timer has run out."""
    down_tags: TagSet = NO_TAGS
    preference: int | None = None
    dont_preempt: bool | None = None
    drained: bool = False
    drain_preference: int | None = None
    penalty: int = 0
    borrowed: Pair | None = None
    carving_time: int | None = None
    """The Service Carving Time on the local ES route."""
    joiners: tuple[Address, ...] = ()
    """Recovering PEs that take part from `carve_at` on."""
    former: tuple[Candidate, ...] = ()
    """What those joiners signalled that were candidates already. It counts until `carve_at`."""
    carve_at: float | None = None
    released: bool = False
    """The tags that go elsewhere at `carve_at` have been given up."""


class History(Struct, frozen=True):
    """A segment's last change, and when its ES routes last came or went, oldest first."""

    time: float = 0.0
    causes: tuple[Cause, ...] = ()
    departures: tuple[tuple[float, Address], ...] = ()


class SegmentRecord(Struct, frozen=True):
    esi: Esi
    es_routes: list[HeldEsRoute]
    """Oldest first: where copies of a PE's route differ, the last counts."""
    ad_routes: list[HeldAdRoutes]
    local: LocalMemory | None
    history: History


class SyncMemory(Struct, kw_only=True):
    """How far a source's dump has come."""

    state: SourceState = SourceState.SYNCED
    deadline: float | None = None
    limit: float = 0.0
    """The latest that traffic can put the deadline off to."""
    awaited: set[str] = set()
    """Peers that are up and have not finished their dump."""
    finished: set[Peer] = set()
    post_policy: set[Peer] = set()
    """The post-policy tables seen on this connection, whose pre-policy twins are ignored."""


class SourceRecord(Struct, frozen=True):
    name: str
    sync: SyncMemory
    verdicts: list[Verdict]


class PeMemory(Struct, kw_only=True):
    """What the local PE remembers apart from its segments."""

    awaited: list[str] = []
    """The entries of `wait_for` that no source has met yet."""
    startup_deadline: float | None = None
    core_up: bool = True
    drained: bool = False
    clock_offset: float = 0.0
    ports: dict[str, PortLink] = {}


class LoadingMemory(Struct, kw_only=True):
    """Which first tables are arriving."""

    feeds: dict[str, tuple[float, float] | None] = {}
    """When each began and was last heard from, or None before its first route."""
    segments: dict[Esi, str] = {}
    """Those whose last change was a part of one, and its feed."""
    disturbed: set[Esi] = set()
    """Those that had a real fault meanwhile."""


class Checkpoint(Struct, frozen=True):
    time: float
    config: Config
    pe: PeMemory
    sources: list[SourceRecord]
    segments: list[SegmentRecord]
    loading: LoadingMemory = field(default_factory=LoadingMemory)
