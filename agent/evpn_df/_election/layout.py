"""A segment's tags as the arrays that the C core takes. Segments with equal tags share them."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from functools import lru_cache
from weakref import WeakValueDictionary

from msgspec import Struct

from evpn_df._election import core
from evpn_df._model.services import Service, ServiceMap, ServiceType
from evpn_df._model.tags import TagSet, check_electable

TAG_WIDTH = 4


def pack(tags: Iterable[int]) -> bytes:
    return array("I", tags).tobytes()


def unpack(tags: bytes) -> memoryview:
    return memoryview(tags).cast("I")


@lru_cache(maxsize=256)
def tag_array(tags: TagSet) -> bytes:
    return core.expand(check_electable(tags).packed())


def spans(tags: bytes, wanted: TagSet) -> list[range]:
    """The positions in an ascending tag array of the wanted tags that it has."""
    values = unpack(tags)
    found = (range(bisect_left(values, first), bisect_right(values, last)) for first, last in wanted.ranges)
    return [span for span in found if span]


class Layout(Struct, frozen=True, weakref=True):
    """Arrays with an entry per tag."""

    tags: bytes
    numbers: bytes
    """What the tag elects on: itself, or the lowest tag that its bundle has on this segment."""
    digests: bytes
    circuits: bytes
    """The `Circuit.tag` whose A-D per EVI route keeps a PE a candidate for the tag."""

    @property
    def size(self) -> int:
        return len(self.tags) // TAG_WIDTH


_in_use: WeakValueDictionary[tuple[object, ...], Layout] = WeakValueDictionary()
"""No cache of a fixed size would do: every segment may have a list of its own."""


@lru_cache(maxsize=64)
def lay_out(tags: bytes, services: ServiceMap, ac_df: bool, learned: tuple[TagSet, ...] = ()) -> Layout:
    """`learned` are VLAN-aware bundles that no service describes."""
    key = tags, services, ac_df, learned
    return _in_use.get(key) or _in_use.setdefault(key, _laid_out(*key))


def _laid_out(tags: bytes, services: ServiceMap, ac_df: bool, learned: tuple[TagSet, ...]) -> Layout:
    bundles: Sequence[Service] = services.bundles
    if len(bundles) > len(tags) // TAG_WIDTH:
        bundles = services.bundles_touching(TagSet.of(unpack(tags)))
    bundles = (*bundles, *(Service(tags=each, type=ServiceType.VLAN_AWARE_BUNDLE) for each in learned))
    if not bundles:
        return Layout(tags, tags, core.tag_digests(tags), tags)
    numbers, circuits = array("I", tags), array("I", tags)
    for bundle in bundles:
        vlan_aware = bundle.type is ServiceType.VLAN_AWARE_BUNDLE
        # RFC 8584 §4.1: once AC-DF is agreed, each VLAN of a VLAN-aware bundle has its own election.
        if vlan_aware and ac_df:
            continue
        members = spans(tags, bundle.tags)
        for span in members:
            numbers[span.start : span.stop] = array("I", (numbers[members[0].start],)) * len(span)
            if not vlan_aware:
                circuits[span.start : span.stop] = array("I", (bundle.tags.lowest,)) * len(span)
    return Layout(tags, numbers.tobytes(), core.tag_digests(numbers.tobytes()), circuits.tobytes())
