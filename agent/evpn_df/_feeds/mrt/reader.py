"""One router's MRT files (RFC 6396, RFC 8050) as one history."""

from collections.abc import Iterator, Sequence
from heapq import heappop, heappush
from math import inf, nextafter

from evpn_df._feeds import scanner
from evpn_df._feeds.bgp.messages import BgpError
from evpn_df._feeds.mrt.dump import Dump
from evpn_df._feeds.mrt.records import HEADER, OTHER_RECORDS, PEER_INDEX_TABLE, TABLE_DUMP_V2, Record, Records
from evpn_df._feeds.mrt.sessions import Sessions
from evpn_df._feeds.recording_file import RecordingFile
from evpn_df._feeds.tally import CUT_SHORT, MALFORMED
from evpn_df._model.errors import InputError
from evpn_df._model.events import Batch

_Turn = tuple[float, bool, int]
"""When a file goes on: its next record's time, whether that begins no dump, and the file's place in the list.

A dump goes before the updates of its second. Those that it already shows do no harm a second time.
"""


def read_mrt(files: Sequence[RecordingFile], source: str = "mrt") -> Iterator[Batch]:
    history = _History(files, source)
    return history.inlet.drain(history.steps())


class _History:
    def __init__(self, files: Sequence[RecordingFile], source: str) -> None:
        self.inlet = files[0].new_inlet()
        self._tally, self._source = files[0].tally, source
        self._sessions = Sessions(self.inlet, source, files[0].add_path)
        self._dump: Dump | None = None
        self._dump_time = 0.0
        self._has_past = False
        self._waiting: list[tuple[_Turn, Records]] = []
        for place, file in enumerate(files):
            seconds, kind, subtype, _ = HEADER.unpack_from(file.head)
            turn = seconds, (kind, subtype) != (TABLE_DUMP_V2, PEER_INDEX_TABLE), place
            heappush(self._waiting, (turn, Records(file)))

    def steps(self) -> Iterator[None]:
        while self._waiting:
            (_, _, place), records = heappop(self._waiting)
            try:
                self._tally.place = records.file.name
                yield from self._read(records, place)
            except InputError as error:
                self._close_dump(whole=False)
                raise records.file.located(error) from None
        self._sessions.settle()

    def _read(self, records: Records, place: int) -> Iterator[None]:
        """Read a file to its end, or until it is another's turn."""
        other = self._waiting[0][0] if self._waiting else (inf, True, place)
        until = other[0] if (True, place) < other[1:] else nextafter(other[0], -inf)
        while records.read_on():
            while record := self._next(records, until):
                if record.kind != TABLE_DUMP_V2 or record.begins_dump:
                    self._close_dump(whole=True)
                    if (turn := (record.time, not record.begins_dump, place)) > other:
                        heappush(self._waiting, (turn, records))
                        return
                self._tally.messages += 1
                try:
                    self._take(record)
                except BgpError as error:
                    self._tally.skip(MALFORMED)
                    self._tally.warn(f"skipped the MRT record at byte {records.offset:,}: {error}")
                records.pass_over()
            if not (self._dump and self._dump.has_past):
                yield
        if records.is_cut_short:
            self._tally.warn(f"the file is cut short inside the MRT record at byte {records.offset:,}")
            self._tally.skip(CUT_SHORT)
        self._close_dump(whole=not (records.is_cut_short or records.file.is_cut_short))

    def _next(self, records: Records, until: float) -> Record | None:
        self.inlet.wake_after(-inf if self._sessions.deleted else until)
        if self._dump:
            return records.scan(self.inlet, self._dump.connection, scanner.MRT_DUMP)
        return records.scan(self.inlet, self._sessions.connection, scanner.MRT_UPDATES)

    def _take(self, record: Record) -> None:
        if record.begins_dump:
            self._sessions.settle()
            self.inlet.now = self._dump_time = record.time
            self._dump = Dump(self.inlet, self._source, self._sessions.neighbors, record, self._has_past)
            self._has_past = True
        elif record.kind == TABLE_DUMP_V2:
            if self._dump is None:
                raise BgpError("it has no PEER_INDEX_TABLE before it", 0)
            self._dump.read(record)
        elif record.is_of_session:
            self.inlet.now, self._has_past = record.time, True
            self._sessions.read(record)
        else:
            self._tally.skip(OTHER_RECORDS)

    def _close_dump(self, *, whole: bool) -> None:
        if self._dump:
            self._dump.close(self._dump_time, whole=whole)
            self._dump = None
