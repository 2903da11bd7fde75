"""The one engine of a running agent, with its clock, its timer and those who listen to it."""

import asyncio
import logging
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import inf
from time import perf_counter, thread_time

from evpn_df._engine.engine import Engine
from evpn_df._engine.restart import restart_events
from evpn_df._journal.writing import Recorder
from evpn_df._model.address import Prefix
from evpn_df._model.config.election import Config
from evpn_df._model.errors import InputError
from evpn_df._model.events import AGENT as AGENT
from evpn_df._model.events import (
    Batch,
    ClockOffset,
    Event,
    Refusal,
    SourceDown,
    SourceUp,
    Stalled,
    count_events,
)
from evpn_df._model.state import Change
from evpn_df._service.clock import Clock
from evpn_df._service.feeds.board import FeedBoard
from evpn_df._service.feeds.feed import Feed
from evpn_df._service.telemetry.activity import Activity
from evpn_df._service.turns import REST_SECONDS, TURN_SECONDS

Listener = Callable[[Sequence[Change]], None]

_CLOCK_TOLERANCE = 0.001
_BATCH_SECONDS, _ARREARS_SECONDS = 4 * TURN_SECONDS, 2 * TURN_SECONDS
"""Of processor time, after which a batch leaves its other segments for later turns, and such a turn ends."""
_PULSE_SECONDS = 0.25
"""While a timer runs the hub wakes this often, to know for how long it has not run."""
_STALL_SECONDS = 0.75

log = logging.getLogger(__name__)


class Hub:
    """Every input passes through `submit`, on the event loop's thread."""

    def __init__(self, engine: Engine, clock: Clock, recorder: Recorder | None = None) -> None:
        self.engine = engine
        self.clock = clock
        self.recorder = recorder
        self.activity = Activity()
        self.feeds = FeedBoard(engine)
        self.instance_id = uuid.uuid4().hex
        self.sequence = 0
        """The number of the last change."""
        self.hold_time = inf
        """The shortest of the BGP sessions over which the agent advertises."""
        self._listeners: list[Listener] = []
        self._connected: dict[str, Feed] = {}
        self._clock_offset: float | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._deadline: float | None = None
        self._awake = clock.now()
        self._paced = False
        self._next_turn: asyncio.TimerHandle | None = None
        self._turn_over = asyncio.Event()

    @property
    def lease(self) -> float:
        return self.engine.rules.config.timers.lease_within(self.hold_time)

    def submit(self, source: str, events: Sequence[Event]) -> list[Refusal]:
        """Apply one batch, and tell the listeners what it changed. A listener must not call this directly."""
        self._notice_stall()
        self._follow_wall_clock()
        return self._apply(Batch(self.clock.now(), source, events))

    def resume(
        self, config: Config, stopped_for: float | None, advertising: bool, bmp_allow: Sequence[Prefix]
    ) -> None:
        """The first batch for a recovered engine. No timer fires for the time that the agent was away."""
        self._clock_offset = offset = self.clock.offset()
        events = restart_events(self.engine, config, stopped_for, advertising, offset, bmp_allow)
        self._apply(Batch(self.clock.now(), AGENT, events))

    def command(self, event: Event) -> None:
        """Apply one event of the agent's or its operator's. Raises InputError if it is refused."""
        for refusal in self.submit(AGENT, (event,)):
            raise InputError(refusal.reason)

    def _apply(self, batch: Batch) -> list[Refusal]:
        started = perf_counter()
        end = thread_time() + (_BATCH_SECONDS if batch.events else _ARREARS_SECONDS)
        changes, refusals = self.engine.apply(batch, (lambda: thread_time() > end) if self._paced else None)
        seconds = perf_counter() - started
        # After the engine, so that a batch that breaks it cannot break every restart too.
        if self.recorder:
            self.recorder.record(batch, seconds)
        self.activity.count(batch.source, count_events(batch.events), len(refusals), len(changes), seconds)
        self.feeds.note_batch(batch.source)
        self._rearm()
        if self.engine.arrears and self._next_turn is None:
            self._next_turn = asyncio.get_running_loop().call_later(REST_SECONDS, self._take_turn)
        if changes:
            self.sequence += len(changes)
            for listener in self._listeners:
                listener(changes)
        return refusals

    @contextmanager
    def pacing(self) -> Iterator[None]:
        """Let no batch hold the loop. While the agent starts and stops, each is elected whole."""
        self._paced = True
        try:
            yield
        finally:
            self._paced = False
            if self._next_turn:
                self._next_turn.cancel()
                self._take_turn()

    def _take_turn(self) -> None:
        self._next_turn = None
        self.submit(AGENT, ())
        self._turn_over.set()
        self._turn_over.clear()

    async def elected(self) -> None:
        """Wait for the segments that the last batch left for later turns."""
        arrears = self.engine.arrears
        for esi in arrears.latest:
            while esi in arrears:
                await self._turn_over.wait()

    def _follow_wall_clock(self) -> None:
        offset = self.clock.offset()
        if self._clock_offset is None or abs(offset - self._clock_offset) > _CLOCK_TOLERANCE:
            self._clock_offset = offset
            self._apply(Batch(self.clock.now(), AGENT, (ClockOffset(offset),)))

    def _notice_stall(self) -> None:
        now = self.clock.now()
        away, self._awake = now - self._awake, now
        if away > _STALL_SECONDS and self._deadline is not None:
            self._apply(Batch(now, AGENT, (Stalled(away),)))

    def _rearm(self) -> None:
        deadline = self.engine.deadline()
        if deadline != self._deadline:
            self.close()
            self._deadline = deadline
            self._sleep()

    def _sleep(self) -> None:
        if self._deadline is not None:
            delay = min(self._deadline - self.clock.now(), _PULSE_SECONDS)
            self._timer = asyncio.get_running_loop().call_later(delay, self._tick)

    def _tick(self) -> None:
        self._notice_stall()
        self.close()
        if self._deadline is not None and self._deadline <= self.clock.now():
            self._deadline = None
            self.submit(AGENT, ())
        else:
            self._sleep()

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()

    @contextmanager
    def listening(self, listener: Listener) -> Iterator[None]:
        """Call the listener with each batch's changes. The last of them has the number `sequence`."""
        self._listeners = [*self._listeners, listener]
        try:
            yield
        finally:
            self._listeners = [each for each in self._listeners if each is not listener]

    def is_connected(self, source: str) -> bool:
        return source in self._connected

    @contextmanager
    def feed(
        self, source: str, on_replaced: Callable[[], object] = lambda: None, up: SourceUp | None = None
    ) -> Iterator[Feed]:
        """One connection of a source that sends its whole table. Enter it only once the connection has proved itself.

        Leaving it marks the source's routes stale. A newer connection of the same source takes over, since
        the older one is then usually half-open: that one is told, and whatever it still submits is dropped.
        Raises InputError if the source is refused.
        """
        for refusal in self.submit(source, (up or SourceUp(router=not source.startswith("api:")),)):
            raise InputError(refusal.reason)
        if older := self._connected.get(source):
            older.replaced = True
            older.on_replaced()
        feed = self._connected[source] = Feed(source, self.submit, on_replaced)
        self.feeds.connected(source)
        log.info("feed up", extra={"source": source})
        try:
            yield feed
        finally:
            feed.flush()
            if not feed.replaced:
                del self._connected[source]
                self.feeds.disconnected(source)
                self.submit(source, (SourceDown(),))
                kept = self.engine.route_count(source) > 0
                log.warning("feed lost%s", ": its routes are kept, stale" * kept, extra={"source": source})
