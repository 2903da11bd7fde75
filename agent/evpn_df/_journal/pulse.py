"""The file that tells the next start how long ago the agent last ran, and whether its journal is whole.

An idle agent records nothing, so the journal cannot tell. Without this file no role is resumed, which makes every
way of losing it a safe one, and it is never synced.
"""

import os
import time
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec import Struct

_NAME = "pulse"
_SIZE = 256
"""Always the same, so that it is written in place, in one piece, and even on a full disk."""
_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


class Pulse(Struct, frozen=True):
    boot: str
    uptime: float
    position: int
    """How many batches the journal held."""

    def age(self, boot: str, uptime: float, position: int) -> float | None:
        """None on another boot, or if the journal that was recovered ends sooner."""
        if boot != self.boot or position < self.position or uptime < self.uptime:
            return None
        return uptime - self.uptime


def _uptime() -> float:
    """It goes on while the machine is suspended, where the system has such a clock."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


def _boot() -> str:
    try:
        return _BOOT_ID.read_text().strip()[:64]
    except OSError:
        return f"at minute {(time.time() - _uptime()) // 60:.0f}"


def stopped_for(directory: Path, position: int) -> float | None:
    """For how many seconds at most no agent has run, if it was on this boot and recorded all that it did."""
    try:
        with (directory / _NAME).open("rb") as file:
            pulse = msgspec.json.decode(file.read(_SIZE), type=Pulse)
    except (OSError, msgspec.DecodeError, ValueError):
        return None
    return pulse.age(_boot(), _uptime(), position)


def beat(directory: Path, position: int) -> None:
    data = msgspec.json.encode(Pulse(_boot(), _uptime(), position)).ljust(_SIZE - 1) + b"\n"
    with suppress(OSError):
        descriptor = os.open(directory / _NAME, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW, 0o640)
        try:
            os.write(descriptor, data)
        finally:
            os.close(descriptor)


def end(directory: Path) -> None:
    """The agent is about to act on something that the journal lacks."""
    with suppress(OSError):
        (directory / _NAME).unlink()
