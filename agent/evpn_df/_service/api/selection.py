"""What a caller asked for, with its names and ends of ESIs looked up."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from evpn_df._election.selection import SegmentFilter, resolved_esis
from evpn_df._model.errors import InputError
from evpn_df._model.esi import Esi
from evpn_df._model.tags import TagSet, check_request_length
from evpn_df._service.hub import Hub
from evpn_df._service.turns import Lane
from evpn_df.v1 import state_pb2

_MOST_ESIS = 100_000
_MOST_PES = 1000
_QUICK_FILTER_BYTES = 2048


class Selection(NamedTuple):
    esis: frozenset[Esi] | None
    tags: TagSet | None
    compact: bool = False
    rest: SegmentFilter = SegmentFilter()
    """The parts of the filter that a segment may pass at one time and not at another."""

    @classmethod
    async def of(cls, wanted: state_pb2.Filter, hub: Hub, lane: Lane, compact: bool = False) -> "Selection":
        esis, pes, tags, names = wanted.esis, wanted.pes, check_request_length(wanted.tags), hub.feeds.names
        for what, given, most in (("ESIs", esis, _MOST_ESIS), ("PEs", pes, _MOST_PES)):
            if len(given) > most:
                raise InputError(f"the filter has {len(given):,} {what} and the most is {most:,}")
        rest = SegmentFilter.of(names, (), patterns=wanted.names, with_findings=wanted.with_findings)
        if not pes and len(tags) + 30 * len(esis) <= _QUICK_FILTER_BYTES:
            with suppress(InputError):
                whole = frozenset(map(names.whole_esi, esis))
                return cls(whole or None, TagSet.parse(tags) or None, compact, rest)
        states = hub.engine.states()

        def read() -> "Selection":
            found = resolved_esis(esis, names, [each.esi for each in states])
            with_pes = rest._replace(pes=SegmentFilter.of(names, states, pes=pes).pes)
            return cls(found or None, TagSet.parse(tags) or None, compact, with_pes)

        return await lane.aside(read)


def one_esi(text: str, hub: Hub) -> Esi:
    def known() -> Iterator[Esi]:
        yield from (each.esi for each in hub.engine.states())

    return hub.feeds.names.esi(text, known())
