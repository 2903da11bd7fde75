"""Telling systemd that the agent is ready, and that its event loop still turns (sd_notify(3))."""

import asyncio
import os
import socket
from contextlib import suppress


def notify(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)


def feed_watchdog() -> None:
    """Once called, it repeats for as long as the loop runs."""
    period = os.environ.get("WATCHDOG_USEC", "")
    if period.isdecimal() and int(period):
        notify("WATCHDOG=1")
        asyncio.get_running_loop().call_later(int(period) / 4e6, feed_watchdog)
