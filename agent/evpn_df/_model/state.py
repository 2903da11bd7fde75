"""What the engine concludes."""

from enum import IntEnum, StrEnum
from typing import Literal, NamedTuple

from msgspec import Struct

from evpn_df._model.address import Address
from evpn_df._model.df_election import DfElection
from evpn_df._model.esi import Esi
from evpn_df._model.events import Link
from evpn_df._model.evi_routes import EviRoutes
from evpn_df._model.routes import AdRoute, EsRoute
from evpn_df._model.tags import TagSet


class Finding(Struct, frozen=True):
    """Something that an operator should look at. `tags` is empty when it concerns the whole segment."""

    kind: str
    esi: str
    message: str
    pes: tuple[str, ...] = ()
    tags: str = ""


class Candidate(Struct, frozen=True, cache_hash=True):
    """A PE with an ES route. `df_election` is None when the route lacks that community."""

    address: Address
    df_election: DfElection | None = None


class Result(Struct, frozen=True):
    """A segment's DF and BDF for every tag. Read it through `_election.results`.

    `tags` holds ascending native 32-bit numbers. `df` and `bdf` hold an octet per tag: an index into `pes`,
    or 255 for none.
    """

    tags: bytes
    pes: tuple[Address, ...]
    df: bytes
    bdf: bytes


class TagSource(StrEnum):
    CONFIGURED = "configured"
    LEARNED = "learned"
    ASSUMED = "assumed"


class FsmState(StrEnum):
    """RFC 8584 §2.1."""

    INIT = "INIT"
    DF_WAIT = "DF_WAIT"
    DF_CALC = "DF_CALC"
    DF_DONE = "DF_DONE"


class Pair(NamedTuple):
    """The (Pref, DP) of RFC 9785."""

    preference: int
    dont_preempt: bool


class EviFlag(IntEnum):
    WITHDRAWN = 0
    NEITHER = 1
    BACKUP = 2
    PRIMARY = 3


class Advertised(Struct, frozen=True):
    """The local PE's routes for one segment. `_engine.advertisements.route_changes` spells them out."""

    es_route: EsRoute
    per_es: tuple[AdRoute, ...]
    per_evi: EviRoutes | None
    flags: bytes
    """An `EviFlag` per tag."""


Wait = Literal["link", "core", "feeds", "echo", "boot-timer", "hold-timer", "wait-timer", "carving-time"]
HOLDING_BACK: tuple[Wait, ...] = ("core", "feeds", "echo")
"""The waits that no timer ends."""


class LocalState(Struct, frozen=True):
    """The local PE on one segment. It forwards exactly the tags for which the result names it DF."""

    address: Address
    state: FsmState
    waiting_for: Wait | None
    link: Link
    administrative: Pair
    drained: bool
    single_active: bool
    down_tags: TagSet
    unelected_tags: TagSet
    """All-active VPWS tags, which every PE forwards (RFC 8214 §3.1)."""
    advertised: Advertised | None
    peer_vteps: tuple[Address, ...] = ()
    """The next hops of the other PEs' ES routes, for split horizon. A PE that awaits its carving time counts."""


class SegmentState(Struct, frozen=True):
    """One segment. `algorithm` and `capabilities` are those in force; candidates are in address order."""

    esi: Esi
    algorithm: int
    capabilities: int
    predicted: bool
    candidates: tuple[Candidate, ...]
    result: Result
    tag_source: TagSource = TagSource.CONFIGURED
    stale: bool = False
    findings: tuple[Finding, ...] = ()
    local: LocalState | None = None
    learned_bundles: tuple[TagSet, ...] = ()
    """VLAN-aware bundles that the routes show and no service describes."""


class Cause(Struct, frozen=True):
    """Why a segment changed. The kinds are listed with `Cause` in the API."""

    kind: str
    message: str
    pe: str = ""

    def is_loss(self) -> bool:
        """Whether routes went."""
        if self.kind in ("ad-per-es", "ad-per-evi"):
            return self.message.startswith(f"{self.pe} withdrew ")
        return self.kind in ("pe-left", "peer-down", "sweep")


class Change(Struct, frozen=True):
    """`before` is None for a new segment, and `after` for one whose last ES route is gone."""

    time: float
    esi: Esi
    before: SegmentState | None
    after: SegmentState | None
    causes: tuple[Cause, ...]
    loading: str | None = None
    """The feed whose first table it is part of. Empty for the state at the start, which is of no feed."""


class SourceState(StrEnum):
    SYNCING = "syncing"
    SYNCED = "synced"
    LOST = "lost"


class SourceStatus(Struct, frozen=True):
    name: str
    state: SourceState
    routes: int
    stale_routes: int
