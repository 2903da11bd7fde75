"""The peers that one BMP connection reports, and their tables (RFC 7854, RFC 8671, RFC 9069).

A header here is the per-peer header without its time.
"""

from msgspec.structs import replace

from evpn_df._feeds.bgp.messages import BgpError, Notification, Open, message_at
from evpn_df._feeds.bgp.path_attributes import Session
from evpn_df._feeds.bgp.restart import parting, returning
from evpn_df._feeds.bgp.update import AddPath, UpdateDecoder
from evpn_df._feeds.bmp.known_faults import KnownFaults, keeps_no_stale_routes
from evpn_df._feeds.inlet import Inlet
from evpn_df._feeds.neighbors import Identity, Neighbor, Neighbors, is_link_local
from evpn_df._model.address import address_from_octets
from evpn_df._model.errors import InputError
from evpn_df._model.events import Event, PeerDown, PeerLost, PeerUp
from evpn_df._model.routes import AdRoute, EsRoute, Peer, View
from evpn_df._model.vpn import rd_from_octets

MAX_TABLES = 1 << 16
LOC_RIB_PEER = 3

_IPV6, _POST_POLICY, _OUTBOUND = 0x80, 0x40, 0x10
_VIEWS = {
    0: View.ADJ_RIB_IN_PRE,
    _POST_POLICY: View.ADJ_RIB_IN,
    _OUTBOUND: View.ADJ_RIB_OUT_PRE,
    _OUTBOUND | _POST_POLICY: View.ADJ_RIB_OUT,
}
_LOCAL_NOTIFICATION, _LOCAL_CLOSE, _REMOTE_NOTIFICATION, _REMOTE_CLOSE, _NOT_MONITORED = range(1, 6)
_ADMINISTRATIVE_EVENTS = (b"\x00\x02", b"\x00\x08")
"""ManualStop and AutomaticStop (RFC 4271 §8.1.2): the router meant to end the session."""
_REPORTED = Session(from_table=True)


class Peers:
    def __init__(self, inlet: Inlet, connection: int, source: str, add_path: AddPath) -> None:
        self.speaker = inlet.tally.speakers[source]
        self._inlet, self._connection, self._source, self._add_path = inlet, connection, source, add_path
        self._neighbors = Neighbors(inlet.tally.warn, self._bar)
        self._faults = KnownFaults(self.speaker, inlet.tally.warn)
        self._tables: dict[bytes, tuple[Neighbor, UpdateDecoder]] = {}
        self._headers: dict[Neighbor, list[bytes]] = {}

    def monitored(self, header: bytes, update: bytes) -> None:
        table = self._table(header)
        events = table.decode(update)
        self._faults.check(table, events)
        self._inlet.admit(self._connection, header, self._source, table)
        self._inlet.put(self._source, events)

    def mirrored(self, header: bytes, updates: list[bytes], *, errored: bool, lost: bool) -> None:
        """RFC 7854 §4.7. These are the peer's messages as received, so before policy."""
        table = self._table(header[:1] + bytes((header[1] & ~_POST_POLICY,)) + header[2:])
        if lost:
            self._inlet.tally.warn(f"the router lost mirrored messages from {table.peer.name}")
        events = [event for update in updates for event in table.decode(update)]
        if errored:
            events = [
                replace(each, attributes=None) for each in events if isinstance(each, AdRoute | EsRoute)
            ]
        self._inlet.put(self._source, events)

    def up(self, header: bytes, body: bytes) -> None:
        first = message_at(body, 20)
        sent = Open.decode(first)
        # RFC 9069 §5.2: the OPEN of a Loc-RIB is made up, and comes twice.
        received = sent if header[0] == LOC_RIB_PEER else Open.decode(message_at(body, 20 + len(first)))
        neighbor = self._neighbors.get(_identity(header))
        # All of a switch's ports may have one link-local address, and then only the TCP ports differ.
        link = body[:20] if is_link_local(neighbor.identity.address) else body[:16]
        events: list[Event] = [PeerDown(neighbor.name)] if self._neighbors.up(neighbor, link) else []
        self._forget_tables(neighbor)
        neighbor.sent, neighbor.received = sent, received
        self.speaker.identifier = sent.router_id
        # Each VRF may have an identifier of its own.
        if sent.evpn:
            hosts, address = self._inlet.tally.host_names, neighbor.identity.address
            hosts.offer(sent.router_id, self.speaker.name or sent.host_name)
            if received is not sent:
                hosts.offer(received.router_id, received.host_name, address)
        if neighbor.restarting:
            events += returning(neighbor.name, received)
        elif sent.evpn and received.evpn:
            events.append(PeerUp(neighbor.name))
        neighbor.restarting = False
        self._inlet.put(self._source, events)

    def down(self, header: bytes, body: bytes) -> None:
        identity, is_loc_rib = _identity(header), header[0] == LOC_RIB_PEER
        if not (identity.router_id or is_loc_rib or self._may_be_established(identity)):
            return
        for neighbor in self._neighbors.down(identity, is_loc_rib=is_loc_rib):
            if neighbor.restarting:
                continue  # A repeat, or a failed attempt to connect again.
            event = self._parting(neighbor, body)
            neighbor.restarting = isinstance(event, PeerLost) and event.seconds is not None
            neighbor.sent = neighbor.received = None
            self._forget_tables(neighbor)
            self._inlet.put(self._source, (event,))

    def _may_be_established(self, identity: Identity) -> bool:
        """FRR also reports connections that never got an OPEN. They have no BGP identifier."""
        if not is_link_local(identity.address):
            return identity.address not in ("0.0.0.0", "::")
        known = self._neighbors.known(identity)
        if known and not any(each.identity.router_id for each in known):
            return True
        if identity.asn and known and all(each.sessions for each in known):
            self._inlet.tally.warn(
                f"a Peer Down of {identity} has no BGP identifier, so it is not taken for {known[0].name}"
            )
        return False

    def _parting(self, neighbor: Neighbor, body: bytes) -> Event:
        reason, notification = int.from_bytes(body[:1]), None
        if reason == _NOT_MONITORED:
            return PeerLost(neighbor.name)
        if reason in (_LOCAL_NOTIFICATION, _REMOTE_NOTIFICATION):
            try:
                notification = Notification.decode(message_at(body, 1))
            except (BgpError, IndexError):
                return PeerDown(neighbor.name)
        elif reason not in (_LOCAL_CLOSE, _REMOTE_CLOSE) or body[1:3] in _ADMINISTRATIVE_EVENTS:
            return PeerDown(neighbor.name)
        if keeps_no_stale_routes(self.speaker):
            return PeerDown(neighbor.name)
        return parting(neighbor.name, neighbor.received, neighbor.sent, notification)

    def _table(self, header: bytes) -> UpdateDecoder:
        if header not in self._tables:
            if len(self._tables) >= MAX_TABLES:
                raise InputError(
                    f"the router reports more than {MAX_TABLES:,} peer tables, the most that are read"
                )
            neighbor = self._neighbors.get(_identity(header))
            view = (
                View.LOC_RIB if header[0] == LOC_RIB_PEER else _VIEWS[header[1] & (_OUTBOUND | _POST_POLICY)]
            )
            declared = _declares_path_ids(neighbor, view)
            table = UpdateDecoder(
                Peer(neighbor.name, view),
                self._inlet.tally,
                self._add_path,
                declared=declared,
                session=_REPORTED,
            )
            self._faults.check_view(view, declared)
            self._tables[header] = neighbor, table
            self._headers.setdefault(neighbor, []).append(header)
        neighbor, table = self._tables[header]
        # A router also reports withdrawals for a peer that it has just lost.
        if not neighbor.restarting:
            for other in self._neighbors.heard(neighbor):
                self._forget_tables(other)
                self._inlet.put(self._source, (PeerDown(other.name),))
        return table

    def _bar(self, neighbor: Neighbor) -> None:
        for header in self._headers.get(neighbor, ()):
            self._inlet.scanner.bar(self._connection, header)

    def _forget_tables(self, neighbor: Neighbor) -> None:
        self._bar(neighbor)
        for header in self._headers.pop(neighbor, ()):
            del self._tables[header]


def _declares_path_ids(neighbor: Neighbor, view: View) -> bool:
    sent, received = neighbor.sent, neighbor.received
    if not (sent and received):
        return False
    if view is View.LOC_RIB:
        return sent.add_path_send or sent.add_path_receive  # RFC 9069 §5.2
    if view in (View.ADJ_RIB_OUT, View.ADJ_RIB_OUT_PRE):
        return sent.sends_path_ids_to(received)
    return received.sends_path_ids_to(sent)


def _identity(header: bytes) -> Identity:
    ipv6 = header[0] != LOC_RIB_PEER and header[1] & _IPV6
    return Identity(
        address_from_octets(header[10:26] if ipv6 else header[22:26]),
        rd_from_octets(header[2:10]) if any(header[2:10]) else "",
        int.from_bytes(header[26:30]),
        address_from_octets(header[30:34]) if any(header[30:34]) else "",
    )
