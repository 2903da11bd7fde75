"""Keeps the kernel's tables as the ruleset wants them, and the lease in them running."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from math import inf
from time import monotonic
from typing import Protocol

from evpn_df._model.errors import reason
from evpn_df._service.linux.kernel import nftables
from evpn_df._service.linux.kernel.nftables import Nftables, Refused, Tampering
from evpn_df._service.linux.rules import BRIDGE, TABLES, Rules
from evpn_df._service.linux.ruleset import Edit, Ruleset, transaction

_TICK = 0.1
_RETRY = 0.5
_CATCH_UP = 0.3
"""An agent that was frozen first reads what happened meanwhile, and only then renews the lease."""
_QUIET = 0.05
"""Chores wait this long after a change, since another often follows."""

log = logging.getLogger(__name__)


class Author(Protocol):
    def prepare(self) -> bool:
        """Bring the ruleset up to date. False if it is not to be written yet."""

    def foresee(self) -> bool:
        """Work out a few of the spare sets. False if there are no more to do."""

    def lease(self) -> float | None:
        """For how long the roles can be vouched for, if at all."""

    def written(self) -> None:
        """The kernel has what was last prepared."""

    def tick(self) -> None: ...


def explained(error: Refused | OSError) -> str:
    if isinstance(error, PermissionError):
        return "the capability CAP_NET_ADMIN is missing"
    return f'nftables says "{error}"' if isinstance(error, Refused) else reason(error)


class Writer:
    """Transactions run on a thread, one at a time. What changes meanwhile goes into the next."""

    def __init__(self, rules: Rules, ruleset: Ruleset, author: Author) -> None:
        self.problem: str | None = None
        self.transactions = self.restorations = 0
        self.lease_end = -inf
        self._rules, self._ruleset, self._author = rules, ruleset, author
        self._nftables = Nftables()
        self._thread = ThreadPoolExecutor(1, "nftables")
        self._tampering: Tampering | None = None
        self._woken = asyncio.Event()
        self._intact = self._replacing = self._stopping = False
        self._renewed = self._renewable = self._retry = self._changed = -inf
        self._chores = True

    def wake(self) -> None:
        self._woken.set()

    async def call(self, work: Callable[[Nftables], object]) -> bool:
        """Whether it succeeded."""
        try:
            await asyncio.get_running_loop().run_in_executor(self._thread, work, self._nftables)
        except (Refused, OSError):
            return False
        return True

    async def run(self) -> None:
        """Until `stop`, after which it writes once more."""
        last = False
        while not last:
            with suppress(TimeoutError):
                async with asyncio.timeout(_TICK):
                    await self._woken.wait()
            self._woken.clear()
            last = self._stopping
            try:
                self._author.tick()
                await self.write()
            except Exception as error:
                log.exception("a fault in the agent keeps the rules from being written")
                self._failed(f"a fault in the agent: {error!r}")

    def stop(self) -> None:
        self._stopping = True
        self.wake()

    def close(self) -> None:
        self._unwatch()
        self._thread.shutdown()
        self._nftables.close()

    async def write(self) -> None:
        if monotonic() < self._retry or not self._author.prepare():
            return
        self._replacing = not self._intact
        if self._replacing:
            self._ruleset.start_over()
        edits, now = self._ruleset.take_edits(), monotonic()
        if edits:
            self._changed, self._chores = now, True
        lease = self._due_lease(now)
        if not edits and not lease and now > self._changed + _QUIET:
            edits = self._chore()
        if edits or lease:
            try:
                await self._commit(edits, self._rules.renewal(lease) if lease else "")
            except (Refused, OSError) as error:
                self._failed(explained(error))
                return
            finally:
                self._replacing = False
        if lease:
            self._renewed, self.lease_end = now, now + lease
        if self.problem:
            log.warning("the rules are in force again")
            self.problem = None
        self._author.written()

    def _due_lease(self, now: float) -> float | None:
        if -inf < self.lease_end < now:
            log.warning("the lease in the kernel ran out")
            self.lease_end, self._renewed, self._renewable = -inf, -inf, now + _CATCH_UP
        lease = self._author.lease()
        if self._replacing:
            self.lease_end = -inf if not lease else self.lease_end
        elif lease and now < self._renewed + lease / 4 and self.lease_end <= now + lease:
            return None
        return lease if now >= self._renewable else None

    def _chore(self) -> list[Edit]:
        if self._author.foresee():
            self._chores, edits = True, []
        else:
            edits = self._ruleset.take_chore() if self._chores else []
            self._chores = bool(edits)
        if self._chores:
            self.wake()
        return edits

    async def _commit(self, edits: list[Edit], renewal: str) -> None:
        replacing, loop = self._replacing, asyncio.get_running_loop()
        if self._tampering is None:
            self._tampering = Tampering(TABLES, self._rules.signature)
            loop.add_reader(self._tampering.channel, self._look_for_tampering)

        def commit() -> None:
            if replacing:
                doomed = sorted(nftables.tables().intersection(TABLES))
                self._nftables.run(transaction(edits, doomed, nftables.counters(BRIDGE)) + renewal)
            else:
                self._nftables.run(transaction(edits) + renewal)

        self._intact = True
        await loop.run_in_executor(self._thread, commit)
        self.transactions += 1

    def _failed(self, problem: str) -> None:
        # The first refusal of an edit may be only the first sign of a flush.
        if self._intact and not self._replacing:
            self.wake()
        else:
            self._retry = monotonic() + _RETRY
            if problem != self.problem:
                log.error("the rules cannot be written: %s; evpn-df check may say why", problem)
            self.problem = problem
            self._author.tick()
        self._intact = False

    def _look_for_tampering(self) -> None:
        assert self._tampering
        try:
            happened = self._tampering.has_happened()
        except OSError:
            # Writing a large ruleset floods the socket, and doing so again would not help.
            happened = not self._replacing
        if happened and not self.problem:
            log.warning("another program changed the agent's nftables tables, so they are put back")
            self.restorations += 1
        if happened:
            self._intact = False
            self.wake()

    def _unwatch(self) -> None:
        if self._tampering:
            asyncio.get_running_loop().remove_reader(self._tampering.channel)
            self._tampering.channel.close()
