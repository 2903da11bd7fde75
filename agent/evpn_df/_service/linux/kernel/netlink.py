"""Netlink sockets. pyroute2 codes the messages; its own sockets would hide an overflow, and decode what we skip."""

import asyncio
import errno
import logging
import os
import socket
import struct
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from typing import Any, Generic, NamedTuple, TypeVar

from pyroute2.netlink import (
    NLM_F_ACK,
    NLM_F_DUMP,
    NLM_F_DUMP_INTR,
    NLM_F_REQUEST,
    NLMSG_DONE,
    NLMSG_ERROR,
)

_HEADER = struct.Struct("IHHII")
_LARGEST_DATAGRAM = 1 << 18
_SO_RCVBUFFORCE = 33
_QUEUE_BYTES = 8 << 20
_DATAGRAMS_AT_ONCE = 100
_DUMP_ATTEMPTS = 20

_State = TypeVar("_State")

log = logging.getLogger(__name__)


class Message(NamedTuple):
    type: int
    flags: int
    sender: int
    data: bytes

    def fields(self, layout: struct.Struct) -> tuple[Any, ...]:
        """The fixed part, which is enough to pass over most messages."""
        return layout.unpack_from(self.data, _HEADER.size)

    def decoded(self, kind: Any) -> Any:
        message = kind(self.data)
        message.decode()
        return message


def _split(datagram: bytes) -> Iterator[Message]:
    offset = 0
    while offset + _HEADER.size <= len(datagram):
        length, kind, flags, _, sender = _HEADER.unpack_from(datagram, offset)
        yield Message(kind, flags, sender, datagram[offset : offset + length])
        offset += (max(length, _HEADER.size) + 3) & ~3


def _exchange(protocol: int, kind: int, flags: int, message: Any) -> list[Message]:
    message["header"].update(type=kind, flags=NLM_F_REQUEST | flags)
    message.reset()
    message.encode()
    answers: list[Message] = []
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, protocol) as channel:
        channel.send(message.data)
        while True:
            for answer in _split(channel.recv(_LARGEST_DATAGRAM)):
                answers.append(answer)
                if answer.type in (NLMSG_DONE, NLMSG_ERROR):
                    if code := -answer.fields(struct.Struct("i"))[0]:
                        raise OSError(code, os.strerror(code))
                    return answers


def command(protocol: int, kind: int, message: Any) -> None:
    _exchange(protocol, kind, NLM_F_ACK, message)


def dump(protocol: int, kind: int, message: Any) -> list[Message]:
    """A whole table. The kernel marks a dump that may have skipped entries because the table changed."""
    for _ in range(_DUMP_ATTEMPTS):
        answers = _exchange(protocol, kind, NLM_F_DUMP, message)
        if not any(each.flags & NLM_F_DUMP_INTR for each in answers):
            return answers[:-1]
    raise OSError(errno.EAGAIN, "the kernel's table keeps changing while it is read")


def subscribed(protocol: int, group: int) -> socket.socket:
    channel = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK, protocol)
    try:
        channel.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _QUEUE_BYTES)
        with suppress(PermissionError):
            channel.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _QUEUE_BYTES)
        channel.bind((0, 1 << (group - 1)))
    except OSError:
        channel.close()
        raise
    return channel


def waiting(channel: socket.socket) -> Iterator[Iterator[Message]]:
    """Some of the datagrams that have come. Raises OSError if the kernel had to drop any."""
    with suppress(BlockingIOError):
        for _ in range(_DATAGRAMS_AT_ONCE):
            yield _split(channel.recv(_LARGEST_DATAGRAM))


class Mirror(Generic[_State]):
    """Follows a kernel table by its notifications, and reads it whole again when some were lost.

    `read` runs on another thread, and `replace` gets its result. `update` gets the notifications since.
    """

    def __init__(
        self,
        group: int,
        read: Callable[[], _State],
        replace: Callable[[_State], Awaitable[None]],
        update: Callable[[list[Message]], None],
    ) -> None:
        self._group, self._read, self._replace, self._update = group, read, replace, update
        self._channel: socket.socket | None = None
        self._reading: asyncio.Task[None] | None = None
        self._outdated = False
        self.overflows = 0

    def read_again(self) -> asyncio.Task[None]:
        self._outdated = True
        self._reading = self._reading or asyncio.create_task(self._start())
        return self._reading

    async def _start(self) -> None:
        while self._outdated:
            self._outdated = False
            self._unsubscribe()
            try:
                # Subscribed first, so that nothing falls between the dump and the notifications.
                self._channel = subscribed(socket.NETLINK_ROUTE, self._group)
                state = await asyncio.to_thread(self._read)
            except OSError as error:
                log.error("cannot read the kernel's links or addresses: %s", error)
                self._outdated = True
                await asyncio.sleep(1)
            else:
                await self._replace(state)
        assert self._channel
        asyncio.get_running_loop().add_reader(self._channel, self.catch_up)
        self._reading = None

    def catch_up(self) -> None:
        if self._channel is None or self._reading:
            return
        try:
            messages = [message for datagram in waiting(self._channel) for message in datagram]
        except OSError:
            log.warning("netlink messages were lost, so the kernel's state is read again")
            self.overflows += 1
            self.read_again()
        else:
            self._update(messages)

    def _unsubscribe(self) -> None:
        if self._channel:
            asyncio.get_running_loop().remove_reader(self._channel)
            self._channel.close()
            self._channel = None

    def close(self) -> None:
        if self._reading:
            self._reading.cancel()
        self._unsubscribe()
