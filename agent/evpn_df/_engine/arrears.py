"""Segments whose election a live agent has put off, so that one batch does not hold up the next.

Their events are already in the table and in the local PE's memory. A later batch that touches one elects it at once.
"""

from collections import OrderedDict
from collections.abc import Iterable

from evpn_df._model.esi import Esi


class Arrears:
    def __init__(self) -> None:
        self.latest: list[Esi] = []
        """Those that the last batch added."""
        self._urgent: OrderedDict[Esi, bool] = OrderedDict()
        self._reloaded: OrderedDict[Esi, bool] = OrderedDict()
        """A failover of many segments goes before the rest of a reload."""

    def __bool__(self) -> bool:
        return bool(self._urgent or self._reloaded)

    def __contains__(self, esi: Esi) -> bool:
        return esi in self._urgent or esi in self._reloaded

    def add(self, esis: Iterable[Esi], by_feeds: bool) -> None:
        for esi in esis:
            self.latest.append(esi)
            if by_feeds or esi in self._urgent:
                was = self._reloaded.pop(esi, self._urgent.get(esi, True))
                self._urgent[esi] = by_feeds and was
            else:
                self._reloaded[esi] = False

    def first(self) -> Esi:
        return next(iter(self._urgent or self._reloaded))

    def clear(self, esi: Esi) -> bool:
        """Take a segment out, if it is in. False if a reload is among the things that happened to it."""
        return self._reloaded.pop(esi, self._urgent.pop(esi, True))
