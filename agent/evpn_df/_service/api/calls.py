"""What the gRPC services have in common."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, TypeAlias

import grpc

from evpn_df._model.errors import InputError

Context: TypeAlias = "grpc.aio.ServicerContext[Any, Any]"


@asynccontextmanager
async def refusing(
    context: Context, code: grpc.StatusCode = grpc.StatusCode.INVALID_ARGUMENT
) -> AsyncIterator[None]:
    """End the call with this status on an InputError."""
    try:
        yield
    except InputError as error:
        await context.abort(code, str(error))
