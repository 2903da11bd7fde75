"""Packet captures of BGP and BMP."""

from collections.abc import Iterator

from evpn_df._feeds.capture.packets import FIN, LINK_TYPES, RST, SYN, tcp_segment
from evpn_df._feeds.capture.pcap import read_packets
from evpn_df._feeds.capture.sessions import Sessions
from evpn_df._feeds.capture.tcp import OTHER_PACKETS, SEQUENCE_MASK, Connections, Stream
from evpn_df._feeds.floods import ONSET, PAUSE
from evpn_df._feeds.recording_file import NO_TIME, RecordingFile
from evpn_df._model.errors import InputError
from evpn_df._model.events import Batch

_OPENS_OR_CLOSES = SYN | FIN | RST
_MOST_AT_ONCE = 256


def read_capture(file: RecordingFile) -> Iterator[Batch]:
    tally = file.tally
    sessions = Sessions(tally, file.add_path)
    connections = Connections(tally, sessions.directions)
    streams, batches = connections.streams, sessions.batches
    unknown_link_types = set()
    time = last_time = due = NO_TIME
    failure = None
    flooding: Stream | None = None
    streak = 0
    payloads: list[bytes] = []
    times: list[float] = []

    def deliver() -> None:
        """Hand over the packets of a flood that were gathered."""
        if flooding and payloads:
            flooding.receiver.flood(payloads, times)
            payloads.clear()
            times.clear()

    try:
        for time, link_type, data, start, end in read_packets(file):
            tally.packets += 1
            segment = tcp_segment(link_type, data, start, end)
            if segment is None:
                tally.skip(OTHER_PACKETS)
                if link_type not in LINK_TYPES and link_type not in unknown_link_types:
                    unknown_link_types.add(link_type)
                    tally.warn(
                        f"packets of link type {link_type} are skipped: expected Ethernet, Linux cooked, "
                        "raw IP, loopback or Juniper Ethernet"
                    )
                continue
            key, sequence, _, flags, payload, cut = segment
            stream = streams.get(key)
            if (
                stream is None
                or sequence != stream.expected
                or cut
                or flags & _OPENS_OR_CLOSES
                or stream.receiver.finished
            ):
                deliver()
                connections.accept(segment, time)
            elif payload:
                stream.expected = (sequence + len(payload)) & SEQUENCE_MASK
                streak = streak + 1 if time - last_time <= PAUSE else 0
                if stream is not flooding or streak <= ONSET or time > due or len(payloads) >= _MOST_AT_ONCE:
                    deliver()
                    flooding, due = stream, time + PAUSE
                if streak > ONSET:
                    payloads.append(payload)
                    times.append(time)
                else:
                    stream.receiver.data(payload, time)
                last_time = time
            if batches:
                yield from batches
                batches.clear()
    except InputError as error:
        failure = error
    deliver()
    connections.finish(time)
    yield from batches
    if failure:
        raise failure
