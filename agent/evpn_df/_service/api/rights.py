"""Who may use the API: the server's certificate, and the rights to watch and to change."""

import inspect
from collections.abc import AsyncIterator, Awaitable, Callable
from types import SimpleNamespace
from typing import Any, Literal

import grpc

from evpn_df._model.access import read_authority, read_key_pair
from evpn_df._model.config.agent import EVERYONE, GrpcConfig
from evpn_df._model.errors import quoted
from evpn_df._service.api.calls import Context

Right = Literal["watch", "change"]


class Rights:
    """What `[grpc]` grants on its `listen` address. Raises InputError if a TLS file is unusable."""

    def __init__(self, config: GrpcConfig) -> None:
        # A certificate from the authority is enough to watch, but whoever may move a DF is named.
        change = (() if config.tls_client_ca else (EVERYONE,)) if config.change is None else config.change
        self._holders = {"watch": frozenset(config.watch), "change": frozenset(change)}
        self.certificates = None
        if config.tls_cert and config.tls_key:
            authority = read_authority(config.tls_client_ca) if config.tls_client_ca else None
            pair = read_key_pair(config.tls_cert, config.tls_key)
            self.certificates = grpc.ssl_server_certificate_configuration([pair], authority)

    async def require(self, right: Right, context: Context) -> None:
        holders = self._holders[right]
        if EVERYONE in holders:
            return
        given = (*(context.peer_identities() or ()), *context.auth_context().get("x509_common_name", ()))
        names = [name.decode(errors="replace") for name in given]
        if holders.isdisjoint(names):
            caller = quoted(names[0]) if names else "this address of the agent"
            problem = f"{caller} has no right to {right}: grpc.{right} says who has"
            await context.abort(grpc.StatusCode.PERMISSION_DENIED, problem)


def guarded(servicer: object, admit: Callable[[Context], Awaitable[None]]) -> Any:
    """The servicer with `admit` before every RPC, so that none can be left open by oversight."""

    def guard(method: Callable[..., Any]) -> Callable[..., Any]:
        async def call(request: object, context: Context) -> object:
            await admit(context)
            return await method(request, context)

        async def stream(request: object, context: Context) -> AsyncIterator[object]:
            await admit(context)
            async for response in method(request, context):
                yield response

        return stream if inspect.isasyncgenfunction(method) else call

    return SimpleNamespace(
        **{name: guard(getattr(servicer, name)) for name in dir(servicer) if name[0].isupper()}
    )
