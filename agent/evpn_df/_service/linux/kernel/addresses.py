"""The MAC addresses that bridges have on some of their ports: a mirror of part of the forwarding database."""

import asyncio
import struct
from collections.abc import Callable, Collection, Iterator
from itertools import chain
from socket import AF_BRIDGE, NETLINK_ROUTE
from typing import NamedTuple

from pyroute2.netlink.rtnl import RTM_GETNEIGH, RTM_NEWNEIGH
from pyroute2.netlink.rtnl.ndmsg import NTF_SELF, NUD_PERMANENT, ndmsg

from evpn_df._service.linux.kernel import netlink

_GROUP = 3
"""RTNLGRP_NEIGH."""
_ENTRIES_AT_ONCE = 500
_FIXED = struct.Struct("B3xiHB")


class Entry(NamedTuple):
    bridge: int
    mac: str
    vlan: int


class Addresses:
    """`moved` is told of an entry with its new port, or 0 for none of those that are watched."""

    def __init__(self, moved: Callable[[Entry, int], None]) -> None:
        self.ports: dict[Entry, int] = {}
        self._moved = moved
        self._watched: frozenset[int] = frozenset()
        self.mirror = netlink.Mirror(_GROUP, self._read, self._replace, self._update)

    def watch(self, ports: Collection[int]) -> bool:
        """Whether the table must be read again for these ports."""
        grew, self._watched = not self._watched.issuperset(ports), frozenset(ports)
        return grew

    def _read(self) -> dict[Entry, int]:
        request, watched = ndmsg(), self._watched
        request["family"] = AF_BRIDGE
        messages = netlink.dump(NETLINK_ROUTE, RTM_GETNEIGH, request) if watched else []
        ours = (each for each in messages if each.fields(_FIXED)[1] in watched)
        return {entry: port for message in ours for entry, port in _entries(message) if port}

    async def _replace(self, ports: dict[Entry, int]) -> None:
        gone = dict.fromkeys(self.ports.keys() - ports.keys(), 0)
        for position, (entry, port) in enumerate(chain(gone.items(), ports.items()), 1):
            self._move(entry, port)
            if position % _ENTRIES_AT_ONCE == 0:
                await asyncio.sleep(0)

    def _update(self, messages: list[netlink.Message]) -> None:
        for message in messages:
            for entry, port in _entries(message):
                self._move(entry, port if port in self._watched else 0)

    def _move(self, entry: Entry, port: int) -> None:
        old = self.ports.pop(entry, 0)
        if port:
            self.ports[entry] = port
        if old != port:
            self._moved(entry, port)


def _entries(message: netlink.Message) -> Iterator[tuple[Entry, int]]:
    """A bridge's entry with the port that it forwards to, or 0. A permanent one is the bridge's own address."""
    family, port, state, flags = message.fields(_FIXED)
    if family == AF_BRIDGE and not flags & NTF_SELF:
        get = message.decoded(ndmsg).get_attr
        if bridge := get("NDA_MASTER"):
            forwards = message.type == RTM_NEWNEIGH and not state & NUD_PERMANENT
            yield Entry(bridge, get("NDA_LLADDR"), get("NDA_VLAN") or 0), port * forwards
