"""The agent as a process: its signals."""

import asyncio
import gc
import logging
import resource
import signal
import sys
from collections.abc import Callable
from typing import Literal

from evpn_df._model.config.agent import AgentConfig
from evpn_df._model.errors import InputError
from evpn_df._service.agent import Agent, running
from evpn_df._service.telemetry.logs import logging_to_stderr
from evpn_df._service.telemetry.supervisor import feed_watchdog, notify

_OPEN_FILES = 8192
_SWITCH_SECONDS = 0.0005
"""While a thread reads a configuration or writes metrics, each system call of the loop costs this much more."""

log = logging.getLogger(__name__)


def run_process(
    load: Callable[[], AgentConfig], log_level: str, log_format: Literal["json", "text"] | None
) -> None:
    """Run until SIGTERM or SIGINT. SIGHUP loads the configuration again."""
    _allow_more_files()
    sys.setswitchinterval(_SWITCH_SECONDS)
    with logging_to_stderr(log_level, log_format):
        asyncio.run(_run(load))


def _allow_more_files() -> None:
    """With the usual 1,024, the connections that `[limits]` allows would leave the journal none."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    if 0 <= soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


async def _run(load: Callable[[], AgentConfig]) -> None:
    loop, stop, hangup = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop.set)
    loop.add_signal_handler(signal.SIGHUP, hangup.set)
    config = load()
    async with running(config) as agent:
        _warn_of(config)
        # A collection stops elections, and the engine makes no cycles: keep them small, and spare them the modules.
        gc.freeze()
        gc.set_threshold(10_000, 1, 200)
        addresses = {"grpc": agent.grpc, "bmp": agent.bmp, "bgp": agent.bgp, "metrics": agent.metrics}
        bound = {key: str(address) for key, address in addresses.items() if address}
        log.info("listening", extra={**bound, "instance_id": agent.hub.instance_id})
        notify("READY=1")
        feed_watchdog()
        reloads = asyncio.create_task(_reload_on(hangup, agent, load))
        await stop.wait()
        notify("STOPPING=1")
        log.info("stopping")
        reloads.cancel()


async def _reload_on(hangup: asyncio.Event, agent: Agent, load: Callable[[], AgentConfig]) -> None:
    while await hangup.wait():
        hangup.clear()
        try:
            config = await asyncio.to_thread(load)
            postponed = agent.reload(config)
            await agent.hub.elected()
        except InputError as error:
            agent.config_accepted = False
            log.error("configuration refused, the old one stays in force: %s", error)
            continue
        except Exception:
            # Left to end the task, it would make the agent deaf to every later SIGHUP.
            agent.config_accepted = False
            log.exception("configuration not reloaded, because of a fault in the agent")
            continue
        agent.config_accepted = True
        _warn_of(config)
        if postponed:
            log.warning("these keys change only at a restart: %s", ", ".join(postponed))
        log.info("configuration reloaded")


def _warn_of(config: AgentConfig) -> None:
    for message in config.warnings():
        log.warning(message)
