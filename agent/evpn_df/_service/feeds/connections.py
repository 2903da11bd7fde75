"""TCP connections: accepting them, and noticing those that died silently."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager

from evpn_df._model.address import Endpoint
from evpn_df._model.errors import InputError, reason

_IDLE_SECONDS, _PROBE_SECONDS, _PROBES = 15, 5, 3
_PING_MS = 15_000

GRPC_KEEPALIVE = (
    ("grpc.keepalive_time_ms", _PING_MS),
    ("grpc.keepalive_timeout_ms", _PING_MS),
    ("grpc.http2.ping_timeout_ms", _PING_MS),
    ("grpc.http2.max_pings_without_data", 0),
)


def keep_alive(writer: asyncio.StreamWriter | asyncio.BaseTransport) -> None:
    """Make a read fail with an OSError about 30 s after the other end has vanished."""
    connection = writer.get_extra_info("socket")
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    options = {
        "TCP_KEEPIDLE": _IDLE_SECONDS,
        "TCP_KEEPALIVE": _IDLE_SECONDS,  # its name on macOS
        "TCP_KEEPINTVL": _PROBE_SECONDS,
        "TCP_KEEPCNT": _PROBES,
    }
    for name, value in options.items():
        if hasattr(socket, name):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


@asynccontextmanager
async def listening(
    endpoint: Endpoint,
    purpose: str,
    serve: Callable[[asyncio.StreamReader, asyncio.StreamWriter], Coroutine[None, None, None]],
) -> AsyncIterator[Endpoint]:
    """Serve each connection and then close it. Gives the bound address. The host `::` takes IPv4 too."""
    tasks: set[asyncio.Task[None]] = set()

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(serve(reader, writer))
        tasks.add(task)
        task.add_done_callback(tasks.discard)
        task.add_done_callback(lambda _: writer.transport.abort())

    try:
        if endpoint.host == "::":
            both = socket.create_server(
                endpoint, family=socket.AF_INET6, dualstack_ipv6=socket.has_dualstack_ipv6()
            )
            server = await asyncio.start_server(accept, sock=both)
        else:
            server = await asyncio.start_server(accept, *endpoint)
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot listen for {purpose} on {endpoint}: {reason(error)}") from None
    try:
        yield Endpoint(*server.sockets[0].getsockname()[:2])
    finally:
        server.close()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
