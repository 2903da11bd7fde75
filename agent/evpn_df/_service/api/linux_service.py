"""LinuxService: what the agent has put into the kernel."""

import asyncio
from collections.abc import Callable

from evpn_df._service.api.calls import Context
from evpn_df.v1 import linux_pb2_grpc
from evpn_df.v1.linux_pb2 import GetEnforcementRequest, GetEnforcementResponse

Reporter = Callable[[], Callable[[], GetEnforcementResponse]]
"""It is called on the event loop, and what it gives on another thread."""


class LinuxService(linux_pb2_grpc.LinuxServiceServicer):
    def __init__(self) -> None:
        self.reporter: Reporter | None = None
        self.problem: Callable[[], str | None] = lambda: None
        self._one_at_a_time = asyncio.Lock()

    def has_problem(self) -> bool:
        return self.problem() is not None

    async def GetEnforcement(
        self, request: GetEnforcementRequest, context: Context
    ) -> GetEnforcementResponse:
        if self.reporter is None:
            return GetEnforcementResponse()
        async with self._one_at_a_time:
            return await asyncio.to_thread(self.reporter())
