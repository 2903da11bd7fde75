"""`evpn-df set-preference`."""

from typing import Annotated

import typer

from evpn_df._cli import completion
from evpn_df._cli.connection import AgentOptions, connected
from evpn_df._cli.options import AsJson
from evpn_df._cli.text.state import print_state
from evpn_df._model.df_election import MAX_PREFERENCE


def set_preference(
    esi: Annotated[
        str,
        typer.Argument(
            metavar="ESI",
            help="The segment: its ESI, the end of that, or its name.",
            autocompletion=completion.segments,
        ),
    ],
    preference: Annotated[
        int | None,
        typer.Argument(metavar="[PREFERENCE]", min=0, max=MAX_PREFERENCE, help="The new preference."),
    ] = None,
    dont_preempt: Annotated[
        bool | None, typer.Option("--dp/--no-dp", help="Set or clear Don't Preempt.")
    ] = None,
    reset: Annotated[bool, typer.Option("--reset", help="Go back to the configured values.")] = False,
    as_json: AsJson = False,
    *,
    agent: AgentOptions,
) -> None:
    """Change a segment's preference or DP on a running agent."""
    from evpn_df._api.segments import names_from, segment_from

    with connected(agent) as client:
        segment = client.set_preference(esi, preference, dont_preempt=dont_preempt, reset=reset)
    print_state([segment_from(segment)], names_from([segment]), as_json)
