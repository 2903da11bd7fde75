"""Whether an agent that starts again resumes its roles."""

import asyncio
import errno
import os
import shutil

import pytest

from evpn_df._election.summary import summarise
from evpn_df._journal import pulse
from evpn_df._model import events as ev
from evpn_df._model.config.agent import load_config
from evpn_df._service.agent import running
from support.routes import ESI, PE1, PE2, PE3, es
from support.speaker import until

CONFIG = f"""
state_dir = "state"
wait_for = ["api:rr"]
grpc.listen = "127.0.0.1:0"
local.address = "{PE1}"
timers = {{ wait = 0, resume = 300 }}
segment = [{{ esi = "{ESI}", tags = "1-4", algorithm = "highest-preference" }}]
"""
RESUMED, EXPIRED = ("1-4", 500, (PE2,)), ("", 500, (PE2,))


@pytest.fixture
def config(tmp_path):
    (tmp_path / "pe.toml").write_text(CONFIG)
    return tmp_path / "pe.toml"


def kept(agent):
    segment = summarise(agent.hub.engine.state(ESI))
    others = tuple(each for each in segment.candidates if each != PE1)
    return segment.local.df_tags, segment.local.administrative.preference, others


async def run_as_df(config, then=lambda agent: asyncio.sleep(0)):
    async with running(load_config(config)) as agent:
        agent.hub.submit("api:rr", [es(PE2, "highest-preference", 100), ev.EndOfSync()])
        agent.hub.command(ev.SetPreference(ESI, 500))
        await until(lambda: kept(agent), RESUMED)
        await then(agent)


async def started_again(config):
    async with running(load_config(config)) as agent:
        return kept(agent)


def later(monkeypatch, seconds):
    uptime = pulse._uptime
    monkeypatch.setattr(pulse, "_uptime", lambda: uptime() + seconds)


async def test_a_short_stop_keeps_the_roles(config):
    await run_as_df(config)
    assert await started_again(config) == RESUMED


async def test_a_long_stop_does_not_nor_does_a_short_one_after_it(config, monkeypatch):
    await run_as_df(config)
    later(monkeypatch, 301)
    assert (await started_again(config), await started_again(config)) == (EXPIRED, EXPIRED)


async def test_an_idle_agent_is_not_taken_to_have_stopped(config, monkeypatch):
    async def idle_then_die(agent):
        later(monkeypatch, 1000)
        await until(lambda: pulse.stopped_for(config.with_name("state"), 1 << 30) < 300)
        shutil.copytree(config.with_name("state"), config.with_name("at-the-kill"))

    await run_as_df(config, idle_then_die)
    config.write_text(CONFIG.replace('"state"', '"at-the-kill"'))
    assert await started_again(config) == RESUMED


async def test_a_reboot_ends_the_roles(config, monkeypatch):
    await run_as_df(config)
    monkeypatch.setattr(pulse, "_boot", lambda: "another")
    assert await started_again(config) == EXPIRED


@pytest.mark.parametrize("content", [None, b"", b"\xff" * 300, b'{"boot": 1}'])
async def test_so_does_a_directory_without_a_pulse_as_the_first_release_left_it(config, content):
    await run_as_df(config)
    file = config.with_name("state") / "pulse"
    file.unlink() if content is None else file.write_bytes(content)
    assert await started_again(config) == EXPIRED


async def test_so_does_a_journal_that_could_not_be_written(config, monkeypatch):
    def full(descriptor, data):
        raise OSError(errno.ENOSPC, "No space left on device")

    async def lose_the_role_unrecorded(agent):
        with monkeypatch.context() as patch:
            patch.setattr(os, "write", full)
            agent.hub.submit("api:rr", [es(PE3, "highest-preference", 999)])
        assert kept(agent)[0] == ""

    await run_as_df(config, lose_the_role_unrecorded)
    assert await started_again(config) == EXPIRED


async def test_so_does_a_newest_file_that_was_moved_away(config):
    await run_as_df(config)
    await started_again(config)
    (config.with_name("state") / "00000002.journal").unlink()
    assert await started_again(config) == EXPIRED


async def test_a_router_that_bmp_no_longer_allows_takes_its_routes_along(config):
    allowing = CONFIG + 'bmp = { listen = "127.0.0.1:0", allow = ["PREFIX"] }'
    config.write_text(allowing.replace("PREFIX", "198.51.100.0/24"))
    async with running(load_config(config)) as agent:
        for router in ("bmp:198.51.100.1/leaf", "bmp:198.51.100.2"):
            agent.hub.submit(router, [es(PE2)])
    config.write_text(allowing.replace("PREFIX", "198.51.100.2/32"))
    async with running(load_config(config)) as agent:
        assert [each.name for each in agent.hub.engine.sources()] == ["bmp:198.51.100.2"]
