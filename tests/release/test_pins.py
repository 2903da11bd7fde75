"""Every release still holds: see "Releases" in docs/building.md. `buf breaking` holds the gRPC API."""

import shutil
from pathlib import Path

import pytest

from evpn_df._model.config.agent import load_config
from evpn_df._model.config.document import read_document
from evpn_df._simulation.run import simulate
from evpn_df._simulation.scenario import Scenario
from release import sessions, surface


@pytest.fixture(params=sorted(Path(__file__).parent.glob("[0-9]*")), ids=lambda path: path.name)
def pins(request):
    return request.param


def assert_holds(pinned, present):
    facts = dict.fromkeys(pinned.read_text().splitlines())
    assert facts
    assert surface.broken(facts, set(present)) == []


@pytest.mark.parametrize("part", ["python", "commands", "configuration"])
def test_names_arguments_and_defaults(pins, part):
    assert_holds(pins / f"{part}.txt", getattr(surface, part)())


def test_the_json_of_commands_that_read_files(pins):
    assert_holds(pins / "offline-json.txt", sessions.offline_json(pins))


def test_the_json_and_the_metrics_of_a_running_agent(pins, tmp_path):
    assert_holds(pins / "live-json.txt", sessions.live_json(pins, tmp_path / "state"))


def test_its_state_directory_opens_whole(pins, tmp_path):
    assert_holds(pins / "state.txt", sessions.kept(pins, shutil.copytree(pins / "state", tmp_path / "state")))


def test_its_examples_load_and_its_scenarios_end_as_they_expect(pins):
    files = list(pins.glob("examples/**/*.toml"))
    assert files
    for path in files:
        if path.parent.name == "scenarios":
            assert [each for each in simulate(read_document(path, Scenario)).checks if not each.met] == [], (
                path
            )
        else:
            assert load_config(path).warnings() == [], path


@pytest.mark.parametrize(
    ("present", "holds"),
    [
        (["a", "a is at most 9", "b"], True),
        (["a", "a is at most 10"], True),
        (["a"], True),
        (["a", "a is at most 8"], False),
        (["a", "a is at most 9", "a is at least 1"], False),
        (["a", "b", "b is at least 1"], True),
        (["b"], False),
    ],
)
def test_additions_and_wider_bounds_pass_and_nothing_else(present, holds):
    assert (surface.broken(["a", "a is at most 9"], present) == []) == holds
