"""The one way in: what the scanner takes and what the Python decoders read, in order, as batches.

A reader calls `scan`, decodes the message before which that stopped, gives its events to `put`, and goes on.
A-D routes wait in the scanner (csrc/scan/held.c says how long) and leave as arrays. They keep their order with
all that they bear on: a route that cannot wait sends its segment's ahead of it, and any other event sends all.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from math import inf

from evpn_df._feeds.bgp.update import UpdateDecoder
from evpn_df._feeds.scanner import BUSY, DUE, END, FULL, HAND_BACK, MOST_KEYS, Scanner, Walk
from evpn_df._feeds.tally import Tally
from evpn_df._model.errors import InputError
from evpn_df._model.esi import RESERVED_ESIS, Esi
from evpn_df._model.events import AdRoutes, Batch, EndOfSync, Event
from evpn_df._model.routes import PER_ES, AdRoute, EsRoute, Peer

NO_TIME = -1.0
"""The time of a batch whose messages have none. It is replaced by that of its neighbours."""

LIVE_ROOM = MOST_KEYS // 2
"""All that a connection holds when it ends is stored at once, and that must not hold up a running agent."""

_LARGEST_BATCH = 1 << 14


class Inlet:
    """No route from before `until` is held beyond it."""

    def __init__(self, tally: Tally, until: float = inf, room: int = MOST_KEYS) -> None:
        self.tally = tally
        self.scanner = Scanner(tally, room)
        self.batches: list[Batch] = []
        """Those that are complete."""
        self.signs = 0
        """How often a source was found busy. Each time it got a batch, if only an empty one."""
        self._state = self.scanner.state
        self._state.until = until
        self._connections = count(1)
        self._numbers: dict[tuple[str, Peer], int] = {}
        self._tables: list[tuple[str, Peer]] = []
        self._first_tables: dict[str, int] = {}
        """The scanner knows a source by the number of its first table."""
        self._open: tuple[float, str] | None = None
        self._events: list[Event] = []

    @property
    def now(self) -> float:
        """The time of the message at hand. A reader sets it, and so does a walk of a format that has times."""
        now: float = self._state.now
        return now

    @now.setter
    def now(self, time: float) -> None:
        self._state.now = time

    def wake_after(self, time: float) -> None:
        """Have packets and MRT records after this time handed back."""
        self._state.wake = time

    def new_connection(self) -> int:
        """A number that keeps one connection's table headers apart from all others'."""
        return next(self._connections) & 0xFFFFFFFF

    def scan(self, walk: Walk, data: bytes, start: int, *arguments: int) -> int:
        """Take all that the scanner can from `start` on, and say where that ends."""
        while True:
            stop, start = self.scanner.walk(walk, data, start, arguments)
            if stop in (END, HAND_BACK):
                return start
            if stop == BUSY:
                self.signs += 1
                self._add(self.now, self._tables[self._state.busy_source][0], ())
            else:
                self._make_room(stop)

    def admit(
        self,
        connection: int,
        header: bytes,
        source: str,
        decoder: UpdateDecoder,
        *,
        await_route: bool = False,
    ) -> None:
        """Let the scanner read a table as its decoder would. Repeat it whenever a message is handed back.

        With `await_route`, it takes only the UPDATEs that make no event.
        """
        table = self._number(source, decoder.peer)
        if not self.scanner.admit(
            connection, header, decoder, table, self._first_tables[source], await_route
        ):
            self._make_room(FULL)

    def _number(self, source: str, peer: Peer) -> int:
        number = self._numbers.get((source, peer))
        if number is None:
            if len(self._tables) >= 4 * MOST_KEYS:
                self._make_room(FULL)
            number = self._numbers[source, peer] = len(self._tables)
            self._tables.append((source, peer))
            self._first_tables.setdefault(source, number)
        return number

    def _make_room(self, stop: int) -> None:
        self._release()
        if stop == FULL:
            self.scanner.reset()
            self._numbers, self._tables, self._first_tables = {}, [], {}

    def put(self, source: str, events: Sequence[Event]) -> None:
        """The events of one message."""
        if self.scanner.is_due():
            self._release()
        for event in events:
            if type(event) is AdRoute and self._hold(source, event):
                continue
            self._release(event.esi if isinstance(event, AdRoute | EsRoute) else None)
            self._add(self.now, source, (event,))
            if type(event) is EndOfSync:
                self.tally.speakers[source].ended_dump = True

    def _hold(self, source: str, route: AdRoute) -> bool:
        if route.esi in RESERVED_ESIS or (route.attributes is None and route.ethernet_tag == PER_ES):
            return False
        stop = self.scanner.hold(self._number(source, route.peer), route)
        if stop == END:
            return True
        if stop in (DUE, FULL):
            self._make_room(stop)
        else:
            self._release(route.esi)
        return self.scanner.hold(self._number(source, route.peer), route) == END

    def _release(self, esi: Esi | None = None) -> None:
        state = self._state
        if not state.held:
            return
        runs, paths = self.scanner.take(esi), self.scanner.paths
        by_source: dict[str, list[Event]] = {}
        for table, segment, numbers, withdrawn in runs:
            source, peer = self._tables[table]
            by_source.setdefault(source, []).append(AdRoutes(peer, segment, paths, numbers, withdrawn))
        # In one batch with the routes' return, an outage would be hidden.
        is_outage = state.since < max(state.latest, state.now) and any(withdrawn for *_, withdrawn in runs)
        # Otherwise the routes that go ahead of another share its election.
        time = state.latest if is_outage or not esi else max(state.latest, state.now)
        for source, events in by_source.items():
            self._add(time, source, events)
        if is_outage:
            self._close()

    def _add(self, time: float, source: str, events: Iterable[Event]) -> None:
        if self._open != (time, source) or len(self._events) >= _LARGEST_BATCH:
            self._close()
            self._open = time, source
        self._events += events

    def _close(self) -> None:
        if self._open:
            self.batches.append(Batch(*self._open, self._events))
            self._open, self._events = None, []

    def pause(self) -> None:
        """Complete the batch at hand. Only a flood stays held, and that until `scanner.patience()`."""
        if self.scanner.patience() is None or self.scanner.is_due():
            self._release()
        self._close()

    def flush(self) -> None:
        self._release()
        self._close()

    def take(self) -> list[Batch]:
        batches, self.batches = self.batches, []
        return batches

    def take_events(self) -> list[Event]:
        """For a live connection, which has one source, and no time but the present."""
        self.pause()
        return [event for batch in self.take() for event in batch.events]

    def drain(self, steps: Iterable[None]) -> Iterator[Batch]:
        """The batches of a reader that yields now and then. Damage raises InputError after those before it."""
        try:
            for _ in steps:
                yield from self.take()
        except InputError:
            self.flush()
            yield from self.take()
            raise
        self.flush()
        yield from self.take()
