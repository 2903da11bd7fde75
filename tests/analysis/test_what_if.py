import json
from collections import Counter

import pytest

from evpn_df import Pe
from evpn_df._analysis.comparison import compare
from evpn_df._analysis.what_if import Supposition, suppose
from evpn_df._model.df_election import BANDWIDTH, PORT_ACTIVE, Algorithm
from evpn_df._model.events import AcState
from evpn_df._model.tags import TagSet
from support import reference
from support.process import FABRIC
from support.questions import TWO_VENDORS, ask, ask_json, refusal, situation
from support.routes import ESI, PE1, PE2, PE3, PE4, Bench, attached, config, es, pe_config

HIGHEST = "highest-preference"
CHECKPOINTS = json.loads((FABRIC / "expected.json").read_text())["checkpoints"]


def observing(*routes, tags="1-6", toml=""):
    return Bench(config(f'tags = "{tags}"\n{toml}')).send(*routes)


def what_if(bench, **supposition):
    before = bench.engine.checkpoint(), bench.engine.states()
    effect = suppose(situation(bench), Supposition(**supposition))
    assert (bench.engine.checkpoint(), bench.engine.states()) == before
    return effect


def moved(effect):
    return [(move.old_df, move.new_df, move.tags) for each in effect.segments for move in each.moves]


def test_a_supposed_failure_moves_what_frr_moved_when_it_happened():
    before, after = CHECKPOINTS[-2:]
    effect = ask_json(
        "what-if", FABRIC / "rr2.bmp", "--until", before["time"], "--tags", 100, "--fail", "192.0.2.10"
    )
    assert {each["esi"]: [each["moves"][0]["new_df"]] for each in effect["segments"]} == {
        esi: df for esi, df in after["df"].items() if df != before["df"][esi]
    }
    for when, checkpoint in (("before", before), ("after", after)):
        loads = Counter(pe for (pe,) in checkpoint["df"].values())
        assert {each["pe"]: each[when] for each in effect["load"] if each[when]} == loads


def test_rfc_8584s_example_of_a_pe_leaving():
    effect = what_if(observing(es(PE1), es(PE2), es(PE3), tags="999-1001"), failed=[PE3])
    assert moved(effect) == [(PE1, PE2, "999"), (PE2, PE1, "1000"), (PE3, PE2, "1001")]


def test_rfc_9785s_example_of_a_preference_change():
    bench = observing(es(PE1, HIGHEST, 100), es(PE2, HIGHEST, 200), es(PE3, HIGHEST, 300))
    assert moved(what_if(bench, preferences={PE3: 50})) == [(PE3, PE2, "1-6")]


def test_tags_that_only_the_failed_pe_has_are_left_with_no_df():
    effect = what_if(observing(*attached(PE1, [1, 2]), *attached(PE2, range(1, 7))), failed=[PE2])
    assert (effect.segments[0].no_df_tags, effect.no_df_before, effect.no_df_after) == ("3-6", 0, 4)
    assert [(each.kind, each.tags) for each in effect.findings] == [("no-df", "3-6")]


def test_failing_every_pe_leaves_every_tag_with_no_df():
    effect = what_if(observing(es(PE1, "hrw"), es(PE2, "hrw")), failed=[PE1, PE2])
    assert [(each.algorithm_after, each.no_df_tags) for each in effect.segments] == [("hrw", "1-6")]


def test_an_added_pe_signals_what_the_others_do_and_has_every_circuit():
    effect = what_if(observing(*attached(PE1, [1, 2, 3, 4]), tags="1-5"), added=[Pe(PE2)])
    assert (moved(effect), effect.findings) == ([(PE1, PE2, "1,3"), (None, PE2, "5")], [])


def test_an_added_pe_without_the_community_forces_modulo():
    effect = what_if(observing(es(PE1, HIGHEST)), added=[Pe(PE2, algorithm="none")])
    assert (effect.segments[0].algorithm_after, effect.findings[0].kind) == ("modulo", "algorithm-mismatch")


@pytest.mark.parametrize(("dont_preempt", "expected"), [(False, [(PE2, PE3, "1-6")]), (True, [])])
def test_an_added_pe_with_dp_does_not_preempt(dont_preempt, expected):
    bench = observing(es(PE1, HIGHEST, 100, dp=True), es(PE2, HIGHEST, 200, dp=True))
    effect = what_if(bench, added=[Pe(PE3, 300, dont_preempt)])
    assert (moved(effect), len(effect.notes)) == (expected, dont_preempt)


def test_switching_to_hrw_gives_the_rfcs_shares():
    effect = what_if(observing(es(PE1), es(PE2, None), es(PE3), tags="1-4094"), algorithm=Algorithm.HRW)
    assert [each.after for each in effect.load] == [1400, 1388, 1306]


def test_a_port_active_segment_moves_as_a_whole():
    bench = observing(*(es(pe, bits=PORT_ACTIVE) for pe in (PE1, PE2, PE3)))
    assert moved(what_if(bench, added=[Pe(PE4)])) == [(PE1, PE3, "1-6")]


def test_a_router_without_the_algorithm_does_not_switch():
    bench = observing(es(PE1, HIGHEST), es(PE2, HIGHEST), toml=f'[[pe]]\naddress = "{PE2}"\nprofile = "frr"')
    effect = what_if(bench, algorithm=Algorithm.HRW)
    assert (effect.segments[0].no_df_tags, "its profile lacks hrw" in effect.notes[0]) == ("1,3,5", True)


def test_the_local_pe_cannot_take_over_on_a_circuit_that_is_down():
    bench = Bench(pe_config(tags="1-4")).send(es(PE2), AcState(ESI, TagSet.parse("3"), False)).wait(3)
    assert what_if(bench, failed=[PE2]).segments[0].no_df_tags == "3"


def test_what_has_no_effect_or_is_not_known_is_said():
    assert "has no preference" in what_if(observing(es(PE1), es(PE2)), preferences={PE1: 5}).notes[0]
    effect = what_if(observing(es(PE1, bits=BANDWIDTH), es(PE2, bits=BANDWIDTH)), failed=[PE1])
    assert (effect.no_df_after, "not implemented" in effect.notes[0]) == (0, True)


def test_the_comparison_agrees_with_the_reference():
    pes = [reference.Pe(pe, preference) for pe, preference in ((PE1, 20), (PE2, 30), (PE3, 10), (PE4, 20))]
    bench = observing(*(es(pe.address, HIGHEST, pe.preference) for pe in pes), tags="1-200")
    octets, tags = bytes.fromhex(ESI.replace(":", "")), range(1, 201)
    scores = compare(situation(bench)).algorithms
    for algorithm, score in zip((reference.HIGHEST_PREFERENCE, *range(4)), scores, strict=True):
        whole = [reference.elect(algorithm, octets, pes, tag)[0] for tag in tags]
        assert score.imbalance == max(Counter(whole).values()) / 50
        for failed, ours in enumerate(score.pes):
            after = [reference.elect(algorithm, octets, pes, tag, {0, 1, 2, 3} - {failed})[0] for tag in tags]
            left = [old for old, new in zip(whole, after, strict=True) if old != new]
            assert (ours.load, ours.moved, ours.moved_needlessly, ours.no_df) == (
                whole.count(failed),
                len(left),
                len(left) - left.count(failed),
                0,
            )


def test_the_comparison_counts_the_tags_that_a_failure_would_lose():
    present = compare(situation(observing(*attached(PE1, [1, 2]), *attached(PE2, range(1, 7))))).algorithms[0]
    assert [each.no_df for each in present.pes] == [0, 4]


def test_only_a_new_finding_fails():
    assert ask("what-if", *TWO_VENDORS, "--preference", f"{PE1}=300", "--fail-on-findings").exit_code == 0
    assert ask("what-if", *TWO_VENDORS, "--algorithm", "modulo", "--fail-on-findings").exit_code == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "give either --compare, or"),
        (("--compare", "--fail", PE1), "give either --compare, or"),
        (("--fail", PE3), f"{PE3} is a candidate on none of the segments: their PEs are {PE1}, {PE2}"),
        (("--add", PE1), "on every segment already"),
        (("--add", PE3, "--add", f"{PE3},dp"), "added twice"),
        (("--add", f"{PE3},profile=eos"), "is not a profile"),
        (("--preference", f"{PE1}=65536"), "is not ADDRESS=N"),
        (("--fail", PE1, "--esi", ESI), "there is no segment"),
    ],
)
def test_bad_input(arguments, message):
    assert message in refusal("what-if", *TWO_VENDORS, *arguments)
