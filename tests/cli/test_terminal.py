"""What every command does with help, pipes, terminals and slips of the hand."""

import os
import subprocess

import pytest

from support.process import COMMAND, ROOT, on_terminal, run
from support.routes import ESI, PE1, PE2

RECORDING = ROOT / "examples" / "frr-reflector.bmp"
ELECT = ("elect", "--esi", ESI, "--algorithm", "hrw", "--tags", "1-4", "--pe", PE1)


def into(stdout, *arguments):
    done = subprocess.run(
        [COMMAND, *arguments], stdout=stdout, stderr=subprocess.PIPE, text=True, timeout=120, check=False
    )
    return done.returncode, done.stderr


def test_each_command_has_a_whole_sentence_in_the_help():
    listed = run("--help").stdout.partition("Commands:\n")[2].partition("\n\n")[0].splitlines()
    assert len(listed) >= 18
    assert all(line.endswith(".") and not line.endswith("...") for line in listed)
    assert run("replay", "--help").stdout.startswith("Usage: evpn-df replay [OPTIONS] FILE...\n")


@pytest.mark.parametrize("arguments", [ELECT, ("replay", RECORDING), ("generate", "-", "--format", "bmp")])
def test_a_reader_that_has_gone_is_no_failed_check(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        assert into(pipe, *arguments) == (141, "")


def test_a_full_disk_is_one_message():
    with open("/dev/full", "w") as full:
        assert into(full, *ELECT) == (2, "evpn-df: No space left on device\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*ELECT, "--tags=7"), "--tags is given 2 times: give it once, as one list"),
        ((*ELECT, "--esi", ESI[:-1] + "8"), "--esi is given 2 times"),
        (("explain", ESI, RECORDING, "100"), "right after the ESI"),
        (("show", "--agent", "unix:/nonexistent", "--tag", "zz"), "--tag: 'zz' is not a tag"),
    ],
)
def test_a_slip_is_named(arguments, message):
    done = run(*arguments)
    assert (done.returncode, done.stdout, message in done.stderr) == (2, "", True), done.stderr


def test_a_preference_that_the_algorithm_ignores_is_pointed_out():
    done = run(*ELECT, "--pe", f"{PE2},preference=5")
    assert (done.returncode, f"{PE2}: preference and dp have no effect" in done.stderr) == (0, True)
    assert not run(*ELECT, "--pe", f"{PE2},preference=5,algorithm=highest-preference").stderr


def test_causes_and_findings_fit_the_terminal():
    changes = on_terminal(80, "replay", RECORDING, "--tags", "100")
    findings = on_terminal(80, *ELECT, "--pe", f"{PE2},profile=frr")
    assert "    BGP peer 192.0.2.10 went down" in changes
    assert "Findings" in findings
    assert max(map(len, changes + findings)) <= 80


def test_a_long_state_ends_with_totals_and_a_replay_with_its_count(tmp_path):
    run("generate", tmp_path / "fabric.bmp", "--segments", 30)
    lines = subprocess.check_output(
        [COMMAND, "replay", tmp_path / "fabric.bmp"], stderr=subprocess.STDOUT, text=True, timeout=120
    ).splitlines()
    assert "30 segments on 2 PEs: 0 with a finding, 0 stale." in lines[-7:]
    assert lines[-1].startswith("Read ")
