"""A segment's state as someone sees it who cares for some tags only."""

from msgspec.structs import replace

from evpn_df._election import core
from evpn_df._election.results import narrowed
from evpn_df._model.state import Advertised, SegmentState
from evpn_df._model.tags import TagSet


def narrowed_state(state: SegmentState | None, tags: TagSet | None) -> SegmentState | None:
    """None if the segment has none of the tags. Equal results mean that nothing changed for them."""
    if state is None or tags is None:
        return state
    result = narrowed(state.result, tags)
    if not result.tags:
        return None
    findings = []
    for finding in state.findings:
        if not finding.tags:
            findings.append(finding)
        elif common := TagSet.parse(finding.tags) & tags:
            findings.append(replace(finding, tags=str(common)))
    local = state.local and replace(
        state.local,
        down_tags=state.local.down_tags & tags,
        advertised=state.local.advertised and replace(state.local.advertised, per_evi=None, flags=b""),
    )
    return replace(state, result=result, findings=tuple(findings), local=local)


def narrowed_routes(state: SegmentState | None, tags: TagSet | None) -> Advertised | None:
    """The local PE's routes, with A-D per EVI routes only for these tags. A bundle's goes by its lowest tag."""
    routes = state.local.advertised if state and state.local else None
    if state is None or routes is None or tags is None:
        return routes
    wanted = core.within(state.result.tags, tags.packed())
    if 1 not in wanted:
        return None
    return replace(routes, flags=core.where(wanted, routes.flags, bytes(len(wanted))))
