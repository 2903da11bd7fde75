"""TCP reassembly: retransmission, reordering, holes, and connections joined midway."""

import heapq
from collections.abc import Callable
from typing import Protocol

from evpn_df._feeds.capture.packets import ACK, FIN, RST, SYN, Segment, reversed_key
from evpn_df._feeds.tally import OTHER_PACKETS, Tally
from evpn_df._model.errors import InputError

SEQUENCE_MASK = 0xFFFFFFFF
MAX_CONNECTIONS = 1 << 15

_MAX_HELD = 1 << 26
"""Bytes that wait behind holes, in all connections together."""
_SEGMENT_COST = 200
_MAX_WAIT = 30.0
"""Seconds for a hole to be filled, when no acknowledgment shows that it never will be."""


class Receiver(Protocol):
    """What reads one direction of a connection."""

    finished: bool
    """It wants no more data."""

    @property
    def in_session(self) -> bool: ...

    def data(self, payload: bytes) -> None: ...

    def begin(self) -> None:
        """What comes next is the connection's first byte."""

    def hole(self, missing: int, *, snapped: bool) -> None: ...

    def end(self, *, reset: bool) -> None: ...

    def capture_ended(self) -> None: ...

    def opens_session(self, payload: bytes) -> bool:
        """Whether only the first bytes of a connection look like this."""


class Stream:
    """One direction. Positions are sequence numbers that do not wrap."""

    __slots__ = ("always_syn", "first", "held", "held_since", "position", "receiver", "reverse", "syn_data")
    reverse: "Stream"

    def __init__(self, receiver: Receiver) -> None:
        self.receiver = receiver
        self.first: int | None = None
        self.position = 0
        self.held: list[tuple[int, bytes, int, int]] = []
        """A heap of the segments behind a hole: position, payload, bytes cut off, FIN."""
        self.held_since = 0.0
        self.syn_data = b""
        """What its SYN carried, until the next data shows how the sequence numbers count that."""
        self.always_syn = False
        """A tool set the flag in every packet."""

    @property
    def is_in_order(self) -> bool:
        return not (self.held or self.reverse.held or self.syn_data)

    def locate(self, sequence: int) -> int:
        return self.position + ((sequence - self.position + (1 << 31)) & SEQUENCE_MASK) - (1 << 31)


class Connections:
    def __init__(self, tally: Tally, receivers: Callable[[bytes], tuple[Receiver, Receiver]]) -> None:
        """`receivers` gives the readers of a new connection: of the flow with that key, and of its reverse."""
        self.streams: dict[bytes, Stream] = {}
        self._tally = tally
        self._receivers = receivers
        self._held = 0
        self._now = 0.0

    def accept(self, segment: Segment, time: float) -> None:
        self._now = time
        key, sequence, acknowledged, flags, payload, cut = segment
        stream = self.streams.get(key) or self._open(key)
        if stream.syn_data and (payload or flags & FIN):
            self._follow_syn_data(stream, sequence, flags, payload)
        if stream.always_syn and stream.locate(sequence) == stream.position:
            flags &= ~SYN
        if flags & SYN:
            sequence = (sequence + 1) & SEQUENCE_MASK
        if self._is_new_connection(stream, sequence, flags, payload):
            self._reset(stream)
            stream = self._open(key)
        if stream.first is None and (flags & (SYN | FIN) or payload or cut):
            stream.first = stream.position = sequence
            if flags & SYN:
                stream.receiver.begin()
                stream.syn_data = payload
        reverse = stream.reverse
        while flags & ACK and reverse.held and reverse.locate(acknowledged) >= reverse.held[0][0]:
            self._cross_hole(reverse)
        if flags & RST:
            self._reset(stream)
        elif stream.receiver.finished:
            if payload:
                self._tally.skip(OTHER_PACKETS)
        elif payload or cut or flags & FIN:
            self._place(stream, (stream.locate(sequence), payload, cut, flags & FIN))
        while stream.held and (time - stream.held_since > _MAX_WAIT or self._held > _MAX_HELD):
            self._cross_hole(stream)

    def _follow_syn_data(self, stream: Stream, sequence: int, flags: int, payload: bytes) -> None:
        """Tools that rebuild a capture put data in the SYN and leave the SYN itself uncounted."""
        if flags & SYN and payload == stream.syn_data:
            return
        stream.syn_data = b""
        if stream.locate(sequence) == stream.position - 1:
            stream.position -= 1
            stream.always_syn = bool(flags & SYN)

    def _is_new_connection(self, stream: Stream, sequence: int, flags: int, payload: bytes) -> bool:
        """Whether the same ports are used again. The capture may lack the new SYN."""
        if stream.first is None:
            return stream.receiver.finished and bool(flags & SYN or stream.receiver.opens_session(payload))
        if stream.first == sequence:
            # A rebuilt capture starts every connection at one number.
            return bool(flags & SYN and payload and not stream.syn_data)
        out_of_place = stream.receiver.finished or stream.locate(sequence) != stream.position
        return bool(flags & SYN or (out_of_place and stream.receiver.opens_session(payload)))

    def finish(self) -> None:
        """The capture has ended, so no hole will be filled."""
        for stream in self.streams.values():
            self._flush(stream)
            stream.receiver.capture_ended()

    def _open(self, key: bytes) -> Stream:
        if len(self.streams) >= 2 * MAX_CONNECTIONS:
            self._forget_idle()
        stream, reverse = map(Stream, self._receivers(key))
        stream.reverse, reverse.reverse = reverse, stream
        self.streams[reversed_key(key)], self.streams[key] = reverse, stream
        return stream

    def _forget_idle(self) -> None:
        for key, stream in list(self.streams.items()):
            if not (stream.receiver.in_session or stream.reverse.receiver.in_session):
                self._held -= sum(len(payload) + _SEGMENT_COST for _, payload, _, _ in stream.held)
                del self.streams[key]
        if len(self.streams) > MAX_CONNECTIONS:
            raise InputError(f"more than {MAX_CONNECTIONS // 2:,} sessions at once, the most that are read")

    def _place(self, stream: Stream, segment: tuple[int, bytes, int, int]) -> None:
        if not stream.held:
            stream.held_since = self._now
        heapq.heappush(stream.held, segment)
        self._held += len(segment[1]) + _SEGMENT_COST
        self._deliver(stream)

    def _deliver(self, stream: Stream) -> None:
        receiver = stream.receiver
        while stream.held and stream.held[0][0] <= stream.position:
            start, payload, cut, fin = heapq.heappop(stream.held)
            self._held -= len(payload) + _SEGMENT_COST
            if fresh := payload[stream.position - start :]:
                stream.position += len(fresh)
                stream.held_since = self._now
                receiver.data(fresh)
            elif payload:
                self._tally.skip("retransmitted packets")
            if (missing := start + len(payload) + cut - stream.position) > 0:
                stream.position += missing
                receiver.hole(missing, snapped=True)
            if fin:
                receiver.end(reset=False)

    def _cross_hole(self, stream: Stream) -> None:
        if (missing := stream.held[0][0] - stream.position) > 0:
            stream.position += missing
            stream.receiver.hole(missing, snapped=False)
        self._deliver(stream)

    def _flush(self, stream: Stream) -> None:
        while stream.held:
            self._cross_hole(stream)

    def _reset(self, stream: Stream) -> None:
        self._flush(stream)
        self._flush(stream.reverse)
        stream.receiver.end(reset=True)
