"""The commands and the Python client, against an agent in its own process."""

import json
import signal
import subprocess
from contextlib import contextmanager

import grpc
import pytest
import trustme

from evpn_df.client import AgentError, Client
from evpn_df.v1.feed_pb2 import Event
from evpn_df.v1.state_pb2 import PHASE_SYNCED
from support.messages import es, numbered_esi
from support.process import COMMAND, eventually, free_port, run, run_json, serving
from support.routes import ESI, PE1, PE2

HASHED, LONE = numbered_esi(1), numbered_esi(2)
CONFIG = f"""
tags = "1-100,200"
local.address = "{PE1}"
timers = {{ wait = 0, boot = 0 }}
segment = [
    {{ esi = "{ESI}", algorithm = "highest-preference", preference = 300, dont_preempt = true }},
    {{ esi = "{HASHED}", algorithm = "hrw" }},
    {{ esi = "{LONE}", algorithm = "lowest-preference" }},
]
"""


@pytest.fixture
def agent(tmp_path):
    (tmp_path / "pe.toml").write_text(CONFIG)
    with serving("--config", tmp_path / "pe.toml") as process:
        process.client.publish(
            "rr", [es(PE2, "highest-preference", preference=200), es(PE2, "hrw", esi=HASHED)]
        )
        yield process


def local(agent):
    return agent.client.get_segment(ESI).local


def test_show_has_the_documented_local_part(agent):
    (segment,) = run_json("show", "--agent", agent.address, "--esi", ESI)["segments"]
    assert {key: segment["local"][key] for key in ("state", "df_tags", "advertised")} == {
        "state": "DF_DONE",
        "df_tags": "1-100,200",
        "advertised": {"preference": 300, "dont_preempt": True, "community": "060602800000012c"},
    }
    assert "DF for 5-6" in run("show", "--agent", agent.address, "--esi", ESI, "--tags", "5,6").stdout


def test_a_preference_is_set_and_reset(agent):
    assert run("set-preference", ESI, 50, "--no-dp", "--agent", agent.address).returncode == 0
    assert (local(agent).df_tags, local(agent).advertised.community) == ("", "0606020000000032")
    run("set-preference", ESI, "--reset", "--agent", agent.address)
    assert local(agent).df_tags == "1-100,200"
    refused = run("set-preference", HASHED, 50, "--agent", agent.address)
    assert (refused.returncode, "has no preference" in refused.stderr) == (2, True)


def test_a_drain_moves_the_df_and_says_where_it_cannot(agent):
    assert run("drain", ESI, "--agent", agent.address).returncode == 0
    assert (local(agent).df_tags, local(agent).administrative.preference) == ("", 300)
    done = run("drain", "--all", "--json", "--agent", agent.address)
    reasons = {each["esi"]: each["reason"] for each in json.loads(done.stdout)["obstacles"]}
    assert (done.returncode, list(reasons)) == (1, [HASHED, LONE])
    assert ("hrw" in reasons[HASHED], "no other candidate" in reasons[LONE]) == (True, True)
    assert json.loads(done.stdout)["segment_count"] == 3
    assert run_json("undrain", "--all", "--agent", agent.address) == {"segment_count": 3}
    assert (local(agent).df_tags, local(agent).drained) == ("1-100,200", False)


def test_a_lost_feed_shows_in_the_status_and_can_be_forgotten(agent):
    responses = list(
        agent.client.feed("old", [[es(PE2, "lowest-preference", esi=LONE)], [Event(end_of_sync={})]])
    )
    assert [(each.batch_id, each.accepted) for each in responses] == [(0, 1), (1, 1)]
    eventually(lambda: agent.client.get_segment(LONE).stale)
    source = run_json("status", "--agent", agent.address)["sources"][0]
    assert source == {"name": "api:old", "state": "lost", "routes": 1, "stale_routes": 1}
    assert run("forget-source", "api:old", "--agent", agent.address).returncode == 0
    assert agent.client.get_segment(LONE).candidates == [PE1]


@contextmanager
def watching(*arguments):
    with subprocess.Popen(
        [COMMAND, "watch", *arguments], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        try:
            yield process.stdout
        finally:
            process.kill()


def test_watch_prints_the_state_and_then_each_change(agent):
    with (
        watching("--agent", agent.address, "--esi", ESI, "--json") as lines,
        watching("--agent", agent.address) as text,
    ):
        snapshot = json.loads(lines.readline())
        assert text.readline().startswith("3 segments on 2 PEs")
        agent.client.publish("rr", [es(PE2, "highest-preference", preference=400)])
        change = json.loads(lines.readline())
        assert next(line for line in text if "->" in line).split()[:4] == ["DF", PE1, "->", PE2]
    assert (snapshot["type"], [each["esi"] for each in snapshot["segments"]]) == ("snapshot", [ESI])
    assert (change["type"], change["causes"][0]["kind"], change["segment"]["local"]["df_tags"]) == (
        "change",
        "pe-changed",
        "",
    )


def test_the_client_subscribes_again_after_a_restart():
    address = f"127.0.0.1:{free_port()}"
    with Client(address) as client:
        responses = client.watch_segments()
        markers = []
        for _ in range(2):
            with serving(address=address):
                markers.append(next(responses))
    assert [each.phase for each in markers] == [PHASE_SYNCED] * 2
    assert markers[0].instance_id != markers[1].instance_id


def test_no_agent_is_one_clear_error():
    address = f"127.0.0.1:{free_port()}"
    with Client(address) as client, pytest.raises(AgentError) as raised:
        next(client.watch_segments())
    assert raised.value.code is grpc.StatusCode.UNAVAILABLE
    done = run("show", "--agent", address)
    assert (done.returncode, done.stderr) == (
        2,
        f"evpn-df: no agent answers at {address}: Connection refused\n",
    )


def test_a_reload_of_an_emptied_file_is_refused(tmp_path):
    path, log = tmp_path / "pe.toml", tmp_path / "log"
    path.write_text(CONFIG)
    with log.open("w") as file, serving("--config", path, stderr=file) as agent:
        path.write_text("")
        agent.send_signal(signal.SIGHUP)
        eventually(lambda: "now sets nothing" in log.read_text())
        assert local(agent).df_tags == "1-100,200"


def test_a_client_without_tls_is_told_what_it_lacks(tmp_path):
    authority, address = trustme.CA(), f"127.0.0.1:{free_port()}"
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    issued = authority.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(tmp_path / "agent.pem")
    issued.private_key_pem.write_to_path(tmp_path / "agent.key")
    (tmp_path / "tls.toml").write_text('[grpc]\ntls_cert = "agent.pem"\ntls_key = "agent.key"')
    with subprocess.Popen([COMMAND, "serve", "--config", tmp_path / "tls.toml", "--grpc", address]) as agent:
        try:
            eventually(
                lambda: run("status", "--agent", address, "--tls-ca", tmp_path / "ca.pem").returncode, 0
            )
            assert "If it has TLS, give --tls-ca" in run("status", "--agent", address).stderr
        finally:
            agent.terminate()


def test_a_decision_in_the_text_log_reads_as_words(tmp_path):
    log = tmp_path / "log"
    with log.open("w") as file, serving("--tags", "1-4", "--log-format", "text", stderr=file) as agent:
        agent.client.publish("rr", [es(PE2, "hrw")])
    assert f'causes="{PE2} joined with hrw" moves="none -> {PE2} for 1-4"' in log.read_text()


def test_show_says_when_its_filter_matches_nothing(agent):
    missing = numbered_esi(9)
    done = run("show", "--agent", agent.address, "--esi", ESI, "--esi", missing)
    assert (ESI in done.stdout, done.stderr) == (True, f"warning: the agent has no segment {missing}\n")
    assert "any of the tags 999" in run("show", "--agent", agent.address, "--tags", "999").stderr


def test_watch_says_when_the_agent_has_gone(agent):
    with watching("--agent", agent.address, "--json") as lines:
        assert json.loads(lines.readline())["type"] == "snapshot"
        agent.terminate()
        assert "the agent has gone" in next(line for line in lines if line.startswith("warning"))
