"""TCP reassembly: retransmission, reordering, holes, and connections joined midway."""

import heapq
from collections.abc import Callable
from typing import Protocol

from evpn_df._feeds.capture.packets import ACK, FIN, RST, SYN, Flow, Segment, reversed_key
from evpn_df._feeds.tally import Tally
from evpn_df._model.errors import InputError

SEQUENCE_MASK = 0xFFFFFFFF
MAX_CONNECTIONS = 1 << 15
OTHER_PACKETS = "packets outside BGP and BMP sessions"

_MAX_HELD = 1 << 26
"""Bytes that wait behind holes, in all connections together."""
_SEGMENT_COST = 200
_MAX_WAIT = 30.0
"""Seconds for a hole to be filled, when no acknowledgment shows that it never will be."""


class Receiver(Protocol):
    """What reads one direction of a connection."""

    finished: bool
    """It wants no more data."""
    data: Callable[[bytes, float], None]
    """Takes the next bytes and their time."""

    @property
    def in_session(self) -> bool: ...

    def flood(self, payloads: list[bytes], times: list[float]) -> None:
        """`data` for each of many packets that came close together."""

    def begin(self) -> None:
        """What comes next is the connection's first byte."""

    def hole(self, missing: int, *, snapped: bool) -> None: ...

    def end(self, time: float, *, reset: bool) -> None: ...

    def capture_ended(self) -> None: ...

    def opens_session(self, payload: bytes) -> bool:
        """Whether only the first bytes of a connection look like this."""


class Stream:
    """One direction. Positions are sequence numbers that do not wrap."""

    __slots__ = ("expected", "first", "held", "held_since", "position", "receiver", "reverse")
    reverse: "Stream"

    def __init__(self, receiver: Receiver) -> None:
        self.receiver = receiver
        self.expected = -1
        """The sequence number whose segment may go straight to the receiver; -1 while more is to be checked."""
        self.first: int | None = None
        self.position = 0
        self.held: list[tuple[int, bytes, int, int]] = []
        """A heap of the segments behind a hole: position, payload, bytes cut off, FIN."""
        self.held_since = 0.0

    def locate(self, sequence: int) -> int:
        return self.position + ((sequence - self.position + (1 << 31)) & SEQUENCE_MASK) - (1 << 31)


class Connections:
    def __init__(self, tally: Tally, receivers: Callable[[Flow], tuple[Receiver, Receiver]]) -> None:
        """`receivers` gives the readers of a new connection: of that flow, and of its reverse."""
        self.streams: dict[bytes, Stream] = {}
        self._tally = tally
        self._receivers = receivers
        self._held = 0

    def accept(self, segment: Segment, time: float) -> None:
        key, sequence, acknowledged, flags, payload, cut = segment
        stream = self.streams.get(key) or self._open(key)
        if stream.expected >= 0:
            stream.position = stream.expected
        if stream.reverse.expected >= 0:
            stream.reverse.position = stream.reverse.expected
        if flags & SYN:
            sequence = (sequence + 1) & SEQUENCE_MASK
        if stream.first not in (None, sequence) or (stream.receiver.finished and stream.first is None):
            out_of_place = stream.receiver.finished or stream.locate(sequence) != stream.position
            # The same ports again: a new connection, whose SYN the capture may lack.
            if flags & SYN or (out_of_place and stream.receiver.opens_session(payload)):
                self._reset(stream, time)
                stream = self._open(key)
        if stream.first is None and (flags & (SYN | FIN) or payload or cut):
            stream.first = stream.position = sequence
            if flags & SYN:
                stream.receiver.begin()
        reverse = stream.reverse
        while flags & ACK and reverse.held and reverse.locate(acknowledged) >= reverse.held[0][0]:
            self._cross_hole(reverse, time)
        if flags & RST:
            self._reset(stream, time)
        elif stream.receiver.finished:
            if payload:
                self._tally.skip(OTHER_PACKETS)
        elif payload or cut or flags & FIN:
            self._place(stream, (stream.locate(sequence), payload, cut, flags & FIN), time)
        while stream.held and (time - stream.held_since > _MAX_WAIT or self._held > _MAX_HELD):
            self._cross_hole(stream, time)
        for side in (stream, reverse):
            plain = side.first is not None and not (stream.held or reverse.held or side.receiver.finished)
            side.expected = side.position & SEQUENCE_MASK if plain else -1

    def finish(self, time: float) -> None:
        """The capture has ended, so no hole will be filled."""
        for stream in self.streams.values():
            self._flush(stream, time)
            stream.receiver.capture_ended()

    def _open(self, key: bytes) -> Stream:
        if len(self.streams) >= 2 * MAX_CONNECTIONS:
            self._forget_idle()
        stream, reverse = map(Stream, self._receivers(Flow.of(key)))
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

    def _place(self, stream: Stream, segment: tuple[int, bytes, int, int], time: float) -> None:
        if not stream.held:
            stream.held_since = time
        heapq.heappush(stream.held, segment)
        self._held += len(segment[1]) + _SEGMENT_COST
        self._deliver(stream, time)

    def _deliver(self, stream: Stream, time: float) -> None:
        receiver = stream.receiver
        while stream.held and stream.held[0][0] <= stream.position:
            start, payload, cut, fin = heapq.heappop(stream.held)
            self._held -= len(payload) + _SEGMENT_COST
            if fresh := payload[stream.position - start :]:
                stream.position += len(fresh)
                stream.held_since = time
                receiver.data(fresh, time)
            elif payload:
                self._tally.skip("retransmitted packets")
            if (missing := start + len(payload) + cut - stream.position) > 0:
                stream.position += missing
                receiver.hole(missing, snapped=True)
            if fin:
                receiver.end(time, reset=False)

    def _cross_hole(self, stream: Stream, time: float) -> None:
        if (missing := stream.held[0][0] - stream.position) > 0:
            stream.position += missing
            stream.receiver.hole(missing, snapped=False)
        self._deliver(stream, time)

    def _flush(self, stream: Stream, time: float) -> None:
        while stream.held:
            self._cross_hole(stream, time)

    def _reset(self, stream: Stream, time: float) -> None:
        self._flush(stream, time)
        self._flush(stream.reverse, time)
        stream.receiver.end(time, reset=True)
