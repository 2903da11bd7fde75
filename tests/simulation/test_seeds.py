"""Random histories of faults, and that the check of them is worth something."""

import json
import re
import tomllib
from pathlib import Path

import pytest

from evpn_df._model.errors import InputError
from evpn_df._simulation.campaign import check_seeds
from evpn_df._simulation.scenario import Action
from evpn_df._simulation.seeds import draw
from evpn_df._simulation.shrinking import scenario_text
from support.process import run
from support.removals import REMOVALS, fails
from support.scenarios import EXAMPLES, impacts, simulated

SEEDS = range(1, 301)


def caught_by(rule):
    """The first seed that failed without the rule, shrunk."""
    name = re.sub(r"\W+", "-", rule).lower()
    return tomllib.loads((Path(__file__).parent / "removals" / f"{name}.toml").read_text())


def test_a_few_hundred_seeds_keep_the_invariants(tmp_path):
    campaign = check_seeds(SEEDS, tmp_path)
    assert (campaign.seeds, campaign.failures) == (len(SEEDS), ())


def test_they_draw_every_fault_and_every_kind_of_pe():
    tables = list(map(draw, SEEDS))
    assert {event["action"] for each in tables for event in each["event"]} == set(Action) - {"link-standby"}
    assert {(len(each["pe"]), len(each["reflector"])) for each in tables} == {
        (pes, reflectors) for pes in (2, 3, 4, 5) for reflectors in (1, 2)
    }
    segments = [segment for each in tables for segment in each["segment"]]
    assert len({each["algorithm"] for each in segments}) == 4
    assert all(any(each.get(key) for each in segments) for key in ("ac_df", "port_active", "fast_recovery"))


@pytest.mark.parametrize("rule", REMOVALS)
def test_the_check_catches_the_removal_of_a_rule(rule):
    table = caught_by(rule)
    with REMOVALS[rule]:
        assert fails(table)
    assert not fails(table)


def test_a_seed_and_its_file_give_the_same_history():
    table = draw(7)
    assert simulated(tomllib.loads(scenario_text(table))) == simulated(draw(7))


def test_a_seed_that_fails_is_shrunk_to_a_file_that_fails(tmp_path):
    with REMOVALS["4: a table replaces link states"]:
        seed = next(each for each in SEEDS if fails(draw(each)))
        (failure,) = check_seeds(range(seed, seed + 1), tmp_path).failures
        file = Path(failure.file)
        assert tuple(each for each in simulated(file).checks if not each.met) == failure.checks != ()
    assert len(file.read_text()) < len(scenario_text(draw(seed))) / 1.5
    assert run("simulate", file).returncode == 0


def test_the_command_checks_a_range_of_seeds():
    done = run("simulate", "--seeds", "5-7", "--json")
    assert (done.returncode, json.loads(done.stdout)["seeds"]) == (0, 3)
    refused = run("simulate", "--seeds", "7-5")
    assert (refused.returncode, "no range of seeds" in refused.stderr) == (2, True)


def test_a_reflector_that_restarts_empty_moves_nothing():
    assert impacts(simulated(EXAMPLES / "reflector-restart.toml"), 20) == {}


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"reflector": []}, r"event\[1\]: agent-kill needs a scenario with a \[\[reflector\]\]"),
        ({"event": [{"at": 1, "pe": "pe1", "action": "agent-kill"}]}, "the key 'duration' is missing"),
        ({"event": [{"at": 1, "action": "link-down"}]}, "the key 'pe' is missing"),
        ({"event": [{"at": 1, "action": "reflector-down", "reflector": "x"}]}, "the reflectors are rr1"),
        ({"event": [{"at": 1, "action": "reflector-down", "reflector": "rr1", "pe": "pe1"}]}, "takes no pe"),
    ],
)
def test_a_slip_in_a_scenario_is_named(change, error):
    table = draw(1) | {"event": [{"at": 1, "pe": "pe1", "action": "agent-kill", "duration": 1}]}
    with pytest.raises(InputError, match=error):
        simulated(table | change)


@pytest.mark.parametrize(
    "file", sorted((Path(__file__).parent / "found").iterdir()), ids=lambda path: path.stem
)
def test_what_seeds_have_found_stays_mended(file):
    assert [each.found for each in simulated(file).checks if not each.met] == []
