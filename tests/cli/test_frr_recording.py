"""A recorded FRR fabric. The expected DFs are those that FRR itself chose."""

import itertools
import json
import socket

import pytest
from typer.testing import CliRunner

from evpn_df._cli.main import app
from support.process import FABRIC, eventually, free_port, run, run_json, serving

EXPECTED = json.loads((FABRIC / "expected.json").read_text())
CHECKPOINTS = EXPECTED["checkpoints"]
PE1 = EXPECTED["pes"]["pe1"]


@pytest.fixture
def options(tmp_path):
    """The options for reading a router's recording: as an observer, or for `pe1` as that PE."""
    segments = "".join(
        f'[[segment]]\nesi = "{esi}"\nalgorithm = "highest-preference"\npreference = {preference}\n'
        for esi, preference in EXPECTED["pe1_preference"].items()
    )
    (tmp_path / "pe1.toml").write_text(f'[local]\naddress = "{PE1}"\n{segments}')
    return lambda name: [
        "--tags",
        "100",
        *(["--config", str(tmp_path / "pe1.toml")] * name.startswith("pe1")),
    ]


def replayed(*arguments):
    done = CliRunner().invoke(app, ["replay", *map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)["segments"]


def verdict(segments):
    for segment in segments:
        if "local" in segment:
            assert (segment["local"]["df_tags"] == "100") == (segment["elections"][0]["df"] == PE1)
    return {segment["esi"]: [each["df"] for each in segment["elections"]] for segment in segments}


@pytest.mark.parametrize("name", ["rr2.bmp", "pe1.bmp", "rr2.mrt", "rr2-bgp.pcap", "rr2-bmp.pcap"])
def test_every_checkpoint_by_time(options, name):
    found = [
        verdict(replayed(FABRIC / name, *options(name), "--until", each["time"])) for each in CHECKPOINTS
    ]
    assert found == [each["df"] for each in CHECKPOINTS]


@pytest.mark.parametrize("router", ["rr2", "pe1"])
def test_every_checkpoint_by_length(options, tmp_path, router):
    for checkpoint in CHECKPOINTS:
        (tmp_path / "cut").write_bytes(
            (FABRIC / f"{router}.bmp").read_bytes()[: checkpoint["bmp_bytes"][router]]
        )
        assert verdict(replayed(tmp_path / "cut", *options(router))) == checkpoint["df"]


@pytest.mark.parametrize("router", ["rr2", "pe1"])
def test_every_checkpoint_in_a_running_agent(options, tmp_path, router):
    recording, port, sent = (FABRIC / f"{router}.bmp").read_bytes(), free_port(), 0

    def essentials(segments):
        return [(each["candidates"], [election["df"] for election in each["elections"]]) for each in segments]

    with (
        serving("--bmp", f"127.0.0.1:{port}", *options(router)) as agent,
        socket.create_connection(("127.0.0.1", port)) as connection,
    ):

        def live():
            return [
                (list(each.candidates), [e.df for e in each.elections])
                for each in agent.client.list_segments()
            ]

        for checkpoint in CHECKPOINTS:
            connection.sendall(recording[sent : (sent := checkpoint["bmp_bytes"][router])])
            # The replay's candidates tell when the agent has caught up, since some faults move no DF.
            (tmp_path / "cut").write_bytes(recording[:sent])
            eventually(live, essentials(replayed(tmp_path / "cut", *options(router))))
            assert [dfs for _, dfs in live()] == list(checkpoint["df"].values())
        shown = run_json("show", "--agent", agent.address)["segments"]
    assert shown == replayed(tmp_path / "cut", *options(router))


def test_replay_tells_what_changed_when_and_why():
    done = run("replay", FABRIC / "rr2.bmp", "--tags", "100", "--detail")
    lines = done.stdout.splitlines()
    (killed,) = [
        at for at, line in enumerate(lines) if ":04:00:00:00:01  BGP peer 192.0.2.10 went down" in line
    ]
    assert lines[killed].startswith("2026-12-21T03:19:1")
    assert lines[killed + 1].split() == ["DF", "192.0.2.10", "->", "192.0.2.33", "tag", "100"]
    assert done.stderr.startswith("Read ")


def test_replay_lists_the_changes_in_json_unless_asked_not_to():
    last = run_json("replay", FABRIC / "rr2.bmp", "--tags", "100")["changes"][-1]
    assert last["moves"] == [{"old_df": "192.0.2.10", "new_df": "192.0.2.33", "tags": "100", "count": 1}]
    assert list(run_json("replay", FABRIC / "rr2.bmp", "--final")) == ["segments", "findings"]


def test_the_demo_shows_frrs_failovers():
    done = run("demo")
    moves = [
        line.split()[1:4:2] for line in done.stdout.splitlines() if " -> " in line and "none" not in line
    ]
    by_frr = [
        [before["df"][esi][0], after["df"][esi][0]]
        for before, after in itertools.pairwise(CHECKPOINTS)
        for esi in after["df"]
        if before["df"][esi] != after["df"][esi]
    ]
    assert (done.returncode, done.stderr, moves) == (0, "", by_frr)
