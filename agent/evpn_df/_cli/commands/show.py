"""`evpn-df show`. It uses the public API and nothing else."""

from typing import TYPE_CHECKING, Annotated

import typer

from evpn_df._cli.connection import AgentOptions, connected
from evpn_df._cli.options import AsJson, Esis, FailOnFindings, read, read_esis
from evpn_df._cli.text.segments import exit_on_findings, print_state
from evpn_df._cli.text.terminal import warn
from evpn_df._model.tags import parse_tags

if TYPE_CHECKING:
    pass

Tags = Annotated[str, typer.Option("--tags", metavar="TAGS", help="Only these tags.", show_default=False)]


def check_filter(esis: list[str] | None, tags: str) -> None:
    read_esis(esis)
    read("--tags", tags or None, parse_tags)


def show(
    esis: Esis = None,
    tags: Tags = "",
    as_json: AsJson = False,
    fail_on_findings: FailOnFindings = False,
    *,
    agent: AgentOptions,
) -> None:
    """Print a running agent's DF state."""
    from evpn_df._api.segments import segment_from

    check_filter(esis, tags)
    with connected(agent) as client:
        segments = [segment_from(each) for each in client.list_segments(esis=esis or (), tags=tags)]
    with_tags = f" with any of the tags {tags}" if tags else ""
    for esi in sorted(set(read_esis(esis)).difference(each.esi for each in segments)):
        warn(f"the agent has no segment {esi}{with_tags}")
    if tags and not (esis or segments):
        warn(f"the agent has no segment{with_tags}")
    print_state(segments, as_json)
    exit_on_findings(segments, fail_on_findings)
