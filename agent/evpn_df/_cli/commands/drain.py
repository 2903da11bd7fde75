"""`evpn-df drain` and `undrain`."""

from collections import defaultdict
from typing import Annotated

import typer

from evpn_df._cli import completion
from evpn_df._cli.connection import AgentOptions, connected
from evpn_df._cli.options import AsJson
from evpn_df._cli.text.terminal import paragraph, print_json
from evpn_df._model.errors import InputError
from evpn_df._model.text import counted, listed

OneEsi = Annotated[
    str | None,
    typer.Argument(
        metavar="[ESI]",
        help="The segment: its ESI, the end of that, or its name.",
        autocompletion=completion.segments,
    ),
]
WholePe = Annotated[bool, typer.Option("--all", help="Every segment of the PE.")]


def _target(esi: str | None, whole_pe: bool) -> str | None:
    if (esi is not None) == whole_pe:
        raise InputError("give either an ESI or --all")
    return esi


def drain(
    esi: OneEsi = None,
    whole_pe: WholePe = False,
    as_json: AsJson = False,
    *,
    agent: AgentOptions,
) -> None:
    """Hand the DF role to other PEs before maintenance.

    The exit status is 1 if on some segment it cannot be moved. The drain stays in force all the same.
    """
    from evpn_df._api.segments import names_from

    target = _target(esi, whole_pe)
    with connected(agent) as client:
        outcome = client.drain(target)
        stuck = [each.esi for each in outcome.obstacles]
        names = names_from(client.list_segments(esis=stuck, compact=True) if stuck else ())
    if as_json:
        obstacles = [
            {"esi": each.esi, "name": names.segments.get(each.esi), "reason": each.reason}
            for each in outcome.obstacles
        ]
        print_json({"segment_count": outcome.segment_count, "obstacles": obstacles})
    else:
        print(f"Drained {counted(outcome.segment_count, 'segment')}.")
        reasons = defaultdict(list)
        for obstacle in outcome.obstacles:
            reasons[names.in_text(obstacle.reason)].append(names.full(obstacle.esi))
        for reason, segments in reasons.items():
            print(*paragraph(f"The DF cannot be moved on {listed(segments)}: {reason}.", "", "  "), sep="\n")
    if outcome.obstacles:
        raise typer.Exit(1)


def undrain(
    esi: OneEsi = None,
    whole_pe: WholePe = False,
    as_json: AsJson = False,
    *,
    agent: AgentOptions,
) -> None:
    """End a drain."""
    target = _target(esi, whole_pe)
    with connected(agent) as client:
        segments = client.undrain(target).segment_count
    if as_json:
        print_json({"segment_count": segments})
    else:
        print(f"Undrained {counted(segments, 'segment')}.")
