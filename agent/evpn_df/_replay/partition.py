"""A share of the segments, for a replay that runs in several processes."""

from typing import NamedTuple
from zlib import crc32

from evpn_df._model.esi import Esi


class Partition(NamedTuple):
    number: int
    total: int

    def owns(self, esi: Esi) -> bool:
        # Python's own hash differs from one process to the next. A CRC's bits alone follow the ESI's too closely.
        return (crc32(esi.encode()) * 0x9E3779B1 >> 24) % self.total == self.number


WHOLE = Partition(0, 1)
