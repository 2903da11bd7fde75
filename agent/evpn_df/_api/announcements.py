"""Requests that only announce A-D routes, gathered into an array for each segment.

A client that passes on a router's table has each event for another segment than the last. Elected request by
request, every segment would be elected anew for a few routes.
"""

from array import array
from collections import deque
from collections.abc import Iterable

from evpn_df._api.event_batches import read_parts
from evpn_df._model.esi import RESERVED_ESIS, Esi
from evpn_df._model.events import AdRoutes
from evpn_df._model.routes import AdPath, AdPaths, Peer

_MOST_PATHS = 1 << 16


class Announcements:
    def __init__(self) -> None:
        self.count = 0
        self._peer: Peer | None = None
        self._paths = AdPaths()
        self._segments: dict[Esi, array[int]] = {}
        self._heads: dict[bytes, array[int]] = {}
        self._tails: dict[bytes, int] = {}
        """These two are by the parts into which `event_batches` cuts an event."""
        self._arrays: list[array[int]] = []
        self._numbers: list[int] = []
        """These two are of the events that are read and not yet kept."""

    def read(self, encoded: Iterable[bytes]) -> bool:
        """False unless each is a sound announcement of an A-D route, and all are of one peer."""
        heads, tails, arrays, numbers = self._heads, self._tails, self._arrays, self._numbers
        for data in encoded:
            cut = 0 if len(data) < 5 else 4 + data[3] if data[1] < 0x80 else 5 + data[4]
            head, tail = data[:cut], data[cut:]
            if not (head in heads and tail in tails) and not self._learn(data, head, tail):
                return False
            arrays.append(heads[head])
            numbers.append(tails[tail])
        return True

    def _learn(self, data: bytes, head: bytes, tail: bytes) -> bool:
        esi, like = read_parts(data, head, tail)
        if not (esi and like and like.attributes) or esi in RESERVED_ESIS or len(self._paths) >= _MOST_PATHS:
            return False
        self._peer = self._peer or like.peer
        if like.peer != self._peer:
            return False
        self._heads[head] = self._segments.setdefault(esi, array("H"))
        if tail not in self._tails:
            self._tails[tail] = len(self._paths)
            self._paths.append(AdPath(like.rd, like.ethernet_tag, like.label, like.attributes, like.path_id))
        return True

    def keep(self) -> None:
        """Add what was read since the last call."""
        deque(map(array.append, self._arrays, self._numbers), maxlen=0)
        self.count += len(self._numbers)
        self._arrays, self._numbers = [], []

    def arrays(self) -> list[AdRoutes]:
        peer, paths = self._peer, self._paths
        return [
            AdRoutes(peer, esi, paths, each.tobytes(), False)
            for esi, each in self._segments.items()
            if peer and each
        ]
