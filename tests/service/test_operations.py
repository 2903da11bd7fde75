"""Signals, logs, metrics, `check`, and the files under examples/."""

import asyncio
import json
import logging
import os
import re
import shutil
import signal
import socket
import subprocess
import urllib.error
import urllib.request
from types import SimpleNamespace
from unittest.mock import AsyncMock, Mock

import grpc
import pytest
from prometheus_client.parser import text_string_to_metric_families

from evpn_df._model import events as ev
from evpn_df._model.config.agent import load_config
from evpn_df._service.agent import running
from evpn_df._service.process import _reload_on
from evpn_df._service.telemetry import logs
from evpn_df.client import AgentError
from support import routes
from support.messages import es, numbered_esi
from support.process import COMMAND, ROOT, eventually, run, serving
from support.routes import ESI, PE1, PE2
from support.speaker import until

EXAMPLES = ROOT / "examples"
OTHER = numbered_esi(1)
CONFIG = f"""
tags = "1-10"
local.address = "{PE1}"
timers = {{ wait = 0, boot = 0 }}
segment = [
    {{ esi = "{ESI}", algorithm = "highest-preference", preference = 300 }},
    {{ esi = "{OTHER}", algorithm = "highest-preference", preference = 301 }},
]
"""


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def tool(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture
def agent(tmp_path):
    (tmp_path / "pe.toml").write_text(CONFIG)
    with (
        (tmp_path / "log").open("w") as log,
        serving("--config", tmp_path / "pe.toml", stderr=log) as process,
    ):
        process.client.publish(
            "rr", [es(PE2, "highest-preference", preference=200, esi=esi) for esi in (ESI, OTHER)]
        )
        process.log = lambda: [json.loads(line) for line in (tmp_path / "log").read_text().split("\n")[:-1]]
        yield process


def test_the_client_lists_and_watches_advertisements(agent):
    watch = agent.client.watch_advertisements(esis=[ESI], tags="1")
    (snapshot,), marker = next(watch).updates, next(watch)
    assert list(snapshot.advertisements) == agent.client.list_advertisements(esis=[ESI], tags="1")
    assert (len(snapshot.advertisements), len(marker.updates)) == (3, 0)
    assert agent.client.drain(ESI).segment_count == 1
    ((route,),) = (update.advertisements for update in next(watch).updates)
    assert route.es_route.attributes.df_election.preference == 0


def test_sighup_applies_a_good_file_and_refuses_a_bad_one(agent, tmp_path):
    def reload(toml, expected):
        (tmp_path / "pe.toml").write_text(toml)
        agent.send_signal(signal.SIGHUP)
        eventually(lambda: any(expected in line["message"] for line in agent.log()))

    agent.client.set_preference(OTHER, 250)
    untouched, sequence = agent.client.get_segment(OTHER), agent.client.status().sequence
    reload(CONFIG.replace("preference = 300", "preferense = 100"), "the old one stays in force")
    assert agent.client.status().sequence == sequence
    reload(CONFIG.replace("300", "100") + 'bmp.listen = "127.0.0.1:0"', "only at a restart: bmp.listen")
    assert agent.client.get_segment(ESI).local.df_tags == ""
    assert (agent.client.get_segment(OTHER), agent.client.status().sequence) == (untouched, sequence + 1)


async def test_a_reload_that_breaks_does_not_end_reloading(caplog):
    hangup, agent = (
        asyncio.Event(),
        SimpleNamespace(config_accepted=True, reload=lambda config: [], hub=AsyncMock()),
    )
    load = Mock(side_effect=[RuntimeError("unforeseen"), load_config(None)])
    reloads = asyncio.create_task(_reload_on(hangup, agent, load))
    for accepted in (False, True):
        hangup.set()
        await until(lambda: reloads.done() or agent.config_accepted is accepted)  # noqa: B023
        assert not reloads.done()
    reloads.cancel()
    assert "unforeseen" in caplog.text


def test_sigterm_ends_streams_cleanly_and_every_decision_is_logged_with_its_cause(agent):
    watch = agent.client.watch_segments(resubscribe=False)
    next(watch)
    held, release = socket.socketpair()

    def batches():
        yield [es(PE2, "highest-preference", preference=400, esi=ESI)]
        held.recv(1)

    feed = agent.client.feed("nos", batches())
    sequence = next(feed).sequence
    agent.terminate()
    with held, release, pytest.raises(AgentError, match="the agent is stopping") as raised:
        next(feed)
    assert (raised.value.code, agent.wait(30)) == (grpc.StatusCode.UNAVAILABLE, 0)
    assert sequence in [update.sequence for response in watch for update in response.updates]
    decisions = [line for line in agent.log() if line["message"] == "decision"]
    assert [line["sequence"] for line in decisions] == list(range(1, len(decisions) + 1))
    line = decisions[sequence - 1]
    assert (line["esi"], line["causes"][0]["kind"]) == (ESI, "pe-changed")
    assert line["moves"] == [{"old_df": PE1, "new_df": PE2, "count": 10, "tags": "1-10"}]


def test_systemd_hears_that_the_agent_is_ready_and_alive(monkeypatch):
    name = f"evpn-df-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(30)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
        monkeypatch.setenv("WATCHDOG_USEC", "100000")
        with serving():
            assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]


def record(message, level=logging.INFO, **fields):
    return logging.makeLogRecord({"msg": message, "levelno": level, "levelname": "X", **fields})


@pytest.mark.parametrize("style", ["json", "text"])
def test_a_name_cannot_forge_a_line_or_steer_a_terminal(style, tmp_path):
    name = "rr\n\x1b[2J\x9b\u202e"
    with (tmp_path / "log").open("w") as file:
        writer = logs.LogWriter(style, file.fileno())
        writer.handle(record(name, source=name, nested=[{"name": name}]))
        writer.close()
    line = (tmp_path / "log").read_text().removesuffix("\n")
    assert line.isprintable()
    assert json.loads(line)["source"] == name if style == "json" else r"source=rr\n\x1b[2J\x9b\u202e" in line


def test_a_log_that_nobody_reads_blocks_nothing_and_counts_what_it_drops():
    unread, descriptor = os.pipe()
    writer = logs.LogWriter("json", descriptor)
    for _ in range(20):
        writer.handle(record("x" * (1 << 20)))
    assert writer.dropped == 4
    os.close(unread)
    writer.close()
    os.close(descriptor)


def test_a_flood_of_one_warning_is_cut_off_and_the_next_line_says_so(tmp_path):
    with (tmp_path / "log").open("w") as file:
        writer = logs.LogWriter("json", file.fileno())
        for _ in range(150):
            writer.handle(record("refused", logging.WARNING, created=0))
        writer.handle(record("decision"))
        writer.close()
    lines = (tmp_path / "log").read_text().splitlines()
    assert (len(lines), json.loads(lines[-1])["lines_dropped"]) == (101, 50)


def fetch(endpoint, path="/metrics"):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"http://{endpoint}{path}", timeout=30
    ) as page:
        return page.read().decode()


def samples(page):
    return {
        (
            sample.name.removeprefix("evpn_df_"),
            *(value for _, value in sorted(sample.labels.items())),
        ): sample.value
        for family in text_string_to_metric_families(page)
        for sample in family.samples
    }


@pytest.fixture
async def page(tmp_path):
    """The metrics of a PE that lost one segment to a better PE, fell back on the other, and then lost its feed."""
    listeners = 'state_dir = "s"\ngrpc.listen = "127.0.0.1:0"\nmetrics.listen = "127.0.0.1:0"'
    named = CONFIG.replace(f'esi = "{OTHER}"', f'esi = "{OTHER}", name = "b"')
    (tmp_path / "pe.toml").write_text(f'{named}{listeners}\npe = [{{ address = "{PE2}", name = "leaf2" }}]')
    async with running(load_config(tmp_path / "pe.toml")) as agent:
        with agent.hub.feed('api:"rr"') as feed:
            feed.submit([routes.es(PE2, "highest-preference", 400), routes.es(PE2, "hrw", esi=OTHER)])
            feed.submit([ev.SegmentLink(numbered_esi(9), ev.Link.DOWN)])
        idle = [await asyncio.open_connection(*agent.metrics) for _ in range(20)]
        with pytest.raises(urllib.error.HTTPError, match="404"):
            await asyncio.to_thread(fetch, agent.metrics, "/")
        async with asyncio.timeout(30):
            while "evpn_df_df_changes_total 4.0" not in (
                text := await asyncio.to_thread(fetch, agent.metrics)
            ):
                await asyncio.sleep(0.05)
        for _, writer in idle:
            writer.close()
    return text


def test_the_metrics_tell_what_happened(page):
    expected = {
        ("df_tags", ESI, PE1): 0,
        ("df_tags", ESI, PE2): 10,
        ("df_tags", OTHER, PE1): 5,
        ("df_tags", OTHER, PE2): 5,
        ("role_changes_total", "df"): 20,
        ("role_changes_total", "ndf"): 15,
        ("moved_tags_total",): 35,
        ("fallbacks_total",): 1,
        ("fallback_segments",): 1,
        ("findings", OTHER, "algorithm-mismatch"): 1,
        ("feed_state", 'api:"rr"', "lost"): 1,
        ("feed_state", 'api:"rr"', "synced"): 0,
        ("feed_stale_routes", 'api:"rr"'): 2,
        ("segment_info", OTHER, "b"): 1,
        ("pe_info", "leaf2", PE2): 1,
        ("stale",): 1,
        ("stale_segments",): 2,
        ("events_total", "api"): 5,
        ("refused_events_total",): 1,
        ("election_seconds_count",): 3,
        ("journal_recording",): 1,
    }
    assert {key: samples(page).get(key) for key in expected} == expected


def test_the_manual_lists_every_metric_and_the_alerts_use_no_other(page):
    served = set(re.findall(r"# TYPE (evpn_df_\w+)", page))
    assert set(re.findall(r"`(evpn_df_\w+)`", (ROOT / "docs" / "operations.md").read_text())) == served
    # Those of an enforcing agent are held by its own tests.
    assert set(re.findall(r"evpn_df_(?!linux)\w+", (EXAMPLES / "alerts.yml").read_text())) <= served


def dashboard_queries():
    dashboard = json.loads((EXAMPLES / "grafana-dashboard.json").read_text())
    return [target for panel in dashboard["panels"] for target in panel["targets"]]


def test_the_dashboard_asks_for_real_metrics_by_their_real_labels(page):
    families = list(text_string_to_metric_families(page))
    labels = {sample.name: {"instance", *sample.labels} for each in families for sample in each.samples}
    assert len(dashboard_queries()) > 10
    for target in dashboard_queries():
        selectors = re.findall(r"(\w+)\{(.*?)\}", target["expr"])
        assert {name for name, _ in selectors} == set(re.findall(r"(?:evpn_df|process)_\w+", target["expr"]))
        for name, matchers in selectors:
            assert set(re.findall(r'(\w+)[=!]~?"', matchers)) <= labels[name]
        grouped = re.findall(r"\b(?:by|on|group_left) \((.*?)\)", target["expr"])
        used = re.findall(
            r"\w+", " ".join((*grouped, *re.findall(r"{{(.*?)}}", target.get("legendFormat", ""))))
        )
        assert set(used) <= set().union(*(labels[name] for name, _ in selectors))


@needs("promtool")
def test_promtool_reads_the_dashboards_queries(tmp_path):
    rules = [
        {"record": f"panel:{number}", "expr": each["expr"].replace("$__rate_interval", "1m")}
        for number, each in enumerate(dashboard_queries())
    ]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "dashboard", "rules": rules}]}))
    assert f"{len(rules)} rules found" in tool("promtool", "check", "rules", tmp_path / "rules.yml")


@needs("promtool")
def test_promtool_accepts_the_metrics_and_the_alerts_fire_as_meant(page):
    assert tool("promtool", "check", "metrics", input=page) == ""
    assert "10 rules found" in tool("promtool", "check", "rules", EXAMPLES / "alerts.yml")
    assert "SUCCESS" in tool("promtool", "test", "rules", ROOT / "tests" / "service" / "alerts_test.yml")


@needs("systemd-analyze")
def test_the_unit_is_valid_and_hardened(tmp_path):
    unit = tmp_path / "evpn-df.service"
    unit.write_text((EXAMPLES / unit.name).read_text().replace("/opt/evpn-df/bin/evpn-df", COMMAND))
    assert unit.name not in tool("systemd-analyze", "verify", unit)
    assert "OK" in tool("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


def test_check_passes_the_example_and_names_what_would_stop_a_start(tmp_path):
    good = run("check", EXAMPLES / "agent.toml")
    assert (good.returncode, "is valid: observer" in good.stdout, good.stderr) == (0, True, "")
    (tmp_path / "open.toml").write_text('grpc.listen = "192.0.2.1:8584"')
    bad = run("check", tmp_path / "open.toml")
    assert (bad.returncode, bad.stdout, "open.toml: 192.0.2.1:8584 is not a loopback" in bad.stderr) == (
        2,
        "",
        True,
    )
