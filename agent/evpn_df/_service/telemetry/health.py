"""The standard gRPC health service. It tells a living agent from one whose answers are current."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import grpc
from grpc_health.v1 import health_pb2_grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse

from evpn_df._engine.engine import Engine
from evpn_df._model.errors import quoted
from evpn_df._service.api.calls import Context

_NEED_CURRENT_STATE = ("", "evpn_df.v1.StateService")
_ALWAYS_SERVING = ("evpn_df.v1.FeedService", "evpn_df.v1.ControlService")
_POLL_SECONDS = 0.25


def awaited(engine: Engine) -> Sequence[str]:
    """The feeds that hold the local PE back. An observer waits for none."""
    return engine.awaited if engine.rules.config.local else ()


def is_stale(engine: Engine) -> bool:
    """Whether any route or link state is stale, or every feed is lost."""
    return engine.is_blind or engine.has_stale_links or any(each.stale_routes for each in engine.sources())


def obstacles(engine: Engine) -> list[str]:
    """What keeps the agent's answers from being current, in the words of `waiting_for`."""
    waits: set[str] = set(engine.holding_back())
    if awaited(engine) or is_stale(engine):
        waits.add("feeds")
    if not engine.core_up:
        waits.add("core")
    return sorted(waits)


class HealthService(health_pb2_grpc.HealthServicer):
    def __init__(self, engine: Engine, cannot_enforce: Callable[[], bool]) -> None:
        self._cannot_enforce = cannot_enforce
        self._engine = engine
        self._stopping = asyncio.Event()

    def end_streams(self) -> None:
        self._stopping.set()

    def _obstacles(self) -> list[str]:
        return obstacles(self._engine) + ["nftables"] * self._cannot_enforce()

    def _status(self, service: str) -> Any:
        if service not in _NEED_CURRENT_STATE + _ALWAYS_SERVING:
            return HealthCheckResponse.SERVICE_UNKNOWN
        if self._stopping.is_set() or (service in _NEED_CURRENT_STATE and self._obstacles()):
            return HealthCheckResponse.NOT_SERVING
        return HealthCheckResponse.SERVING

    async def Check(self, request: HealthCheckRequest, context: Context) -> HealthCheckResponse:
        status = self._status(request.service)
        if status == HealthCheckResponse.SERVICE_UNKNOWN:
            await context.abort(grpc.StatusCode.NOT_FOUND, f"there is no service {quoted(request.service)}")
        if status == HealthCheckResponse.NOT_SERVING and (waits := self._obstacles()):
            # The standard answer has no room for a reason.
            context.set_trailing_metadata((("evpn-df-waiting-for", ",".join(waits)),))
        return HealthCheckResponse(status=status)

    async def Watch(self, request: HealthCheckRequest, context: Context) -> None:
        sent = None
        while True:
            stopping = self._stopping.is_set()
            if (status := self._status(request.service)) != sent:
                await context.write(HealthCheckResponse(status=status))
                sent = status
            if stopping:
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS):
                    await self._stopping.wait()
