"""All that an engine knows at one moment. It is stored in journals: add fields only with a default."""

from msgspec import Struct, field

from evpn_df._model.address import Address
from evpn_df._model.config.election import Config
from evpn_df._model.esi import Esi
from evpn_df._model.events import Link, PortLink, Verdict
from evpn_df._model.routes import AdPath, EsRoute, Peer, Route
from evpn_df._model.state import Candidate, Cause, FsmState, Pair, SourceState
from evpn_df._model.tags import NO_TAGS, TagSet


class HeldEsRoute(Struct, frozen=True):
    source: str
    stale: bool
    route: EsRoute


class HeldAdRoutes(Struct, frozen=True):
    source: str
    peer: Peer
    stale: bool
    paths: list[AdPath]


class Report(Struct, frozen=True):
    """Who reported the state of a link, a port or some circuits."""

    source: str
    stale: bool = False
    down: bool = False
    """Of a segment's link."""
    tags: TagSet = NO_TAGS
    """The circuits that it reported down."""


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
    agreed: tuple[float, tuple[Address, ...]] | None = None
    """The last carving time and its joiners. A later one that was sent before it may still put it off."""
    recovered_at: float | None = None
    """When the local PE last left DF_WAIT with a carving time of its own."""
    sent: bool = False
    """The local routes have left since the segment was last in INIT."""
    unseen: bool = False
    """In DF_WAIT: the wait timer starts once the other PEs can see this one."""
    declined: TagSet = NO_TAGS
    """The tags that it has won while in doubt, and does not forward."""
    link_report: Report | None = None
    circuit_reports: tuple[Report, ...] = ()


class History(Struct, frozen=True):
    """A segment's last change, and when its ES routes last came or went, oldest first."""

    time: float = 0.0
    causes: tuple[Cause, ...] = ()
    departures: tuple[tuple[float, Address], ...] = ()


class Withdrawn(Struct, frozen=True, array_like=True):
    """A source has withdrawn a PE's ES route, or A-D routes with this next hop and this address in the RD."""

    source: str
    address: Address
    ad_routes: bool = False
    rd_address: Address | None = None


class SegmentRecord(Struct, frozen=True):
    esi: Esi
    es_routes: list[HeldEsRoute]
    """Oldest first: where copies of a PE's route differ, the last counts."""
    ad_routes: list[HeldAdRoutes]
    local: LocalMemory | None
    history: History
    withdrawn: list[Withdrawn] = []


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
    expected: set[Peer] = set()
    """Those of the last connection that this one has yet to dump."""
    parked: list[Route] = []
    """What their twins have sent meanwhile."""
    connected: bool = False
    router: bool = False
    promised: bool = False
    restarted: bool = False
    advertising: bool = False
    """These four are as `SourceUp` said."""
    refreshed: bool = True
    """The dump has named a route that the source had before."""
    held: bool = False
    """The dump has ended, and the sweep waits for `deadline`."""
    reports_links: bool = False
    only_links: bool = False
    """It has sent nothing else, and made no dump."""
    echoed: set[Esi] = set()
    """The segments on which it has shown the local PE's own ES route."""
    kept: dict[str, float | None] = {}
    """The peers whose routes are stale though the source is not lost, and until when they are kept."""


class SourceRecord(Struct, frozen=True):
    name: str
    sync: SyncMemory
    verdicts: list[Verdict]


class PeMemory(Struct, kw_only=True):
    """What the local PE remembers apart from its segments."""

    awaited: list[str] = []
    """The entries of `wait_for` that no source has met yet."""
    startup_deadline: float | None = None
    """Once it has passed, any one of them will do."""
    core_up: bool = True
    drained: bool = False
    clock_offset: float = 0.0
    ports: dict[str, PortLink] = {}
    port_reports: dict[str, Report] = {}
    advertising: bool = False


class LoadingMemory(Struct, kw_only=True):
    """Which first tables are arriving."""

    feeds: dict[str, tuple[float, float] | None] = {}
    """When each began and was last heard from, or None before its first route."""
    losses: dict[Esi, frozenset[Cause]] = {}
    """The routes that have gone meanwhile, and not come back."""


class Checkpoint(Struct, frozen=True):
    time: float
    config: Config
    pe: PeMemory
    sources: list[SourceRecord]
    segments: list[SegmentRecord]
    loading: LoadingMemory = field(default_factory=LoadingMemory)
