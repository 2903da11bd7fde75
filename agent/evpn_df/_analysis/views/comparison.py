"""The PEs' views side by side: what comes of their differences, and the findings that say why."""

from collections.abc import Iterator, Sequence

from evpn_df._analysis.routers.testimony import listed
from evpn_df._analysis.views.reasons import Reason
from evpn_df._analysis.views.view import PeView
from evpn_df._election import core
from evpn_df._election.results import selecting, without
from evpn_df._model.address import Address, address_order
from evpn_df._model.esi import Esi
from evpn_df._model.finding_kinds import rank
from evpn_df._model.state import Finding, SegmentState
from evpn_df._model.tags import TagSet, abridged

_MOST_GIVEN = 4
_OUTCOMES = {"dual-df": "more than one PE is DF (dual-df)", "no-df": "some tags have no DF (no-df)"}


def cause_kinds(views: Sequence[PeView]) -> list[str]:
    return sorted({each.kind for view in views for each in view.reasons}, key=rank)


def consequences(state: SegmentState, views: Sequence[PeView]) -> Iterator[Finding]:
    size = len(state.result.df)
    taken = several = open_ = bytes(size)
    for view in views:
        several = core.where(view.taken, core.where(taken, taken, several), several)
        taken = core.where(view.taken, view.taken, taken)
        open_ = core.where(view.unknown, view.unknown, open_) if view.unknown else open_
    counting = "; ".join(_counting(each) for each in views if each.departs)
    unseen = [each.pe for each in views if each.basis == "unseen" and not each.departs]
    proviso = f", if {listed(unseen)} has every route" if unseen else ""
    see = f". See {' and '.join(kinds)}" if (kinds := cause_kinds(views)) else ""
    if tags := core.text(state.result.tags, several):
        pes = tuple(each.pe for each in views if 1 in core.pick(each.taken, several))
        message = (
            f"{' and '.join(pes)} each make themselves DF for tags {abridged(tags)}{proviso}: {counting}{see}"
        )
        yield Finding("dual-df", state.esi, message, pes, tags)
    if tags := core.text(state.result.tags, without(selecting(taken, 0), open_)):
        message = f"no PE makes itself DF for tags {abridged(tags)}{proviso}: {counting}{see}"
        yield Finding("no-df", state.esi, message, state.result.pes, tags)


def _counting(view: PeView) -> str:
    others = [pe for pe in view.counts if pe != view.pe]
    pruned = " for some tags only" * (bool(others) and any(each.tags for each in view.reasons))
    return f"{view.pe} counts {listed(others) if others else 'no peer'}{pruned}"


def causes(esi: Esi, views: Sequence[PeView], outcomes: Sequence[str]) -> Iterator[Finding]:
    """One finding of each kind. `outcomes` are the kinds of the consequences that were found."""
    by_kind: dict[str, list[tuple[Address, Reason]]] = {}
    for view in views:
        for each in view.reasons:
            by_kind.setdefault(each.kind, []).append((view.pe, each))
    effect = " and ".join(_OUTCOMES[kind] for kind in _OUTCOMES if kind in outcomes)
    for kind, found in by_kind.items():
        evidence = list(dict.fromkeys(each.evidence for _, each in found))
        if len(evidence) > _MOST_GIVEN:
            evidence[_MOST_GIVEN:] = [f"and {len(evidence) - _MOST_GIVEN:,} more like it"]
        mends = list(dict.fromkeys(each.mend for _, each in found))[:2]
        message = (
            f"{'; '.join(evidence)}.{f' So {effect}.' if effect else ''} To mend it, {', and '.join(mends)}"
        )
        pes = sorted({pe for own, each in found for pe in (own, each.peer)}, key=address_order)
        tags = TagSet.parse(",".join(filter(None, (each.tags for _, each in found))))
        yield Finding(kind, esi, message, tuple(pes), str(tags))
