"""The gRPC listeners, with health checking and reflection."""

import asyncio
import os
import socket
import stat
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path

import grpc
from grpc_health.v1 import health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from evpn_df._model.address import Endpoint
from evpn_df._model.config.agent import AgentConfig, GrpcConfig, parse_api_address
from evpn_df._model.errors import InputError, reason
from evpn_df._service.api.calls import Context
from evpn_df._service.api.control_service import ControlService
from evpn_df._service.api.feed_service import FeedService, add_feed_service
from evpn_df._service.api.linux_service import LinuxService
from evpn_df._service.api.rights import Right, Rights, guarded
from evpn_df._service.api.state_service import StateService
from evpn_df._service.feeds.connections import GRPC_KEEPALIVE
from evpn_df._service.hub import Hub
from evpn_df._service.telemetry.health import HealthService
from evpn_df.v1 import control_pb2_grpc, linux_pb2_grpc, state_pb2_grpc

_SERVICES = (
    "evpn_df.v1.StateService",
    "evpn_df.v1.FeedService",
    "evpn_df.v1.ControlService",
    "evpn_df.v1.LinuxService",
    "grpc.health.v1.Health",
    reflection.SERVICE_NAME,
)
_GRACE_SECONDS = 2.0
_OTHER_CALLS = 256
"""Room for calls that are neither subscriptions nor streams of events."""


class ApiServer:
    def __init__(self, hub: Hub, config: AgentConfig) -> None:
        self.rights = Rights(config.grpc)
        """Replace it to change the rights of new calls, and the certificates of new connections."""
        self.states = StateService(hub)
        self.linux = LinuxService()
        self._feeds = FeedService(hub)
        self._control = ControlService(hub)
        self._health = HealthService(hub.engine, self.linux.has_problem)
        self._config: GrpcConfig = config.grpc
        self._limits = config.limits

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[str]:
        """Serve the API, and give the address that `listen` is bound to."""
        servers = [self._server(guard=True)]
        try:
            address = _bind(servers[0], parse_api_address(self._config.listen), self._credentials())
            if self._config.socket:
                servers.append(self._server(guard=False))
                _bind(servers[1], self._config.socket, None)
            for server in servers:
                await server.start()
            yield address
        finally:
            self._health.end_streams()
            self.states.end_subscriptions()
            self._feeds.end_streams()
            await asyncio.gather(*(server.stop(_GRACE_SECONDS) for server in servers))

    def _credentials(self) -> grpc.ServerCredentials | None:
        in_use = self.rights.certificates
        if in_use is None:
            return None

        def renewed() -> grpc.ServerCertificateConfiguration | None:
            nonlocal in_use
            previous, in_use = in_use, self.rights.certificates
            return None if in_use is previous else in_use

        mutual = bool(self._config.tls_client_ca)
        return grpc.dynamic_ssl_server_credentials(in_use, renewed, mutual)  # type: ignore[arg-type]

    def _server(self, guard: bool) -> grpc.aio.Server:
        most = self._limits.connections + self._limits.subscribers + _OTHER_CALLS
        server = grpc.aio.server(
            maximum_concurrent_rpcs=most,
            options=(
                # Otherwise a second agent could bind the same port and get some of the calls.
                ("grpc.so_reuseport", 0),
                ("grpc.max_receive_message_length", self._limits.message_bytes),
                ("grpc.max_allowed_incoming_connections", most),
                ("grpc.server_handshake_timeout_ms", 20_000),
                ("grpc.keepalive_permit_without_calls", 1),
                ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
                *GRPC_KEEPALIVE,
            ),
        )

        async def admit(right: Right, context: Context) -> None:
            if guard:
                await self.rights.require(right, context)

        watch, change = partial(admit, "watch"), partial(admit, "change")
        state_pb2_grpc.add_StateServiceServicer_to_server(guarded(self.states, watch), server)
        linux_pb2_grpc.add_LinuxServiceServicer_to_server(guarded(self.linux, watch), server)
        add_feed_service(guarded(self._feeds, change), server)
        control_pb2_grpc.add_ControlServiceServicer_to_server(guarded(self._control, change), server)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        reflection.enable_server_reflection(_SERVICES, server)
        return server


def _bind(server: grpc.aio.Server, where: Endpoint | Path, credentials: grpc.ServerCredentials | None) -> str:
    address = f"unix:{where}" if isinstance(where, Path) else str(where)
    try:
        if isinstance(where, Path):
            _check_socket(where)
        port = (
            server.add_secure_port(address, credentials) if credentials else server.add_insecure_port(address)
        )
        if isinstance(where, Path):
            where.chmod(0o660)
    except OSError as error:
        raise InputError(f"cannot listen for gRPC on {address}: {reason(error)}") from None
    except RuntimeError:
        why = (
            "its directory is not writable" if isinstance(where, Path) else "it is in use, or not this host's"
        )
        raise InputError(f"cannot listen for gRPC on {address}: {why}") from None
    return address if isinstance(where, Path) else str(Endpoint(where.host, port))


def _check_socket(path: Path) -> None:
    """gRPC replaces any socket that it finds, even that of a running agent."""
    path.parent.stat()
    with suppress(FileNotFoundError):
        if not stat.S_ISSOCK(path.stat().st_mode):
            raise OSError("a file of that name is in the way")
    with suppress(FileNotFoundError, ConnectionRefusedError), socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        probe.connect(os.fspath(path))
        raise OSError("it is in use")
