"""`evpn-df forget-source`."""

from typing import Annotated

import typer

from evpn_df._cli.connection import AgentOptions, connected
from evpn_df._model.text import printable


def forget_source(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The feed, as `evpn-df status` names it.")],
    *,
    agent: AgentOptions,
) -> None:
    """Withdraw the stale routes of a feed that will not come back."""
    with connected(agent) as client:
        client.forget_source(name)
    print(printable(f"Forgot {name}."))
