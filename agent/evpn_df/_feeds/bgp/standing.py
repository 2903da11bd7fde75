"""What a neighbor's OPEN says of the table that will follow."""

from evpn_df._feeds.bgp.messages import Open
from evpn_df._model.events import SourceUp


def source_up(theirs: Open, advertising: bool) -> SourceUp:
    # RFC 4724 §3: the capability announces End-of-RIB, even if it names no family.
    promised = theirs.restart_time is not None
    return SourceUp(router=True, promised=promised, restarted=theirs.restarted, advertising=advertising)
