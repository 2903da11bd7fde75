"""The operations on tag arrays against Python's sets and lists, and the checks that guard C's memory."""

import random
from array import array
from itertools import chain, compress

import pytest

from evpn_df._election import core
from support.reference import tag_ranges, tag_text

TOP = 2**32 - 1


def packed(numbers):
    return array("I", numbers).tobytes()


def packed_ranges(tags):
    return packed(chain.from_iterable(tag_ranges(tags)))


def random_tags(rng):
    """Runs and gaps around the places where a tag gains a digit or would overflow."""
    tags = set()
    for _ in range(rng.randrange(6)):
        start = rng.choice([1, TOP, 2**31, 10 ** rng.randrange(1, 10)]) - rng.randrange(60)
        density = rng.choice([1, 1, 0.95, 0.5])
        tags.update(tag for tag in range(start, start + rng.randrange(120)) if rng.random() < density)
    return sorted(tag for tag in tags if 1 <= tag <= TOP)


def random_values(rng, n, choices=(0, 0, 1, 2, 128, 255)):
    values = b""
    while len(values) < n:
        values += bytes([rng.choice(choices)]) * rng.choice([1, 1, 1, 2, 7, 8, 9, 40])
    return values[:n]


def related_tags(rng, tags):
    """Mostly the same tags, as two results of one segment are."""
    kept = compress(tags, random_values(rng, len(tags), (0, 1, 1, 1)))
    return sorted({*kept, *rng.choice([[], random_tags(rng)])})


@pytest.fixture
def samples():
    return [(rng, random_tags(rng)) for rng in map(random.Random, range(300))]


def test_text_and_ranges(samples):
    for rng, tags in samples:
        selector = random_values(rng, len(tags))
        selected = list(compress(tags, selector))
        assert core.text(packed(tags)) == tag_text(tags)
        assert core.text(packed(tags), selector) == tag_text(selected)
        assert core.expand(packed_ranges(tags)) == packed(tags)


def test_a_run_of_two_is_a_range_and_the_longest_text_fits():
    assert core.text(packed([1, 2, 4, 100, 101, 102, TOP])) == "1-2,4,100-102,4294967295"
    for tags in ([TOP], [TOP - 1, TOP], range(TOP - 200, TOP + 1, 2)):
        zeros = bytes(len(tags))
        assert core.text(packed(tags)) == tag_text(tags)
        assert core.groups(packed(tags), zeros, zeros) == [(0, 0, len(tags), tag_text(tags))]


def test_groups(samples):
    for rng, tags in samples:
        first, second = random_values(rng, len(tags)), random_values(rng, len(tags))
        members = {}
        for tag, *pair in zip(tags, first, second, strict=True):
            members.setdefault(tuple(pair), []).append(tag)
        expected = [(*pair, len(group), tag_text(group)) for pair, group in members.items()]
        assert core.groups(packed(tags), first, second) == expected


def test_groups_of_every_possible_pair():
    tags = range(1, 65536 + 2)
    first, second = bytes(tag >> 8 & 255 for tag in tags), bytes(tag & 255 for tag in tags)
    rest = [(tag >> 8 & 255, tag & 255, 1, str(tag)) for tag in tags[1:-1]]
    assert core.groups(packed(tags), first, second) == [(0, 1, 2, "1,65537"), *rest]


def test_mark(samples):
    for rng, tags in samples:
        present = related_tags(rng, tags)
        bundled = sorted(rng.choices(tags, k=len(tags)))
        for units in (tags, bundled, rng.sample(tags, len(tags)), tags + tags):
            before = [rng.getrandbits(64) for _ in units]
            masks, pe, held = bytearray(array("Q", before)), rng.randrange(64), set(present)
            core.mark(masks, packed(units), packed(present), pe)
            expected = [mask | (unit in held) << pe for mask, unit in zip(before, units, strict=True)]
            assert array("Q", masks).tolist() == expected


def test_align_union_and_within(samples):
    for rng, tags in samples:
        others, values = related_tags(rng, tags), rng.randbytes(len(tags))
        by_tag = dict(zip(tags, values, strict=True))
        assert core.align(packed(tags), values, packed(others), 7) == bytes(by_tag.get(t, 7) for t in others)
        assert core.union(packed(tags), packed(others)) == packed(sorted({*tags, *others}))
        assert core.within(packed(others), packed_ranges(tags)) == bytes(tag in by_tag for tag in others)


def test_pick_differing_and_where(samples):
    for rng, tags in samples:
        selector, a, b = (random_values(rng, len(tags)) for _ in range(3))
        assert core.pick(a, selector) == bytes(compress(a, selector))
        assert core.pick(packed(tags), selector, 4) == packed(compress(tags, selector))
        assert core.differing(a, b) == bytes(x != y for x, y in zip(a, b, strict=True))
        assert core.where(selector, a, b) == bytes(a[i] if selector[i] else b[i] for i in range(len(tags)))


def test_tags_out_of_order_stay_within_bounds(samples):
    # The results mean nothing, but under the sanitizers this shows that no access goes astray.
    for rng, tags in samples:
        n, cut = len(tags), rng.randrange(len(tags) + 1)
        a, b = packed(rng.choices(tags, k=n)), packed(tags[cut:] + tags[:cut])
        values = random_values(rng, n)
        for x, y in ((a, b), (b, a), (b, b)):
            assert sum(size for _, _, size, _ in core.groups(x, values, values)) == n
            assert len(core.text(x, values)) <= 11 * n
            assert len(core.union(x, y)) <= 8 * n
            assert len(core.align(x, values, y, 0)) == len(core.within(x, y + y)) == n
            core.mark(bytearray(8 * n), x, y, 63)


def test_results_never_share_memory():
    # C fills in `bytes(size)`, and CPython keeps one shared object for each single octet made other ways.
    one, zero = core.differing(b"a", b"b"), core.differing(b"a", b"a")
    assert (one[0], zero[0], b"\0"[0], bytes(1)[0]) == (1, 0, 0, 0)


ESI, PE, TWO = bytes(10), core.pack_candidate(bytes(4), 0, False), packed([1, 2])


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (core.pack_candidate, (bytes(5), 0, False), "4 or 16 octets"),
        (core.pack_candidate, (bytes(4), 65536, False), "0-65535"),
        (core.tag_digests, (bytes(5),), "whole items"),
        (core.elect, (4, ESI, PE, TWO, TWO), "algorithm 4"),
        (core.elect, (-1, ESI, PE, TWO, TWO), "algorithm -1"),
        (core.elect, (1, bytes(9), PE, TWO, TWO), "esi has 9"),
        (core.elect, (1, ESI, PE[1:], TWO, TWO), "whole items"),
        (core.elect, (1, ESI, PE, TWO[1:], TWO[1:]), "whole items"),
        (core.elect, (1, ESI, PE, TWO, TWO[4:]), "digests has 4"),
        (core.elect, (1, ESI, PE, TWO, TWO, bytes(8)), "masks has 8"),
        (core.elect, (2, ESI, PE, TWO, TWO, None, bytes(1)), "opposite has 1"),
        (core.elect_port, (1, bytes(9), PE), "esi has 9"),
        (core.hrw_weight, (bytes(9), 1, bytes(4)), "esi has 9"),
        (core.hrw_weight, (ESI, 2**32, bytes(4)), "tag 4294967296"),
        (core.hrw_weight, (ESI, -1, bytes(4)), "tag -1"),
        (core.mark, (bytearray(8), TWO, TWO, 0), "masks has 8"),
        (core.mark, (bytearray(16), TWO, TWO, 64), "not 64"),
        (core.groups, (TWO, bytes(1), bytes(2)), "first has 1"),
        (core.groups, (TWO, bytes(2), bytes(1)), "second has 1"),
        (core.text, (TWO, b""), "selector has 0"),
        (core.expand, (packed([2, 1]),), "ends before it starts"),
        (core.expand, (packed([1]),), "whole items"),
        (core.align, (TWO, bytes(1), TWO, 0), "values has 1"),
        (core.union, (TWO, bytes(3)), "whole items"),
        (core.within, (TWO, bytes(4)), "whole items"),
        (core.pick, (TWO, bytes(3), 4), "values has 8"),
        (core.pick, (TWO, bytes(4), 2), "not 2"),
        (core.differing, (bytes(2), bytes(1)), "b has 1"),
        (core.where, (bytes(2), bytes(1), bytes(2)), "a has 1"),
        (core.where, (bytes(2), bytes(2), bytes(1)), "b has 1"),
    ],
)
def test_a_wrong_length_or_value_never_reaches_c(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
