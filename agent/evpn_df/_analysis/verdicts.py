"""A router's own verdict against our result."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from evpn_df._analysis.routers.testimony import Witness
from evpn_df._election import core
from evpn_df._election.results import df_selector, selecting, without
from evpn_df._election.rules import Rules
from evpn_df._model.address import Address
from evpn_df._model.df_election import PORT_ACTIVE, PREFERENCE_ALGORITHMS
from evpn_df._model.events import Claim, Verdict
from evpn_df._model.state import Finding, Result, SegmentState
from evpn_df._model.tags import ALL_TAGS, NO_TAGS, TagSet, abridged


class Basis(NamedTuple):
    """What a PE is expected to elect, where that may differ from the agent's result."""

    result: Result
    unknown: bytes
    words: str


def _has_one_df(state: SegmentState) -> bool:
    """Whether one election serves every tag, so that any service's DF is that of the segment."""
    df = state.result.df
    one_election = state.algorithm in PREFERENCE_ALGORITHMS or state.capabilities & PORT_ACTIVE
    return bool(one_election or len(state.candidates) == 1) and df.count(df[0]) == len(df)


def claims_of(
    witness: Witness, evis: Mapping[str, int], state: SegmentState
) -> tuple[tuple[Claim, ...], bool]:
    """What a router's output claims, and whether some of it cannot be tied to tags."""
    claims, left_out = [], False
    for carving in witness.segment.carvings:
        roles = [(witness.pe, bool(carving.is_df))] if witness.pe else []
        if carving.df:
            roles = [(pe, pe == carving.df) for pe in carving.pes or (carving.df,)]
        numbers: list[int | None] = [*carving.evis] or [evis.get(carving.name)]
        if carving.vlans or any(numbers) or carving.is_whole or _has_one_df(state):
            claims += [Claim(pe, role, carving.vlans or None, evi) for pe, role in roles for evi in numbers]
        else:
            left_out = True
    return tuple(claims), left_out


class Referee:
    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        by_evi = defaultdict(list)
        for service in rules.config.services:
            if service.evi is not None or service.evi_base is not None:
                for tag in service.tags:
                    by_evi[service.circuit(tag).evi].append(tag)
        self._tags_by_evi = {evi: TagSet.of(tags) for evi, tags in by_evi.items()}

    def unknown_segment(self, source: str, verdict: Verdict) -> Iterator[Finding]:
        """A PE elects only its own segments, so there another is no news."""
        pes = tuple(dict.fromkeys(claim.pe for claim in verdict.claims if claim.is_df))
        if pes and not self._rules.config.local:
            message = f"{source} says that {', '.join(pes)} is DF, but no ES route of this segment was seen"
            yield Finding("verdict-mismatch", verdict.esi, message, pes)

    def differences(
        self,
        source: str,
        verdict: Verdict,
        state: SegmentState,
        bases: Mapping[Address, Basis],
        speaker: Address | None = None,
    ) -> Iterator[Finding]:
        """All that a known `speaker` claims, of whichever PE, is the result of its own election."""
        result = state.result
        if not state.predicted:
            yield Finding("not-compared", state.esi, f"{source} gives a verdict, but we predict no DF")
            return
        claimed: dict[tuple[Address, bool], list[tuple[int, int]]] = defaultdict(list)
        unplaced = set()
        for claim in verdict.claims:
            if tags := self._tags(claim, state):
                claimed[claim.pe, claim.is_df] += tags.ranges
            elif claim.evi is not None:
                unplaced.add(claim.evi)
        for (pe, is_df), ranges in claimed.items():
            covered = core.within(result.tags, TagSet.from_ranges(ranges).packed())
            if 1 not in covered:
                tags_text = abridged(str(TagSet.from_ranges(ranges)))
                message = f"{source} gives a verdict on {pe} for tags {tags_text}, which the segment lacks"
                yield Finding("not-compared", state.esi, message, (pe,))
            yield from _difference(source, pe, is_df, covered, state, bases.get(speaker or pe))
        if unplaced:
            message = (
                f"{source} gives verdicts for EVIs {abridged(str(TagSet.of(unplaced)))}, whose tags are not "
                "known: give them a [[service]] with evi or evi_base"
            )
            yield Finding("not-compared", state.esi, message)

    def _tags(self, claim: Claim, state: SegmentState) -> TagSet:
        """The tags that a claim covers, or none if that cannot be told."""
        if claim.evi is None or claim.tags:
            return claim.tags or ALL_TAGS
        if claim.evi in self._tags_by_evi:
            return self._tags_by_evi[claim.evi]
        # A tag that no service describes is just the number elected on, which for this router is the EVI.
        itself = TagSet.of([claim.evi])
        if not self._rules.services.circuit(claim.evi) and 1 in core.within(
            state.result.tags, itself.packed()
        ):
            return itself
        return ALL_TAGS if _has_one_df(state) else NO_TAGS


def _difference(
    source: str, pe: Address, is_df: bool, covered: bytes, state: SegmentState, own: Basis | None
) -> Iterator[Finding]:
    result, basis = (own.result, f"{own.words} it elects") if own else (state.result, "we elect")
    if own and own.unknown:
        covered = without(covered, own.unknown)
    expected = df_selector(result, pe)
    wrong = without(covered, expected if is_df else selecting(expected, 0))
    if not (tags := core.text(result.tags, wrong)):
        return
    if not is_df:
        ours = f"{basis} {pe if own else 'it'}"
    elif pe not in result.pes:
        ours = "it has no ES route here"
    else:
        elected = sorted(set(core.pick(result.df, wrong)))
        ours = f"{basis} {' or '.join(result.pes[at] if at != core.NO_PE else 'no DF' for at in elected)}"
    message = (
        f"{source} says that {pe} is {'DF' if is_df else 'not DF'} for tags {abridged(tags)}, but {ours}"
    )
    yield Finding("verdict-mismatch", state.esi, message, (pe,), tags)
