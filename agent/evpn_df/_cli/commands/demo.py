"""`evpn-df demo`."""

from typing import Annotated

import typer


def demo(
    linux: Annotated[
        bool,
        typer.Option(
            "--linux", help="As root: count real frames through Linux bridges, in namespaces of its own."
        ),
    ] = False,
) -> None:
    """See the agent work: a recording of FRR routers goes in over BMP, and failovers come out over gRPC."""
    if linux:
        from evpn_df._service.linux.availability import require_linux

        require_linux("demo --linux")
        from evpn_df._cli.demo_linux import run_linux_demo

        run_linux_demo()
        return

    import asyncio

    from evpn_df._cli.demo_run import run_demo

    asyncio.run(run_demo())
