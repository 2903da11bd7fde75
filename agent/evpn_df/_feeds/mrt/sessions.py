"""BGP4MP records: a router's BGP messages and state changes (RFC 6396 §4.4, RFC 8050 §3)."""

import struct

from evpn_df._feeds.bgp.messages import NOTIFICATION, OPEN, UPDATE, ErrorCode, Notification, Open, message_at
from evpn_df._feeds.bgp.path_attributes import Session
from evpn_df._feeds.bgp.restart import parting, returning
from evpn_df._feeds.bgp.update import AddPath, UpdateDecoder
from evpn_df._feeds.inlet import Inlet
from evpn_df._feeds.mrt.records import STATE_CHANGES, Ends, Record, read_ends
from evpn_df._feeds.neighbors import Identity, Neighbor, Neighbors
from evpn_df._model.errors import InputError
from evpn_df._model.events import Event, PeerDown, PeerLost
from evpn_df._model.routes import Peer, View

_ESTABLISHED = 6
_DELETED = 8
"""A state of FRR's own."""
_SENT = frozenset({6, 7, 10, 11})
_ADD_PATH = frozenset({8, 9, 10, 11})
_SPARE_CONNECTION = frozenset({(ErrorCode.CEASE, 5), (ErrorCode.CEASE, 7)})
_MAX_TABLES = 1 << 16
_CLOSING_SECONDS = 2.0
"""Within this time, a state change is the other record of the end that a NOTIFICATION told."""


class Sessions:
    def __init__(self, inlet: Inlet, source: str, add_path: AddPath) -> None:
        self.connection = inlet.new_connection()
        self.neighbors = Neighbors(inlet.tally.warn, self._bar)
        self._inlet, self._source, self._add_path = inlet, source, add_path
        self._tables: dict[bytes, tuple[Neighbor, UpdateDecoder]] = {}
        self._headers: dict[Neighbor, list[bytes]] = {}
        self._closing: dict[int, list[tuple[float, Identity]]] = {}
        """By AS."""
        self.deleted: list[tuple[float, Identity]] = []
        """Established peers that FRR has deleted. The next records show whether it is stopping altogether."""

    def read(self, record: Record) -> None:
        ends = read_ends(record)
        if record.subtype in STATE_CHANGES:
            self._change_state(ends, *struct.unpack_from(">HH", ends.rest))
            return
        self.settle()
        message = message_at(ends.rest)
        if message[18] == OPEN:
            self._opened(ends.peer, Open.decode(message), record.subtype in _SENT)
        elif message[18] == NOTIFICATION:
            self._notified(ends.peer, Notification.decode(message))
        elif message[18] == UPDATE or ends.header in self._tables or self._is_of_one_session(ends.peer):
            table = self._table(record.subtype, ends)
            if message[18] == UPDATE:
                self._inlet.put(self._source, table.decode(message))
            self._inlet.admit(self.connection, ends.header, self._source, table)

    def _change_state(self, ends: Ends, old: int, new: int) -> None:
        if new != _DELETED or (self.deleted and self._inlet.now > self.deleted[-1][0] + _CLOSING_SECONDS):
            self.settle()
        if old == _ESTABLISHED != new and not self._was_closing(ends.peer):
            if new == _DELETED:
                self.deleted.append((self._inlet.now, ends.peer))
            else:
                self._down(ends.peer, None)
        elif old != _ESTABLISHED == new and ends.header:
            self._up(self.neighbors.get(ends.peer))
        elif new == _DELETED and not (ends.peer.asn or ends.local_as):
            # Last of all, FRR deletes the peer that stands for itself. So it is the feed that has ended.
            deleted, self.deleted = self.deleted, []
            for neighbor in (each for _, peer in deleted for each in self.neighbors.down(peer)):
                self._part(neighbor, PeerLost(neighbor.name))

    def settle(self) -> None:
        """Take the deleted peers as de-configured."""
        now, deleted, self.deleted = self._inlet.now, self.deleted, []
        for time, peer in deleted:
            self._inlet.now = time
            self._down(peer, Notification(ErrorCode.CEASE, 9))
        self._inlet.now = now

    def _is_of_one_session(self, peer: Identity) -> bool:
        """A KEEPALIVE also comes in a connection that is not yet tied to its interface, or never gets established."""
        known = self.neighbors.known(peer)
        return len(known) == 1 and known[0].sessions > 0

    def _table(self, subtype: int, ends: Ends) -> UpdateDecoder:
        if ends.header not in self._tables:
            if len(self._tables) >= _MAX_TABLES:
                raise InputError(f"more than {_MAX_TABLES:,} peer tables, the most that are read")
            neighbor = self.neighbors.get(ends.peer)
            self._headers.setdefault(neighbor, []).append(ends.header)
            self._tables[ends.header] = (
                neighbor,
                UpdateDecoder(
                    Peer(neighbor.name, View.ADJ_RIB_OUT if subtype in _SENT else View.ADJ_RIB_IN),
                    self._inlet.tally,
                    self._add_path,
                    declared=subtype in _ADD_PATH,
                    session=Session(external=ends.peer.asn != ends.local_as),
                ),
            )
        neighbor, table = self._tables[ends.header]
        self._resume(neighbor)
        for other in self.neighbors.heard(neighbor):
            self._forget_tables(other)
            self._inlet.put(self._source, (PeerDown(other.name),))
        return table

    def _opened(self, peer: Identity, message: Open, sent: bool) -> None:
        # An incoming connection has no interface yet, and may have no AS.
        if not sent:
            peer = peer._replace(asn=message.asn, router_id=message.router_id)
        for neighbor in self.neighbors.known(peer) or [self.neighbors.get(peer)]:
            if sent:
                neighbor.sent = message
            else:
                neighbor.received = message
            self._inlet.tally.host_names.offer(
                message.router_id, message.host_name, "" if sent else peer.address
            )

    def _up(self, neighbor: Neighbor) -> None:
        if self.neighbors.up(neighbor):
            self._inlet.put(self._source, (PeerDown(neighbor.name),))
        self._resume(neighbor)

    def _resume(self, neighbor: Neighbor) -> None:
        if neighbor.restarting:
            neighbor.restarting = False
            self._inlet.put(self._source, returning(neighbor.name, neighbor.received))

    def _notified(self, peer: Identity, notification: Notification) -> None:
        """A record names only the peer, so the end of a second connection to it must be told by its reason."""
        if (
            notification.code == ErrorCode.OPEN_MESSAGE_ERROR
            or (notification.code, notification.subcode) in _SPARE_CONNECTION
        ):
            return
        known = self.neighbors.known(peer)
        if len(known) == 1 and known[0].sessions:
            self._closing[known[0].identity.asn] = [
                *self._still_closing(known[0].identity.asn),
                (self._inlet.now, known[0].identity),
            ]
        if len(known) <= 1:
            self._down(peer, notification)

    def _still_closing(self, asn: int) -> list[tuple[float, Identity]]:
        recent = self._closing.pop(asn, [])[-64:]
        return [each for each in recent if self._inlet.now - each[0] <= _CLOSING_SECONDS]

    def _was_closing(self, peer: Identity) -> bool:
        closing = self._closing[peer.asn] = self._still_closing(peer.asn)
        for each in closing:
            if peer.address in ("0.0.0.0", "::", each[1].address) and each[1].fits(peer):
                closing.remove(each)
                return not any(neighbor.sessions for neighbor in self.neighbors.known(each[1]))
        return False

    def _down(self, peer: Identity, notification: Notification | None) -> None:
        for neighbor in self.neighbors.down(peer):
            if neighbor.restarting:
                continue
            received, sent = neighbor.received, neighbor.sent
            event = parting(neighbor.name, received, sent or received, notification)
            neighbor.restarting = isinstance(event, PeerLost)
            if neighbor.restarting and not sent:
                self._inlet.tally.warn(
                    f"{neighbor.name} offered graceful restart, and the file lacks the router's own OPEN: "
                    "its routes are taken as kept for the restart time"
                )
            self._part(neighbor, event)

    def _part(self, neighbor: Neighbor, event: Event) -> None:
        neighbor.received = neighbor.sent = None
        self._forget_tables(neighbor)
        self._inlet.put(self._source, (event,))

    def _bar(self, neighbor: Neighbor) -> None:
        for header in self._headers.get(neighbor, ()):
            self._inlet.scanner.bar(self.connection, header)

    def _forget_tables(self, neighbor: Neighbor) -> None:
        self._bar(neighbor)
        for header in self._headers.pop(neighbor, ()):
            del self._tables[header]
