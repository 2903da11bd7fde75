"""The ESIs in a feed's messages, looked up singly or a run of messages at a time."""

import struct
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from evpn_df._feeds.partition import Partition
from evpn_df._model.esi import NO_ESI, RESERVED_ESIS, Esi, esi_from_octets

_MAX_REMEMBERED = 1 << 17


class EsiTable(dict[bytes, Esi | None]):
    """From its octets to an ESI of one partition, None for that of another, and NO_ESI for a reserved one."""

    def __init__(self, partition: Partition) -> None:
        self._partition = partition

    def __missing__(self, octets: bytes) -> Esi | None:
        if len(self) >= _MAX_REMEMBERED:
            self.clear()
        esi = esi_from_octets(octets)
        found = self[octets] = NO_ESI if esi in RESERVED_ESIS else esi if self._partition.owns(esi) else None
        return found

    def run(self, data: bytes, at: int, end: int, head: bytes, tail: bytes) -> list[Esi | None]:
        """Read messages that are this head, an unreserved ESI and this tail. It may stop before the last of them."""
        run: list[Esi | None] = []
        between = tail + head
        for size, cut in _block_cutters(len(head), len(tail)):
            while at + size <= end and data.endswith(tail, at, at + size):
                octets = cut(data, at)
                if not data.startswith(head + between.join(octets), at):
                    break
                if NO_ESI in (block := list(map(self.__getitem__, octets))):
                    return run
                run += block
                at += size
        return run


esi_table = lru_cache(maxsize=4)(EsiTable)


@lru_cache(maxsize=1 << 8)
def _block_cutters(before: int, after: int) -> list[tuple[int, Callable[[bytes, int], tuple[Any, ...]]]]:
    """For blocks of messages, from large to small: the length, and what cuts out the ESIs."""
    layouts = [struct.Struct(f"{before}x10s{after}x" * count) for count in (64, 16, 4)]
    return [(layout.size, layout.unpack_from) for layout in layouts]
