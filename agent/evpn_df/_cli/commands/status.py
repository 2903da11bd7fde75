"""`evpn-df status`. It uses the public API and nothing else."""

import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from msgspec import Struct

from evpn_df._cli.connection import AgentOptions, connected
from evpn_df._cli.options import AsJson
from evpn_df._cli.text.terminal import columns, paragraph, print_json, styled, table
from evpn_df._model.names import Names
from evpn_df._model.text import format_time, printable

if TYPE_CHECKING:
    from evpn_df.v1.state_pb2 import Source

_SOURCE_FIELDS = ("name", "state", "routes", "stale_routes")
_UNITS = ((86400, "d"), (3600, "h"), (60, "m"), (1, "s"))


class _Feed(Struct):
    name: str
    router: str | None
    state: str
    since: float
    problem: str | None
    routes: int
    stale_routes: int


def status(
    as_json: AsJson = False,
    *,
    agent: AgentOptions,
) -> None:
    """Print a running agent's mode and, for each feed, its state, since when, and why it is down."""
    with connected(agent) as client:
        answer = client.status()
    names = Names.from_flat(answer.pe_names)
    feeds = [_feed(each, names) for each in (*answer.sources, *answer.unheard)]
    if as_json:
        heard = feeds[: len(answer.sources)]
        print_json(
            {
                "version": answer.version,
                "instance_id": answer.instance_id,
                "sequence": answer.sequence,
                "local_address": answer.local_address or None,
                "awaited": list(answer.awaited),
                "sources": [{key: getattr(each, key) for key in _SOURCE_FIELDS} for each in heard],
                "feeds": feeds,
                "journal_problem": answer.journal_problem or None,
                "names": names.flat(),
            }
        )
        return
    mode = f"PE {names.full(answer.local_address)}" if answer.local_address else "observer"
    lines = [printable(f"evpn-df {answer.version}, {mode}")]
    if answer.awaited:
        lines += paragraph(f"Taking no part until these have synced: {', '.join(answer.awaited)}", "", "  ")
    if answer.journal_problem:
        lines += paragraph(f"The journal is not being written: {answer.journal_problem}", "", "  ")
    print("\n".join((*lines, *(_feed_lines(feeds) if feeds else ["No feed has connected."]))))


def _feed(source: "Source", names: Names) -> _Feed:
    from evpn_df.v1.state_pb2 import SourceState

    return _Feed(
        source.name,
        names.pes.get(source.name.partition(":")[2]),
        SourceState.Name(source.state).removeprefix("SOURCE_STATE_").lower(),
        source.since.ToMilliseconds() / 1000,
        source.problem or None,
        source.routes,
        source.stale_routes,
    )


def _age(seconds: float) -> str:
    """Its two largest units, as a router prints an uptime."""
    parts: list[str] = []
    rest = max(int(seconds), 0)
    for size, unit in _UNITS:
        if rest >= size or parts or size == 1:
            parts.append(f"{rest // size}{unit}")
            rest %= size
    return "".join(parts[:2])


def _feed_lines(feeds: Sequence[_Feed]) -> Iterator[str]:
    def label(feed: _Feed) -> str:
        return f"{feed.name} ({feed.router})" if feed.router else feed.name

    def when(feed: _Feed) -> tuple[str | None, str | None]:
        # An agent of release 0.1 does not say.
        return (
            (f"{format_time(feed.since)[:19]}Z", _age(time.time() - feed.since))
            if feed.since
            else (None, None)
        )

    feeds = sorted(feeds, key=lambda each: (each.state == "synced", each.name))
    head = "FEED", "STATE", "SINCE", "FOR", "ROUTES", "STALE"
    rows = [(label(each), each.state, *when(each), each.routes, each.stale_routes) for each in feeds]
    lines = table(head, rows, indent="")
    if max(map(len, lines)) > columns():
        lines = table(head[:2] + head[3:], (row[:2] + row[3:] for row in rows), indent="")
    yield from lines
    if troubled := [each for each in feeds if each.problem]:
        yield ""
    for each in troubled:
        yield from (
            styled(line, "red")
            for line in paragraph(f"{label(each)} is {each.state}: {each.problem}", "", "  ")
        )
