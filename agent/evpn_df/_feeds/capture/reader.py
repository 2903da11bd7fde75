"""Packet captures of BGP and BMP."""

from collections.abc import Iterator
from typing import cast

from evpn_df._feeds.capture.bgp_sessions import BgpSessions
from evpn_df._feeds.capture.bmp_sources import BmpSources
from evpn_df._feeds.capture.direction import Direction
from evpn_df._feeds.capture.packets import LINK_TYPES, reversed_key, tcp_segment
from evpn_df._feeds.capture.pcap import read_packets
from evpn_df._feeds.capture.tcp import SEQUENCE_MASK, Connections
from evpn_df._feeds.inlet import Inlet
from evpn_df._feeds.recording_file import RecordingFile
from evpn_df._feeds.tally import OTHER_PACKETS
from evpn_df._model.errors import InputError
from evpn_df._model.events import Batch


def read_capture(file: RecordingFile) -> Iterator[Batch]:
    inlet = file.new_inlet()
    return inlet.drain(_Capture(file, inlet).steps())


class _Capture:
    """A connection without a hole is lent to the scanner, and recalled whenever Python deals with it."""

    def __init__(self, file: RecordingFile, inlet: Inlet) -> None:
        self._file, self._inlet, self._tally = file, inlet, file.tally
        self._bgp = BgpSessions(inlet, file.add_path, self._recall)
        self._bmp = BmpSources(inlet, file.add_path)
        self._connections = Connections(file.tally, self._directions)
        self._unknown_link_types: set[int] = set()

    def _directions(self, key: bytes) -> tuple[Direction, Direction]:
        forward, backward = (
            Direction(self._inlet, self._bgp, self._bmp, each) for each in (key, reversed_key(key))
        )
        forward.pair(backward)
        return forward, backward

    def steps(self) -> Iterator[None]:
        try:
            for packet in read_packets(self._file, self._inlet):
                if packet:
                    self._take(*packet)
                else:
                    yield
        except InputError:
            self._finish()
            raise
        except GeneratorExit:
            self._recall_all()
            raise
        self._finish()

    def _take(self, time: float, link_type: int, packet: bytes) -> None:
        self._tally.packets += 1
        self._bgp.advance(time)
        self._inlet.now = time
        if segment := tcp_segment(link_type, packet):
            self._recall(segment[0])
            self._connections.accept(segment, time)
            self._lend(segment[0])
            return
        self._tally.skip(OTHER_PACKETS)
        if link_type not in LINK_TYPES and link_type not in self._unknown_link_types:
            self._unknown_link_types.add(link_type)
            self._tally.warn(
                f"packets of link type {link_type} are skipped: expected Ethernet, Linux cooked, "
                "raw IP, loopback or Juniper Ethernet"
            )

    def _lend(self, key: bytes) -> None:
        first = self._connections.streams[key]
        if first.is_in_order:
            for stream in (first,) if key == reversed_key(key) else (first, first.reverse):
                cast("Direction", stream.receiver).lend(stream.position & SEQUENCE_MASK)

    def _recall(self, key: bytes) -> None:
        for each in (key, reversed_key(key)):
            if lane := self._inlet.scanner.recall(each):
                stream = self._connections.streams[each]
                stream.position += lane.octets
                cast("Direction", stream.receiver).catch_up(lane)

    def _recall_all(self) -> None:
        for key in self._connections.streams:
            self._recall(key)

    def _finish(self) -> None:
        self._recall_all()
        self._connections.finish()
        self._bgp.finish()
