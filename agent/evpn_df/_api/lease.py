"""A subscriber's side of the lease: noticing that the agent has fallen silent."""

import threading
from collections import deque
from collections.abc import Iterator
from time import monotonic
from typing import Any

from evpn_df.v1.state_pb2 import PHASE_RENEWAL

_EARLY = 0.95
"""The share of the lease that is waited. The rest is for the message's way here, and for waking up."""


class LapsedError(Exception):
    """Nothing came within the lease."""


class LeasedCall:
    """A subscription without its renewals. Iterating raises LapsedError when the lease runs out.

    A thread reads the call, so that renewals count from when they came, not from when the caller next asks.
    """

    def __init__(self, call: Any) -> None:
        self._call = call
        self._changed = threading.Condition()
        self._inbox: deque[Any] = deque()
        self._lease = self._heard = 0.0
        self._over = False
        self._error: Exception | None = None
        threading.Thread(target=self._read, name="evpn-df-lease", daemon=True).start()

    def cancel(self) -> None:
        self._call.cancel()
        self._end()

    def __iter__(self) -> Iterator[Any]:
        while (response := self._next()) is not None:
            yield response

    def _next(self) -> Any:
        with self._changed:
            while not self._inbox and not self._over:
                # An agent that grants no lease is waited for without end.
                left = self._heard + self._lease * _EARLY - monotonic() if self._lease else None
                if left is not None and left <= 0:
                    raise LapsedError(f"nothing came within the lease of {self._lease:g} s")
                self._changed.wait(left)
            if self._inbox:
                if len(self._inbox) > 1:
                    # The reader stood still, so the silence was ours.
                    self._heard = monotonic()
                    self._changed.notify_all()
                return self._inbox.popleft()
            if self._error:
                raise self._error
            return None

    def _read(self) -> None:
        try:
            for response in self._call:
                with self._changed:
                    self._heard, self._lease = monotonic(), response.lease_ms / 1000
                    if response.phase != PHASE_RENEWAL:
                        self._inbox.append(response)
                    self._changed.notify_all()
                    # The agent merges changes for a slow subscriber only if it stops reading.
                    self._changed.wait_for(lambda: len(self._inbox) < 2 or self._over)
        except Exception as error:
            self._error = error
        self._end()

    def _end(self) -> None:
        with self._changed:
            self._over = True
            self._changed.notify_all()
