"""Routes that make no event, as a sign that a dump goes on."""

from evpn_df._feeds.bgp.update import OTHER_FAMILIES, OTHER_TYPES
from evpn_df._feeds.tally import Tally

_ROUTES_PER_SIGN = 500
"""So many that mere churn does not put the sync timer off."""


class OtherRoutes:
    """A dump may hold nothing but MAC or IP routes for minutes. Taken for silence, it would be swept midway."""

    def __init__(self) -> None:
        self._noted = 0

    def have_come(self, tally: Tally) -> bool:
        """If so, give the engine an empty batch from the source."""
        count = tally.skipped[OTHER_TYPES] + tally.skipped[OTHER_FAMILIES]
        if enough := count >= self._noted + _ROUTES_PER_SIGN:
            self._noted = count
        return enough
