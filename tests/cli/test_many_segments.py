"""A fabric of 500 named segments on ten pairs of PEs, as people read it."""

import json
import re
import subprocess
import threading
import time
import urllib.request

import pytest

from evpn_df.v1.feed_pb2 import Event
from support.messages import ad, es, numbered_esi
from support.pages import joins, leaves, recording
from support.process import COMMAND, eventually, free_port, on_terminal, run, run_json, serving

ESIS = [numbered_esi(number) for number in range(1, 501)]
ODD = ESIS[497]
"""Its second PE signals another algorithm."""


def pes(number):
    return f"10.0.0.{number % 10 * 2 + 1}", f"10.0.0.{number % 10 * 2 + 2}"


def algorithm(esi, position):
    return "hrw" if (esi, position) == (ODD, 1) else "modulo"


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    path = tmp_path_factory.mktemp("fabric") / "fabric.toml"
    tables = [f'[[pe]]\naddress = "10.0.0.{number}"\nname = "leaf{number}"' for number in range(1, 21)]
    tables += (
        f'[[segment]]\nesi = "{esi}"\nname = "rack{at % 10}-srv{at // 10}"' for at, esi in enumerate(ESIS)
    )
    path.write_text("\n".join(('tags = "1-10"', *tables)))
    return path


@pytest.fixture(scope="module")
def incident(config):
    """leaf1 fails and returns, and meanwhile leaf2 loses three of the same segments for a while."""
    events = [
        joins((500 * position + at) / 400, pes(at)[position], esi, algorithm(esi, position))
        for position in (0, 1)
        for at, esi in enumerate(ESIS)
    ]
    events += (leaves(20 + at / 100, "10.0.0.1", esi) for at, esi in enumerate(ESIS[::10]))
    events += (leaves(30, "10.0.0.2", esi) for esi in ESIS[:30:10])
    events += (joins(42, "10.0.0.2", esi) for esi in ESIS[:30:10])
    events += (joins(60, "10.0.0.1", esi) for esi in ESIS[::10])
    return recording(config.parent, events), "--config", config


def entries(text):
    return [line[26:] for line in text.splitlines() if line.startswith("2026-")]


def test_a_replay_tells_each_cause_once(incident):
    text = run("replay", *incident).stdout
    # Under modulo, each of two PEs has five of ten tags.
    assert entries(text) == [
        "started with 500 segments",
        "loaded 500 segments from api:file, over 2.5 s",
        "leaf1 (10.0.0.1) left 50 segments: 250 tags moved, over 0.5 s",
        "leaf2 (10.0.0.2) left 3 segments: 30 tags moved",
        "leaf2 (10.0.0.2) joined 3 segments: 30 tags moved",
        "leaf1 (10.0.0.1) joined 50 segments: 250 tags moved",
    ]
    loaded, outage = text.split("\n2026-")[1], text.split("\n2026-")[3]
    assert re.findall(r"^    (\S+) on (\S+)", loaded, re.M) == [("algorithm-mismatch", "rack7-srv49")]
    assert outage.splitlines()[1] == "    no-df on 3 segments: rack0-srv0, rack0-srv1, rack0-srv2"
    assert len(text.splitlines()) < 40
    assert max(map(len, on_terminal(80, "replay", *incident))) <= 80


def test_detail_has_a_line_for_each_change_in_the_json(incident):
    changes = run_json("replay", *incident)["changes"]
    lines = entries(run("replay", *incident, "--detail").stdout)
    assert ["  loading" in line for line in lines] == [each["loading"] for each in changes]
    assert sum(not each["loading"] for each in changes) == 50 + 3 + 3 + 50


@pytest.mark.parametrize(
    ("options", "esis"),
    [
        (("--pe", "LEAF4"), ESIS[1::10]),
        (("--name", "rack3-srv?", "--pe", "10.0.0.7"), ESIS[3:100:10]),
        (("--esi", "01:f4", "--esi", "rack0-srv0"), [ESIS[0], ESIS[-1]]),
        (("--findings",), [*ESIS[:30:10], ODD]),
        (("--tag", "vlan 11"), []),
    ],
)
def test_a_replay_is_filtered_by_all_that_a_segment_ever_had(incident, options, esis):
    document = run_json("replay", *incident, *options)
    assert [each["esi"] for each in document["segments"]] == esis
    assert {each["esi"] for each in document["changes"]} == set(esis)


@pytest.fixture(scope="module")
def agent(config):
    with serving("--config", config, "--log-level", "error") as process:
        routes = (
            es(pe, algorithm(esi, position), esi=esi)
            for at, esi in enumerate(ESIS)
            for position, pe in enumerate(pes(at))
        )
        process.client.publish("rr", routes)
        yield process


def test_show_has_a_row_to_a_segment_within_80_columns_and_trouble_first(agent):
    lines = run("show", "--agent", agent.address).stdout.splitlines()
    rows = [line.split() for line in lines if line.startswith("00:")]
    assert lines[0] == "500 segments on 20 PEs: 1 with a finding, 0 stale."
    assert [row[0] for row in rows] == [ODD, *(each for each in ESIS if each != ODD)]
    assert (rows[0][1], rows[0][-1], rows[1][-1]) == ("rack7-srv49", "algorithm-mismatch", "ok")
    assert max(map(len, lines)) <= 80
    assert "leaf1,leaf2" in next(
        row for row in on_terminal(120, "show", "--agent", agent.address) if ESIS[0] in row
    )
    assert max(map(len, on_terminal(68, "show", "--agent", agent.address))) <= 68


def test_one_segment_is_shown_in_full_however_it_is_called(agent):
    (text,) = {
        run("show", "--agent", agent.address, each).stdout for each in (ESIS[-1], "rack9-srv49", "01f4")
    }
    assert text.splitlines()[:2] == [
        f"rack9-srv49 ({ESIS[-1]})  modulo  10 tags",
        "  PEs: leaf19 (10.0.0.19), leaf20 (10.0.0.20)",
    ]
    doubtful = run("show", "--agent", agent.address, "f4")
    assert (doubtful.returncode, ESIS[0xF3] in doubtful.stderr, ESIS[-1] in doubtful.stderr) == (
        2,
        True,
        True,
    )
    assert "the nearest is 'leaf1'" in run("show", "--agent", agent.address, "--pe", "laef1").stderr


def test_the_api_filters_and_names(agent):
    def listed(**wanted):
        return [each.esi for each in agent.client.list_segments(**wanted)]

    assert listed(pes="leaf4") == ESIS[1::10]
    assert listed(names=["RACK3-srv?"], pes=["10.0.0.7"]) == ESIS[3:100:10]
    assert listed(with_findings=True) == [ODD]
    segment = agent.client.get_segment("rack0-srv0")
    assert (segment.name, dict(segment.pe_names)) == (
        "rack0-srv0",
        {"10.0.0.1": "leaf1", "10.0.0.2": "leaf2"},
    )
    document = run_json("show", "--agent", agent.address, "rack0-srv0")
    assert document["names"] == {"10.0.0.1": "leaf1", "10.0.0.2": "leaf2", ESIS[0]: "rack0-srv0"}


def complete(line):
    script = 'source <("$0" completion bash); COMP_LINE=$1 COMP_POINT=${#1} _evpn_df; echo "${COMPREPLY[@]}"'
    path = {"PATH": f"{COMMAND.rpartition('/')[0]}:/usr/bin:/bin"}
    return subprocess.check_output(
        ["bash", "-c", script, COMMAND, line], env=path, text=True, timeout=60
    ).split()


def test_bash_completes_commands_and_names(agent, config):
    assert complete("evpn-df und") == ["undrain"]
    assert complete(f"evpn-df drain --agent {agent.address} rack2-srv49") == ["rack2-srv49"]
    assert complete(f"evpn-df replay --config {config} --pe=leaf2") == ["leaf2", "leaf20"]
    # Bash replaces only what follows the last colon.
    assert complete(f"evpn-df show --agent {agent.address} --esi {ESIS[-1][:-1]}")[-1] == "f4"
    assert complete("evpn-df show --agent unix:/nonexistent rack") == []


def test_watch_tells_a_failure_once_and_a_filtered_subscriber_that_its_segments_left(agent):
    command = [COMMAND, "watch", "--agent", agent.address, "--pe", "leaf5"]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as text,
        subprocess.Popen([*command, "--json"], stdout=subprocess.PIPE, text=True) as lines,
    ):
        try:
            assert text.stdout.readline().startswith("50 segments on 2 PEs")
            lines.stdout.readline()
            agent.client.publish("rr", [es("10.0.0.7", esi=ESIS[3], withdrawn=True)])
            agent.client.publish("rr", [es("10.0.0.5", esi=each, withdrawn=True) for each in ESIS[2::10]])
            entry = next(line for line in text.stdout if line[0].isdigit())
            change = json.loads(lines.stdout.readline())
        finally:
            text.kill()
            lines.kill()
            agent.client.publish(
                "rr", [es("10.0.0.7", esi=ESIS[3]), *(es("10.0.0.5", esi=each) for each in ESIS[2::10])]
            )
    assert entry[26:] == "leaf5 (10.0.0.5) left 50 segments: 250 tags moved\n"
    assert (change["esi"], change["loading"], change["filtered_out"]) == (ESIS[2], False, True)
    assert change["names"]["10.0.0.5"] == "leaf5"


def test_a_simulation_tells_each_cause_once(tmp_path):
    scenario = tmp_path / "scenario.toml"
    scenario.write_text(
        'pe = [{ name = "a", address = "10.0.0.1" }, { name = "b", address = "10.0.0.2" }]\n'
        'event = [{ at = 10, pe = "b", action = "pe-down" }]\n'
        + "".join(f'[[segment]]\nesi = "{esi}"\ntags = "1-10"\n' for esi in ESIS[:100])
    )
    lines = [" ".join(line.split()) for line in run("simulate", scenario).stdout.splitlines()]
    assert lines[2] == "10 s 100 segments 500 0.005 s, 500 tags - b goes down"
    assert "DF none -> a 500 tags on 100 segments" in lines
    assert len(lines) < 25 < 700 < run("simulate", scenario, "--detail").stdout.count("\n")


def test_a_table_that_is_arriving_is_no_outage_or_flap_in_the_metrics_and_the_log(config, tmp_path):
    address, log = f"127.0.0.1:{free_port()}", tmp_path / "log"

    def metrics(name):
        with urllib.request.urlopen(f"http://{address}/metrics") as page:
            return re.findall(rf"^evpn_df_{name} (\S+)$", page.read().decode(), re.M)

    def batches():
        yield [es("10.0.0.1", esi=each, ac_df=True) for each in ESIS]
        while not looked.wait(0.1):
            yield []
        yield [
            *(ad("10.0.0.1", tag, esi=each) for each in ESIS for tag in (0xFFFFFFFF, *range(1, 11))),
            Event(end_of_sync={}),
        ]
        yield [ad("10.0.0.1", 1, esi=ESIS[0], withdrawn=True)]

    looked = threading.Event()
    options = "--config", config, "--metrics", address, "--log-format", "text"
    with log.open("w") as file, serving(*options, stderr=file) as agent:
        responses = agent.client.feed("rr", batches())
        next(responses)
        meanwhile = (
            metrics("loading_segments"),
            metrics("findings.*"),
            len(agent.client.list_segments(with_findings=True)),
        )
        looked.set()
        list(responses)
        assert meanwhile == (["500.0"], [], 500)
        eventually(lambda: "withdrew" in log.read_text())
        assert (metrics("df_changes_total"), metrics("moved_tags_total")) == (["1.0"], ["1.0"])
        assert metrics('findings.*"no-df".') == ["1.0"]
    (line,) = (each for each in log.read_text().splitlines() if "withdrew" in each)
    assert (f"rack0-srv0 ({ESIS[0]})" in line, "leaf1 (10.0.0.1) withdrew" in line, "loading" in line) == (
        True,
        True,
        False,
    )


def test_watch_waits_for_the_rest_of_a_table_that_pauses():
    def batches():
        yield [es("10.0.0.1", esi=each, ac_df=True) for each in ESIS]
        # Other routes go on arriving, for longer than `watch` waits for a change.
        for _ in range(25):
            time.sleep(0.1)
            yield []
        yield [
            *(ad("10.0.0.1", tag, esi=each) for each in ESIS for tag in (0xFFFFFFFF, 1)),
            Event(end_of_sync={}),
        ]

    with (
        serving("--log-level", "error") as agent,
        subprocess.Popen(
            [COMMAND, "watch", "--agent", agent.address], stdout=subprocess.PIPE, text=True
        ) as watch,
    ):
        try:
            assert (watch.stdout.readline(), watch.stdout.readline()) == ("No segments.\n", "\n")
            list(agent.client.feed("rr", batches()))
            first, second = watch.stdout.readline(), watch.stdout.readline()
        finally:
            watch.kill()
    assert "loaded 500 segments from api:rr" in first
    assert "api:rr was lost" in second
