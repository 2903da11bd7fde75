"""nftables: transactions through libnftables, and over netlink what that would fetch the whole ruleset for."""

import ctypes
import socket
from typing import Any, NamedTuple

from pyroute2.netlink import NETLINK_NETFILTER, nla
from pyroute2.netlink.nfnetlink import nfgen_msg

from evpn_df._model.errors import InputError
from evpn_df._service.linux.kernel import netlink

_GROUP = 7
"""NFNLGRP_NFTABLES."""
_SUBSYSTEM = 10 << 8
_GET_TABLES, _GET_OBJECTS, _NEW_GENERATION = _SUBSYSTEM | 1, _SUBSYSTEM | 19, _SUBSYSTEM | 15
_FAMILIES = {1: "inet", 7: "bridge"}
_COUNTER = 1


class Refused(Exception):
    """The transaction changed nothing."""


class Count(NamedTuple):
    packets: int = 0
    bytes: int = 0


class Nftables:
    """One netlink socket, and so one owner of tables. Use it from one thread at a time."""

    def __init__(self) -> None:
        try:
            library = self._library = ctypes.CDLL("libnftables.so.1")
        except OSError:
            raise InputError("linux.enforce needs libnftables: install the package nftables") from None
        # Without nfnetlink the library would end the process.
        try:
            socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, NETLINK_NETFILTER).close()
        except OSError:
            raise InputError("linux.enforce needs a kernel with nftables (CONFIG_NF_TABLES)") from None
        library.nft_ctx_new.restype = ctypes.c_void_p
        library.nft_ctx_get_error_buffer.restype = library.nft_ctx_get_output_buffer.restype = ctypes.c_char_p
        self._context = ctypes.c_void_p(library.nft_ctx_new(0))
        library.nft_ctx_buffer_error(self._context)
        library.nft_ctx_buffer_output(self._context)

    def run(self, commands: str, *, commit: bool = True) -> str:
        """One transaction. Without `commit` the kernel checks it and then discards it."""
        library, context = self._library, self._context
        library.nft_ctx_set_dry_run(context, not commit)
        failed = library.nft_run_cmd_from_buffer(context, commands.encode())
        output, errors = library.nft_ctx_get_output_buffer(context), library.nft_ctx_get_error_buffer(context)
        if failed:
            # The lines that follow quote the first command, whichever it was that failed.
            raise Refused(errors.decode(errors="replace").strip().partition("\n")[0].rpartition("Error: ")[2])
        return str(output.decode(errors="replace"))

    def close(self) -> None:
        self._library.nft_ctx_free(self._context)


class _Table(nfgen_msg):  # type: ignore[misc]
    nla_map = ((1, "NAME", "asciiz"),)


class _Object(nfgen_msg):  # type: ignore[misc]
    nla_map = ((1, "TABLE", "asciiz"), (2, "NAME", "asciiz"), (3, "TYPE", "be32"), (4, "DATA", "counter"))

    class counter(nla):  # type: ignore[misc]
        nla_map = ((1, "BYTES", "be64"), (2, "PACKETS", "be64"))


def tables() -> set[str]:
    """Those of the inet and bridge families, as "bridge filter"."""
    found = (each.decoded(_Table) for each in netlink.dump(NETLINK_NETFILTER, _GET_TABLES, _Table()))
    return {name for each in found if (name := _table_of(each))}


def _table_of(message: Any) -> str | None:
    family = _FAMILIES.get(message["nfgen_family"])
    return family and f"{family} {message.get_attr('NAME')}"


def counters(table: str) -> dict[str, Count]:
    """The named counters of one table."""
    family, name = table.split()
    request = _Object()
    request["nfgen_family"] = next(number for number, each in _FAMILIES.items() if each == family)
    request["attrs"] = [("TABLE", name), ("TYPE", _COUNTER)]
    found = {}
    for message in netlink.dump(NETLINK_NETFILTER, _GET_OBJECTS, request):
        counter = message.decoded(_Object)
        data = counter.get_attr("DATA")
        found[counter.get_attr("NAME")] = Count(data.get_attr("PACKETS"), data.get_attr("BYTES"))
    return found


class Tampering:
    """Notices another program's change to some tables. `signature` is a text that only our own commands hold."""

    def __init__(self, watched: tuple[str, ...], signature: str) -> None:
        self.channel = netlink.subscribed(NETLINK_NETFILTER, _GROUP)
        self._watched = watched
        self._names = {each.split()[1].encode() for each in watched}
        self._signature = signature.encode()
        self._own: int | None = None

    def has_happened(self) -> bool:
        """Raises OSError if that cannot be told, because notifications were lost."""
        found = False
        for datagram in netlink.waiting(self.channel):
            for message in datagram:
                if self._own is None:
                    # What came before our first transaction has been replaced by it.
                    self._own = message.sender if self._signature in message.data else None
                elif found or message.sender == self._own:
                    # A datagram is of one transaction.
                    break
                elif message.type != _NEW_GENERATION and any(name in message.data for name in self._names):
                    # Every other kind of message has its table's name as attribute 1.
                    found = _table_of(message.decoded(_Table)) in self._watched
        return found
