"""`evpn-df watch`. It uses the public API and nothing else."""

import sys
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec.structs import asdict

from evpn_df._cli.commands.show import Tags, check_filter
from evpn_df._cli.connection import AgentOptions, connected
from evpn_df._cli.options import Esis
from evpn_df._cli.text.segments import (
    change_lines,
    print_state,
    segment_document,
    state_document,
)
from evpn_df._cli.text.terminal import to_json, warn
from evpn_df._election.summary import SegmentSummary

if TYPE_CHECKING:
    from evpn_df.v1.state_pb2 import SegmentUpdate, WatchSegmentsResponse


def watch(
    esis: Esis = None,
    tags: Tags = "",
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a line of JSON for the state and each change.")
    ] = False,
    *,
    agent: AgentOptions,
) -> None:
    """Print a running agent's DF state, then each change as it happens."""
    check_filter(esis, tags)
    lost = partial(warn, "the agent has gone, so what is above may be out of date; waiting for it")
    with connected(agent) as client:
        _follow(client.watch_segments(esis=esis or (), tags=tags, on_lost=lost), as_json)


def _follow(responses: Iterable["WatchSegmentsResponse"], as_json: bool) -> None:
    from evpn_df._api.segments import segment_from
    from evpn_df.v1 import state_pb2

    snapshot: list[SegmentSummary] = []
    origin: tuple[str, int] | None = None
    instance = None
    for response in responses:
        if response.phase == state_pb2.PHASE_CHANGES:
            for update in response.updates:
                _print_update(update, as_json)
            sys.stdout.flush()
            continue
        # A snapshot that broke off is followed by the whole of another.
        segments = [segment_from(update.segment) for update in response.updates]
        if origin != (response.instance_id, response.sequence) or (
            segments and snapshot and segments[0].esi <= snapshot[-1].esi
        ):
            snapshot, origin = [], (response.instance_id, response.sequence)
        snapshot += segments
        if response.phase == state_pb2.PHASE_SYNCED:
            if instance:
                what = (
                    "the connection was lost" if instance == response.instance_id else "the agent restarted"
                )
                warn(f"{what}; its present state follows")
            if as_json:
                head = {
                    "type": "snapshot",
                    "instance_id": response.instance_id,
                    "sequence": response.sequence,
                }
                print(to_json(head | state_document(snapshot)))
            else:
                print_state(snapshot, False)
                print()
            sys.stdout.flush()
            snapshot, instance = [], response.instance_id


def _print_update(update: "SegmentUpdate", as_json: bool) -> None:
    from evpn_df._api.segments import change_from, segment_from

    change = change_from(update)
    if not as_json:
        print("\n".join(change_lines(change)))
        return
    segment = segment_from(update.segment) if update.HasField("segment") else None
    head = {"type": "change", "sequence": update.sequence, "merged": update.merged}
    tail = {"segment": segment and segment_document(segment)}
    print(to_json(head | asdict(change) | tail))
