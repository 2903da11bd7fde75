"""Every code path against the plain reference, other implementations' weights and the RFCs' examples."""

import csv
import random
from array import array
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path

import pytest

from evpn_df._election import core
from evpn_df._model.errors import InputError
from support import reference
from support.reference import HIGHEST_PREFERENCE, HRW, LOWEST_PREFERENCE, MODULO, Pe

ALGORITHMS = [MODULO, HRW, HIGHEST_PREFERENCE, LOWEST_PREFERENCE]
ESI = bytes.fromhex("00112233445566778899")
THREE = [Pe("192.0.2.1"), Pe("192.0.2.2"), Pe("192.0.2.3")]
with (Path(__file__).parents[1] / "data" / "hrw-weights.tsv").open() as rows:
    WEIGHTS = list(csv.DictReader(rows, delimiter="\t"))


@pytest.fixture(params=core.paths())
def path(request):
    core.use_path(request.param)
    yield
    core.use_path(core.paths()[0])


def packed(pes):
    return b"".join(core.pack_candidate(ip_address(address).packed, *rest) for address, *rest in pes)


def positions(indexes):
    return tuple(None if index == core.NO_PE else index for index in indexes)


def elect(algorithm, pes, tags, *, esi=ESI, masks=None, opposite=None):
    numbers = array("I", tags).tobytes()
    masks = None if masks is None else array("Q", masks).tobytes()
    df, bdf = core.elect(algorithm, esi, packed(pes), numbers, core.tag_digests(numbers), masks, opposite)
    return list(zip(positions(df), positions(bdf), strict=True))


def random_pes(rng, count):
    """Addresses are drawn from few low halves, and preferences from few values, so that ties are common."""
    lows = [rng.getrandbits(31) for _ in range(count)]
    addresses = set()
    while len(addresses) < count:
        low = rng.choice(lows) | rng.getrandbits(1) << 31
        high = rng.choice([None, None, 0, rng.getrandbits(96)])
        addresses.add(str(IPv4Address(low) if high is None else IPv6Address(high << 32 | low)))
    preferences = [0, 1, 255, 256, 32767, 32768, 65535]
    pes = [Pe(address, rng.choice(preferences), rng.random() < 0.5) for address in sorted(addresses)]
    rng.shuffle(pes)
    return pes


def random_tags(rng, n):
    edges = [1, 4094, 65535, 65536, 2**24, 2**31 - 1, 2**31, 2**32 - 1]
    return [
        rng.choice([rng.choice(edges), rng.randrange(1, 4095), rng.randrange(1, 2**32)]) for _ in range(n)
    ]


def random_masks(rng, n, count):
    """Stretches of one mask, as when a PE loses many ACs, between stretches where every tag differs."""

    def mask():
        one = 1 << rng.randrange(max(count, 1))
        return rng.choice([0, one, 2**64 - 1 - one, 2**64 - 1, rng.getrandbits(64), rng.getrandbits(64)])

    masks = []
    while len(masks) < n:
        length = rng.randrange(1, 80)
        masks += [mask()] * length if rng.random() < 0.5 else [mask() for _ in range(length)]
    return masks[:n]


@pytest.fixture(scope="module", params=ALGORITHMS, ids=["modulo", "hrw", "highest", "lowest"])
def cases(request):
    """Seeded elections and the reference's results, made once for all paths."""
    algorithm = request.param
    rng = random.Random(algorithm)
    made = []
    for count in [*range(7)] * 6 + [8, 9, 16, 17, 31, 32, 33, 63, 64]:
        for masked in (False, True):
            n = rng.choice([0, 1, 31, 32, 33, 64, 97, 200]) if count < 8 else 70
            pes, tags, esi = random_pes(rng, count), random_tags(rng, n), rng.randbytes(10)
            masks = random_masks(rng, n, count) if masked else None
            opposite = rng.choice([None, bytes(rng.choices([0, 0, 1, 128], k=n))])
            expected = []
            for i, tag in enumerate(tags):
                flip = opposite and opposite[i] and algorithm in (HIGHEST_PREFERENCE, LOWEST_PREFERENCE)
                in_force = HIGHEST_PREFERENCE + LOWEST_PREFERENCE - algorithm if flip else algorithm
                allowed = {pe for pe in range(count) if masks[i] >> pe & 1} if masked else None
                expected.append(reference.elect(in_force, esi, pes, tag, allowed))
            made.append(
                ((algorithm, pes, tags), {"esi": esi, "masks": masks, "opposite": opposite}, expected)
            )
    return made


def test_elections_match_the_reference(cases, path):
    for arguments, options, expected in cases:
        assert elect(*arguments, **options) == expected, (arguments, options)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_port_elections_match_the_reference(algorithm, path):
    rng = random.Random(algorithm)
    for count in [*range(6)] * 10 + [33, 64]:
        pes, esi = random_pes(rng, count), rng.randbytes(10)
        elected = core.elect_port(algorithm, esi, packed(pes))
        assert positions(elected) == reference.elect(algorithm, esi, pes, None), (esi, pes)


def test_modulo_is_exact_for_every_number_of_pes(path):
    # The kernel divides in fixed point, whose error is greatest where both halves of the tag are large.
    tags = [high << 16 | low for high in (0, 0x8000, 0xFFFF) for low in (*range(1, 65), *range(65472, 65536))]
    for count in range(2, core.MAX_PES + 1):
        ordinals = [(tag % count, tag % (count - 1)) for tag in tags]
        expected = [(df, rest + (rest >= df)) for df, rest in ordinals]
        assert elect(MODULO, [Pe(f"192.0.2.{host}") for host in range(count)], tags) == expected, count


@pytest.mark.parametrize("weight", [0, 1, 2**30, 2**31 - 1])
def test_the_extreme_weights_still_elect(weight, path):
    # Both steps of the hash can be undone, which gives the address that has this weight on tag 1.
    inverse = pow(1103515245, -1, 2**31)
    address = str(IPv4Address((((weight - 12345) * inverse ^ 0x5816CDB9) - 12345) * inverse % 2**31))
    assert reference.hrw_weight(ESI, 1, address) == weight
    for others in ([], [Pe("0.0.0.1")], [Pe("0.0.0.1"), Pe("0.0.0.2")], [Pe("ffff::1"), Pe("ffff::2")]):
        pes = [Pe(address), *others]
        assert elect(HRW, pes, [1]) == [reference.elect(HRW, ESI, pes, 1)]
        for mask in range(2 ** len(pes)):
            allowed = {pe for pe in range(3) if mask >> pe & 1}
            assert elect(HRW, pes, [1], masks=[mask]) == [reference.elect(HRW, ESI, pes, 1, allowed)]


@pytest.mark.parametrize("row", WEIGHTS, ids=lambda row: f"{row['source']}-{row['tag']}-{row['pe']}")
def test_weights_of_other_implementations(row):
    esi, tag = bytes.fromhex(row["esi"]), int(row["tag"])
    assert core.hrw_weight(esi, tag, ip_address(row["pe"]).packed) == int(row["weight"])
    assert reference.hrw_weight(esi, tag, row["pe"]) == int(row["weight"])


@pytest.mark.parametrize(
    ("tag", "weights", "elected"),
    [  # computed with zlib; no RFC has a numeric example
        (1, [1484398700, 2130470555, 1666481790], (1, 2)),
        (2, [1459214335, 742174472, 162291217], (0, 1)),
        (4, [301658834, 1571262721, 1706353304], (2, 1)),
        (100, [177710138, 1991112905, 1802866880], (1, 2)),
        (10100, [156340126, 1881863221, 1057567436], (1, 2)),
        (None, [1679335951, 1684216696, 854654177], (1, 0)),
    ],
)
def test_hrw_examples(tag, weights, elected, path):
    assert [core.hrw_weight(ESI, tag, ip_address(pe.address).packed) for pe in THREE] == weights
    assert (elect(HRW, THREE, [tag])[0] if tag else core.elect_port(HRW, ESI, packed(THREE))) == elected


def test_hrw_weighs_the_last_four_octets_of_an_ipv6_address():
    address = ip_address("2001:db8::1").packed
    assert [core.hrw_weight(ESI, tag, address) for tag in (1, 100)] == [2104092268, 1485600314]


def test_hrw_shares_of_all_vlans(path):
    dfs = [df for df, _ in elect(HRW, THREE, range(1, 4095))]
    assert [dfs.count(pe) for pe in range(3)] == [1400, 1388, 1306]


def test_hrw_ties_go_to_the_lowest_address_and_to_ipv4(path):
    tied = [Pe("2001:db8:2::1"), Pe("2001:db8:1::1"), Pe("128.0.0.1")]
    assert set(elect(HRW, tied, range(1, 100))) == {(2, 1)}


def test_modulo_examples_of_rfc_8584(path):  # §1.3.1
    assert elect(MODULO, THREE, [999, 1000, 1001]) == [(0, 2), (1, 0), (2, 1)]
    assert elect(MODULO, THREE[:2], [999, 1000]) == [(1, 0), (0, 1)]
    assert {df for df, _ in elect(MODULO, THREE, range(1, 4095, 3))} == {1}


def test_port_modulo_takes_esi_octets_3_to_6():
    pes = [*THREE, Pe("192.0.2.4")]
    assert [core.elect_port(MODULO, ESI, packed(pes[:count]))[0] for count in (2, 3, 4)] == [0, 0, 2]


@pytest.mark.parametrize(
    ("advertised", "highest", "lowest"),
    [
        ([(500, False), (255, False)], 0, 1),
        ([(100, False), (200, False), (300, False)], 2, 0),
        ([(100, False), (200, False), (50, False)], 1, 2),
        ([(250, False), (200, False), (300, False)], 2, 1),
        ([(500, False), (500, True)], 1, 1),
        ([(500, False), (500, False)], 0, 0),
    ],
)
def test_preference_examples_of_rfc_9785(advertised, highest, lowest):  # §4.1
    pes = [Pe(f"192.0.2.{host}", *values) for host, values in enumerate(advertised, 1)]
    assert elect(HIGHEST_PREFERENCE, pes, [1])[0][0] == highest
    assert elect(LOWEST_PREFERENCE, pes, [1])[0][0] == lowest


def test_a_tag_range_can_use_the_opposite_preference():  # RFC 9785 §4.2
    pes = [Pe("192.0.2.1", 500), Pe("192.0.2.2", 100)]
    elected = elect(HIGHEST_PREFERENCE, pes, range(1, 4001), opposite=bytes(2000) + b"\1" * 2000)
    assert elected == [(0, 1)] * 2000 + [(1, 0)] * 2000


def test_more_than_64_pes_are_refused():
    pes = [Pe(f"192.0.2.{host}") for host in range(65)]
    with pytest.raises(InputError, match=r"00:11:22:33:44:55:66:77:88:99 has 65 PEs; at most 64"):
        elect(HRW, pes, [1])
    with pytest.raises(InputError, match="65 PEs"):
        core.elect_port(MODULO, ESI, packed(pes))


def test_masks_need_no_alignment(path):
    masks = bytearray(b"x" + array("Q", [0b010] * 40).tobytes())
    del masks[0]  # CPython moves the start of the buffer rather than its contents
    tags = array("I", range(1, 41)).tobytes()
    core.mark(masks, tags, tags, 1)
    for algorithm in ALGORITHMS:
        elected = core.elect(algorithm, ESI, packed(THREE), tags, core.tag_digests(tags), masks)
        assert elected == (b"\1" * 40, b"\xff" * 40)


def test_the_portable_path_is_always_there_and_an_unknown_one_is_refused():
    assert core.paths()[-1] == "portable"
    with pytest.raises(InputError, match=r"'mmx'.*portable"):
        core.use_path("mmx")
