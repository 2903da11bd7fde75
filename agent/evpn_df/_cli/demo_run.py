"""The demonstration: a real agent on loopback, a router's recorded BMP stream, and a real subscription."""

import asyncio
import logging
from collections.abc import Iterator
from importlib.resources import files

from evpn_df._api.segments import change_from, names_from, segment_from
from evpn_df._cli.text.changes import ChangeLog
from evpn_df._cli.text.state import print_state
from evpn_df._cli.text.terminal import styled
from evpn_df._model.address import Endpoint
from evpn_df._model.config.agent import AgentConfig, BmpConfig, GrpcConfig
from evpn_df._model.errors import InputError
from evpn_df._model.names import Names
from evpn_df._model.tags import TagSet
from evpn_df._service.agent import running
from evpn_df.client import Client
from evpn_df.v1 import state_pb2

_PAUSE = 0.2
_PATIENCE = 30

# What was done to the lab, and how long the recording was once that had settled.
_SCENES = (
    ("Three PEs come up on four segments", 14190),
    ("192.0.2.33 loses its link to the first segment", 14816),
    ("That link returns", 15798),
    ("192.0.2.10 loses its link to the third segment", 16424),
    ("That link returns", 17406),
    ("192.0.2.10 loses its link to the second segment", 18032),
    ("So does 192.0.2.33", 18658),
    ("The link of 192.0.2.33 returns", 19640),
    ("The link of 192.0.2.10 returns", 20622),
    ("192.0.2.10 is killed", 20916),
)


async def run_demo() -> None:
    # The feed that ends with the demonstration is nothing to warn of.
    logging.getLogger("evpn_df").setLevel(logging.ERROR)
    recording = files("evpn_df._cli").joinpath("frr-reflector.bmp").read_bytes()
    config = AgentConfig(
        tags=TagSet.parse("100"),
        grpc=GrpcConfig(listen="127.0.0.1:0"),
        bmp=BmpConfig(listen=Endpoint("127.0.0.1", 0)),
    )
    async with running(config) as agent:
        assert agent.bmp
        print(f"An agent is running, with BMP on {agent.bmp} and gRPC on {agent.grpc}.")
        print(
            "It is fed the BMP stream of an FRR route reflector.\nWhat follows comes from a gRPC subscription."
        )
        _, router = await asyncio.open_connection(*agent.bmp)
        with Client(agent.grpc) as client:
            responses = client.watch_segments(resubscribe=False)
            await asyncio.to_thread(next, responses)
            sent = 0
            for title, end in _SCENES:
                print(f"\n{styled(title, 'cyan', bold=True)}", flush=True)
                router.write(recording[sent:end])
                sent = end
                await _print_changes(client, responses)
            print(f"\n{styled('The final state', 'cyan', bold=True)}")
            segments = await asyncio.to_thread(client.list_segments)
            print_state(list(map(segment_from, segments)), names_from(segments), as_json=False)
        router.close()


async def _print_changes(client: Client, responses: Iterator[state_pb2.WatchSegmentsResponse]) -> None:
    """Print the subscription's next changes, until the agent has made no more for a moment."""
    log, names = ChangeLog(detail=False, timed=False), Names()
    while True:
        try:
            response = await asyncio.wait_for(asyncio.to_thread(next, responses), _PATIENCE)
        except TimeoutError:
            raise InputError(f"the agent reported no change within {_PATIENCE} s") from None
        for update in response.updates:
            names |= Names.from_flat(update.names)
            log.add([change_from(update)], names)
        await asyncio.sleep(_PAUSE)
        if (await asyncio.to_thread(client.status)).sequence == response.sequence:
            log.finish(names)
            return
