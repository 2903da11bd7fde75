"""What a page shows, for a replay and a simulation alike. The page's scripts read these fields by name."""

from msgspec import Struct

from evpn_df._report.tag_lists import TagList
from evpn_df._simulation.result import Check

Pes = tuple[str, ...]


class Move(Struct, frozen=True):
    old: Pes
    new: Pes
    tags: TagList


class Share(Struct, frozen=True):
    """Tags and the PEs that forward them."""

    pes: Pes
    tags: TagList
    bdf: str | None = None


class Step(Struct, kw_only=True):
    """A change to a segment, and what stands from then until the next.

    The first step has no moves: the page works each tag's history out backwards from the end.
    """

    time: float
    causes: list[str]
    moves: list[Move]
    notes: list[str]
    load: dict[str, int]
    """How many tags each candidate is the DF for."""
    gap: TagList | None
    overlap: TagList | None
    starting: bool
    """Whether the gap is only the wait for the first election."""
    follows: bool = False
    """Whether it only brings more A-D routes of the PE whose change came just before."""
    loading_from: str | None = None
    """The feed whose first table brought it."""
    changes: int = 1
    """The arrival of a segment's first routes is many changes, and one step."""


class Track(Struct, kw_only=True):
    """One segment's history. `left_out` counts the changes between `since` and the first step."""

    name: str
    esi: str
    about: list[str]
    since: float
    left_out: int
    steps: list[Step]
    final: list[Share]


class Occurrence(Struct, kw_only=True):
    """A finding, however often it came. `cleared` is None if it stands at the end."""

    kind: str
    esi: str
    message: str
    pes: Pes
    tags: TagList | None
    raised: float | None = None
    cleared: float | None = None
    times: int = 1
    seconds: float = 0.0
    """How long it stood, over the times that are past."""
    opening: bool = False
    """Whether it came and went while the segment's first routes arrived."""


class Fault(Struct, frozen=True):
    time: float
    until: float
    description: str
    moved: dict[str, TagList]
    """By the name of each segment that it disturbed."""


class Report(Struct, kw_only=True):
    title: str
    simulated: bool
    notices: list[str]
    start: float
    end: float
    pes: list[tuple[str, str]]
    """Each PE's name and address, in the order to show them."""
    tracks: list[Track]
    findings: list[Occurrence]
    faults: list[Fault] = []
    checks: list[Check] = []
