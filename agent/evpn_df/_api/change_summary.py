"""A change as text: what moved, what else is new, and why."""

from msgspec import Struct

from evpn_df._election import core
from evpn_df._election.results import NO_RESULT, df_selector, moves
from evpn_df._election.summary import in_use
from evpn_df._model.df_election import algorithm_name, capability_names
from evpn_df._model.state import Cause, Change, Finding, LocalState, SegmentState

CLEARED = " is cleared"
"""After a kind of finding, in a note."""


class MoveSummary(Struct, frozen=True):
    old_df: str | None
    new_df: str | None
    tags: str
    count: int


class ChangeSummary(Struct, frozen=True):
    """`candidates`, `no_df_tags` and `findings` describe the segment after the change, and are empty if it is gone."""

    time: float
    esi: str
    causes: tuple[Cause, ...]
    moves: tuple[MoveSummary, ...]
    notes: tuple[str, ...]
    candidates: tuple[str, ...]
    no_df_tags: str
    findings: tuple[Finding, ...]
    loading: bool = False
    loading_from: str | None = None


def summarise_change(change: Change) -> ChangeSummary:
    before, after = change.before, change.after
    moved = moves(before.result if before else NO_RESULT, after.result if after else NO_RESULT)
    return ChangeSummary(
        change.time,
        change.esi,
        change.causes,
        tuple(MoveSummary(move.old, move.new, move.tags, move.size) for move in moved),
        tuple(_notes(before, after)) if after else ("the segment is gone",),
        after.result.pes if after else (),
        _no_df_tags(after) if after and after.predicted else "",
        after.findings if after else (),
        change.loading is not None,
        change.loading or None,
    )


def _no_df_tags(state: SegmentState) -> str:
    result = state.result
    return core.text(result.tags, df_selector(result, None)) if core.NO_PE in result.df else ""


def in_force(state: SegmentState) -> str:
    return ", ".join((algorithm_name(state.algorithm), *capability_names(state.capabilities)))


def _notes(before: SegmentState | None, after: SegmentState) -> list[str]:
    notes = []
    if after.candidates and (
        not before or (before.algorithm, before.capabilities) != (after.algorithm, after.capabilities)
    ):
        notes.append(f"in force: {in_force(after)}")
    if after.local:
        notes += _local_notes(before.local if before else None, after.local)
    if after.stale != bool(before and before.stale):
        notes.append("the state is stale" if after.stale else "the state is no longer stale")
    if after.findings or (before and before.findings):
        old = {each.kind for each in before.findings} if before else set()
        notes += (f"{each.kind}: {each.message}" for each in after.findings if each.kind not in old)
        notes += (kind + CLEARED for kind in sorted(old - {each.kind for each in after.findings}))
    return notes


def _local_notes(before: LocalState | None, after: LocalState) -> list[str]:
    notes = []
    if not before or (before.state, before.waiting_for) != (after.state, after.waiting_for):
        notes.append(
            f"this PE is in {after.state}"
            + (f", waiting for {after.waiting_for}" if after.waiting_for else "")
        )
    old, new = before and in_use(before), in_use(after)
    if old != new:
        notes.append(f"this PE advertises {new}" if new else "this PE withdraws its routes")
    return notes
