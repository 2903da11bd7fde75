"""The route table as checkpoint records, and back."""

from collections.abc import Iterable, Mapping
from copy import copy, deepcopy

from evpn_df._engine.holdings import AdEntry, RouteKey, es_key
from evpn_df._engine.segment import Segment
from evpn_df._engine.sources import Sources
from evpn_df._engine.table import Entry, Rib, RouteTable
from evpn_df._model.checkpoint import (
    Checkpoint,
    HeldAdRoutes,
    HeldEsRoute,
    History,
    SegmentRecord,
    SourceRecord,
    Withdrawn,
)
from evpn_df._model.esi import Esi
from evpn_df._model.routes import Peer


def save_sources(sources: Sources) -> list[SourceRecord]:
    return [
        SourceRecord(name, deepcopy(source.sync), list(source.verdicts.values()))
        for name, source in sources.by_name.items()
    ]


def save_segments(
    esis: Iterable[Esi], table: RouteTable, sources: Sources, segments: Mapping[Esi, Segment]
) -> list[SegmentRecord]:
    records = {}
    for esi in sorted(esis):
        es_routes = []
        for (rib, key), route in table.segments[esi].es_routes.items():
            assert isinstance(rib, Rib)
            es_routes.append(HeldEsRoute(rib.source.name, key in rib.stale.get(esi, ()), route))
        segment = segments.get(esi)
        local = copy(segment.local.memory) if segment and segment.local else None
        withdrawn = [
            Withdrawn(source.name, each)
            if isinstance(each, str)
            else Withdrawn(source.name, each[0], True, each[1])
            for source, subjects in table.withdrawn.get(esi, {}).items()
            if sources.by_name.get(source.name) is source
            for each in sorted(subjects, key=str)
        ]
        history = segment.history if segment else History()
        records[esi] = SegmentRecord(esi, es_routes, [], local, history, withdrawn)
    for name, source in sources.by_name.items():
        for peer, rib in source.ribs.items():
            for stale, routes in ((False, rib.fresh), (True, rib.stale)):
                for esi in routes.keys() & records.keys():
                    if paths := [entry.path for entry in routes[esi].values() if type(entry) is AdEntry]:
                        records[esi].ad_routes.append(HeldAdRoutes(name, peer, stale, paths))
    return list(records.values())


def load(checkpoint: Checkpoint, table: RouteTable, sources: Sources) -> None:
    for saved in checkpoint.sources:
        source = sources.add(saved.name, deepcopy(saved.sync))
        source.verdicts.update((verdict.esi, verdict) for verdict in saved.verdicts)

    def hold(name: str, peer: Peer, stale: bool, esi: Esi, routes: Iterable[tuple[RouteKey, Entry]]) -> None:
        source = sources.by_name[name]
        rib = source.ribs.setdefault(peer, Rib(source, peer))
        for key, entry in routes:
            table.hold(rib, esi, key, entry)
            if stale:
                table.age_route(rib, esi, key)

    for record in checkpoint.segments:
        for held in record.es_routes:
            route = held.route
            hold(held.source, route.peer, held.stale, record.esi, [(es_key(route), route)])
        for group in record.ad_routes:
            entries = map(table.share, group.paths)
            hold(group.source, group.peer, group.stale, record.esi, ((entry.key, entry) for entry in entries))
        for each in record.withdrawn:
            if withdrawer := sources.by_name.get(each.source):
                subject = (each.address, each.rd_address) if each.ad_routes else each.address
                table.note_withdrawn(withdrawer, record.esi, (subject,))
        table.touch(record.esi)
