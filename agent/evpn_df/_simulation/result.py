"""What a simulation found. This is also the shape of `evpn-df simulate --json`.

Times are seconds from the start, when every PE boots. PEs go by their names in the scenario.
"""

from msgspec import Struct

from evpn_df._model.state import Cause, Finding


class Forwarding(Struct, frozen=True):
    """The tags that exactly these PEs forward. No PE is a black hole, and two or more duplicate frames."""

    pes: tuple[str, ...]
    count: int
    tags: str


class Handover(Struct, frozen=True):
    """The tags that went from one set of forwarding PEs to another."""

    old: tuple[str, ...]
    new: tuple[str, ...]
    count: int
    tags: str


class Moment(Struct, frozen=True):
    """Who forwards what from `time` until the next moment. A cause's `pe` is the PE that acted on it."""

    time: float
    forwarding: tuple[Forwarding, ...]
    handovers: tuple[Handover, ...]
    causes: tuple[Cause, ...]


class Timeline(Struct, frozen=True):
    """One segment. `name` is the ESI if the scenario gives it no other. The first moment is at time 0."""

    name: str
    esi: str
    pes: tuple[str, ...]
    moments: tuple[Moment, ...]


class Exposure(Struct, frozen=True):
    """For how long at least one tag was in a bad state, and all the tags that ever were.

    `ongoing` says that some still were when the next fault came or the simulation ended.
    """

    seconds: float
    count: int
    tags: str
    ongoing: bool


class Impact(Struct, frozen=True):
    """What a fault did to one segment. A tag has moved if it ends on a PE that was not its last DF."""

    segment: str
    moved_count: int
    moved_tags: str
    no_df: Exposure
    dual_df: Exposure


class Fault(Struct, frozen=True):
    """All the faults and changes of one instant, and what followed until the next. The start is not one."""

    time: float
    until: float
    description: str
    impacts: tuple[Impact, ...]
    """One per segment that it disturbed."""


class Check(Struct, frozen=True):
    """One of the scenario's expectations."""

    expected: str
    found: str
    met: bool


class Simulation(Struct, frozen=True):
    title: str
    end: float
    pes: dict[str, str]
    """Each PE's address."""
    segments: tuple[Timeline, ...]
    faults: tuple[Fault, ...]
    findings: tuple[Finding, ...]
    """Those that stand at the end. As everywhere else, they name PEs by address."""
    checks: tuple[Check, ...]


class Failure(Struct, frozen=True):
    """A seed that breaks an invariant, and the smallest scenario found that still does."""

    seed: int
    file: str
    checks: tuple[Check, ...]


class Campaign(Struct, frozen=True):
    """What `simulate --seeds` found."""

    seeds: int
    events: int
    slowest_recovery: float
    """The most seconds from the end of a history's faults until every tag had its one DF."""
    split_for_good: int
    """The histories that never recovered, and are excused since a reflector never returned."""
    failures: tuple[Failure, ...]
