"""`evpn-df watch`. It uses the public API and nothing else."""

import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from queue import Empty, Queue
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec.structs import asdict

from evpn_df._cli.connection import AgentOptions, connected
from evpn_df._cli.filters import Detail, LiveFilter
from evpn_df._cli.text.changes import ChangeLog
from evpn_df._cli.text.segments import segment_document, state_document
from evpn_df._cli.text.state import BESIDE_CHANGES, print_state
from evpn_df._cli.text.terminal import to_json, warn
from evpn_df._model.errors import InputError
from evpn_df._model.esi import parse_esi
from evpn_df._model.names import NO_NAMES, Names

if TYPE_CHECKING:
    from evpn_df.client import Client
    from evpn_df.v1.segment_pb2 import Segment
    from evpn_df.v1.state_pb2 import WatchSegmentsResponse

    _News = Queue[WatchSegmentsResponse | Exception | None]
    """None says that the subscription was lost."""

_MOST_UNREAD = 64
"""Beyond so many messages the agent is left to merge changes."""


def watch(
    *,
    only: LiveFilter,
    detail: Detail = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a line of JSON for the state and each change.")
    ] = False,
    agent: AgentOptions,
) -> None:
    """Print a running agent's DF state, then what happens, with an entry for each cause."""
    wanted = only.arguments()
    news: _News = Queue(_MOST_UNREAD)
    with connected(agent) as client:
        # An agent that has just restarted knows neither the ends of ESIs nor the names that feeds offer.
        if wanted["esis"]:
            wanted["esis"] = [_whole_esi(client, each) for each in wanted["esis"]]
        if wanted["pes"]:
            names = Names.from_flat(client.status().pe_names)
            known = {pe for each in client.list_segments(compact=True) for pe in each.candidates}
            wanted["pes"] = [names.address(each, known) for each in wanted["pes"]]
        responses = client.watch_segments(**wanted, on_lost=lambda: news.put(None))
        # An entry is printed when its cause has gone quiet, so the reading must not block the printing.
        threading.Thread(target=_read, args=(responses, news), daemon=True).start()
        _Watcher(client, as_json, detail).follow(news)


def _whole_esi(client: "Client", text: str) -> str:
    with suppress(InputError):
        return parse_esi(text)
    return next((each.esi for each in client.list_segments(esis=text, compact=True)), text)


def _read(responses: Iterable["WatchSegmentsResponse"], news: "_News") -> None:
    try:
        for response in responses:
            news.put(response)
    except Exception as error:
        news.put(error)


class _Watcher:
    def __init__(self, client: "Client", as_json: bool, detail: bool) -> None:
        self._client = client
        self._as_json, self._detail = as_json, detail
        self._log = ChangeLog(detail, live=True)
        self._names = NO_NAMES
        self._snapshot: list[Segment] = []
        self._instance = ""

    def follow(self, news: "_News") -> None:
        from evpn_df.v1 import state_pb2

        try:
            while True:
                response = self._next(news)
                if isinstance(response, Exception):
                    raise response
                if response is None:
                    self._log.finish(self._names)
                    self._snapshot = []
                    sys.stdout.flush()
                    warn("the agent has gone, so what is above may be out of date; waiting for it")
                elif response.phase == state_pb2.PHASE_CHANGES:
                    self._print_changes(response)
                elif response.phase == state_pb2.PHASE_SNAPSHOT:
                    self._snapshot += (update.segment for update in response.updates)
                else:
                    self._print_snapshot(response)
                sys.stdout.flush()
        except KeyboardInterrupt:
            self._log.finish(self._names)
            raise

    def _next(self, news: "_News") -> "WatchSegmentsResponse | Exception | None":
        while episodes := self._log.episodes:
            with suppress(Empty):
                return news.get(timeout=episodes.patience)
            self._log.finish(self._names, self._is_syncing)
            sys.stdout.flush()
        return news.get()

    def _is_syncing(self, feed: str) -> bool:
        from evpn_df.client import AgentError
        from evpn_df.v1.state_pb2 import SOURCE_STATE_SYNCING

        with suppress(AgentError):
            return any(
                (each.name, each.state) == (feed, SOURCE_STATE_SYNCING)
                for each in self._client.status().sources
            )
        return False

    def _print_snapshot(self, marker: "WatchSegmentsResponse") -> None:
        from evpn_df._api.segments import names_from, segment_from

        if self._instance:
            same = self._instance == marker.instance_id
            warn(f"{'the connection was lost' if same else 'the agent restarted'}; its present state follows")
        segments, self._names = list(map(segment_from, self._snapshot)), names_from(self._snapshot)
        if self._as_json:
            head = {"type": "snapshot", "instance_id": marker.instance_id, "sequence": marker.sequence}
            print(to_json(head | state_document(segments, self._names)))
        else:
            print_state(segments, self._names, False, self._detail, BESIDE_CHANGES)
            print()
        self._snapshot, self._instance = [], marker.instance_id

    def _print_changes(self, response: "WatchSegmentsResponse") -> None:
        from evpn_df._api.segments import change_from, segment_from

        if not self._as_json:
            if flat := {key: name for each in response.updates for key, name in each.names.items()}:
                self._names |= Names.from_flat(flat)
            self._log.add(map(change_from, response.updates), self._names)
            return
        for update in response.updates:
            names = Names.from_flat(update.names)
            segment = segment_from(update.segment) if update.HasField("segment") else None
            head = {"type": "change", "sequence": update.sequence, "merged": update.merged}
            tail = {
                "segment": segment and segment_document(segment, names),
                "filtered_out": update.filtered_out,
                "names": names.flat(),
            }
            print(to_json(head | asdict(change_from(update)) | tail))
