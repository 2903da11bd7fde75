"""BGP message framing, OPEN, KEEPALIVE and NOTIFICATION, read and written (RFC 4271 §4)."""

import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import Self

from msgspec import Struct

from evpn_df._model.address import Address, address_from_octets, address_octets
from evpn_df._model.errors import InputError
from evpn_df._model.text import printable

MARKER = b"\xff" * 16
HEADER_LENGTH = 19
MAX_LENGTH = 4096
MAX_EXTENDED_LENGTH = 65535
AS_TRANS = 23456
EVPN = (25, 70)
"""The AFI and SAFI."""
EVPN_OCTETS = struct.pack(">HB", *EVPN)

OPEN, UPDATE, NOTIFICATION, KEEPALIVE, ROUTE_REFRESH = 1, 2, 3, 4, 5

_LENGTHS = {
    OPEN: range(29, MAX_LENGTH + 1),
    UPDATE: range(23, MAX_EXTENDED_LENGTH + 1),
    NOTIFICATION: range(21, MAX_EXTENDED_LENGTH + 1),
    KEEPALIVE: range(19, 20),
    ROUTE_REFRESH: range(23, MAX_EXTENDED_LENGTH + 1),
}
_OPEN = struct.Struct(">BHH4s")
_CAPABILITIES_PARAMETER = 2
_EXTENDED_PARAMETERS = b"\xff\xff"
_RECEIVE, _SEND = 1, 2
_RESTART_STATE, _GRACEFUL_NOTIFICATION, _FORWARDING_STATE = 0x8000, 0x4000, 0x80


class _Capability(IntEnum):
    MULTIPROTOCOL = 1
    ROUTE_REFRESH = 2
    EXTENDED_MESSAGES = 6
    GRACEFUL_RESTART = 64
    FOUR_OCTET_AS = 65
    ADD_PATH = 69
    HOST_NAME = 73
    SOFTWARE_VERSION = 75


class ErrorCode(IntEnum):
    MESSAGE_HEADER_ERROR = 1
    OPEN_MESSAGE_ERROR = 2
    UPDATE_MESSAGE_ERROR = 3
    HOLD_TIMER_EXPIRED = 4
    FSM_ERROR = 5
    CEASE = 6
    ROUTE_REFRESH_MESSAGE_ERROR = 7
    SEND_HOLD_TIMER_EXPIRED = 8


_ERROR_NAMES = {int(code): code.name.lower().replace("_", " ") for code in ErrorCode}
_SUBCODE_NAMES = {
    (1, 1): "connection not synchronized",
    (1, 2): "bad message length",
    (1, 3): "bad message type",
    (2, 1): "unsupported version number",
    (2, 2): "bad peer AS",
    (2, 3): "bad BGP identifier",
    (2, 4): "unsupported optional parameter",
    (2, 6): "unacceptable hold time",
    (2, 7): "unsupported capability",
    (3, 1): "malformed attribute list",
    (3, 2): "unrecognized well-known attribute",
    (3, 9): "optional attribute error",
    (3, 10): "invalid network field",
    (6, 1): "maximum number of prefixes reached",
    (6, 2): "administrative shutdown",
    (6, 3): "peer de-configured",
    (6, 4): "administrative reset",
    (6, 5): "connection rejected",
    (6, 6): "other configuration change",
    (6, 7): "connection collision resolution",
    (6, 8): "out of resources",
    (6, 9): "hard reset",
    (6, 10): "BFD down",
}


def frame(kind: int, body: bytes = b"") -> bytes:
    return MARKER + struct.pack(">HB", HEADER_LENGTH + len(body), kind) + body


KEEPALIVE_MESSAGE = frame(KEEPALIVE)


class Notification(Struct, frozen=True):
    code: int
    subcode: int = 0
    data: bytes = b""

    @classmethod
    def decode(cls, message: bytes) -> Self:
        return cls(message[19], message[20], message[21:])

    def encode(self) -> bytes:
        return frame(NOTIFICATION, bytes((self.code, self.subcode)) + self.data[: MAX_LENGTH - 21])

    def __str__(self) -> str:
        text = _ERROR_NAMES.get(self.code, f"error {self.code}")
        if self.subcode:
            text += ": " + _SUBCODE_NAMES.get((self.code, self.subcode), f"subcode {self.subcode}")
        # RFC 9003: a shutdown or reset may carry the operator's words.
        if (self.code, self.subcode) in ((6, 2), (6, 4)) and self.data[1:]:
            text += f' "{printable(self.data[1 : 1 + self.data[0]].decode(errors="replace"))}"'
        return text


class BgpError(InputError):
    """A fault that ends a session, with the NOTIFICATION to send for it."""

    def __init__(self, message: str, code: int, subcode: int = 0, data: bytes = b"") -> None:
        super().__init__(message)
        self.code, self.subcode, self.data = code, subcode, data

    @property
    def notification(self) -> Notification:
        return Notification(self.code, self.subcode, self.data)


def message_length(data: bytes, start: int = 0) -> int:
    """Check the header at `start` (RFC 4271 §6.1), and give the length that it states."""
    header = data[start : start + HEADER_LENGTH]
    if len(header) < HEADER_LENGTH or not header.startswith(MARKER):
        raise BgpError("a BGP message does not start with 16 octets of 0xff, a length and a type", 1, 1)
    length, kind = header[16] << 8 | header[17], header[18]
    if kind not in _LENGTHS:
        raise BgpError(f"BGP message type {kind} is unknown: expected 1 to 5", 1, 3, header[18:])
    if length not in _LENGTHS[kind]:
        raise BgpError(f"a BGP message of type {kind} cannot be {length} octets long", 1, 2, header[16:18])
    return length


def message_at(data: bytes, start: int = 0) -> bytes:
    """The whole message at `start`, for formats that embed one."""
    length = message_length(data, start)
    if start + length > len(data):
        raise BgpError(f"a BGP message of {length} octets is cut off after {len(data) - start}", 1, 2)
    return data[start : start + length]


class Open(Struct, frozen=True):
    """An OPEN with the capabilities that matter here. The two ADD-PATH fields are for EVPN."""

    asn: int
    hold_time: int
    router_id: Address
    families: frozenset[tuple[int, int]] = frozenset({EVPN})
    four_octet_as: bool = True
    route_refresh: bool = False
    extended_messages: bool = False
    add_path_receive: bool = False
    add_path_send: bool = False
    restart_time: int | None = None
    """Of the graceful restart capability (RFC 4724 §3). None without it."""
    restart_families: frozenset[tuple[int, int]] = frozenset()
    restarted: bool = False
    """The Restart State bit."""
    graceful_notification: bool = False
    """The N bit (RFC 8538 §2)."""
    kept_forwarding: bool = False
    """The Forwarding State bit for EVPN."""
    host_name: str = ""
    software: str = ""
    """It is read, but never written."""

    @property
    def evpn(self) -> bool:
        return EVPN in self.families

    def sends_path_ids_to(self, receiver: "Open") -> bool:
        return self.add_path_send and receiver.add_path_receive

    @classmethod
    def decode(cls, message: bytes) -> Self:
        """Read a framed OPEN. Whether its AS, hold time and identifier are acceptable is for the session."""
        if len(message) < _LENGTHS[OPEN].start or message[18] != OPEN:
            raise BgpError("expected an OPEN message", 2)
        version, asn, hold_time, router_id = _OPEN.unpack_from(message, HEADER_LENGTH)
        if version != 4:
            raise BgpError(f"BGP version {version} is not supported: expected 4", 2, 1, b"\x00\x04")
        found: dict[int, list[bytes]] = {}
        for code, value in _capabilities(message[28:]):
            found.setdefault(code, []).append(value)

        def entries(code: _Capability, layout: str, skip: int = 0) -> list[tuple[int, ...]]:
            values = found.get(code, ())
            if any(len(value) < skip or (len(value) - skip) % 4 for value in values):
                raise BgpError(f"capability {code.value} in the OPEN has an impossible length", 2)
            return [entry for value in values for entry in struct.iter_unpack(layout, value[skip:])]

        long_asn = entries(_Capability.FOUR_OCTET_AS, ">I")
        restarting = entries(_Capability.GRACEFUL_RESTART, ">HBB", skip=2)
        restart = found.get(_Capability.GRACEFUL_RESTART)
        restart_field = int.from_bytes(restart[-1][:2]) if restart else 0
        modes = {mode for afi, safi, mode in entries(_Capability.ADD_PATH, ">HBB") if (afi, safi) == EVPN}
        return cls(
            long_asn[0][0] if long_asn else asn,
            hold_time,
            address_from_octets(router_id),
            frozenset((afi, safi) for afi, safi in entries(_Capability.MULTIPROTOCOL, ">HxB")),
            four_octet_as=bool(long_asn),
            route_refresh=_Capability.ROUTE_REFRESH in found,
            extended_messages=_Capability.EXTENDED_MESSAGES in found,
            add_path_receive=bool(modes & {_RECEIVE, _RECEIVE | _SEND}),
            add_path_send=bool(modes & {_SEND, _RECEIVE | _SEND}),
            restart_time=restart_field & 0x0FFF if restart else None,
            restart_families=frozenset((afi, safi) for afi, safi, _ in restarting),
            restarted=bool(restart_field & _RESTART_STATE),
            graceful_notification=bool(restart_field & _GRACEFUL_NOTIFICATION),
            kept_forwarding=any(entry[:2] == EVPN and entry[2] & _FORWARDING_STATE for entry in restarting),
            host_name=_counted_text(found.get(_Capability.HOST_NAME)),
            software=_counted_text(found.get(_Capability.SOFTWARE_VERSION)),
        )

    def encode(self) -> bytes:
        offered = b"".join(bytes((code, len(value))) + value for code, value in self._offered())
        if len(offered) <= 252:
            parameters = bytes((len(offered) + 2, _CAPABILITIES_PARAMETER, len(offered))) + offered
        else:
            lengths = struct.pack(">HBH", len(offered) + 3, _CAPABILITIES_PARAMETER, len(offered))
            parameters = _EXTENDED_PARAMETERS + lengths + offered
        asn = self.asn if self.asn <= 0xFFFF else AS_TRANS
        fixed = _OPEN.pack(4, asn, self.hold_time, address_octets(self.router_id))
        return frame(OPEN, fixed + (parameters if offered else b"\x00"))

    def _offered(self) -> Iterator[tuple[int, bytes]]:
        for family in sorted(self.families):
            yield _Capability.MULTIPROTOCOL, struct.pack(">HxB", *family)
        if self.route_refresh:
            yield _Capability.ROUTE_REFRESH, b""
        if self.extended_messages:
            yield _Capability.EXTENDED_MESSAGES, b""
        if self.restart_time is not None:
            families = b"".join(
                struct.pack(">HBB", *family, _FORWARDING_STATE * (self.kept_forwarding and family == EVPN))
                for family in sorted(self.restart_families)
            )
            flags = _RESTART_STATE * self.restarted | _GRACEFUL_NOTIFICATION * self.graceful_notification
            yield _Capability.GRACEFUL_RESTART, (flags | self.restart_time).to_bytes(2) + families
        if self.four_octet_as:
            yield _Capability.FOUR_OCTET_AS, self.asn.to_bytes(4)
        if mode := _RECEIVE * self.add_path_receive | _SEND * self.add_path_send:
            yield _Capability.ADD_PATH, EVPN_OCTETS + bytes((mode,))
        if name := self.host_name.encode()[:64]:
            yield _Capability.HOST_NAME, bytes((len(name),)) + name + b"\x00"


def _counted_text(values: list[bytes] | None) -> str:
    """The text after a length octet. Later drafts of the software version capability leave that octet out."""
    value = values[0] if values else b""
    text = value[1 : 1 + value[0]] if value and value[0] < len(value) else value
    return printable(text.decode(errors="replace").strip("\x00 \r\n"))


def _capabilities(field: bytes) -> Iterator[tuple[int, bytes]]:
    """The capabilities in an OPEN's optional parameters, given from their length octet on."""
    # RFC 9072 §2: a first parameter of type 255 means that lengths take two octets.
    if field[0] and field[1:2] == b"\xff":
        width, stated, parameters = 2, int.from_bytes(field[2:4]), field[4:]
    else:
        width, stated, parameters = 1, field[0], field[1:]
    if stated != len(parameters):
        raise BgpError(f"the OPEN states {stated} octets of parameters and has {len(parameters)}", 2)
    for kind, value in _fields(parameters, width):
        if kind != _CAPABILITIES_PARAMETER:
            raise BgpError(f"optional parameter {kind} in the OPEN is not supported: expected 2", 2, 4)
        yield from _fields(value, 1)


def _fields(data: bytes, width: int) -> Iterator[tuple[int, bytes]]:
    start = 0
    while start < len(data):
        value = start + 1 + width
        end = value + int.from_bytes(data[start + 1 : value])
        if end > len(data):
            raise BgpError("a parameter or capability runs past its end in the OPEN", 2)
        yield data[start], data[value:end]
        start = end
