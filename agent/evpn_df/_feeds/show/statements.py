"""What a router says of its Ethernet Segments, in terms that no vendor owns."""

from enum import StrEnum

from msgspec import Struct

from evpn_df._model.address import Address
from evpn_df._model.df_election import DfElection
from evpn_df._model.esi import Esi
from evpn_df._model.tags import NO_TAGS, TagSet


class Condition(StrEnum):
    UP = "up"
    DOWN = "down"
    NOT_READY = "not-ready"
    """Configured in part, or kept out of BGP."""
    WAITING = "waiting"
    """A timer runs before the election."""
    BYPASS = "bypass"
    """LACP bypass: it forwards without an election."""
    GATEWAY = "gateway"
    """The ESI of an anycast gateway, for which no DF is elected."""
    REMOTE = "remote"
    """Known from other PEs' routes only."""


class Carving(Struct, kw_only=True):
    """One result of an election. With no name and no numbers it is for the whole segment."""

    name: str = ""
    vlans: TagSet = NO_TAGS
    evis: TagSet = NO_TAGS
    bundled: bool = False
    """The VLANs have one election, not one each."""
    vni: int | None = None
    """The lowest."""
    likely_vni: int | None = None
    """The number in its route target, which by custom is the VNI."""
    pes: tuple[Address, ...] = ()
    """Its candidates, where the router lists them by service."""
    df: Address | None = None
    is_df: bool | None = None
    """The router's own role, where it prints that and no address."""
    imports: frozenset[str] = frozenset()
    exports: frozenset[str] = frozenset()

    @property
    def is_whole(self) -> bool:
        return not (self.name or self.vlans or self.evis)


class ShownSegment(Struct, kw_only=True):
    esi: Esi
    condition: Condition = Condition.UP
    wording: str = ""
    """The router's own words for a condition other than up."""
    name: str = ""
    service: str = ""
    """The instance under which it is listed, by a router that lists a segment once in each."""
    own: Address | None = None
    """The router's address on this segment."""
    algorithm: int | None = None
    """The one in force."""
    pes: set[Address] = set()
    """The candidates that it names. Some routers leave themselves out."""
    all_pes: bool = True
    """It counts no other peer."""
    uncounted: dict[Address, str] = {}
    """Peers that it knows and does not count, with the kind of route that it lacks: "ES" or "A-D"."""
    signals: dict[Address, DfElection] = {}
    own_signal: DfElection | None = None
    es_import: bytes = b""
    single_active: bool | None = None
    port_active: bool = False
    carvings: list[Carving] = []
    counts: tuple[int, int] | None = None
    """For how many services it is DF, and of how many, where it does not say which."""
    open_end: int = 0
    """The line at which the file ends, if that is within this record, whose list of PEs may then be cut off."""


class ShownRoute(Struct, frozen=True):
    """An ES route in the router's BGP table."""

    esi: Esi
    originator: Address
    next_hop: Address | None = None
    es_import: bytes = b""
    signal: DfElection | None = None
    """None unless the communities were printed. A route without the DF Election community asks for modulo."""
    remote_domain: bool = False
    """A gateway keeps these apart, and elects on the routes of its local domain."""


class Statement(Struct, kw_only=True):
    """One record of an output: an instance, a segment or a route."""

    source: str = ""
    """The part of the router that speaks, where two print records of one shape."""
    pe: Address | None = None
    """The router itself, as it originates ES routes."""
    router_id: Address | None = None
    segments: list[ShownSegment] = []
    routes: list[ShownRoute] = []
    vnis: dict[int, int] = {}
    """By VLAN."""
    evis: dict[str, int] = {}
    """By the name of a service."""


class Router(Struct, kw_only=True):
    """All that one router says in one file."""

    file: str
    vendor: str
    host: str = ""
    pe: Address | None = None
    router_id: Address | None = None
    records: dict[tuple[str, Esi, str], ShownSegment] = {}
    """By command, segment and service."""
    segments: dict[Esi, ShownSegment] = {}
    """The same, put together."""
    all_segments: bool = False
    """It was asked for all of them, so it has no other."""
    routes: dict[Esi, dict[Address, ShownRoute]] = {}
    all_routes: bool = False
    """For the segments in `routes`, it holds no other ES route."""
    remote_domain: dict[Esi, set[Address]] = {}
    vnis: dict[int, int] = {}
    evis: dict[str, int] = {}


class Shown(Struct):
    routers: list[Router] = []
    doubts: list[str] = []
    """What was left out, or may be missing, each with its file and line."""
