"""`evpn-df status`. It uses the public API and nothing else."""

from typing import TYPE_CHECKING

from evpn_df._cli.connection import AgentOptions, connected
from evpn_df._cli.options import AsJson
from evpn_df._cli.text.terminal import print_json, table
from evpn_df._model.text import printable

if TYPE_CHECKING:
    pass


def status(
    as_json: AsJson = False,
    *,
    agent: AgentOptions,
) -> None:
    """Print a running agent's mode and the state of its feeds."""
    from evpn_df.v1.state_pb2 import SourceState

    with connected(agent) as client:
        answer = client.status()
    sources = [
        {
            "name": source.name,
            "state": SourceState.Name(source.state).removeprefix("SOURCE_STATE_").lower(),
            "routes": source.routes,
            "stale_routes": source.stale_routes,
        }
        for source in answer.sources
    ]
    if as_json:
        print_json(
            {
                "version": answer.version,
                "instance_id": answer.instance_id,
                "sequence": answer.sequence,
                "local_address": answer.local_address or None,
                "awaited": list(answer.awaited),
                "sources": sources,
                "journal_problem": answer.journal_problem or None,
            }
        )
        return
    print(
        printable(
            f"evpn-df {answer.version}, {f'PE {answer.local_address}' if answer.local_address else 'observer'}"
        )
    )
    if answer.awaited:
        print(printable(f"Taking no part until these have synced: {', '.join(answer.awaited)}"))
    if answer.journal_problem:
        print(printable(f"The journal is not being written: {answer.journal_problem}"))
    rows = [list(source.values()) for source in sources]
    print("\n".join(table(("FEED", "STATE", "ROUTES", "STALE"), rows)) if rows else "No feed has connected.")
