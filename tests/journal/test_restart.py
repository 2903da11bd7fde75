"""An agent with a state directory, killed and started again."""

import asyncio
import errno
import os
import resource
import shutil
import subprocess

import grpc
import pytest

from evpn_df._feeds.tally import Tally
from evpn_df._journal.reading import has_checkpoint, read_checkpoint
from evpn_df._journal.recovery import recover
from evpn_df._model import events as ev
from evpn_df._model.config.agent import load_config
from evpn_df._model.errors import InputError
from evpn_df._replay.recording import read_recordings
from evpn_df._replay.replay import Replay
from evpn_df._service.agent import running
from evpn_df.client import AgentError, Client
from support import messages, routes
from support.process import eventually, run, serving
from support.routes import ESI, PE1, PE2, PE3

DRAINED = messages.numbered_esi(1)
CONFIG = f"""
state_dir = "state"
tags = "1-10"
wait_for = ["api:rr"]
grpc.listen = "127.0.0.1:0"
local.address = "{PE1}"
timers = {{ wait = 0.02, boot = 0.02, hold = 0.02 }}
segment = [
    {{ esi = "{ESI}", algorithm = "highest-preference", preference = 300, dont_preempt = true }},
    {{ esi = "{DRAINED}", algorithm = "highest-preference", preference = 300 }},
]
"""
ROUTES = [
    messages.es(PE2, "highest-preference", preference=200, dont_preempt=True, esi=esi)
    for esi in (ESI, DRAINED)
]


@pytest.fixture
def config(tmp_path):
    (tmp_path / "pe.toml").write_text(CONFIG)
    return tmp_path / "pe.toml"


def roles(client):
    return [(each.local.df_tags, each.local.advertised.preference) for each in client.list_segments()]


def test_a_kill_loses_no_change_and_moves_no_df(config):
    with serving("--config", config) as agent:
        agent.client.publish("rr", [*ROUTES, {"end_of_sync": {}}])
        # RFC 9785 §4.3: beside a DF that has DP set, the PE borrows that DF's preference.
        eventually(lambda: roles(agent.client), [("1-10", 300), ("", 200)])
        second = run("serve", "--config", config)
        assert (second.returncode, "in use by another agent" in second.stderr) == (2, True)
        agent.client.drain(DRAINED)
        agent.kill()
    with serving("--config", config) as agent:
        assert roles(agent.client) == [("", 0), ("", 200)]
        assert [each.stale for each in agent.client.list_segments()] == [True, True]
        agent.client.publish("rr", ROUTES)
        assert [each.stale for each in agent.client.list_segments()] == [False, False]
        exported = read_checkpoint(agent.client.export_state(esis=[DRAINED]))
        assert [(each.esi, each.local.drained) for each in exported.segments] == [(DRAINED, True)]


def test_a_full_disk_stops_the_recording_and_not_the_election(config):
    with serving("--config", config, stderr=subprocess.PIPE) as agent:
        client = agent.client
        limits = resource.prlimit(agent.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(agent.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
        client.publish("rr", [*ROUTES, {"end_of_sync": {}}])
        eventually(lambda: roles(client), [("1-10", 300), ("", 200)])
        with pytest.raises(AgentError, match="in force, but a restart would lose it") as raised:
            client.drain(DRAINED)
        assert (raised.value.code, roles(client)[0]) == (grpc.StatusCode.DATA_LOSS, ("", 0))
        assert client.status().journal_problem == "File too large"
        resource.prlimit(agent.pid, resource.RLIMIT_FSIZE, limits)
        eventually(lambda: client.status().journal_problem, "")
        agent.kill()
        assert b"stopped recording" in agent.communicate()[1]
    warnings, replay = [], Replay()
    list(replay.run(read_recordings([config.with_name("state")], Tally(warnings.append))))
    assert ["has a gap" in each for each in warnings] == [True]
    assert replay.engine.state(DRAINED).local.drained


def replayed(directory):
    return list(Replay().run(read_recordings([directory], Tally(pytest.fail))))


async def idle(hub):
    while hub.engine.deadline() is not None:
        await asyncio.sleep(0.005)


async def test_a_replay_gives_the_live_decisions_exactly_across_timers_restarts_and_reloads(config):
    live = []
    for preference in (200, 400):
        async with running(load_config(config)) as agent:
            hub = agent.hub
            with hub.listening(live.append):
                with hub.feed("api:rr") as feed:
                    feed.submit([routes.es(PE2, "highest-preference", preference, dp=True), ev.EndOfSync()])
                    await idle(hub)
                    for link in (ev.Link.DOWN, ev.Link.UP):
                        feed.submit([ev.SegmentLink(ESI, link)])
                    await idle(hub)
                config.write_text(CONFIG.replace("1-10", f"1-{preference}"))
                agent.reload(load_config(config))
                hub.command(ev.SetPreference(ESI, preference + 1))
    live = [change for changes in live for change in sorted(changes, key=lambda each: (each.time, each.esi))]
    assert len(live) > 15
    assert [each for each in replayed(config.with_name("state")) if each.time >= live[0].time] == live


async def test_the_journal_stays_within_its_bound_and_still_holds_everything(tmp_path):
    (tmp_path / "a.toml").write_text(
        'state_dir = "s"\ngrpc.listen = "127.0.0.1:0"\nlimits.journal_bytes = 262144'
    )
    state, most = tmp_path / "s", 0
    async with running(load_config(tmp_path / "a.toml")) as agent:
        agent.hub.submit("api:x", [routes.es(PE2)])
        while (state / "00000001.journal").exists():
            for _ in range(10):
                agent.hub.submit("api:x", [routes.es(PE3), routes.gone(routes.es(PE3))])
            most = max(most, agent.hub.recorder.disk_bytes)
            await asyncio.sleep(0.01)
        expected = agent.hub.engine.states()
    assert 65536 < most <= 262144
    assert sum(each.stat().st_size for each in state.iterdir()) <= 262144
    assert [change.after for change in replayed(state)] == expected


async def test_batches_that_arrive_while_a_checkpoint_is_written_are_kept(tmp_path):
    (tmp_path / "a.toml").write_text(
        'state_dir = "s"\ngrpc.listen = "127.0.0.1:0"\nlimits.journal_bytes = 262144'
    )
    second, tag = tmp_path / "s" / "00000002.journal", 0
    async with running(load_config(tmp_path / "a.toml")) as agent:
        agent.hub.submit("api:x", [routes.ad(PE2, esi=messages.numbered_esi(each)) for each in range(1, 600)])
        while not (second.exists() and has_checkpoint(second)):
            agent.hub.submit("api:x", [routes.ad(PE2, tag := tag + 1)])
            await asyncio.sleep(0)
    checkpoint, *batches = read_recordings([second], Tally(pytest.fail))
    assert len(batches) >= 3
    engine, _ = recover(second.parent)
    assert [each.routes for each in engine.sources()] == [599 + tag]
    assert len(checkpoint.segments) == 600


async def test_a_change_is_not_acknowledged_unless_the_disk_confirms_it(config, monkeypatch):
    def failing(descriptor):
        raise OSError(errno.EIO, "")

    async with running(load_config(config)) as agent:
        with Client(agent.grpc) as client:
            monkeypatch.setattr(os, "fsync", failing)
            with pytest.raises(AgentError, match="a restart would lose it: journal: Input/output error"):
                await asyncio.to_thread(client.drain, ESI)


async def drained_once(config):
    async with running(load_config(config)) as agent:
        agent.hub.command(ev.Drain(DRAINED, True))
        agent.hub.command(ev.Drain(ESI, True))
    return config.with_name("state") / "00000001.journal"


async def drains(config):
    async with running(load_config(config)) as agent:
        return [state.local.drained for state in agent.hub.engine.states()]


async def test_a_torn_tail_is_dropped_with_a_warning(config, caplog):
    file = await drained_once(config)
    data = file.read_bytes()
    file.write_bytes(data[: data.rindex(b"drain")])
    assert await drains(config) == [True, False]
    assert f"{file}: the journal is cut short" in caplog.text


@pytest.mark.parametrize("size", [0, 9, 40])
async def test_a_kill_while_a_file_is_begun_loses_nothing(config, size):
    file = await drained_once(config)
    file.with_name("00000002.journal").write_bytes(file.read_bytes()[:size])
    assert (await drains(config), await drains(config)) == ([True, True], [True, True])


async def test_damage_stops_a_start_only_in_a_file_that_is_needed(config):
    file = await drained_once(config)
    await drains(config)
    newer = file.with_name("00000002.journal")
    for each in (file, newer):
        shutil.copy(each, each.with_suffix(".sound"))
        each.write_bytes(each.read_bytes().replace(b"192.0.2.1", b"192.0.2.9", 1))
    with pytest.raises(
        InputError, match=r"00000002.journal: the journal is damaged at byte 16: .* move it away"
    ):
        await drains(config)
    shutil.copy(newer.with_suffix(".sound"), newer)
    assert await drains(config) == [True, True]


async def test_the_state_of_another_pe_is_not_taken_over(config, caplog):
    await drained_once(config)
    config.write_text(CONFIG.replace(PE1, PE3))
    assert await drains(config) == [False, False]
    assert f"not that of PE {PE3}" in caplog.text


async def test_a_file_in_place_of_the_directory_is_refused(config):
    config.with_name("state").touch()
    with pytest.raises(InputError, match="is a file"):
        await drains(config)
