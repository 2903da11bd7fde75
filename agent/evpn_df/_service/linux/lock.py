"""One agent to a network namespace, since two would take the tables from each other for ever."""

import os
import socket
import struct
from collections.abc import Iterator
from contextlib import contextmanager

from evpn_df._model.errors import InputError

_NAME = "\0evpn-df/linux"
"""An abstract socket belongs to its network namespace, and goes with its process."""
_CREDENTIALS = struct.Struct("iII")
_CAP_NET_ADMIN = 12


@contextmanager
def exclusive() -> Iterator[None]:
    with socket.socket(socket.AF_UNIX) as lock:
        try:
            lock.bind(_NAME)
            lock.listen(socket.SOMAXCONN)
        except OSError:
            _refuse_if_held()
        yield


def _refuse_if_held() -> None:
    with socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK) as probe:
        if probe.connect_ex(_NAME):
            return
        answer = probe.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    process, user, _ = _CREDENTIALS.unpack(answer)
    # Anyone can take the name, and that must not keep a service from starting.
    if user in (0, os.geteuid()) or _has_net_admin(process):
        raise InputError(
            f"an agent (process {process}) is enforcing in this network namespace: stop it first"
        )


def _has_net_admin(process: int) -> bool:
    try:
        with open(f"/proc/{process}/status") as status:
            effective = next(line for line in status if line.startswith("CapEff:"))
    except OSError:
        return False
    return bool(int(effective.split()[1], 16) >> _CAP_NET_ADMIN & 1)
