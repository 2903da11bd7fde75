"""`evpn-df demo`."""


def demo() -> None:
    """See the agent work: a recording of FRR routers goes in over BMP, and failovers come out over gRPC."""
    import asyncio

    from evpn_df._cli.demo_run import run_demo

    asyncio.run(run_demo())
