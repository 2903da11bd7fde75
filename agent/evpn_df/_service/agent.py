"""A running agent: the engine, and every listener and session that its configuration asks for."""

import logging
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager

from msgspec.structs import replace

from evpn_df._engine.engine import Engine
from evpn_df._journal.pulse import stopped_for
from evpn_df._journal.recovery import holding, recover
from evpn_df._journal.writing import Recorder
from evpn_df._model.access import check_exposure
from evpn_df._model.address import Endpoint
from evpn_df._model.config.agent import AgentConfig, parse_api_address
from evpn_df._model.config.election import Config
from evpn_df._model.errors import InputError
from evpn_df._model.events import Advertising, Reconfigure
from evpn_df._service.api.grpc_server import ApiServer
from evpn_df._service.api.rights import Rights
from evpn_df._service.clock import Clock
from evpn_df._service.feeds.bgp.sockets import read_passwords
from evpn_df._service.feeds.bgp.speaker import serving_bgp
from evpn_df._service.feeds.bmp.station import BmpStation, dialled_source
from evpn_df._service.feeds.gnmi.subscriptions import check_gnmi, serving_gnmi
from evpn_df._service.hub import AGENT, Hub
from evpn_df._service.linux.availability import require_linux
from evpn_df._service.reloading import reloaded
from evpn_df._service.telemetry.decisions import Decisions

log = logging.getLogger(__name__)


class Agent:
    """The addresses are those that the listeners are bound to."""

    grpc: str
    bmp: Endpoint | None = None
    bgp: Endpoint | None = None
    metrics: Endpoint | None = None

    def __init__(self, hub: Hub, config: AgentConfig) -> None:
        self.hub = hub
        self.api = ApiServer(hub, config)
        self.station = BmpStation(hub, config.bmp)
        self.decisions = Decisions(hub)
        self.config_accepted = True
        self._config = config

    def reload(self, wanted: AgentConfig) -> list[str]:
        """Apply a configuration whole, or raise InputError. Returns the changed keys that need a restart."""
        check_start(wanted)
        config, postponed = reloaded(self._config, wanted)
        check_start(config)
        if config.linux.enforce and config.mode is not self._config.mode:
            raise InputError("who advertises for an enforcing agent changes only at a restart")
        rights = Rights(config.grpc)
        self.hub.command(Reconfigure(engine_config(config)))
        self._config, self.api.rights, self.station.allowed = config, rights, config.bmp.allow
        return postponed


def check_start(config: AgentConfig) -> None:
    """Raise InputError for whatever would stop a start and can be known without opening a socket."""
    Rights(config.grpc)
    check_gnmi(config.gnmi)
    config.check_mode()
    if config.linux.enforce:
        require_linux()
    if config.bgp:
        read_passwords(config.bgp)
    if isinstance(api := parse_api_address(config.grpc.listen), Endpoint) and not config.grpc.tls_client_ca:
        check_exposure(
            api,
            config.grpc.insecure,
            "an API without authentication" if config.grpc.tls_cert else "an API in plaintext",
            "give tls_cert, tls_key and tls_client_ca in [grpc], or allow it with insecure = true or --insecure",
        )
    if config.metrics.listen:
        remedy = "allow it with insecure = true in [metrics], or --insecure"
        check_exposure(config.metrics.listen, config.metrics.insecure, "metrics in plaintext", remedy)
    if config.bmp.listen:
        remedy = "name the routers with allow in [bmp], or --bmp-allow PREFIX"
        check_exposure(config.bmp.listen, bool(config.bmp.allow), "BMP open to anyone", remedy)


def engine_config(config: AgentConfig) -> Config:
    """The engine's part, made to wait for every configured feed."""
    feeds = [dialled_source(router) for router in config.bmp.connect]
    if config.bmp.listen:
        feeds.append("bmp:*")
    if config.bgp:
        feeds += [neighbor.source for neighbor in config.bgp.neighbors]
    feeds += [target.source for target in config.gnmi]
    return replace(config.election(), wait_for=(*config.wait_for, *feeds))


async def _hub(config: AgentConfig, stack: AsyncExitStack) -> tuple[Hub, Callable[[], object]]:
    """The hub, and what gives it its first batch."""
    engine, position, recorder = None, 0, None
    if config.state_dir:
        descriptor = stack.enter_context(holding(config.state_dir))
        engine, position = recover(config.state_dir)
    was = engine.rules.config.local if engine else None
    if engine and config.local and (was is None or was.address != config.local.address):
        log.warning(
            "the state directory is not that of PE %s, so the agent starts afresh", config.local.address
        )
        # To a reader of the journal this is a gap.
        engine, position = None, position + 1
    clock = Clock(engine.now if engine else 0.0)
    recovered, engine = engine is not None, engine or Engine(engine_config(config), clock.now())
    if config.state_dir:
        pause = stopped_for(config.state_dir, position)
        recorder = Recorder(config.state_dir, descriptor, engine, position)
        await stack.enter_async_context(recorder.recording())
    hub, advertising = Hub(engine, clock, recorder), bool(config.bgp and config.bgp.advertise)
    if recovered:
        return hub, lambda: hub.resume(engine_config(config), pause, advertising, config.bmp.allow)
    return hub, lambda: hub.submit(AGENT, (Advertising(advertising),))


async def _serve_metrics(agent: Agent, endpoint: Endpoint, stack: AsyncExitStack) -> Endpoint:
    from evpn_df._service.telemetry.metrics import Scrape
    from evpn_df._service.telemetry.metrics_server import serving_metrics

    def scrape() -> Scrape:
        return Scrape(
            agent.hub,
            agent.decisions,
            agent.api.states.subscribers,
            agent.config_accepted,
            agent.api.linux.reporter,
        )

    return await stack.enter_async_context(serving_metrics(endpoint, scrape))


async def _enforce(agent: Agent, config: AgentConfig, stack: AsyncExitStack) -> None:
    from evpn_df._service.linux.enforcer import Enforcer
    from evpn_df._service.linux.report import report

    enforcer = Enforcer(agent.hub, config)
    await stack.enter_async_context(enforcer.running())
    agent.api.linux.reporter = lambda: report(enforcer)
    agent.api.linux.problem = lambda: enforcer.writer.problem


@asynccontextmanager
async def running(config: AgentConfig) -> AsyncIterator[Agent]:
    check_start(config)
    async with AsyncExitStack() as stack:
        hub, begin = await _hub(config, stack)
        agent = Agent(hub, config)
        stack.enter_context(agent.decisions.following(counted=bool(config.metrics.listen)))
        stack.callback(hub.close)
        begin()
        if config.linux.enforce:
            await _enforce(agent, config, stack)
        if config.metrics.listen:
            agent.metrics = await _serve_metrics(agent, config.metrics.listen, stack)
        agent.bmp = await stack.enter_async_context(agent.station.serving())
        agent.grpc = await stack.enter_async_context(agent.api.serving())
        await stack.enter_async_context(serving_gnmi(hub, config.gnmi))
        # Last in, first out: subscribers still hear that an advertising PE stands down.
        agent.bgp = await stack.enter_async_context(serving_bgp(hub, config))
        stack.enter_context(hub.pacing())
        yield agent
