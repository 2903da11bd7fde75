"""The HTTP listener for Prometheus. That of prometheus_client has a thread per connection, and no limits."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from prometheus_client import generate_latest

from evpn_df._model.address import Endpoint
from evpn_df._service.feeds.connections import listening
from evpn_df._service.telemetry.metrics import Scrape

_MOST_CONNECTIONS = 16
_TIMEOUT_SECONDS = 30
_PLAIN_TEXT = "text/plain; version=0.0.4; charset=utf-8"


@asynccontextmanager
async def serving_metrics(endpoint: Endpoint, scrape: Callable[[], Scrape]) -> AsyncIterator[Endpoint]:
    one_at_a_time = asyncio.Lock()
    connections: list[asyncio.StreamWriter] = []

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connections.append(writer)
        # A scrape is over in moments, so the oldest of many connections is an idle one.
        if len(connections) > _MOST_CONNECTIONS:
            connections[-_MOST_CONNECTIONS - 1].transport.abort()
        try:
            with suppress(OSError, EOFError, asyncio.LimitOverrunError):
                async with asyncio.timeout(_TIMEOUT_SECONDS):
                    method, _, rest = (await reader.readuntil(b"\r\n\r\n")).partition(b" ")
                    if method in (b"GET", b"HEAD") and rest.startswith((b"/metrics ", b"/metrics?")):
                        async with one_at_a_time:
                            if writer.is_closing():
                                return
                            status, body = "200 OK", await asyncio.to_thread(generate_latest, scrape())
                    else:
                        status, body = "404 Not Found", b"expected GET /metrics\n"
                    head = f"HTTP/1.1 {status}\r\nContent-Type: {_PLAIN_TEXT}\r\nContent-Length: {len(body)}"
                    writer.write(f"{head}\r\nConnection: close\r\n\r\n".encode() + body * (method != b"HEAD"))
                    writer.close()
                    await writer.wait_closed()
        finally:
            connections.remove(writer)

    async with listening(endpoint, "metrics", answer) as bound:
        yield bound
