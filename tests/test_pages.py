"""The commands on the pages run as written, and print what the pages show."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess

import pytest

from evpn_df._model.config.agent import load_config
from support.process import FABRIC, ROOT, run, run_json, serving

FILES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The page on simulation has tests of its own.
PAGES = [path.read_text() for path in FILES if path.stem != "simulation"]
SESSIONS = [
    each for page in PAGES for each in re.findall(r"```console\n\$ evpn-df (.*?)\n(.*?)```", page, re.S)
]


@pytest.mark.parametrize(("command", "shown"), SESSIONS, ids=[each.split()[0] for each, _ in SESSIONS])
def test_a_command_prints_what_its_page_shows(command, shown):
    done = run(*shlex.split(command), cwd=ROOT)
    assert done.returncode == ("FAILED" in shown), done.stderr
    # A page wraps long lines as a terminal does, and "..." stands for what it leaves out.
    pattern = ".*".join(re.escape(" ".join(part.split())) for part in shown.split("..."))
    assert re.fullmatch(pattern, " ".join(done.stdout.split())), done.stdout


def test_every_command_on_the_pages_is_run():
    assert len(SESSIONS) == sum(page.count("\n$ ") for page in PAGES) > 0


def blocks(name, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / f"{name}.md").read_text(), re.S)
    assert found
    return found


@pytest.mark.parametrize("name", ["bgp", "gnmi", "linux", "security", "vendors"])
def test_the_configurations_on_a_page_load(name, tmp_path):
    for toml in blocks(name, "toml"):
        (tmp_path / "agent.toml").write_text(toml)
        assert load_config(tmp_path / "agent.toml") != load_config(None)


def test_the_programs_on_the_api_page_pass_their_own_checks():
    with serving("--tags", "1-4") as agent:
        for program in blocks("api", "python"):
            assert "assert " in program
            exec(program.replace("127.0.0.1:8584", agent.address), {})


def messages(lines):
    """grpcurl prints each as indented JSON."""
    text = ""
    for line in lines:
        text += line
        if line == "}\n":
            yield json.loads(text)
            text = ""


@pytest.mark.skipif(not shutil.which("grpcurl"), reason="grpcurl is not on PATH")
def test_the_grpcurl_lines_publish_watch_and_drain(tmp_path):
    (tmp_path / "pe.toml").write_text(blocks("api", "toml")[0])
    with serving("--config", tmp_path / "pe.toml") as agent:
        watch, change = (each.replace("127.0.0.1:8584", agent.address) for each in blocks("api", "sh"))
        with subprocess.Popen(
            ["timeout", "60", "sh", "-c", watch], stdout=subprocess.PIPE, text=True, process_group=0
        ) as watching:
            try:
                responses = messages(watching.stdout)
                next(each for each in responses if each["phase"] == "PHASE_SYNCED")
                answers = subprocess.check_output(["sh", "-ec", change], text=True, timeout=60)
                updates = (update for each in responses for update in each["updates"])
                move = next(update["moves"] for update in updates if "moves" in update)
            finally:
                os.killpg(watching.pid, signal.SIGTERM)
    published, drained = messages(answers.splitlines(keepends=True))
    assert (published["accepted"], drained) == (1, {"segment_count": 1})
    assert move == [{"old_df": "192.0.2.1", "new_df": "192.0.2.2", "tags": "1-4", "count": 4}]


def test_the_json_lines_example_replays(tmp_path):
    (tmp_path / "events").write_text(blocks("recordings", "json")[0])
    changes = run_json("replay", tmp_path / "events")["changes"]
    assert [change["candidates"] for change in changes] == [["192.0.2.1", "192.0.2.2"], ["192.0.2.1"]]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_links_lead_somewhere(path):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", path.read_text()):
        target = path.parent / name if name else path
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_example_recording_is_the_one_that_frrs_verdicts_were_taken_with():
    assert (ROOT / "examples/frr-reflector.bmp").read_bytes() == (FABRIC / "rr2.bmp").read_bytes()
