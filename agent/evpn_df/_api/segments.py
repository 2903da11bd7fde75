"""Segment states and changes as messages, and those messages as summaries."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from msgspec import UNSET
from msgspec.structs import asdict

from evpn_df._api.change_summary import ChangeSummary, MoveSummary, summarise_change
from evpn_df._election import core
from evpn_df._election.results import NO_RESULT, shares
from evpn_df._election.summary import (
    Administrative,
    Election,
    InUse,
    LocalSummary,
    SegmentSummary,
    Signal,
    summarise_local,
    summarise_signal,
)
from evpn_df._model.df_election import algorithm_name, capability_names
from evpn_df._model.names import NO_NAMES, Names
from evpn_df._model.state import Candidate, Cause, Change, Finding, SegmentState, TagSource
from evpn_df._model.tags import TagSet
from evpn_df.v1 import route_pb2, segment_pb2, state_pb2


@lru_cache(maxsize=1 << 10)
def _head(
    algorithm: int, capabilities: int, candidates: tuple[Candidate, ...], tag_source: TagSource
) -> segment_pb2.Segment:
    """The part of the message that a fabric's segments tend to have in common."""
    return segment_pb2.Segment(
        algorithm=algorithm_name(algorithm),
        capabilities=capability_names(capabilities),
        candidates=[each.address for each in candidates],
        signals=[segment_pb2.Signal(**asdict(summarise_signal(each))) for each in candidates],
        tag_source=segment_pb2.TagSource.Value(f"TAG_SOURCE_{tag_source.name}"),
    )


_tag_text = lru_cache(maxsize=64)(core.text)


def write_segment(
    message: segment_pb2.Segment, state: SegmentState, compact: bool, names: Names = NO_NAMES
) -> None:
    message.CopyFrom(_head(state.algorithm, state.capabilities, state.candidates, state.tag_source))
    message.esi, message.predicted, message.stale = state.esi, state.predicted, state.stale
    result = state.result
    if names:
        message.name = names.segments.get(state.esi, "")
        message.pe_names.update(names.among(_pes(state)).pes)
    if compact:
        arrays = message.compact
        arrays.tags, arrays.df, arrays.bdf = _tag_text(result.tags), result.df, result.bdf
    else:
        for share in shares(result):
            message.elections.add(df=share.df, bdf=share.bdf, tags=share.tags)
    for finding in state.findings:
        message.findings.add(**asdict(finding))
    if state.local:
        message.local.CopyFrom(_local_message(summarise_local(state.local, NO_RESULT if compact else result)))


def _pes(state: SegmentState | None) -> tuple[str, ...]:
    if state is None:
        return ()
    return (*state.result.pes, state.local.address) if state.local else state.result.pes


def write_names(update: state_pb2.SegmentUpdate, change: Change, names: Names) -> None:
    update.names.update(names.among((change.esi, *_pes(change.before), *_pes(change.after))).flat())


def names_from(segments: Iterable[segment_pb2.Segment]) -> Names:
    flat: dict[str, str] = {}
    for each in segments:
        flat.update(each.pe_names)
        if each.name:
            flat[each.esi] = each.name
    return Names.from_flat(flat)


def _local_message(local: LocalSummary) -> segment_pb2.Local:
    converted: dict[str, Any] = {
        "state": f"FSM_STATE_{local.state}",
        "link": f"LINK_{local.link.upper()}",
        "blocks": f"BLOCKS_{local.blocks.upper()}",
        "administrative": asdict(local.administrative),
        "advertised": local.advertised and asdict(local.advertised),
    }
    return segment_pb2.Local(**asdict(local) | converted)


def write_causes(update: state_pb2.SegmentUpdate | state_pb2.AdvertisementUpdate, change: Change) -> None:
    """Say when and why."""
    seconds, fraction = divmod(change.time, 1)
    time = update.time
    time.seconds, time.nanos = int(seconds), int(fraction * 1e6) * 1000
    for cause in change.causes:
        update.causes.add(kind=cause.kind, message=cause.message, pe=cause.pe)


def write_moves(update: state_pb2.SegmentUpdate, change: Change) -> None:
    summary = summarise_change(change)
    for move in summary.moves:
        update.moves.add(old_df=move.old_df, new_df=move.new_df, tags=move.tags, count=move.count)
    update.notes.extend(summary.notes)


def segment_from(message: segment_pb2.Segment) -> SegmentSummary:
    """The summary of a message that is not in the compact form."""
    return SegmentSummary(
        esi=message.esi,
        algorithm=message.algorithm,
        capabilities=tuple(message.capabilities),
        candidates=tuple(message.candidates),
        elections=tuple(Election(each.df or None, each.bdf or None, each.tags) for each in message.elections),
        signals=tuple(
            Signal(each.address, each.algorithm or None, _preference(each), tuple(each.capabilities))
            for each in message.signals
        ),
        tag_source=segment_pb2.TagSource.Name(message.tag_source).removeprefix("TAG_SOURCE_").lower(),
        predicted=message.predicted,
        stale=message.stale,
        findings=tuple(
            Finding(each.kind, each.esi, each.message, tuple(each.pes), each.tags)
            for each in message.findings
        ),
        local=_local_from(message.local) if message.HasField("local") else UNSET,
    )


def _preference(message: segment_pb2.Signal | segment_pb2.InUse) -> int | None:
    return message.preference if message.HasField("preference") else None


def _local_from(message: segment_pb2.Local) -> LocalSummary:
    in_use = message.advertised
    return LocalSummary(
        address=message.address,
        state=segment_pb2.FsmState.Name(message.state).removeprefix("FSM_STATE_"),
        waiting_for=message.waiting_for or None,
        link=route_pb2.Link.Name(message.link).removeprefix("LINK_").lower(),
        df_tags=message.df_tags,
        bdf_tags=message.bdf_tags,
        blocked_tags=message.blocked_tags,
        blocks=segment_pb2.Blocks.Name(message.blocks).removeprefix("BLOCKS_").lower(),
        down_tags=message.down_tags,
        drained=message.drained,
        administrative=Administrative(message.administrative.preference, message.administrative.dont_preempt),
        advertised=InUse(_preference(in_use), in_use.dont_preempt, in_use.community)
        if in_use.community
        else None,
        peer_vteps=tuple(message.peer_vteps),
    )


def change_from(update: state_pb2.SegmentUpdate) -> ChangeSummary:
    segment = segment_from(update.segment)
    unforwarded = ",".join(each.tags for each in segment.elections if segment.predicted and not each.df)
    return ChangeSummary(
        update.time.ToMicroseconds() / 1e6,
        update.esi,
        tuple(Cause(each.kind, each.message, each.pe) for each in update.causes),
        tuple(
            MoveSummary(each.old_df or None, each.new_df or None, each.tags, each.count)
            for each in update.moves
        ),
        tuple(update.notes),
        segment.candidates,
        str(TagSet.parse(unforwarded)),
        segment.findings,
        update.loading,
        update.loading_from or None,
    )
