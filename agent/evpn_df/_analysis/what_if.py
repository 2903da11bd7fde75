"""What if: the present segments elected again, with a PE failed or added, or with other settings."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from evpn_df._analysis.routers.reconstruction import Gap
from evpn_df._analysis.situation import Outlook, Situation, outlook
from evpn_df._api.change_summary import MoveSummary
from evpn_df._election import core
from evpn_df._election.agreement import request
from evpn_df._election.ballot import Attached
from evpn_df._election.layout import pack, unpack
from evpn_df._election.one_off import Pe, candidate_for, with_profiles
from evpn_df._election.results import df_selector, load, moves, withheld, without
from evpn_df._election.rules import Rules, in_address_order, opposite_direction
from evpn_df._engine.preference import borrow
from evpn_df._model.address import Address, address_order, parse_address
from evpn_df._model.df_election import (
    DEFAULT_PREFERENCE,
    DONT_PREEMPT,
    PREFERENCE_ALGORITHMS,
    Algorithm,
    DfElection,
    algorithm_name,
)
from evpn_df._model.errors import InputError
from evpn_df._model.esi import Esi
from evpn_df._model.state import Candidate, Finding, Pair, Result, SegmentState
from evpn_df._model.tags import ALL_TAGS, TagSet, abridged
from evpn_df._model.text import counted


class Supposition(NamedTuple):
    """All of these happen together."""

    failed: Collection[Address] = ()
    added: Sequence[Pe] = ()
    preferences: Mapping[Address, int] = {}
    algorithm: Algorithm | None = None


class SegmentEffect(Struct, frozen=True):
    esi: Esi
    algorithm_before: str
    algorithm_after: str
    moves: tuple[MoveSummary, ...]
    no_df_tags: str


class Load(Struct, frozen=True):
    pe: Address
    before: int
    after: int


class Effect(Struct, frozen=True, kw_only=True):
    """Counts are of (segment, tag) pairs. `segments` has those on which something changes or a tag has no DF."""

    segment_count: int
    tag_count: int
    moved: int
    no_df_before: int
    no_df_after: int
    load: list[Load]
    segments: list[SegmentEffect]
    findings: list[Finding]
    """Those that arise."""
    cleared: list[Finding]
    notes: list[str]


class Trial:
    """A supposition, to be applied to one segment after another."""

    def __init__(self, rules: Rules, supposition: Supposition) -> None:
        self._notes: dict[str, set[Esi]] = defaultdict(set)
        self._supposition = supposition
        config = with_profiles(rules.config, supposition.added)
        if supposition.algorithm is not None:
            segments = tuple(replace(each, algorithm=supposition.algorithm) for each in config.segments)
            config = replace(config, segments=segments)
        self.rules = rules if config is rules.config else Rules(config)

    def run(
        self, state: SegmentState, circuits: Callable[[], Attached], also_failed: Address | None = None
    ) -> Outlook:
        supposed = self._supposition
        stayed = [
            self._altered(state, each)
            for each in state.candidates
            if each.address not in supposed.failed and each.address != also_failed
        ]
        joined = [
            self._joiner(state, pe, tuple(stayed))
            for pe in supposed.added
            if all(each.address != parse_address(pe.address) for each in stayed)
        ]
        candidates = in_address_order((*stayed, *joined))

        def attached() -> Attached:
            if not joined:
                return circuits()
            layout = self.rules.ballot(state.esi, candidates, state.result.tags).layout
            every = (
                layout.tags if layout.circuits == layout.tags else pack(sorted(set(unpack(layout.circuits))))
            )
            return {**circuits(), **{each.address: every for each in joined}}

        elected = outlook(self.rules, state, candidates, attached)
        for each in elected.conclusions:
            if each.unknown:
                self.note(
                    state, f"what {each.pe} elects is not predicted, and the standard's result is shown"
                )
        return elected

    def note(self, state: SegmentState, text: str) -> None:
        self._notes[text].add(state.esi)

    def notes(self) -> list[str]:
        """Where the supposition did not apply as it was put."""
        return [f"on {counted(len(esis), 'segment')}, {text}" for text, esis in self._notes.items()]

    def _signalled(self, state: SegmentState) -> int:
        """The algorithm that the segment's PEs are to signal."""
        if self._supposition.algorithm is not None:
            segment = self.rules.segments.get(state.esi)
            return self.rules.signalled_algorithm(segment) if segment else self._supposition.algorithm
        signalled = {request(each).algorithm for each in state.candidates}
        return signalled.pop() if len(signalled) == 1 else state.algorithm

    def _altered(self, state: SegmentState, candidate: Candidate) -> Candidate:
        pe, sent = candidate.address, request(candidate)
        if self._supposition.algorithm is not None:
            algorithm = self._signalled(state)
            if self.rules.vendors and not self.rules.vendors.profile(pe).runs(algorithm):
                self.note(
                    state, f"{pe} keeps its algorithm, since its profile lacks {algorithm_name(algorithm)}"
                )
            else:
                preference = sent.preference if sent.has_preference else DEFAULT_PREFERENCE
                sent = DfElection.signalling(algorithm, sent.capabilities, preference)
                candidate = Candidate(pe, sent)
        if pe not in self._supposition.preferences:
            return candidate
        if not sent.has_preference:
            self.note(state, f"{pe} runs {algorithm_name(sent.algorithm)}, which has no preference")
            return candidate
        return Candidate(pe, replace(sent, preference=self._supposition.preferences[pe]))

    def _joiner(self, state: SegmentState, pe: Pe, others: tuple[Candidate, ...]) -> Candidate:
        """A PE that joins with DP follows the non-revertive procedure (RFC 9785 §4.3)."""
        candidate = candidate_for(pe, self._signalled(state), state.capabilities, self.rules)
        sent = request(candidate)
        peers = tuple(each for each in others if request(each).algorithm == sent.algorithm)
        algorithm = self.rules.agreement(state.esi, in_address_order((candidate, *peers))).algorithm
        if not sent.dont_preempt or algorithm not in PREFERENCE_ALGORITHMS:
            return candidate
        drafts, segment = (
            self.rules.config.compatibility.draft_non_revertive,
            self.rules.segments.get(state.esi),
        )
        other = opposite_direction(algorithm)
        both = drafts or (segment and segment.tags_electing(other))
        directions = (Algorithm(algorithm), other) if both else (Algorithm(algorithm),)
        if loan := borrow(Pair(sent.preference, True), peers, directions, drafts):
            self.note(
                state, f"{candidate.address} sets DP, so it borrows the DF's preference and preempts nobody"
            )
            sent = DfElection(sent.algorithm, sent.capabilities & ~DONT_PREEMPT, loan.preference)
        return Candidate(candidate.address, sent)


def forwarding(state: SegmentState, elected: Outlook) -> Result:
    """Who would really forward each tag. The local PE cannot on a circuit that is down, whatever it wins."""
    result = elected.prediction.result
    if state.local and state.local.down_tags:
        up = core.within(result.tags, (ALL_TAGS - state.local.down_tags).packed())
        return withheld(result, without(df_selector(result, state.local.address), up))
    return result


def suppose(situation: Situation, supposition: Supposition, esis: Collection[Esi] = ()) -> Effect:
    states = situation.states(esis)
    _check(supposition, states)
    trial = Trial(situation.rules, supposition)
    loads: tuple[Counter[Address | None], Counter[Address | None]] = Counter(), Counter()
    segments: list[SegmentEffect] = []
    arisen, cleared = [], []
    for state in states:
        for caveat in _caveats(situation, state):
            trial.note(state, caveat)
        circuits = situation.circuits(state)
        old = outlook(situation.rules, state, state.candidates, circuits)
        new = trial.run(state, circuits)
        if gap := situation.gaps.get(state.esi):
            results = _despite(gap, old, new, supposition)
            if results is None:
                trial.note(
                    state, f"the result is not predicted and its tags are not counted, since {gap.reason}"
                )
                continue
            was, now = [], [] if results[1] is gap.result else _findings(trial.rules, new)
        else:
            results = forwarding(state, old), forwarding(state, new)
            was, now = _findings(situation.rules, old), _findings(trial.rules, new)
        arisen += [each for each in now if not any(_covers(other, each) for other in was)]
        cleared += [each for each in was if all(other.kind != each.kind for other in now)]
        if not (old.ballot.agreement.predicted and new.ballot.agreement.predicted) and new.result.pes:
            trial.note(state, "the election is not implemented, so its tags are not counted")
            continue
        for counter, result in zip(loads, results, strict=True):
            counter.update(load(result))
            counter[None] += result.df.count(core.NO_PE)
        segments += _segment_effect(old, new, *results)
    before, after = loads
    pes = sorted(filter(None, before.keys() | after.keys()), key=address_order)
    return Effect(
        segment_count=len(states),
        tag_count=before.total(),
        moved=sum(move.count for each in segments for move in each.moves),
        no_df_before=before[None],
        no_df_after=after[None],
        load=[Load(pe, before[pe], after[pe]) for pe in pes],
        segments=segments,
        findings=arisen,
        cleared=cleared,
        notes=trial.notes(),
    )


def _caveats(situation: Situation, state: SegmentState) -> Iterator[str]:
    """What was assumed of the routers' output."""
    up = [each for each in situation.testimony.of(state.esi) if each.is_up]
    if any(
        each.pe and each.segment.all_pes and not each.candidates.issuperset(state.result.pes) for each in up
    ):
        yield "the PEs are taken to count each other, which by their output they do not: run `audit`"
    if situation.detection.guessed_vnis and state.algorithm not in PREFERENCE_ALGORITHMS:
        yield "each VNI is taken to be the number in the service's route target"
    services = (each for witness in up for each in witness.segment.carvings)
    if not situation.has_routes and any(each.name and not each.vlans for each in services):
        yield "the output has services whose tags it does not show, so the counts are not theirs"
    if not situation.detection.presumed.isdisjoint(state.result.pes):
        yield "a PE whose output was not given is taken to elect as its peer does"


def _despite(gap: Gap, old: Outlook, new: Outlook, supposition: Supposition) -> tuple[Result, Result] | None:
    """Before and after, where neither depends on what the routers' output leaves open."""
    if gap.result is None:
        return None
    pes, by_preference = new.result.pes, old.ballot.agreement.algorithm in PREFERENCE_ALGORITHMS
    if len(pes) < 2:
        return gap.result, new.result
    if new.ballot.agreement.algorithm != old.ballot.agreement.algorithm:
        by_number = new.ballot.agreement.algorithm not in PREFERENCE_ALGORITHMS
        open_ = any(each.unknown for each in new.conclusions) or (by_number and not by_preference)
        return None if open_ else (gap.result, new.prediction.result)
    same = set(new.ballot.candidates) <= set(
        old.ballot.candidates
    ) and supposition.preferences.keys().isdisjoint(pes)
    held = {pe for pe, count in load(gap.result).items() if count}
    if same and (pes == old.result.pes or (by_preference and held <= set(pes))):
        return gap.result, gap.result
    return None


def _findings(rules: Rules, elected: Outlook) -> list[Finding]:
    return rules.findings(elected.ballot, elected.result, lambda: elected.attached)


def _covers(old: Finding, new: Finding) -> bool:
    """Whether the new finding says nothing worse than the old one did."""
    return old.kind == new.kind and (
        old.tags == new.tags or not TagSet.parse(new.tags) - TagSet.parse(old.tags)
    )


def _segment_effect(old: Outlook, new: Outlook, before: Result, after: Result) -> Iterator[SegmentEffect]:
    was = algorithm_name(old.ballot.agreement.algorithm)
    now = algorithm_name(new.ballot.agreement.algorithm) if after.pes else was
    moved = tuple(MoveSummary(each.old, each.new, each.tags, each.size) for each in moves(before, after))
    unserved = core.text(after.tags, df_selector(after, None)) if core.NO_PE in after.df else ""
    if moved or unserved or was != now:
        yield SegmentEffect(old.ballot.esi, was, now, moved, unserved)


def _check(supposition: Supposition, states: Sequence[SegmentState]) -> None:
    """Refuse what is probably a slip, since "nothing moves" would be a dangerous answer to it."""
    if not states:
        raise InputError("there are no segments to try this on")
    present = Counter(each.address for state in states for each in state.candidates)
    for pe in (*supposition.failed, *supposition.preferences):
        if pe not in present:
            known = abridged(", ".join(sorted(present, key=address_order)), 200) or "none"
            raise InputError(f"{pe} is a candidate on none of the segments: their PEs are {known}")
    for pe, times in Counter(parse_address(each.address) for each in supposition.added).items():
        if times > 1:
            raise InputError(f"the PE {pe} is added twice")
        if present[pe] == len(states) and pe not in supposition.failed:
            raise InputError(f"{pe} is on every segment already: to replace it, give it to --fail as well")
