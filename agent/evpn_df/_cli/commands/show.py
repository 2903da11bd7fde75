"""`evpn-df show`. It uses the public API and nothing else."""

from contextlib import suppress
from typing import Annotated

import typer

from evpn_df._cli import completion
from evpn_df._cli.connection import AgentOptions, connected
from evpn_df._cli.filters import Detail, LiveFilter
from evpn_df._cli.options import AsJson, FailOnFindings
from evpn_df._cli.text.enforcement import enforcement_document
from evpn_df._cli.text.segments import exit_on_findings
from evpn_df._cli.text.state import print_state
from evpn_df._cli.text.terminal import warn
from evpn_df._model.errors import InputError
from evpn_df._model.esi import parse_esi


def show(
    segments: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SEGMENT]...", help="The same as --esi.", autocompletion=completion.segments),
    ] = None,
    *,
    only: LiveFilter,
    detail: Detail = False,
    as_json: AsJson = False,
    fail_on_findings: FailOnFindings = False,
    agent: AgentOptions,
) -> None:
    """Print a running agent's DF state: a summary and a row for each segment, or one segment in full."""
    from evpn_df._api.segments import names_from, segment_from

    wanted = only.arguments(segments or ())
    with connected(agent) as client:
        messages = client.list_segments(**wanted)
        enforcement = client.enforcement()
    found = [segment_from(each) for each in messages]
    with_tags = f" with any of the tags {wanted['tags']}" if wanted["tags"] else ""
    narrowed = wanted["pes"] or wanted["names"] or wanted["with_findings"]
    missing = sorted(_whole(wanted["esis"]).difference(each.esi for each in found))
    for esi in () if narrowed else missing:
        warn(f"the agent has no segment {esi}{with_tags}")
    if not found and (narrowed or (with_tags and not missing)):
        warn(f"the agent has no segment{with_tags}{' that passes the filter' if narrowed else ''}")
    linux = enforcement_document(enforcement, {each.esi for each in found}) if enforcement.mode else None
    print_state(found, names_from(messages), as_json, detail, linux=linux)
    exit_on_findings(found, fail_on_findings)


def _whole(texts: list[str]) -> set[str]:
    """The agent refuses a name or an ending that it does not know, but a whole ESI may come later."""
    esis: set[str] = set()
    for text in texts:
        with suppress(InputError):
            esis.add(parse_esi(text))
    return esis
