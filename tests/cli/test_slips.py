"""Repeated options, a state directory that is of no use, and Ctrl-C."""

import signal
import subprocess
import time

import pytest

from support.process import COMMAND, ROOT, run
from support.routes import ESI, PE1

ELECT = ("elect", "--esi", ESI, "--algorithm", "hrw", "--tags", "1-4", "--pe", PE1)


def test_an_option_may_be_repeated_only_with_the_same_value():
    assert run(*ELECT, "--algorithm", "hrw").returncode == 0
    done = run(*ELECT, "--algorithm", "modulo")
    assert (done.returncode, done.stderr) == (2, "evpn-df: --algorithm is given 2 times: give it once\n")


def test_a_wrappers_address_may_be_overridden_and_that_is_said():
    done = run("status", "--agent", "unix:/nonexistent/a", "--agent", "unix:/nonexistent/b")
    assert "only the last counts, unix:/nonexistent/b" in done.stderr
    assert "no agent answers at unix:/nonexistent/b" in done.stderr


@pytest.mark.parametrize(
    ("directory", "problem"),
    [
        ("file", "is not a directory"),
        ("file/state", "cannot be created"),
        ("/proc/state", "cannot be created"),
    ],
)
def test_check_notices_a_state_directory_that_cannot_be_used(tmp_path, directory, problem):
    (tmp_path / "file").touch()
    (config := tmp_path / "agent.toml").write_text(f'state_dir = "{directory}"')
    done = run("check", config)
    assert (done.returncode, "state_dir" in done.stderr, problem in done.stderr) == (2, True, True)


def test_check_creates_nothing(tmp_path):
    (config := tmp_path / "agent.toml").write_text('state_dir = "new/state"')
    assert run("check", config).returncode == 0
    assert list(tmp_path.iterdir()) == [config]


def _handles_ctrl_c(pid):
    """Whether the interpreter has started, and come as far as our first import of a library."""
    with open(f"/proc/{pid}/maps") as maps:
        return "msgspec" in maps.read()


@pytest.mark.parametrize(
    ("arguments", "delay"),
    [
        (("replay", "-"), 0),
        (("replay", "-"), 0.5),
        (("audit", "-"), 0.05),
        (("demo",), 0.1),
        (("demo",), 1),
        (("serve", "--grpc", "127.0.0.1:0", "--config", ROOT / "examples/two-vendors/fabric.toml"), 0.05),
    ],
)
def test_ctrl_c_prints_no_traceback(arguments, delay):
    with subprocess.Popen(
        [COMMAND, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
    ) as process:
        while not _handles_ctrl_c(process.pid):
            time.sleep(0.005)
        time.sleep(delay)
        process.send_signal(signal.SIGINT)
        errors = process.stderr.read().decode()
    assert (process.returncode in (0, 130), "Traceback" in errors) == (True, False), errors
