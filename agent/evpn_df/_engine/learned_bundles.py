"""VLAN-aware bundles that only the routes show: several tags that a PE advertises under one RD and route target.

Without AC-DF such a bundle elects on its lowest tag (RFC 7432 §8.5).
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import lru_cache

from evpn_df._model.routes import AdPath
from evpn_df._model.services import ServiceMap
from evpn_df._model.tags import TagSet

Member = tuple[Hashable, int]
"""An EVI of one PE, and a tag in it."""

_MOST_WATCHED = 1 << 17


def member(path: AdPath, tag: int, services: ServiceMap) -> Member | None:
    """VPWS instances share an EVI too, and each has its own election. They carry P and B (RFC 8214 §3.1)."""
    attributes = path.attributes
    if tag <= 0 or not attributes.route_targets or attributes.layer2 or services.circuit(tag):
        return None
    return (path.rd, attributes.route_targets), tag


class Watch:
    """Whether any EVI has had two tags. Until one has, no segment's routes need be searched."""

    def __init__(self) -> None:
        self.has_seen_one = False
        self._first_tags: dict[Hashable, int] = {}

    def note(self, found: Member | None) -> None:
        if found is None or self.has_seen_one:
            return
        evi, tag = found
        if self._first_tags.setdefault(evi, tag) != tag or len(self._first_tags) > _MOST_WATCHED:
            self.has_seen_one = True
            self._first_tags.clear()


def bundles(members: Iterable[Member | None]) -> tuple[TagSet, ...]:
    """By lowest tag. PEs may differ in the tags that they have up, so bundles that overlap are one."""
    evis: defaultdict[Hashable, set[int]] = defaultdict(set)
    for evi, tag in filter(None, members):
        evis[evi].add(tag)
    return _merged(frozenset(frozenset(tags) for tags in evis.values() if len(tags) > 1))


@lru_cache(maxsize=16)
def _merged(groups: frozenset[frozenset[int]]) -> tuple[TagSet, ...]:
    homes: dict[int, set[int]] = {}
    for group in groups:
        met = {id(home): home for home in map(homes.get, group) if home}.values()
        home = max(met, key=len, default=set())
        new = group.union(*(each for each in met if each is not home))
        home |= new
        homes.update(dict.fromkeys(new, home))
    distinct = {id(home): home for home in homes.values()}.values()
    return tuple(map(TagSet.of, sorted(distinct, key=min)))
