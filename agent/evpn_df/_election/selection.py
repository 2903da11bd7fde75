"""Which segments someone asks about. The commands and the API filter by this one rule."""

from collections.abc import Collection, Iterable, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple, Self

from evpn_df._election import core
from evpn_df._election.summary import Segment
from evpn_df._model.errors import InputError, quoted
from evpn_df._model.esi import Esi
from evpn_df._model.names import MAX_NAME_LENGTH, NO_NAMES, Names
from evpn_df._model.state import SegmentState
from evpn_df._model.tags import TagSet

_MOST_PATTERNS = 16
_MOST_ENDINGS = 100
"""Each is compared with every ESI."""


class SegmentFilter(NamedTuple):
    """A segment must pass every part that is given, and any one value of a part."""

    esis: frozenset[Esi] = frozenset()
    pes: frozenset[str] = frozenset()
    patterns: tuple[str, ...] = ()
    """For the segment's name, in lower case, with * and ?."""
    tags: TagSet | None = None
    with_findings: bool = False

    @classmethod
    def of(
        cls,
        names: Names,
        segments: Iterable[SegmentState | Segment],
        *,
        esis: Sequence[str] = (),
        pes: Sequence[str] = (),
        patterns: Sequence[str] = (),
        tags: TagSet | None = None,
        with_findings: bool = False,
    ) -> Self:
        """From what was typed. Names and ends of ESIs are looked for among `segments`."""
        if len(patterns) > _MOST_PATTERNS:
            raise InputError(
                f"{len(patterns):,} name patterns were given: at most {_MOST_PATTERNS} are taken"
            )
        for pattern in patterns:
            if not 0 < len(pattern.strip()) <= MAX_NAME_LENGTH:
                raise InputError(f"{quoted(pattern)} is no name: expected 1 to {MAX_NAME_LENGTH} characters")
        present = list(segments) if esis or pes else []
        candidates = {pe for each in present for pe in _candidates(each)} if pes else set()
        return cls(
            resolved_esis(esis, names, [each.esi for each in present]),
            frozenset(names.address(each, candidates) for each in pes),
            # A bracket is no wildcard, since it may be part of a name.
            tuple(each.strip().casefold().replace("[", "[[]") for each in patterns),
            tags,
            with_findings,
        )

    def __bool__(self) -> bool:
        return any(self)

    def passes(self, segment: SegmentState | Segment, names: Names = NO_NAMES) -> bool:
        if (self.esis and segment.esi not in self.esis) or (self.with_findings and not segment.findings):
            return False
        if self.pes and self.pes.isdisjoint(_candidates(segment)):
            return False
        if self.patterns:
            name = names.segments.get(segment.esi, "").casefold()
            if not (name and any(fnmatchcase(name, each) for each in self.patterns)):
                return False
        if self.tags is None:
            return True
        if isinstance(segment, SegmentState):
            return 1 in core.within(segment.result.tags, self.tags.packed())
        return any(TagSet.parse(each.tags) & self.tags for each in segment.elections)


def resolved_esis(texts: Iterable[str], names: Names, known: Collection[str]) -> frozenset[Esi]:
    """Each text is an ESI, a name or the end of an ESI."""
    found, searches = set(), 0
    for text in dict.fromkeys(texts):
        try:
            found.add(names.whole_esi(text))
        except InputError:
            if (searches := searches + 1) > _MOST_ENDINGS:
                raise InputError(f"more than {_MOST_ENDINGS} ESIs are not whole: spell them out") from None
            found.add(names.esi(text, known))
    return frozenset(found)


def _candidates(segment: SegmentState | Segment) -> Sequence[str]:
    return segment.result.pes if isinstance(segment, SegmentState) else segment.candidates
