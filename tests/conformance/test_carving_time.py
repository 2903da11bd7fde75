"""The Service Carving Time of RFC 9722, on one PE. Several PEs are in the cases."""

from datetime import UTC, datetime

import pytest

from evpn_df._engine.engine import Engine
from evpn_df._model.attributes import Attributes
from evpn_df._model.df_election import TIME_SYNC
from evpn_df._model.events import ClockOffset, Link, Restarted, SegmentLink
from support.process import run_json
from support.routes import ESI, PE1, PE2, Bench, es, pe_config

NTP_EPOCH = datetime(1900, 1, 1, tzinfo=UTC).timestamp()
NEW_YEAR = datetime(2026, 1, 1, tzinfo=UTC).timestamp()
ROLLOVER = NTP_EPOCH + 2**32
FAST = "fast_recovery = true"
ALL, EVEN = "1-10", "2,4,6,8,10"


def recovering(unix_time, algorithm="modulo"):
    seconds, fraction = divmod(unix_time - NTP_EPOCH, 1)
    octets = b"\x06\x0f" + (int(seconds) % 2**32).to_bytes(4) + int(fraction * 65536).to_bytes(2)
    return es(
        PE2, algorithm, bits=TIME_SYNC, carving_time=Attributes.from_communities(PE2, octets).carving_time
    )


def running(now=NEW_YEAR, rest=""):
    return Bench(pe_config(FAST, rest), now - 10).wait(10)


def own_carving_times(bench):
    communities = bench.engine.state(ESI).local.advertised.es_route.attributes.communities()
    return [each.hex() for each in communities if each[:2] == b"\x06\x0f"]


@pytest.mark.parametrize(
    ("now", "octets"), [(NEW_YEAR + 0.5, "060fed0037838000"), (ROLLOVER - 1, "060f000000020000")]
)
def test_a_recovering_pe_advertises_the_end_of_its_wait(now, octets):
    assert own_carving_times(Bench(pe_config(FAST), now)) == [octets]


def test_it_is_off_by_default():
    bench = Bench(pe_config(), NEW_YEAR).wait(3).send(recovering(NEW_YEAR + 5))
    assert (own_carving_times(bench), bench.local.df_tags) == ([], EVEN)


@pytest.mark.parametrize(
    "now", [NEW_YEAR, ROLLOVER - 1, ROLLOVER + 1], ids=["2026", "across 2036", "after 2036"]
)
def test_tags_are_released_one_skew_early_and_move_at_the_carving_time(now):
    bench = running(now, "[timers]\nskew = 0.25").send(recovering(now + 2))
    assert (bench.wait(1.625).local.df_tags, bench.local.waiting_for) == (ALL, "carving-time")
    assert (bench.wait(0.125).local.df_tags, bench.dfs[1]) == (EVEN, None)
    assert (bench.wait(0.25).dfs[1], bench.local.state) == (PE2, "DF_DONE")


@pytest.mark.parametrize(
    ("ahead", "valid"), [(-0.001, False), (0, True), (3.01, True), (3.011, False), (1e9, False)]
)
def test_a_time_in_the_past_or_beyond_the_wait_timer_is_discarded(ahead, valid):
    bench = running().send(recovering(NEW_YEAR + ahead))
    discarded = any("discarded" in cause.message for cause in bench.changes[-1].causes)
    assert (discarded, bench.local.df_tags) == (not valid, ALL if valid and ahead else EVEN)


def preferring(preference, time=None):
    carving_time = time and recovering(time).attributes.carving_time
    return es(PE2, "highest-preference", preference, bits=TIME_SYNC, carving_time=carving_time)


@pytest.mark.parametrize(
    ("old", "new", "before", "in_the_skew", "after"),
    [(200, 300, "", "", ""), (200, 200, "", "", ""), (200, 50, "", "", ALL), (50, 200, ALL, "", "")],
)
def test_a_running_pe_that_sends_a_time_counts_as_before_until_then(old, new, before, in_the_skew, after):
    config = pe_config(f'algorithm = "highest-preference"\npreference = 100\n{FAST}', "[timers]\nskew = 0.25")
    bench = Bench(config, NEW_YEAR - 10).send(preferring(old)).wait(10).send(preferring(new, NEW_YEAR + 1))
    assert bench.local.df_tags == before
    bench.send(preferring(new, NEW_YEAR + 2))
    bench.engine = Engine.restore(bench.engine.checkpoint())
    assert [bench.wait(seconds).local.df_tags for seconds in (1.625, 0.25, 0.125)] == [
        before,
        in_the_skew,
        after,
    ]


def test_the_wall_clock_counts_and_not_the_engines():
    bench = running(100).send(ClockOffset(NEW_YEAR - 100)).send(recovering(NEW_YEAR + 2))
    assert bench.engine.deadline() == pytest.approx(101.99)
    bench.send(SegmentLink(ESI, Link.DOWN), SegmentLink(ESI, Link.UP))
    assert own_carving_times(bench) == ["060fed0037830000"]


@pytest.mark.parametrize("ahead", [-100, 1])
def test_anothers_time_never_cuts_the_own_wait_short(ahead):
    bench = Bench(pe_config(FAST), NEW_YEAR).send(recovering(NEW_YEAR + ahead))
    assert (bench.wait(2.875).local.df_tags, bench.wait(0.125).local.df_tags) == ("", EVEN)


def test_a_wait_that_starts_afresh_gets_a_new_carving_time():
    bench = Bench(pe_config(FAST), NEW_YEAR).wait(1).send(Restarted())
    assert (bench.engine.deadline(), own_carving_times(bench)) == (NEW_YEAR + 4, ["060fed0037840000"])


@pytest.mark.parametrize(("strict", "algorithm"), [("false", "hrw"), ("true", "modulo")])
def test_a_missing_t_bit_is_a_mismatch_only_in_strict_mode(strict, algorithm):
    bench = Bench(
        pe_config(f'algorithm = "hrw"\n{FAST}', f"[compatibility]\nstrict_fast_recovery = {strict}")
    )
    assert (bench.send(es(PE2, "hrw")).segment().algorithm, bench.findings) == (
        algorithm,
        ["capability-mismatch"],
    )


def test_elect_takes_the_t_and_p_bits():
    options = "--esi", ESI, "--algorithm", "hrw", "--port-active", "--pe", PE1, "--pe", PE2
    (segment,) = run_json("elect", *options, "--fast-recovery")["segments"]
    assert segment["capabilities"] == ["fast-recovery", "port-active"]
    assert segment["elections"] == [{"df": PE2, "bdf": PE1, "tags": "1-4094"}]
