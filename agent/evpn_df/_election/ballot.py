"""One segment's election, ready to be run by the C core."""

from array import array
from collections.abc import Mapping, Sequence
from functools import lru_cache

from msgspec import Struct

from evpn_df._election import core
from evpn_df._election.agreement import Agreement, request
from evpn_df._election.layout import Layout, pack, unpack
from evpn_df._model.address import Address, address_octets
from evpn_df._model.df_election import AC_DF, PORT_ACTIVE
from evpn_df._model.esi import Esi
from evpn_df._model.state import Candidate, Result
from evpn_df._model.tags import TagSet

Attached = Mapping[Address, bytes]
"""For AC-DF: each PE that has an A-D per ES route, and the circuits it has A-D per EVI routes for, ascending."""

_MASK_WIDTH = 8


@lru_cache(maxsize=1 << 12)
def _roster(candidates: tuple[Candidate, ...]) -> tuple[tuple[Address, ...], bytes]:
    packed = (
        core.pack_candidate(
            address_octets(each.address), request(each).preference, request(each).dont_preempt
        )
        for each in candidates
    )
    return tuple(each.address for each in candidates), b"".join(packed)


def preferred(algorithm: int, candidates: tuple[Candidate, ...]) -> Candidate:
    """The Highest-PE or Lowest-PE among one or more candidates (RFC 9785 §4.3 step 5)."""
    winner = candidates[0]
    # Any number of PEs may be heard from, and the core takes a limited number at once.
    for start in range(1, len(candidates), core.MAX_PES - 1):
        heat = (winner, *candidates[start : start + core.MAX_PES - 1])
        winner = heat[core.elect_port(algorithm, bytes(10), _roster(heat)[1])[0]]
    return winner


class Ballot(Struct, frozen=True):
    esi: Esi
    candidates: tuple[Candidate, ...]
    agreement: Agreement
    layout: Layout
    hashed_esi: bytes
    """The ESI as the algorithms take it."""
    opposite: bytes | None = None
    """Marks the tags that elect in the other preference direction."""
    learned_bundles: tuple[TagSet, ...] = ()

    @property
    def ac_df(self) -> bool:
        return bool(self.agreement.capabilities & AC_DF) and self.agreement.predicted

    @property
    def port_active(self) -> bool:
        return bool(self.agreement.capabilities & PORT_ACTIVE)

    def elect(self, attached: Attached | None = None) -> Result:
        """Elect every tag. Without `attached`, every PE counts as having all its A-D routes."""
        pes, roster = _roster(self.candidates)
        layout, algorithm = self.layout, self.agreement.algorithm
        if not self.agreement.predicted:
            nobody = bytes((core.NO_PE,)) * layout.size
            return Result(layout.tags, pes, nobody, nobody)
        if self.port_active:
            df, bdf = core.elect_port(algorithm, self.hashed_esi, roster)
            return Result(layout.tags, pes, bytes((df,)) * layout.size, bytes((bdf,)) * layout.size)
        masks = self.masks(attached) if self.ac_df and attached is not None else None
        forwarders = core.elect(
            algorithm, self.hashed_esi, roster, layout.numbers, layout.digests, masks, self.opposite
        )
        return Result(layout.tags, pes, *forwarders)

    def masks(self, attached: Attached) -> bytearray:
        """A 64-bit number per tag, with a bit for each candidate that AC-DF leaves in (RFC 8584 §4)."""
        masks = bytearray(_MASK_WIDTH * self.layout.size)
        for index, candidate in enumerate(self.candidates):
            if circuits := attached.get(candidate.address):
                core.mark(masks, self.layout.circuits, circuits, index)
        return masks

    def reelect(self, last: Result, positions: Sequence[int], masks: Sequence[int] | None) -> Result:
        """Elect only the tags at these positions. The others keep the result they had among the same PEs."""
        layout = self.layout
        dfs, bdfs = last.df, last.bdf
        if last.tags != layout.tags:
            dfs, bdfs = (core.align(last.tags, each, layout.tags, core.NO_PE) for each in (dfs, bdfs))
        elected = core.elect(
            self.agreement.algorithm,
            self.hashed_esi,
            _roster(self.candidates)[1],
            pack(map(unpack(layout.numbers).__getitem__, positions)),
            pack(map(unpack(layout.digests).__getitem__, positions)),
            None if masks is None else array("Q", masks).tobytes(),
            self.opposite and bytes(map(self.opposite.__getitem__, positions)),
        )
        df, bdf = bytearray(dfs), bytearray(bdfs)
        for position, first, second in zip(positions, *elected, strict=True):
            df[position], bdf[position] = first, second
        return Result(layout.tags, last.pes, bytes(df), bytes(bdf))
