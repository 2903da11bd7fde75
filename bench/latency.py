"""One withdrawal until a subscriber has it, at the 99th percentile. Baseline: a bare `grpc.aio` echo."""

import asyncio
import multiprocessing
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
from msgspec.structs import replace

from bgp import connect, dump
from evpn_df._model.tags import TagSet
from evpn_df._replay.synthetic import Fabric
from evpn_df.v1 import state_pb2, state_pb2_grpc
from fabrics import agent, fabric, publisher, realistic, requests
from figures import Figure, duration
from support.process import free_port

_SAMPLES = 3000
_WARM_UP = 100
_FABRIC = Fabric(segments=1, pes=4, tags=TagSet.parse("1-200"), ac_df=True, seed=1)


def _serve_echo(address: str) -> None:
    async def echo(messages, context):
        async for message in messages:
            await context.write(message)

    async def serve() -> None:
        handlers = {"Echo": grpc.stream_stream_rpc_method_handler(echo)}
        server = grpc.aio.server(handlers=[grpc.method_handlers_generic_handler("bench", handlers)])
        server.add_insecure_port(address)
        await server.start()
        await server.wait_for_termination()

    asyncio.run(serve())


async def _echoes() -> list[float]:
    address = f"127.0.0.1:{free_port()}"
    server = multiprocessing.get_context("spawn").Process(target=_serve_echo, args=(address,))
    server.start()
    try:
        async with grpc.aio.insecure_channel(address) as channel:
            call, samples = channel.stream_stream("/bench/Echo")(wait_for_ready=True), []
            for _ in range(_WARM_UP + _SAMPLES):
                start = time.perf_counter()
                await call.write(bytes(100))
                await call.read()
                samples.append(time.perf_counter() - start)
            return samples[_WARM_UP:]
    finally:
        server.kill()
        server.join()


async def _withdrawals(address: str, subscribers: int, goes_on: Callable[[int], bool]) -> list[float]:
    """A PE's ES route is withdrawn and sent again. Each sample ends when every subscriber has the withdrawal."""
    (esi,) = _FABRIC.esis(0)
    route = _FABRIC.es_route(0, esi)
    withdrawal, repair = requests([replace(route, attributes=None), route], 1)
    async with grpc.aio.insecure_channel(address) as channel:
        feed = publisher(channel)()
        await feed.write(requests(_FABRIC.table(), 10_000)[0])
        await feed.read()
        wanted = state_pb2.WatchSegmentsRequest(filter=state_pb2.Filter(esis=[esi]))
        watches = [state_pb2_grpc.StateServiceStub(channel).WatchSegments(wanted) for _ in range(subscribers)]
        for watch in watches:
            while (await watch.read()).phase != state_pb2.PHASE_SYNCED:
                pass
        samples: list[float] = []
        while goes_on(len(samples)):
            for request, pes in ((withdrawal, 3), (repair, 4)):
                start = time.perf_counter()
                await feed.write(request)
                for watch in watches:
                    response = await watch.read()
                if request is withdrawal:
                    samples.append(time.perf_counter() - start)
                assert len(response.updates[0].segment.candidates) == pes
                await feed.read()
        return samples


def _idle(subscribers: int, count: int) -> list[float]:
    with agent() as process:
        return asyncio.run(_withdrawals(process.address, subscribers, lambda done: done < _WARM_UP + count))[
            _WARM_UP:
        ]


def _during_a_dump(data: bytes) -> list[float]:
    port = free_port()
    with tempfile.TemporaryDirectory() as directory:
        config = Path(directory, "agent.toml")
        config.write_text(
            f'[bgp]\nasn = 65000\nrouter_id = "192.0.2.1"\nlisten = "127.0.0.1:{port}"\n'
            'neighbor = [{ address = "127.0.0.1", passive = true }]'
        )
        with (
            agent("--config", config) as process,
            connect(("127.0.0.1", port)) as session,
            ThreadPoolExecutor() as pool,
        ):
            sending = []

            def goes_on(done: int) -> bool:
                if done == _WARM_UP:
                    sending.append(pool.submit(session.sendall, data))
                return not (sending and sending[0].done())

            return asyncio.run(_withdrawals(process.address, 1, goes_on))[_WARM_UP:]


def _p99(samples: list[float]) -> float:
    return statistics.quantiles(samples, n=100, method="inclusive")[-1]


def measure() -> Iterator[Figure]:
    echoes, idle = [], []
    for _ in range(3):
        echoes += asyncio.run(_echoes())
        idle += _idle(1, _SAMPLES)
    baseline = _p99(echoes)

    def figure(work: str, seconds: float, at_most: float | None = None) -> Figure:
        return Figure(work, duration(seconds), duration(baseline), seconds / baseline, at_most=at_most)

    yield figure("idle, a segment of 4 PEs and 200 tags", _p99(idle), 4)
    yield figure("until the last of 100 subscribers has it", _p99(_idle(100, 300)))
    for what, content in (("a realistic table", realistic()), ("1,010,000 A-D routes", fabric(1250))):
        data = dump(content)
        samples = [sample for _ in range(5) for sample in _during_a_dump(data)]
        yield figure(f"during a BGP dump of {what}", _p99(samples), round(0.010 / baseline, 1))
        yield figure(f"  the median of those {len(samples):,}", statistics.median(samples))
        yield figure("  the slowest", max(samples))
