"""What an operator asks about a feed and the engine does not know: since when, why it is down, and who it is."""

import time
from collections.abc import Iterator
from typing import NamedTuple

from msgspec import Struct

from evpn_df._engine.engine import Engine
from evpn_df._model.host_names import HostNames
from evpn_df._model.names import Names
from evpn_df._model.state import SourceState

DOWN = "down"
"""The state of a configured feed that the engine has never heard from."""


class FeedStatus(NamedTuple):
    name: str
    state: str
    since: float
    problem: str
    routes: int = 0
    stale_routes: int = 0


class _Entry(Struct):
    since: float
    ending: str = ""
    """Why its last connection ended."""
    attempt: str = ""
    """Why the latest attempt after that failed."""


class FeedBoard:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._start = time.time()
        self._entries = {
            each.name: _Entry(self._start, "it has not connected since the agent started")
            for each in engine.sources()
        }
        self._unsynced: set[str] = set()
        self.host_names = HostNames()

    @property
    def names(self) -> Names:
        return self.host_names.under(self._engine.names)

    def connected(self, name: str) -> None:
        self._entries[name] = _Entry(time.time())
        self._unsynced.add(name)

    def disconnected(self, name: str) -> None:
        entry = self._entries[name]
        entry.since, entry.ending = time.time(), entry.ending or "the connection was closed"
        self._unsynced.discard(name)

    def failed(self, name: str, why: str) -> None:
        """An attempt to connect."""
        self._entries.setdefault(name, _Entry(self._start)).attempt = why

    def ended(self, name: str, why: str) -> None:
        if entry := self._entries.get(name):
            entry.ending = why

    def note_batch(self, name: str) -> None:
        """A timer can end any feed's dump, in any batch."""
        entries, engine = self._entries, self._engine
        if name not in entries and engine.is_synced(name):
            if len(entries) > 2 * engine.rules.config.limits.sources:
                known = {each.name for each in engine.sources()}
                self._entries = entries = {key: entries[key] for key in entries.keys() & known}
            entries[name] = _Entry(time.time())
        if self._unsynced:
            for each in [each for each in self._unsynced if engine.is_synced(each)]:
                self._unsynced.remove(each)
                entries[each].since = time.time()

    def statuses(self) -> Iterator[FeedStatus]:
        """The engine's sources, and then the configured feeds that are not among them."""
        sources = self._engine.sources()
        for each in sources:
            entry = self._entries.get(each.name) or _Entry(self._start)
            problem = _problem(entry) if each.state is SourceState.LOST else ""
            yield FeedStatus(each.name, each.state, entry.since, problem, each.routes, each.stale_routes)
        heard = {each.name for each in sources}
        for name in dict.fromkeys(self._engine.rules.config.wait_for):
            if name in heard or (name.endswith("*") and any(each.startswith(name[:-1]) for each in heard)):
                continue
            entry = self._entries.get(name) or _Entry(self._start)
            silent = "none has connected yet" if name.endswith("*") else "it has not connected yet"
            yield FeedStatus(name, DOWN, entry.since, _problem(entry) or silent)


def _problem(entry: _Entry) -> str:
    return "; since then: ".join(dict.fromkeys(filter(None, (entry.ending, entry.attempt))))
