"""What every question is asked of: an engine at one moment, and what is known of how it got there."""

import sys
from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterable, Mapping, Sequence
from functools import cache, cached_property
from typing import NamedTuple

from msgspec.structs import replace

from evpn_df._analysis.routers.detection import Detection
from evpn_df._analysis.routers.reconstruction import Gap, Sketch
from evpn_df._analysis.routers.testimony import Testimony
from evpn_df._election import core
from evpn_df._election.ballot import Attached, Ballot
from evpn_df._election.prediction import Prediction, predict
from evpn_df._election.rules import Rules
from evpn_df._election.vendors import Conclusion
from evpn_df._engine.engine import Engine
from evpn_df._engine.holdings import Identity, identify
from evpn_df._feeds.tally import Speaker
from evpn_df._model.address import Address
from evpn_df._model.carving_time import seconds_until
from evpn_df._model.checkpoint import Checkpoint, History, SegmentRecord
from evpn_df._model.config.election import Config
from evpn_df._model.errors import InputError, nearest
from evpn_df._model.esi import Esi
from evpn_df._model.names import Names
from evpn_df._model.routes import EsRoute
from evpn_df._model.state import Candidate, Change, Result, SegmentState
from evpn_df._model.text import format_time

_RECENT = 3600
"""How long a departure that the engine remembers still says something about the present, in seconds."""


class Outlook(NamedTuple):
    """A segment's election once every timer has run, and what its PEs themselves make of it."""

    ballot: Ballot
    attached: Attached | None
    """None unless AC-DF is in force."""
    result: Result
    conclusions: Sequence[Conclusion]
    prediction: Prediction


def outlook(
    rules: Rules, state: SegmentState, candidates: tuple[Candidate, ...], circuits: Callable[[], Attached]
) -> Outlook:
    ballot = rules.ballot(state.esi, candidates, state.result.tags, state.learned_bundles)
    attached = circuits() if ballot.ac_df else None
    result = ballot.elect(attached)
    conclusions = rules.vendors.conclusions(ballot, result, lambda: attached) if rules.vendors else ()
    return Outlook(ballot, attached, result, conclusions, predict(result, conclusions))


class Past:
    """What a recording's changes add to the engine's own memory. Whole changes are kept for `watched` only."""

    def __init__(self, watched: Container[Esi] = (), wanted: Callable[[Change], bool] = bool) -> None:
        self.departures: dict[Esi, set[tuple[float, Address]]] = defaultdict(set)
        self.histories: dict[Esi, History] = {}
        """A live agent's, from before its copy was given another configuration."""
        self.last: dict[Esi, Change] = {}
        self.last_wanted: dict[Esi, Change] = {}
        self._watched = watched
        self._wanted = wanted

    def follow(self, changes: Iterable[Change]) -> None:
        for change in changes:
            for cause in change.causes:
                if cause.kind == "pe-left":
                    self.departures[change.esi].add((change.time, Address(cause.pe)))
            if change.esi in self._watched:
                self.last[change.esi] = change
                if self._wanted(change):
                    self.last_wanted[change.esi] = change


class Situation:
    """Nothing here changes the engine."""

    def __init__(
        self,
        engine: Engine,
        past: Past | None = None,
        names: Names | None = None,
        speakers: Mapping[str, Speaker] | None = None,
        until: float | None = None,
    ) -> None:
        self.engine = engine
        self.rules = engine.rules
        self.past = past or Past()
        self.names = names or engine.names
        # A capture is read a little beyond `until`.
        self.speakers = {
            name: replace(each, heard=min(each.heard, until)) if each.heard and until is not None else each
            for name, each in (speakers or {}).items()
        }
        self.testimony = Testimony()
        self.detection = Detection()
        self.sketches: dict[Esi, Sketch] | None = None
        """Where the engine's routes are drawn from `show` output, what is known of them."""
        self.gaps: dict[Esi, Gap] = {}

    @property
    def has_routes(self) -> bool:
        """Whether the engine's routes are real ones, from a recording or an agent."""
        return self.sketches is None

    @cached_property
    def checkpoint(self) -> Checkpoint:
        return self.engine.checkpoint()

    @cached_property
    def profiles(self) -> dict[Address, str]:
        """By PE, those that are configured or detected. FRR's output does not tell its release."""
        detection = self.detection
        return {
            each.address: self.testimony.by_address[each.address].vendor
            if each.address in detection.detected
            else each.profile_name
            for each in self.rules.config.pes
            if not each.only_names and each.address not in detection.presumed
        }

    def esis(self) -> set[Esi]:
        """All that something is known of, whether or not they are elected."""
        return (
            {each.esi for each in self.checkpoint.segments}
            | self.testimony.esis()
            | self.past.departures.keys()
        )

    def states(self, esis: Collection[Esi] = ()) -> list[SegmentState]:
        """These segments, or with none all of them."""
        return [self.state(esi) for esi in sorted(set(esis))] if esis else self.engine.states()

    def state(self, esi: Esi) -> SegmentState:
        if state := self.engine.state(esi):
            return state
        if departures := self.past.departures.get(esi):
            time, pe = max(departures)
            hint = (
                f"its last ES route, from {pe}, was withdrawn at {format_time(time)}; give an earlier --until"
            )
        elif self.rules.config.local:
            hint = "a PE elects only the segments that it has a [[segment]] for"
        elif known := [each.esi for each in self.engine.states()]:
            hint = f"the nearest is {nearest(esi, known)}"
        else:
            hint = "no PE has an ES route for it"
        raise InputError(f"there is no segment {esi}: {hint}")

    def circuits(self, state: SegmentState) -> Callable[[], Attached]:
        """Which PE has which circuit, worked out only if it is asked for."""
        return cache(lambda: self.engine.attached(state))

    def outlook(self, state: SegmentState) -> Outlook:
        return outlook(self.rules, state, state.candidates, self.circuits(state))

    def history(self, record: SegmentRecord) -> History:
        return self.past.histories.get(record.esi, record.history)

    def departures(self, record: SegmentRecord) -> list[tuple[float, Address]]:
        """When ES routes were withdrawn: all through a recording, and lately on a live agent."""
        recent = {each for each in record.history.departures if each[0] >= self.engine.now - _RECENT}
        return sorted(recent | self.past.departures.get(record.esi, set()))


def es_routes(record: SegmentRecord) -> dict[Address, EsRoute]:
    """The copy that counts of each PE's ES route."""
    return {held.route.originator: held.route for held in record.es_routes}


def identities(record: SegmentRecord, config: Config) -> tuple[Identity, ...]:
    """The addresses by which each PE's A-D routes can be told."""
    return identify((held.route for held in record.es_routes), config.local)


def served(ballot: Ballot, circuits: bytes) -> bytes:
    """A selector of the tags whose circuit is among these."""
    masks = bytearray(8 * ballot.layout.size)
    core.mark(masks, ballot.layout.circuits, circuits, 0)
    return bytes(masks[0 if sys.byteorder == "little" else 7 :: 8])


def carving_times(record: SegmentRecord, checkpoint: Checkpoint) -> dict[Address, float]:
    """How many seconds ahead each Service Carving Time on the segment's ES routes is."""
    wall_clock = checkpoint.time + checkpoint.pe.clock_offset
    return {
        pe: seconds_until(route.attributes.carving_time, wall_clock)
        for pe, route in es_routes(record).items()
        if route.attributes and route.attributes.carving_time is not None
    }
