"""Which sources there are, within the limit on their number, and the groups of them that the rules ask about."""

from zlib import crc32

from evpn_df._engine.table import RouteTable, Source
from evpn_df._model.checkpoint import SyncMemory
from evpn_df._model.config.election import Config
from evpn_df._model.errors import InputError
from evpn_df._model.esi import Esi
from evpn_df._model.events import Verdict
from evpn_df._model.state import SourceState, SourceStatus


def matches(entry: str, name: str) -> bool:
    """Whether an entry of `wait_for` names a source."""
    return entry == name or (entry.endswith("*") and name.startswith(entry[:-1]))


class SourceRoll:
    def __init__(self, table: RouteTable, config: Config) -> None:
        self.by_name: dict[str, Source] = {}
        self.needed: dict[str, Source] = {}
        """Those that `wait_for` names."""
        self.echoing: dict[str, Source] = {}
        """Those that have shown the local PE one of its own ES routes."""
        self.changed = True
        """Set when one of these collections changes, or a source's state. The engine clears it."""
        self.trace = 0
        """A checksum of when dumps began and ended: all that one segment's routes can do to another segment."""
        self._table = table
        self._config = config
        self._syncing: dict[str, Source] = {}
        self._present: dict[str, Source] = {}
        self._full = False
        """No room was found for the present batch's source, so its other events need not search."""

    def configure(self, config: Config) -> None:
        self._config, self.changed = config, True
        self.needed = {name: source for name, source in self.by_name.items() if self._is_needed(name)}

    def _is_needed(self, name: str) -> bool:
        return any(matches(entry, name) for entry in self._config.wait_for)

    def get(self, name: str) -> Source:
        """The source of this name. One that never announced a dump has none to wait for."""
        source = self.by_name.get(name)
        if source is None:
            # No number of clients may lock out a feed that is configured.
            rivals = self.needed if name in self._config.wait_for else self.by_name
            if len(rivals) >= self._table.limits.sources:
                self._make_room()
            source = self.add(name, SyncMemory())
        return source

    def add(self, name: str, sync: SyncMemory) -> Source:
        source = self.by_name[name] = Source(name, sync)
        self._table.several_sources |= len(self.by_name) > 1
        if self._is_needed(name):
            self.needed[name] = source
        if sync.echoed:
            self.echoing[name] = source
        self._enter(source, sync.state)
        return source

    def _enter(self, source: Source, state: SourceState) -> None:
        source.sync.state, self.changed = state, True
        for group, belongs in (
            (self._syncing, state is SourceState.SYNCING),
            (self._present, state is not SourceState.LOST),
        ):
            if belongs:
                group[source.name] = source
            else:
                group.pop(source.name, None)

    def _make_room(self) -> None:
        for name, source in () if self._full else self.by_name.items():
            if not (source.routes or source.sync.connected or name in self._config.wait_for):
                self._discard(source)
                return
        self._full = True
        raise InputError(f"there are {len(self.by_name):,} sources, all that limits.sources allows")

    def _discard(self, source: Source) -> None:
        self._enter(source, SourceState.LOST)
        for group in (self.by_name, self.needed, self.echoing):
            group.pop(source.name, None)

    def _mark(self, step: str) -> None:
        self.trace = crc32(step.encode(errors="replace"), self.trace)

    def statuses(self) -> list[SourceStatus]:
        """A client that only reports links as they change is listed only while its word is stale."""
        return [
            SourceStatus(
                name,
                source.sync.state,
                source.routes,
                sum(len(held) for rib in source.ribs.values() for held in rib.stale.values()),
            )
            for name, source in sorted(self.by_name.items())
            if not source.sync.only_links or source.sync.state is SourceState.LOST
        ]

    @property
    def all_lost(self) -> bool:
        """A client that only reports links as they change is no feed of routes."""
        present = self._present.values()
        return len(present) < len(self.by_name) and all(each.sync.only_links for each in present)

    @property
    def carry_own_routes(self) -> bool:
        """A held sweep waits for the other PEs' routes, which they would hold back too if this did not count."""
        return any(
            each.sync.advertising and (each.sync.state is SourceState.SYNCED or each.sync.held)
            for each in self.needed.values()
        )

    def note_echo(self, source: Source, esi: Esi) -> None:
        source.sync.echoed.add(esi)
        if source.name not in self.echoing:
            self.echoing[source.name], self.changed = source, True

    def forget_echoes(self) -> None:
        for source in self.echoing.values():
            source.sync.echoed.clear()
        self.echoing, self.changed = {}, True

    def record(self, name: str, verdict: Verdict) -> None:
        source = self.get(name)
        verdicts, source.sync.only_links = source.verdicts, False
        if not verdict.claims:
            verdicts.pop(verdict.esi, None)
        elif verdict.esi in verdicts or len(verdicts) < self._table.limits.segments:
            verdicts[verdict.esi] = verdict
        else:
            raise InputError(
                f"the source has verdicts on {len(verdicts):,} segments, all that limits.segments allows"
            )
