"""What one agent has really been told, kept apart from what its engine makes of it.

The invariants judge a PE by this record alone. Were they to ask the engine whether it trusts its view, they would
excuse whatever a broken rule lets it believe. Where the record leaves room, the PE gets the benefit of the doubt.
"""

from collections.abc import Sequence
from math import inf

from evpn_df._engine.engine import Engine
from evpn_df._model.config.election import Timers
from evpn_df._model.esi import Esi
from evpn_df._model.routes import Route
from evpn_df._model.state import SegmentState
from evpn_df._simulation.fabric.agenda import Agenda
from evpn_df._simulation.fabric.reflector import Key, key
from evpn_df._simulation.fabric.session import Session
from evpn_df._simulation.scenario import Pe

_MARGIN = 1e-6


class _Feed:
    """What has come over one session."""

    def __init__(self, promised: bool) -> None:
        self.promised = promised
        self.up = self.restarted = self.refreshed = False
        self.shown: set[Key] = set()
        self.withdrawn: set[Key] = set()
        self.ever: set[Key] = set()
        self.maybe_stale: set[Key] = set()
        self.surely_stale: set[Key] = set()
        """What earlier connections showed and this one has not: all that the agent may, and must, still hold."""
        self.may_end = self.must_end = inf
        """Between these its dump counts as ended."""
        self.covered = True
        """When it was lost, the other feed had shown, or withdrawn, all that it had."""


class Witness:
    def __init__(self, agenda: Agenda, pe: Pe, timers: Timers, sessions: Sequence[Session]) -> None:
        self.is_reading_withdrawal = self.has_unread_input = False
        self.may_resume = True
        """Whether the roles that the agent had when it last stopped still held at its start."""
        self.journal_fault = ""
        self.given_up_at = inf
        """While it is frozen: from when its neighbors may take it for dead."""
        self._agenda, self._pe, self._timers = agenda, pe, timers
        self._feeds = {each: _Feed(each.reflector.settings.graceful_restart) for each in sessions}
        self._echoed: set[Esi] = set()
        self._sent_at: dict[Esi, float] = {}
        self._stop: tuple[int, float] | None = None
        self._states: list[SegmentState] | None = None
        self._acknowledged: list[object] | None = None

    def opened(self, session: Session, restarted: bool) -> None:
        feed = self._feeds[session]
        feed.up, feed.restarted, feed.refreshed, feed.must_end = True, restarted, False, inf
        feed.may_end = self._agenda.now + (self._timers.end_of_rib if feed.promised else self._timers.sync)

    def received(self, session: Session, routes: Sequence[Route], is_table: bool) -> None:
        feed, now = self._feeds[session], self._agenda.now
        for route in routes:
            each = key(route)
            if each in feed.maybe_stale:
                feed.maybe_stale.remove(each)
                feed.surely_stale.discard(each)
                feed.refreshed = True
            if route.attributes is None:
                if each in feed.shown:
                    feed.shown.remove(each)
                    feed.withdrawn.add(each)
                self.is_reading_withdrawal = True
                continue
            feed.shown.add(each)
            feed.ever.add(each)
            for other in self._feeds.values():
                other.withdrawn.discard(each)
            if each[2] == self._pe.address:
                self._echoed.add(each[0])
        if feed.promised and is_table:
            feed.may_end, feed.must_end = min(feed.may_end, now), now
        elif not feed.promised and (is_table or now < feed.must_end < inf):
            feed.must_end = now + self._timers.sync

    def closed(self, session: Session) -> None:
        feed, now = self._feeds[session], self._agenda.now
        if self._pe.advertise and not session.reflector.settings.restart_time:
            feed.shown.clear()
        feed.maybe_stale = feed.shown | (set() if self._is_settled(feed) else feed.maybe_stale)
        feed.surely_stale = feed.shown | (feed.surely_stale if now < feed.may_end else set())
        if self._pe.advertise:
            feed.surely_stale.clear()
        feed.up, feed.shown, feed.withdrawn = False, set(), set()
        feed.covered = any(
            feed.maybe_stale <= other.shown | other.withdrawn for other in self._feeds.values()
        )

    def frozen(self, hold_time: float) -> None:
        if self._pe.advertise:
            self.given_up_at = self._agenda.now + hold_time * 2 / 3

    def thawed(self, since: float) -> None:
        self.given_up_at = inf
        for feed in self._feeds.values():
            if feed.must_end + self._timers.restart_hold >= since:
                feed.must_end += self._agenda.now - since + 1

    def _is_settled(self, feed: _Feed) -> bool:
        hold = self._timers.restart_hold if feed.maybe_stale else 0
        return feed.up and self._agenda.now > feed.must_end + hold + _MARGIN

    def began_to_advertise(self, esi: Esi) -> None:
        self._sent_at[esi] = min(each.congested_until for each in self._feeds)

    def stopped(self, engine: Engine, recording: bool, boot: int, alive: float) -> None:
        self._stop = (boot, alive) if recording else None
        self._states, self.has_unread_input = engine.states(), False
        self.given_up_at = inf
        if not recording:
            self.journal_fell_behind()

    def journal_fell_behind(self) -> None:
        """The next start may know anything that the agent ever did, or nothing."""
        self._states = None
        self._echoed.clear()
        for feed in self._feeds.values():
            feed.maybe_stale |= set() if self._pe.advertise else feed.ever
            feed.shown, feed.surely_stale, feed.withdrawn = set(), set(), set()
            feed.must_end, feed.covered = inf, False

    def synced(self, engine: Engine) -> None:
        self._acknowledged = _operator_settings(engine)

    def started(self, recovered: Engine | None, boot: int) -> None:
        stop, now = self._stop, self._agenda.now
        self.may_resume = stop is not None and stop[0] == boot and now - stop[1] <= self._timers.resume
        if self._states is not None and (recovered and recovered.states()) != self._states:
            self.journal_fault = "the journal gave back another state than the agent had"
        elif self._acknowledged != (recovered and _operator_settings(recovered)):
            self.journal_fault = "the journal lost a drain or a preference that was acknowledged"

    def objection(self, esi: Esi) -> str:
        """Why the PE has no ground to take a new role at this moment, if it has none."""
        now = self._agenda.now + _MARGIN
        if self.has_unread_input:
            return "before it had read its input"
        if self._pe.advertise and now < self._sent_at.get(esi, 0):
            return "before its routes had left"
        if self.is_reading_withdrawal:
            return ""
        ended = [each for each in self._feeds.values() if each.up and now >= each.may_end]
        if not ended:
            return "without a complete table"
        if all(self._must_be_held(each, now) for each in ended):
            lacking = set.intersection(*(each.surely_stale for each in self._feeds.values()))
            if any(
                each[0] == esi and isinstance(each[2], str) and each[2] != self._pe.address
                for each in lacking
            ):
                return "from the table of a reflector that had just restarted"
        return ""

    def _must_be_held(self, feed: _Feed, now: float) -> bool:
        return (feed.restarted or not feed.refreshed) and now < feed.may_end + self._timers.restart_hold

    def should_stand_down(self, esi: Esi) -> bool:
        """Whether it has been told that the others cannot see it."""
        feeds = self._feeds.values()
        if self._pe.advertise:
            return not any(each.up for each in feeds)
        return (
            esi in self._echoed
            and all(map(self._is_settled, feeds))
            and self._pe.address not in self.sees(esi)
        )

    def sees(self, esi: Esi) -> set[int | str]:
        """The originators of the segment's ES routes on its live sessions, among other things."""
        return {each[2] for feed in self._feeds.values() for each in feed.shown if each[0] == esi}

    @property
    def is_up_to_date(self) -> bool:
        """It has a whole table, and nothing from an earlier connection can stand against that."""
        feeds = self._feeds.values()
        return any(map(self._is_settled, feeds)) and all(
            each.covered or not each.maybe_stale or self._is_settled(each) for each in feeds
        )


def _operator_settings(engine: Engine) -> list[object]:
    return [(each.local.drained, each.local.administrative) for each in engine.states() if each.local]
