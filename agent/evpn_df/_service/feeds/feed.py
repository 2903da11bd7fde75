"""One connection of a source, and the pacing of what it sends."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence

from evpn_df._feeds.floods import PAUSE, Flood, by_segment
from evpn_df._feeds.other_routes import OtherRoutes
from evpn_df._feeds.tally import Tally
from evpn_df._model.events import Batch, Event, Refusal
from evpn_df._service.clock import Clock


class Feed:
    """Events are applied in the order given, except that a flood's are sorted by segment."""

    def __init__(
        self,
        source: str,
        submit: Callable[[str, Sequence[Event]], list[Refusal]],
        clock: Clock,
        on_replaced: Callable[[], object],
    ) -> None:
        self.source = source
        self.replaced = False
        self.on_replaced = on_replaced
        self._submit = submit
        self._clock = clock
        self._flood = Flood()
        self._waiting: deque[Sequence[Event]] = deque()
        self._turn: asyncio.TimerHandle | None = None
        self._warn: Callable[[str], None]
        self._other_routes = OtherRoutes()

    def submit(self, events: Sequence[Event]) -> list[Refusal]:
        """Apply the events now."""
        self.flush()
        return [] if self.replaced else self._submit(self.source, events)

    def stream(self, events: Sequence[Event], warn: Callable[[str], None]) -> None:
        """For a sender that awaits no answer. A flood is gathered, then applied in parts between other feeds' turns."""
        if not events:
            return
        self._warn = warn
        batch = Batch(self._clock.now(), self.source, events)
        for due in self._flood.add(batch):
            self._waiting += (events,) if due is batch else by_segment(due.events)
        # Applying as much as arrived bounds what waits.
        self._apply(len(events))

    def note_other_routes(self, tally: Tally) -> None:
        if self._other_routes.have_come(tally) and not self.replaced:
            self._submit(self.source, ())

    def flush(self) -> None:
        self._release()
        self._apply(sum(map(len, self._waiting)))

    def _release(self) -> None:
        for batch in self._flood.release():
            self._waiting += by_segment(batch.events)

    def _apply(self, count: int) -> None:
        while self._waiting and count > 0:
            events = self._waiting.popleft()
            count -= len(events)
            for refusal in () if self.replaced else self._submit(self.source, events):
                self._warn(f"an event was refused: {refusal.reason}")
        if self._turn:
            self._turn.cancel()
            self._turn = None
        if self._waiting or self._flood.holding:
            self._turn = asyncio.get_running_loop().call_later(0 if self._waiting else PAUSE, self._go_on)

    def _go_on(self) -> None:
        if self._flood.has_paused(self._clock.now()):
            self._release()
        self._apply(1)
