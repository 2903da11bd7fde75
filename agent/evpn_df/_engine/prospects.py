"""The elections that are likely to come next, for a data plane that prepares for them."""

from collections.abc import Callable

from evpn_df._election.results import df_selector, withheld, without
from evpn_df._model.address import Address
from evpn_df._model.state import Candidate, Result

_MOST_FAILURES = 7


def prospects(
    own: Address,
    present: tuple[Candidate, ...],
    joined: tuple[Candidate, ...],
    elect: Callable[[tuple[Candidate, ...]], Result],
) -> list[Result]:
    """When a wait ends, around a carving time, and when one of the other PEs fails."""
    results = [now := elect(present)]
    if joined != present:
        upcoming = elect(joined)
        results += upcoming, withheld(now, without(df_selector(now, own), df_selector(upcoming, own)))
    others = [each for each in present if each.address != own][:_MOST_FAILURES]
    return results + [elect(tuple(each for each in present if each is not lost)) for lost in others]
