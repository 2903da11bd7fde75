"""TCP sockets set up for BGP."""

import asyncio
import os
import socket
import struct
import sys
from collections.abc import Mapping

from evpn_df._model.access import read_secret
from evpn_df._model.address import Address, Endpoint, address_octets
from evpn_df._model.config.bgp import BgpConfig, NeighborConfig
from evpn_df._model.errors import InputError

_TCP_MD5SIG = 14
_MD5SIG = struct.Struct("=H126s2xH4x80s")
"""Linux's struct tcp_md5sig: the address family, the rest of a sockaddr_storage, the key's length, the key."""
_MAX_PASSWORD_OCTETS = 80
_TTL = 255
"""Satisfies a neighbor that applies GTSM (RFC 5082), and reaches one that is many hops away."""
_NETWORK_CONTROL = 0xC0
_UNSENT_BYTES = 64 << 10
"""What waits in the kernel can no longer be overtaken by a withdrawal."""
_CONNECT_TIMEOUT = 10.0


def _new(host: str) -> socket.socket:
    tcp = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP)
    tcp.setblocking(False)
    if tcp.family == socket.AF_INET6:
        tcp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, False)
        tcp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, _TTL)
        tcp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, _NETWORK_CONTROL)
    # Linux takes these on an IPv6 socket too, for its IPv4-mapped neighbors.
    if tcp.family == socket.AF_INET or sys.platform == "linux":
        tcp.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, _TTL)
        tcp.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _NETWORK_CONTROL)
    if hasattr(socket, "TCP_NOTSENT_LOWAT"):
        tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT_BYTES)
    return tcp


def _sign(tcp: socket.socket, address: Address, password: bytes) -> None:
    """Have the kernel sign every segment to this address, and drop those from it that are not (RFC 2385)."""
    octets = address_octets(address)
    if tcp.family == socket.AF_INET:
        after_family = bytes(2) + octets
    else:
        after_family = bytes(6) + (octets if len(octets) == 16 else bytes(10) + b"\xff\xff" + octets)
    tcp.setsockopt(
        socket.IPPROTO_TCP, _TCP_MD5SIG, _MD5SIG.pack(tcp.family, after_family, len(password), password)
    )


def read_passwords(config: BgpConfig) -> dict[Address, bytes]:
    """The TCP MD5 keys of the neighbors that have one. One that could never be used is refused."""
    passwords = {}
    for number, neighbor in enumerate(config.neighbors, 1):
        try:
            if secret := read_secret("password", neighbor.password_file, neighbor.password_env):
                passwords[neighbor.address] = _usable(neighbor.address, os.fsencode(secret))
        except InputError as error:
            raise InputError(f"bgp.neighbor[{number}]: {error}") from None
    return passwords


def _usable(address: Address, password: bytes) -> bytes:
    if len(password) > _MAX_PASSWORD_OCTETS:
        raise InputError(f"the password is longer than {_MAX_PASSWORD_OCTETS} octets, the most for TCP MD5")
    if sys.platform != "linux":
        raise InputError("a password needs TCP MD5, which is supported on Linux only")
    try:
        with _new(address) as tcp:
            _sign(tcp, address, password)
    except OSError as error:
        raise InputError(f"a password needs TCP MD5, which this kernel refuses: {error.strerror}") from None
    return password


def listening_socket(listen: Endpoint, passwords: Mapping[Address, bytes]) -> socket.socket:
    tcp = None
    try:
        tcp = _new(listen.host)
        tcp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
        for address, password in passwords.items():
            if tcp.family == socket.AF_INET6 or ":" not in address:
                _sign(tcp, address, password)
        tcp.bind(listen)
        tcp.listen()
    except OSError as error:
        if tcp:
            tcp.close()
        advice = (
            "; a port below 1024 needs CAP_NET_BIND_SERVICE" if isinstance(error, PermissionError) else ""
        )
        raise InputError(f"cannot listen for BGP on {listen}: {error.strerror}{advice}") from None
    return tcp


async def connected_socket(neighbor: NeighborConfig, password: bytes | None) -> socket.socket:
    tcp = _new(neighbor.address)
    try:
        if password:
            _sign(tcp, neighbor.address, password)
        if neighbor.local_address:
            tcp.bind((neighbor.local_address, 0))
        async with asyncio.timeout(_CONNECT_TIMEOUT):
            await asyncio.get_running_loop().sock_connect(tcp, (neighbor.address, neighbor.port))
    except BaseException:
        tcp.close()
        raise
    return tcp
