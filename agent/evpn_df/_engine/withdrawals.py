"""Live beats stale: what a synced feed has withdrawn is gone, whatever a lost feed last said.

The withdrawal may come first, as when a reflector and a PE die together and the session takes its hold time to
end. So the table remembers whose routes a feed has withdrawn on a segment, for as long as any feed holds some.
Feeds may show different parts of a network, so one that never had a PE's routes says nothing about them.
"""

from collections.abc import Iterable
from typing import cast

from evpn_df._engine.holdings import AdEntry, Holdings, Sender
from evpn_df._engine.sources import Sources
from evpn_df._engine.table import Entry, Rib, RouteTable, Source, Subject, subject
from evpn_df._model.address import Address
from evpn_df._model.state import Cause, SourceState


def reconcile(holdings: Holdings, table: RouteTable, sources: Sources) -> None:
    """Call it for a segment that has stale routes or is `table.disputed`, before it is elected."""
    esi = holdings.esi
    if esi in table.disputed:
        table.disputed.remove(esi)
        withdrawn = table.withdrawn.pop(esi, {})
        for source, subjects in withdrawn.items() if holdings.stale_tables else ():
            if source.sync.state is SourceState.SYNCED:
                _overrule(holdings, source, subjects, table)
        held: set[Subject] = {route.originator for route in holdings.es_routes.values()}
        held.update(sender for sender, presence in holdings.presences.items() if presence.copies)
        for source, subjects in withdrawn.items():
            if sources.by_name.get(source.name) is source and (left := subjects & held):
                table.withdrawn.setdefault(esi, {})[source] = left
    if holdings.stale_tables:
        _prefer_live(holdings)


def _overrule(holdings: Holdings, live: Source, subjects: set[Subject], table: RouteTable) -> None:
    esi = holdings.esi
    stale = [
        (rib, key, entry)
        for rib in cast("Iterable[Rib]", holdings.tables)
        if not _speaks_for(rib, live)
        for key, entry in rib.stale.get(esi, {}).items()
        if subject(entry) in subjects
    ]
    if not stale:
        return
    kept = {
        _meaning(entry) for rib, held in table.held(esi) if _speaks_for(rib, live) for entry in held.values()
    }
    for rib, key, entry in stale:
        if _meaning(entry) not in kept:
            table.touch(esi, Cause("sweep", f"{live.name} has withdrawn what {rib.source.name} last showed"))
            table.remove(rib, esi, key)


def _speaks_for(rib: Rib, live: Source) -> bool:
    """The table of a peer that is no longer monitored is a lost feed of its own."""
    return rib.source is live and live.sync.kept.get(rib.peer.name, 0) is not None


def _meaning(entry: Entry) -> Address | tuple[Sender, int]:
    """What a route says, alike in every feed: that a PE is on the segment, or that it has a circuit."""
    return (entry.sender, entry.circuit) if isinstance(entry, AdEntry) else entry.originator


def _prefer_live(holdings: Holdings) -> None:
    """Where the copies of an ES route differ the last counts, so the stale ones go first."""
    routes, esi = holdings.es_routes, holdings.esi
    live = [(table, key) for table, key in routes if key not in cast("Rib", table).stale.get(esi, ())]
    if live:
        before = holdings.originators()
        for each in live:
            routes[each] = routes.pop(each)
        holdings.es_changed |= holdings.originators() != before
