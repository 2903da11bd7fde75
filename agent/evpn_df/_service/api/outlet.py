"""The sending side of one subscription, and its lease."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from evpn_df._service.api.calls import Context
from evpn_df._service.hub import Hub
from evpn_df.v1 import state_pb2

Response = state_pb2.WatchSegmentsResponse | state_pb2.WatchAdvertisementsResponse

_RENEWALS_PER_LEASE = 4
_LONGEST_PAUSE_SECONDS = 1.0
"""So that a subscriber soon hears of a lease that has become shorter."""


class Outlet:
    def __init__(self, hub: Hub, context: Context, response: type[Response], leased: bool) -> None:
        self._hub, self._context, self._response = hub, context, response
        self._lease = hub.lease if leased else 0.0
        self._sequence = hub.sequence
        self._writing = asyncio.Lock()

    async def send(self, message: Response) -> None:
        async with self._writing:
            message.instance_id = self._hub.instance_id
            message.lease_ms = int(self._lease * 1000)
            message.sequence = self._sequence = max(self._sequence, message.sequence)
            await self._context.write(message)

    @contextmanager
    def renewing(self) -> Iterator[None]:
        renewals = asyncio.create_task(self._renew()) if self._lease else None
        try:
            yield
        finally:
            if renewals and not renewals.cancel():
                # Its write failed because the subscriber left, which is no fault.
                renewals.exception()

    async def finish(self) -> None:
        """Wait for a renewal that is being written, and send no more. gRPC cannot end a call in mid-write."""
        await self._writing.acquire()

    async def _renew(self) -> None:
        while True:
            await asyncio.sleep(min(self._lease / _RENEWALS_PER_LEASE, _LONGEST_PAUSE_SECONDS))
            self._lease = self._hub.lease
            await self.send(self._response(phase=state_pb2.PHASE_RENEWAL))
