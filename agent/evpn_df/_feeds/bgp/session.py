"""The BGP state machine for one TCP connection, from OpenSent on (RFC 4271 §8). It has no I/O and no clock."""

import struct
from collections.abc import Callable
from enum import IntEnum

from evpn_df._feeds import scanner
from evpn_df._feeds.bgp.messages import (
    AS_TRANS,
    EVPN,
    HEADER_LENGTH,
    KEEPALIVE,
    KEEPALIVE_MESSAGE,
    NOTIFICATION,
    OPEN,
    ROUTE_REFRESH,
    UPDATE,
    BgpError,
    ErrorCode,
    Notification,
    Open,
    message_length,
)
from evpn_df._feeds.bgp.path_attributes import Session
from evpn_df._feeds.bgp.restart import parting
from evpn_df._feeds.bgp.update import AddPath, UpdateDecoder
from evpn_df._feeds.bgp.update_encoder import UpdateEncoder
from evpn_df._feeds.inlet import LIVE_ROOM, Inlet
from evpn_df._feeds.tally import Speaker, Tally
from evpn_df._model.address import Address
from evpn_df._model.events import Event
from evpn_df._model.routes import Peer

OPEN_WAIT = 30.0
"""Seconds for the neighbor's OPEN to arrive."""

_EVPN_FIELD = struct.pack(">HxB", *EVPN)
"""As in the multiprotocol capability, and in a plain ROUTE-REFRESH (RFC 2918 §3)."""


class State(IntEnum):
    """The values are the subcodes of an unexpected message in that state (RFC 6608 §3)."""

    OPEN_SENT = 1
    OPEN_CONFIRM = 2
    ESTABLISHED = 3


def own_open(asn: int, router_id: Address, hold_time: int) -> Open:
    # Graceful restart for no family asks nobody to keep our routes, but many routers send
    # End-of-RIB only to a speaker with the capability (RFC 4724 §3, §4).
    return Open(
        asn,
        hold_time,
        router_id,
        route_refresh=True,
        extended_messages=True,
        add_path_receive=True,
        restart_time=0,
    )


class BgpSession:
    """After each call, send `take_output()`, and close the connection if `ending` is set.

    `on_open` sees an acceptable OPEN before it is answered, and may refuse it with a BgpError.
    """

    def __init__(
        self, own: Open, peer: Peer, peer_asn: int, tally: Tally, now: float, on_open: Callable[[Open], None]
    ) -> None:
        self.state = State.OPEN_SENT
        self.ending = ""
        """Why the session is over. `state` stays the last that it reached."""
        self.refresh_requested = False
        self.blocked_since: float | None = None
        """Set it while the neighbor takes no output."""
        self.hold_time = OPEN_WAIT
        self._own, self._peer, self._peer_asn = own, peer, peer_asn
        self.tally = tally
        self._on_open = on_open
        self._unfinished = b""
        self._theirs: Open | None = None
        self._notification: Notification | None = None
        self._output = own.encode()
        self._heard = self._spoke = now
        self._decoder: UpdateDecoder
        self.encoder: UpdateEncoder
        """From OpenConfirm on."""
        self.inlet: Inlet
        """From Established on."""

    def take_output(self) -> bytes:
        output, self._output = self._output, b""
        return output

    def receive(self, data: bytes, now: float) -> list[Event]:
        """The events in these octets, up to any fault that ends the session. A flood may stay in the inlet."""
        if self.ending:
            return []
        data, start, known = self._unfinished + data, 0, self.tally.messages
        try:
            while not self.ending:
                if self.state is State.ESTABLISHED:
                    self.inlet.now = now
                    start = self.inlet.scan(scanner.BGP, data, start, 0)
                if start + HEADER_LENGTH > len(data) or (end := start + message_length(data, start)) > len(
                    data
                ):
                    break
                self.tally.messages += 1
                self._message(data[start:end], now)
                start = end
        except BgpError as error:
            self.end(error)
        self._unfinished = data[start:]
        if self.tally.messages > known:
            self._heard = now
        return self.inlet.take_events() if self.state is State.ESTABLISHED else []

    def _message(self, message: bytes, now: float) -> None:
        kind = message[18]
        if kind == UPDATE and self.state is State.ESTABLISHED:
            events = self._decoder.decode(message)
            self.inlet.admit(0, b"", "", self._decoder)
            self.inlet.put("", events)
        elif kind == NOTIFICATION:
            self._notification = Notification.decode(message)
            self.ending = f"the neighbor sent a NOTIFICATION: {self._notification}"
        elif kind == OPEN and self.state is State.OPEN_SENT:
            self._accept(Open.decode(message), now)
        elif kind == KEEPALIVE and self.state is not State.OPEN_SENT:
            if self.state is State.OPEN_CONFIRM:
                self.state, self.inlet = State.ESTABLISHED, Inlet(self.tally, room=LIVE_ROOM)
        elif kind == ROUTE_REFRESH and self.state is State.ESTABLISHED:
            self.refresh_requested |= message[19:23] == _EVPN_FIELD
        else:
            raise BgpError(
                f"a message of type {kind} is out of place in state {self.state.name}",
                ErrorCode.FSM_ERROR,
                self.state,
            )

    def _accept(self, theirs: Open, now: float) -> None:
        own = self._own
        self._check(theirs)
        self._on_open(theirs)
        self._theirs = theirs
        self.tally.speakers[""] = Speaker(theirs.host_name, theirs.software, theirs.router_id, whole=True)
        external = theirs.asn != own.asn
        self._decoder = UpdateDecoder(
            self._peer,
            self.tally,
            AddPath.ON if theirs.sends_path_ids_to(own) else AddPath.OFF,
            session=Session(external, theirs.four_octet_as),
        )
        self.encoder = UpdateEncoder(own.asn, external=external, four_octet_as=theirs.four_octet_as)
        self.hold_time = min(own.hold_time, theirs.hold_time)
        self.state = State.OPEN_CONFIRM
        self.keep_alive(now)

    def _check(self, theirs: Open) -> None:
        """RFC 4271 §6.2, with RFC 6286 §2.2 for the identifier."""
        code = ErrorCode.OPEN_MESSAGE_ERROR
        if theirs.asn != self._peer_asn:
            cannot_say = theirs.asn == AS_TRANS and not theirs.four_octet_as
            said = "has no four-octet AS capability" if cannot_say else f"is in AS {theirs.asn}"
            raise BgpError(f"the neighbor {said}: expected AS {self._peer_asn}", code, 2)
        if theirs.router_id == "0.0.0.0":
            raise BgpError("the neighbor's router ID is 0.0.0.0", code, 3)
        if (theirs.asn, theirs.router_id) == (self._own.asn, self._own.router_id):
            raise BgpError(
                f"the neighbor's router ID {theirs.router_id} is the agent's too: change bgp.router_id",
                code,
                3,
            )
        if theirs.hold_time in (1, 2):
            raise BgpError(
                f"the neighbor's hold time is {theirs.hold_time} s: expected 0, or 3 or more", code, 6
            )
        if not theirs.evpn:  # RFC 5492 §5
            raise BgpError(
                "the neighbor does not offer L2VPN EVPN: activate that family on it",
                code,
                7,
                b"\x01\x04" + _EVPN_FIELD,
            )

    def end(self, error: BgpError) -> None:
        if not self.ending:
            self.ending = f"{error} (sent NOTIFICATION: {error.notification})"
            self._output += error.notification.encode()
            self._notification = error.notification

    def parting(self) -> Event:
        """What becomes of the neighbor's routes, now that the connection is gone."""
        return parting(self._peer.name, self._theirs, self._own, self._notification)

    def keep_alive(self, now: float) -> None:
        self._output += KEEPALIVE_MESSAGE
        self._spoke = now

    def deadline(self) -> float | None:
        """When `handle_timer` next may have something to do."""
        if self.ending or not self.hold_time:
            return None
        expiry = self._heard + self.hold_time
        return expiry if self.state is State.OPEN_SENT else min(expiry, self._spoke + self.hold_time / 3)

    def handle_timer(self, now: float) -> None:
        deadline = self.deadline()
        if deadline is None or now < deadline:
            return
        if now >= self._heard + self.hold_time:
            self.end(BgpError(f"nothing was heard for {self.hold_time:g} s", ErrorCode.HOLD_TIMER_EXPIRED))
        elif now >= self._spoke + self.hold_time:
            # The neighbor has dropped our routes, though its NOTIFICATION may never get here.
            why = f"the agent stood still, and sent no keepalive for {now - self._spoke:.0f} s"
            self.end(BgpError(why, ErrorCode.SEND_HOLD_TIMER_EXPIRED))
        elif self.blocked_since is not None and (blocked := now - self.blocked_since) >= 2 * self.hold_time:
            why = f"the neighbor has read nothing for {blocked:.0f} s"  # RFC 9687
            self.end(BgpError(why, ErrorCode.SEND_HOLD_TIMER_EXPIRED))
        else:
            self.keep_alive(now)
