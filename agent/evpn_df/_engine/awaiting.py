"""The feeds that a PE needs, which are those of `wait_for`, and whether they give it a table to trust."""

from collections.abc import Iterable
from typing import NamedTuple

from evpn_df._engine.source_roll import matches
from evpn_df._engine.sources import Sources
from evpn_df._engine.table import Source
from evpn_df._model.checkpoint import PeMemory
from evpn_df._model.config.election import Config
from evpn_df._model.state import Cause, SourceState

_MOST_NAMED = 4


class Outlook(NamedTuple):
    """What the feeds mean for every segment of the local PE."""

    doubt: str = ""
    """What it waits for, while no feed has a whole and current table."""
    restarted: bool = False
    """In spite of that, a restarted router has sent all that it knows."""
    blind: bool = False
    """Every feed is lost."""
    echoing: tuple[tuple[Source, SourceState], ...] = ()
    """The feeds that have shown the PE one of its own routes."""
    late: tuple[str, ...] = ()
    """The entries of `wait_for` that keep segments from starting."""
    lost: frozenset[str] = frozenset()
    """Of the feeds that it needs."""


def begin(pe: PeMemory, config: Config, now: float) -> None:
    """Keep segments from leaving INIT. After a restart, the routes in the table may be of any age."""
    pe.awaited = list(config.wait_for)
    pe.startup_deadline = now + config.timers.startup if config.wait_for else None


def review(pe: PeMemory, config: Config, sources: Sources, now: float) -> str | None:
    """End the wait for the feeds that are late, if one that came will do. Says why it ended."""
    if pe.startup_deadline is not None and (pe.startup_deadline <= now or not pe.awaited):
        pe.startup_deadline = None
    if not pe.awaited or pe.startup_deadline is not None:
        return None
    if not config.timers.starts_without_feeds and not any(map(_will_do, sources.needed.values())):
        return None
    late, pe.awaited = pe.awaited, []
    return f"the startup timer ran out before {', '.join(late)} synced"


def _will_do(source: Source) -> bool:
    return has_table(source) or source.sync.held


def has_table(source: Source) -> bool:
    """A client that has sent no route may be one that only reports links, and says nothing of the other PEs."""
    return source.sync.state is SourceState.SYNCED and bool(source.sync.router or source.ribs)


def outlook(pe: PeMemory, config: Config, sources: Sources) -> Outlook:
    if config.local is None:
        # An observer has no roles to doubt, and may have thousands of routers.
        return Outlook(blind=sources.all_lost)
    needed = sources.needed.values()
    doubt = ""
    if not any(map(has_table, needed)):
        missing = [_describe(each) for each in needed if each.sync.state is not SourceState.SYNCED]
        missing += [
            f"{entry} has not connected"
            for entry in pe.awaited
            if not any(matches(entry, each.name) for each in needed)
        ]
        doubt = f"a complete table: {listed(sorted(missing))}" if missing else ""
    return Outlook(
        doubt,
        bool(doubt) and any(each.sync.held for each in needed),
        sources.all_lost,
        tuple((each, each.sync.state) for each in sources.echoing.values()),
        tuple(pe.awaited),
        frozenset(each.name for each in needed if each.sync.state is SourceState.LOST),
    )


def cause(was: Outlook, now: Outlook) -> Cause | None:
    if was.blind != now.blind:
        return Cause("feed", "every feed is lost" if now.blind else "a feed is back")
    if was.doubt != now.doubt:
        return Cause("feed", f"this PE waits for {now.doubt}" if now.doubt else "a feed has a complete table")
    return None


def _describe(source: Source) -> str:
    if source.sync.state is SourceState.LOST:
        return f"{source.name} is lost"
    if source.sync.held:
        return f"{source.name} seems to have restarted, and lacks routes that it had"
    return f"{source.name} has not {'sent End-of-RIB' if source.sync.promised else 'ended its dump'}"


def listed(items: Iterable[str]) -> str:
    every = list(items)
    more = len(every) - _MOST_NAMED
    return ", ".join(every[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
