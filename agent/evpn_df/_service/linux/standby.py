"""Port-active (RFC 9786): the link of a PE that is not the DF is held down, so that the host sends elsewhere."""

import asyncio
import logging
import re
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from time import monotonic

from evpn_df._model.errors import reason
from evpn_df._service.linux.kernel import links
from evpn_df._service.linux.kernel.nftables import Nftables
from evpn_df._service.linux.ports import Port
from evpn_df._service.linux.rules import BRIDGE, STANDBY

_WAKING_SECONDS = 10.0
"""For a carrier and LACP to come. A link that takes longer has failed, and the next PE gets its turn."""

log = logging.getLogger(__name__)


def recorded(nftables: Nftables) -> set[int]:
    """The links that an earlier agent left down. Raises Refused if it left no table."""
    return {
        int(each, 16) for each in re.findall(r"0x[0-9a-f]+", nftables.run(f"list set {BRIDGE} {STANDBY}"))
    }


class Standby:
    """It raises only links that it took down. `done` is called once the kernel has carried the changes out."""

    def __init__(self, done: Callable[[], None]) -> None:
        self.held: set[int] = set()
        self._lowered: set[int] = set()
        self._waking: dict[str, float] = {}
        self._done = done
        self._pending = 0
        # A driver may take a second, which must not hold up the rules.
        self._thread = ThreadPoolExecutor(1, "links")

    def inherit(self, numbers: set[int]) -> None:
        self.held |= numbers
        self._lowered |= numbers

    @property
    def record(self) -> set[int]:
        """What a later agent must know, if this one dies now."""
        return self.held | self._lowered

    @property
    def waking(self) -> bool:
        return bool(self._waking)

    def excuses(self, name: str, port: Port) -> bool:
        """Whether it is our doing if the port has no carrier."""
        if any(each.number in self.held for each in port.cables):
            return True
        if (
            name in self._waking
            and not self._pending
            and ((port.carrier and port.serving) or self._waking[name] < monotonic())
        ):
            del self._waking[name]
        return name in self._waking

    def decide(self, ports: Mapping[str, Port], standing_by: set[str]) -> None:
        """A link without a carrier stays enabled, or its return could not be seen."""
        held = set()
        for name, port in ports.items():
            ours = {each.number for each in port.cables} & self.held
            if name not in standing_by:
                if ours:
                    self._waking[name] = monotonic() + _WAKING_SECONDS
            elif ours or port.carrier or name in self._waking:
                self._waking.pop(name, None)
                held |= ours | {each.number for each in port.cables if each.enabled}
        self.held = held
        self._waking = {name: end for name, end in self._waking.items() if name in ports}

    def carry_out(self, current: Mapping[int, links.Link]) -> None:
        """Call it once the kernel has the record."""
        changes = dict.fromkeys(self._lowered - self.held, True)
        for number in self.held:
            raised = not self._pending and number in current and current[number].enabled
            if raised or number not in self._lowered:
                changes[number] = False
        self._lowered = set(self.held)
        for number, enabled in changes.items():
            if number in current:
                self._pending += 1
                change = self._thread.submit(_set, current[number], enabled)
                asyncio.wrap_future(change).add_done_callback(self._finished)

    def _finished(self, change: asyncio.Future[bool]) -> None:
        # A link that refuses is tried again, but not in a tight loop.
        asyncio.get_running_loop().call_later(0 if change.result() else 1, self._count)

    def _count(self) -> None:
        self._pending -= 1
        if not self._pending:
            self._done()

    def close(self) -> None:
        self._done = lambda: None
        self._thread.shutdown()


def _set(link: links.Link, enabled: bool) -> bool:
    try:
        links.set_enabled(link.number, enabled)
    except OSError as error:
        log.error(
            "cannot set a link %s: %s", "up" if enabled else "down", reason(error), extra={"link": link.name}
        )
        return False
    log.info("standby link raised" if enabled else "link held down as the standby", extra={"link": link.name})
    return True
