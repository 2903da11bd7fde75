"""Sets of Ethernet Tags, held as ranges so that their size costs nothing."""

import re
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain
from operator import itemgetter
from typing import Self

from msgspec import Struct

from evpn_df._model.errors import InputError, quoted
from evpn_df._model.spellings import backwards_range, tag_items

MAX_TAG = 0xFFFFFFFF
MAX_TAGS_PER_SEGMENT = 1 << 20
MAX_REQUEST_CHARACTERS = 1 << 18

_ITEM = re.compile(r"([0-9]{1,10})(?:-([0-9]{1,10}))?")
_MANY_RANGES = 64
_FIRST, _LAST = itemgetter(0), itemgetter(1)


class TagSet(Struct, frozen=True, array_like=True, cache_hash=True):
    """Ascending (first, last) ranges that neither overlap nor touch."""

    ranges: tuple[tuple[int, int], ...] = ()

    @classmethod
    def from_ranges(cls, ranges: Iterable[tuple[int, int]]) -> Self:
        merged: list[tuple[int, int]] = []
        for first, last in sorted(ranges):
            if merged and first <= merged[-1][1] + 1:
                merged[-1] = merged[-1][0], max(last, merged[-1][1])
            else:
                merged.append((first, last))
        return cls(tuple(merged))

    @classmethod
    def of(cls, tags: Iterable[int]) -> Self:
        return cls.from_ranges((tag, tag) for tag in tags)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a list such as "1-100, 200" or "vlan 10 to 12". An empty text is the empty set."""
        ranges = []
        for item in tag_items(text):
            match = _ITEM.fullmatch(item)
            if not match:
                raise InputError(f"{quoted(item)} is not a tag or a range: expected a list such as 1-100,200")
            first, last = int(match[1]), int(match[2] or match[1])
            if first > last:
                raise backwards_range(text, first, last)
            if first < 1 or last > MAX_TAG:
                raise InputError(f"tag {first if first < 1 else last} is out of range: tags are 1-{MAX_TAG}")
            ranges.append((first, last))
        return cls.from_ranges(ranges)

    def packed(self) -> bytes:
        """The ranges as the C core takes them: pairs of native 32-bit numbers."""
        return _pack_long(self) if len(self.ranges) > _MANY_RANGES else _pack(self)

    @property
    def count(self) -> int:
        return sum(last - first + 1 for first, last in self.ranges)

    @property
    def lowest(self) -> int:
        return self.ranges[0][0]

    @property
    def highest(self) -> int:
        return self.ranges[-1][1]

    def __str__(self) -> str:
        return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in self.ranges)

    def __bool__(self) -> bool:
        return bool(self.ranges)

    def __iter__(self) -> Iterator[int]:
        return chain.from_iterable(range(first, last + 1) for first, last in self.ranges)

    def __contains__(self, tag: int) -> bool:
        after = bisect_right(self.ranges, (tag, MAX_TAG))
        return after > 0 and tag <= self.ranges[after - 1][1]

    def __or__(self, other: Self) -> Self:
        """It steps only through the part of the longer list that the shorter spans."""
        few, many = sorted((self.ranges, other.ranges), key=len)
        start, stop = _near(many, few)
        return type(self)(many[:start] + self.from_ranges(few + many[start:stop]).ranges + many[stop:])

    def __sub__(self, other: Self) -> Self:
        mine, theirs = self.ranges, other.ranges
        start, stop = _near(mine, theirs)
        kept = type(self)(mine[start:stop]) & type(self)(theirs[slice(*_near(theirs, mine))])._complement()
        return type(self)(mine[:start] + kept.ranges + mine[stop:])

    def __and__(self, other: Self) -> Self:
        """It steps through the shorter list only."""
        few, many = sorted((self.ranges, other.ranges), key=len)
        common: list[tuple[int, int]] = []
        for first, last in few:
            start = bisect_left(many, first, key=_LAST)
            if met := list(many[start : bisect_right(many, last, start, key=_FIRST)]):
                met[0] = max(first, met[0][0]), met[0][1]
                met[-1] = met[-1][0], min(last, met[-1][1])
                common += met
        return type(self)(tuple(common))

    def _complement(self) -> Self:
        firsts = [1, *(last + 1 for _, last in self.ranges)]
        lasts = [*(first - 1 for first, _ in self.ranges), MAX_TAG]
        return type(self)(tuple(gap for gap in zip(firsts, lasts, strict=True) if gap[0] <= gap[1]))


def _near(ranges: tuple[tuple[int, int], ...], others: tuple[tuple[int, int], ...]) -> tuple[int, int]:
    """The bounds of the ranges that could overlap or touch one of the others."""
    if not others:
        return 0, 0
    return bisect_left(ranges, others[0][0] - 1, key=_LAST), bisect_right(
        ranges, others[-1][1] + 1, key=_FIRST
    )


def _pack(tags: TagSet) -> bytes:
    return array("I", chain.from_iterable(tags.ranges)).tobytes()


_pack_long = lru_cache(maxsize=32)(_pack)
"""A filter is applied to one segment after another."""

NO_TAGS = TagSet()
ALL_VLANS = TagSet(((1, 4094),))
ALL_TAGS = TagSet(((1, MAX_TAG),))


def parse_tags(text: str) -> TagSet:
    """Read a list of at least one tag."""
    tags = TagSet.parse(text)
    if not tags:
        raise InputError("the tag list is empty: expected a list such as 1-100,200")
    return tags


def check_request_length(text: str) -> str:
    """Refuse a tag list from the network that would take long to read."""
    if len(text) > MAX_REQUEST_CHARACTERS:
        raise InputError(
            f"the tag list has {len(text):,} characters and the most is {MAX_REQUEST_CHARACTERS:,}: "
            "use ranges, or several requests"
        )
    return text


def check_electable(tags: TagSet) -> TagSet:
    """Refuse more tags than one segment may have, before anything is allocated for them."""
    if tags.count > MAX_TAGS_PER_SEGMENT:
        raise InputError(
            f"{quoted(str(tags))} is {tags.count:,} tags: a segment may have at most {MAX_TAGS_PER_SEGMENT:,}"
        )
    return tags


def count_tags(tags: str) -> int:
    items = tags.split(",") if tags else []
    ranges = (item.split("-") for item in items if "-" in item)
    return len(items) + sum(int(last) - int(first) for first, last in ranges)


def abridged(tags: str, width: int = 60) -> str:
    """A tag list cut at a comma to about `width` characters, for a message or a table."""
    if len(tags) <= width:
        return tags
    return tags[: max(tags.rfind(",", 0, width), tags.find(","))] + ",..." if "," in tags else tags
