"""TABLE_DUMP_V2 records (RFC 6396 §4.3, RFC 8050 §4)."""

from evpn_df._feeds.bgp.messages import EVPN_OCTETS, BgpError
from evpn_df._feeds.bgp.path_attributes import Session
from evpn_df._feeds.bgp.update import UpdateDecoder
from evpn_df._feeds.inlet import Inlet
from evpn_df._feeds.mrt.records import Fields, Record, read_peer_index
from evpn_df._feeds.neighbors import Neighbor, Neighbors
from evpn_df._feeds.tally import OTHER_ENTRIES
from evpn_df._model.events import Batch, EndOfSync, Event, SourceUp
from evpn_df._model.routes import Peer

_RIB_GENERIC, _RIB_GENERIC_ADD_PATH = 6, 12


class Dump:
    """A whole table replaces what came before it. One that is cut off, or has no EVPN route, replaces nothing.

    With `has_past`, there is something to replace. The inlet's batches must then stay in it until `close`.
    """

    def __init__(
        self, inlet: Inlet, source: str, neighbors: Neighbors, index: Record, has_past: bool
    ) -> None:
        self.connection = inlet.new_connection()
        self.has_past = has_past
        self._inlet, self._source, self._neighbors = inlet, source, neighbors
        self._peers: dict[Neighbor, None] = {}
        self._tables: list[tuple[Neighbor, UpdateDecoder]] = []
        for identity in read_peer_index(index).peers:
            neighbor = neighbors.get(identity, apart_from=self._peers)
            self._peers[neighbor] = None
            table = UpdateDecoder(Peer(neighbor.name), inlet.tally, session=Session(from_table=True))
            self._tables.append((neighbor, table))
        inlet.flush()
        self._first_batch = len(inlet.batches)
        self._has_evpn = False

    def read(self, record: Record) -> None:
        if record.subtype not in (_RIB_GENERIC, _RIB_GENERIC_ADD_PATH) or record.body[4:7] != EVPN_OCTETS:
            self._inlet.tally.skip(OTHER_ENTRIES)
            return
        if not (self._has_evpn or self.has_past):
            self._inlet.put(self._source, (SourceUp(),))
        self._has_evpn = True
        nlri, entries = _route(record)
        events: list[Event] = []
        for index, path_id, attributes in entries:
            if index >= len(self._tables):
                raise BgpError(f"peer {index} is not in the PEER_INDEX_TABLE before it", 0)
            neighbor, table = self._tables[index]
            events += table.table_entry(nlri, attributes, path_id)
            if not neighbor.sessions and not neighbor.restarting:
                self._neighbors.heard(neighbor)
            self._inlet.admit(self.connection, index.to_bytes(2), self._source, table)
        self._inlet.put(self._source, events)

    def close(self, time: float, *, whole: bool) -> None:
        inlet = self._inlet
        if not self._has_evpn and self.has_past:
            inlet.tally.warn("a table dump has no EVPN route, so the routes from before it are kept")
        elif self._has_evpn and whole:
            inlet.now = time
            inlet.put(self._source, (EndOfSync(),))
            if self.has_past:
                inlet.batches.insert(self._first_batch, Batch(time, self._source, [SourceUp()]))


_Entries = list[tuple[int, int, bytes]]
"""The peer index, path identifier and attributes of each of a route's paths."""


def _route(record: Record) -> tuple[bytes, _Entries]:
    if record.subtype == _RIB_GENERIC:
        return _entries(record.body, id_in_nlri=False, id_in_entry=False)
    try:
        return _entries(record.body, id_in_nlri=True, id_in_entry=False)  # RFC 8050 §4.2
    except BgpError:
        # Some writers put it in each entry, as §4.1 has it for IPv4 and IPv6.
        return _entries(record.body, id_in_nlri=False, id_in_entry=True)


def _entries(body: bytes, *, id_in_nlri: bool, id_in_entry: bool) -> tuple[bytes, _Entries]:
    fields = Fields(body[7:])
    path_id = fields.number(4 * id_in_nlri)
    nlri = fields.octets(2)
    nlri += fields.octets(nlri[1])
    entries = []
    for _ in range(fields.number(2)):
        index, _learned = fields.number(2), fields.number(4)
        entries.append((index, fields.number(4) if id_in_entry else path_id, fields.octets(fields.number(2))))
    fields.finish()
    return nlri, entries
