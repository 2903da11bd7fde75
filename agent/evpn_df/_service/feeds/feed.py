"""One connection of a source, and the pacing of what it sends."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter

from evpn_df._feeds.inlet import Inlet
from evpn_df._model.events import Event, Refusal, count_events

_TURN_SECONDS = 0.001
"""A withdrawal needs a few rounds of the event loop to reach a subscriber, and a dump has a turn in each."""
_EVENT_WEIGHT = 128
"""The election that an event causes costs about as much as storing this many routes of an array."""


class Portion:
    """How much to do at a time, so that it takes about a turn."""

    def __init__(self, least: int, most: int) -> None:
        self.size = self._least = least
        self._most = most

    @contextmanager
    def timing(self, amount: int) -> Iterator[None]:
        started = perf_counter()
        yield
        seconds = perf_counter() - started
        if amount >= self.size or seconds > _TURN_SECONDS:
            fitting = int(amount * _TURN_SECONDS / max(seconds, 1e-6))
            self.size = max(self._least, min(fitting, 2 * self.size, self._most))


class Feed:
    """Events are applied in the order given."""

    def __init__(
        self,
        source: str,
        submit: Callable[[str, Sequence[Event]], list[Refusal]],
        on_replaced: Callable[[], object],
    ) -> None:
        self.source = source
        self.replaced = False
        self.on_replaced = on_replaced
        self.backlog: asyncio.Future[None] | None = None
        """While events wait. Read no more until it is done."""
        self._submit = submit
        self._inlet: Inlet | None = None
        self._signs = 0
        self._waiting: deque[Event] = deque()
        self._portion = Portion(4 * _EVENT_WEIGHT, 1024 * _EVENT_WEIGHT)
        self._turn: asyncio.Handle | None = None

    def submit(self, events: Sequence[Event]) -> list[Refusal]:
        """Apply the events now."""
        self.flush()
        return [] if self.replaced else self._submit(self.source, events)

    def stream(self, events: Sequence[Event], inlet: Inlet) -> None:
        """For a sender that awaits no answer. Its events, and what the inlet holds, are applied a turn at a time."""
        self._inlet = inlet
        self._waiting += events
        if self._waiting or inlet.signs != self._signs:
            self._signs = inlet.signs
            self._take_turn(inlet)
        self._plan(inlet)

    async def stream_all(self, events: Sequence[Event], inlet: Inlet) -> None:
        self.stream(events, inlet)
        await (asyncio.shield(self.backlog) if self.backlog else asyncio.sleep(0))

    def flush(self) -> None:
        if inlet := self._inlet:
            inlet.flush()
            self._waiting += inlet.take_events()
            if self._waiting:
                # As one batch, the hub can spread its elections over turns.
                self._apply(list(self._waiting), inlet)
                self._waiting.clear()
            self._plan(inlet)

    def _take_turn(self, inlet: Inlet) -> None:
        waiting, weight, esi = self._waiting, 0, None
        events: list[Event] = []
        # What comes together for a segment is elected together.
        while waiting and (weight < self._portion.size or (esi and esi == getattr(waiting[0], "esi", None))):
            events.append(event := waiting.popleft())
            weight += _EVENT_WEIGHT + count_events((event,))
            esi = getattr(event, "esi", None)
        with self._portion.timing(weight):
            self._apply(events, inlet)

    def _apply(self, events: Sequence[Event], inlet: Inlet) -> None:
        for refusal in () if self.replaced else self._submit(self.source, events):
            inlet.tally.warn(f"an event was refused: {refusal.reason}")

    def _plan(self, inlet: Inlet) -> None:
        loop = asyncio.get_running_loop()
        if self._turn:
            self._turn.cancel()
            self._turn = None
        if self._waiting:
            self.backlog = self.backlog or loop.create_future()
            # Unlike `call_soon`, this comes after the input that is ready.
            self._turn = loop.call_later(0, self.stream, (), inlet)
            return
        if self.backlog:
            self.backlog.set_result(None)
            self.backlog = None
        if (until := inlet.scanner.patience()) is not None:
            self._turn = loop.call_at(max(until, loop.time() + _TURN_SECONDS), self._release, inlet)

    def _release(self, inlet: Inlet) -> None:
        inlet.flush()
        self.stream(inlet.take_events(), inlet)
