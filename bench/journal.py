"""What the journal costs: per route, per batch, at a checkpoint and at a restart.

    python bench/journal.py

It uses a million A-D routes on 4,096 segments. Times are processor time, so a busy machine changes them little.
"""

import asyncio
import tempfile
from pathlib import Path
from time import thread_time

from evpn_df._journal.records import JournalEncoder
from evpn_df._model.attributes import Attributes
from evpn_df._model.config.agent import AgentConfig, GrpcConfig
from evpn_df._model.events import Batch
from evpn_df._model.routes import NO_PEER, AdRoute, EsRoute
from evpn_df._model.tags import ALL_VLANS
from evpn_df._service.agent import running

ESIS = [number.to_bytes(10).hex(":") for number in range(1, 4097)]
PES = ("192.0.2.1", "192.0.2.2")
TAGS = range(1, 124)


def routes():
    paths = [
        (f"{pe}:{tag}", tag, 10_000 + tag, Attributes(pe, (f"65000:{tag}",))) for pe in PES for tag in TAGS
    ]
    for esi in ESIS:
        own = [EsRoute(NO_PEER, esi, f"{pe}:0", pe, Attributes(pe)) for pe in PES]
        yield own + [AdRoute(NO_PEER, esi, *path) for path in paths]


def timed(call):
    started = thread_time()
    result = call()
    return thread_time() - started, result


def config(directory):
    return AgentConfig(tags=ALL_VLANS, state_dir=directory, grpc=GrpcConfig(listen="127.0.0.1:0"))


async def measure(directory):
    async with running(config(directory)) as agent:
        hub, encoder = agent.hub, JournalEncoder()
        batches = [Batch(0.0, "bmp:rr", events) for events in routes()]
        count = sum(len(batch.events) for batch in batches)
        applying = recording = 0.0
        for batch in batches:
            applying += timed(lambda batch=batch: hub.engine.apply(batch))[0]
            recording += timed(lambda batch=batch: hub.recorder.record(batch, 0))[0]
        size = hub.recorder.disk_bytes
        print(f"{count:,} routes: the engine takes {applying / count * 1e6:.2f} µs for each")
        print(f"  and the journal {recording / count * 1e6:.2f} µs and {size / count:.1f} bytes")
        single = Batch(0.0, "bmp:rr", batches[0].events[:1])
        seconds, _ = timed(lambda: [hub.recorder.record(single, 0) for _ in range(1000)])
        print(f"a batch of one route: {seconds * 1e3:.1f} µs in the journal")
        del batches
        seconds, checkpoint = timed(hub.engine.checkpoint)
        pieces, steps = encoder.checkpoint(checkpoint), []
        while (step := timed(lambda: next(pieces, None)))[1]:
            steps.append(step)
        print(f"a checkpoint: one pause of {seconds * 1e3:.0f} ms, then {len(steps)} of at most", end=" ")
        print(f"{max(steps)[0] * 1e3:.1f} ms; {sum(len(piece) for _, piece in steps) / 1e6:.2f} MB")
    for origin in ("batches", "a checkpoint"):
        started = thread_time()
        async with running(config(directory)):
            print(f"a restart from {origin}: {thread_time() - started:.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        asyncio.run(measure(Path(name)))
