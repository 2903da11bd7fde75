"""Which PEs the feeds show on a segment and on whose word, and so how far the local PE may trust its election."""

from typing import cast

from evpn_df._engine.awaiting import Outlook, has_table, listed
from evpn_df._engine.belief import SURE, Belief
from evpn_df._engine.holdings import Holdings
from evpn_df._engine.sources import Sources
from evpn_df._engine.table import Rib, Source
from evpn_df._model.address import Address
from evpn_df._model.state import SourceState


def believe(
    holdings: Holdings, own: Address, stale_links: bool, outlook: Outlook, sources: Sources
) -> Belief:
    """It also notes which feeds echo the local PE's route."""
    esi = holdings.esi
    live: set[Address] = set()
    stale: dict[Address, Source] = {}
    for (table, key), route in holdings.es_routes.items():
        rib = cast("Rib", table)
        if key in rib.stale.get(esi, ()):
            stale[route.originator] = rib.source
        else:
            live.add(route.originator)
            if route.originator == own:
                sources.note_echo(rib.source, esi)
    if not (stale or stale_links or outlook.doubt or outlook.late or (own not in live and sources.echoing)):
        return SURE
    only_stale = {pe: source for pe, source in stale.items() if pe not in live}
    # A stale echo stands in for a live one, unless the link may have failed while nobody told the agent.
    echo = only_stale.pop(own, None)
    seen = own in live or (echo is not None and not (stale_links and echo.sync.held))
    remembered = sorted(
        f"{pe} by {each.name}" for pe, each in only_stale.items() if each.name in outlook.lost
    )
    return Belief(
        "" if outlook.restarted and not only_stale else outlook.doubt,
        "" if seen else _missing_echo(holdings, sources),
        f"word of PEs that were last shown by a feed that is lost: {listed(remembered)}"
        if remembered
        else "",
        f"these feeds to sync: {listed(outlook.late)}" if outlook.late else "",
        stale_links,
    )


def _missing_echo(holdings: Holdings, sources: Sources) -> str:
    echoing = [each for each in sources.echoing.values() if holdings.esi in each.sync.echoed]
    present = [each for each in echoing if each.sync.state is not SourceState.LOST]
    # A feed that never echoes says nothing, and it is all there is once the echoing ones are lost.
    if not echoing or (not present and any(map(has_table, sources.needed.values()))):
        return ""
    names = listed(sorted(each.name for each in present or echoing))
    return f"its own ES route to show again in {names}: without it the other PEs cannot count this one"
