"""The gNMI feeds: a subscription to each configured target, made again whenever it is lost."""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, aclosing, asynccontextmanager, suppress
from itertools import count

import grpc

from evpn_df._feeds.gnmi.decoder import MODELS, GnmiDecoder
from evpn_df._feeds.tally import Tally
from evpn_df._model.backoff import Backoff
from evpn_df._model.config.gnmi import GnmiConfig
from evpn_df._model.errors import InputError
from evpn_df._service.feeds.feed import Feed
from evpn_df._service.feeds.gnmi.client import GnmiClient
from evpn_df._service.hub import Hub

_QUIET_SECONDS = 0.05
_QUIET_WAITS = 10
"""One change may take several notifications, so events wait for a pause in them, though not without end."""
_RECONFIGURATION_SECONDS = 1.0
_LONGEST_DUMP = 20
"""In timeouts."""
_SAMPLE_WINDOW = 1.5
"""In sample intervals: long enough to hold a whole sample."""
_STEADY_SECONDS = 10.0

log = logging.getLogger(__name__)


def check_gnmi(targets: Sequence[GnmiConfig]) -> list[GnmiClient]:
    """Raises InputError if the extra, a password or a certificate is missing."""
    clients = []
    for number, target in enumerate(targets, 1):
        try:
            clients.append(GnmiClient(target))
        except InputError as error:
            raise InputError(f"gnmi[{number}]: {error}") from None
    return clients


@asynccontextmanager
async def serving_gnmi(hub: Hub, targets: Sequence[GnmiConfig]) -> AsyncIterator[None]:
    tasks = [
        asyncio.create_task(_Subscriber(hub, target, client).run())
        for target, client in zip(targets, check_gnmi(targets), strict=True)
    ]
    try:
        yield
    finally:
        await _cancel(tasks)


async def _cancel(tasks: Sequence[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


class _Subscriber:
    def __init__(self, hub: Hub, target: GnmiConfig, client: GnmiClient) -> None:
        self._hub = hub
        self._target = target
        self._client = client
        self._tally = Tally(lambda message: self._warn(self._client.redact(message)))
        self._decoder = GnmiDecoder(MODELS[target.model], self._tally, sampled=target.mode == "sample")
        self._feed: Feed | None = None
        self._responses = 0
        self._heard = asyncio.Event()

    def _warn(self, message: str) -> None:
        log.warning("%s", message, extra={"source": self._target.source})

    async def run(self) -> None:
        backoff, logged = Backoff(), ""
        while True:
            began, self._feed = self._hub.clock.now(), None
            try:
                await self._connect()
            except (InputError, grpc.aio.AioRpcError) as error:
                failure = self._client.explain(error)
                if self._feed or failure != logged:
                    self._warn(f"gNMI subscription failed, and is tried again: {failure}")
                logged = failure
                note = self._hub.feeds.ended if self._feed else self._hub.feeds.failed
                note(self._target.source, failure)
            except Exception:
                log.exception("gNMI subscription failed", extra={"source": self._target.source})
            # A target that fails just after each dump must not be asked for four a second.
            if self._feed and self._hub.clock.now() - began > _STEADY_SECONDS:
                backoff.reset()
            await asyncio.sleep(backoff.pause())

    async def _connect(self) -> None:
        # The password and the certificates may have been replaced.
        self._client = GnmiClient(self._target)
        self._decoder.reconnect()
        async with self._client.channel(self._hub.engine.rules.config.limits.message_bytes) as channel:
            with ExitStack() as connection:
                while True:
                    await self._subscribe(channel, connection)
                    self._decoder.resubscribe()

    async def _subscribe(self, channel: grpc.aio.Channel, connection: ExitStack) -> None:
        """Returns when a new subscription is to tell what a sample left out. Raises when the feed is lost."""
        synced = asyncio.Event()
        duties = [self._read(channel, connection, synced), self._publish(synced), self._watch(channel)]
        if self._target.mode == "sample":
            duties.append(self._await_a_gap(synced))
        tasks = [asyncio.create_task(duty) for duty in duties]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            await _cancel(tasks)

    async def _read(self, channel: grpc.aio.Channel, connection: ExitStack, synced: asyncio.Event) -> None:
        async with aclosing(self._client.subscribe(channel)) as responses:
            async for response in responses:
                self._responses += 1
                self._decoder.take(response)
                self._heard.set()
                if self._decoder.synced and not synced.is_set():
                    # Only now has the connection proved itself, so junk and half a dump sweep nothing.
                    self._feed = self._feed or connection.enter_context(self._hub.feed(self._target.source))
                    await self._submit()
                    synced.set()
        raise InputError("the target ended the subscription")

    async def _publish(self, synced: asyncio.Event) -> None:
        await synced.wait()
        while True:
            # A segment that a reload adds needs its link state, though the target has nothing new to say.
            with suppress(TimeoutError):
                async with asyncio.timeout(_RECONFIGURATION_SECONDS):
                    await self._heard.wait()
            for _ in range(_QUIET_WAITS):
                if not self._heard.is_set():
                    break
                self._heard.clear()
                await asyncio.sleep(_QUIET_SECONDS)
            await self._submit()

    async def _submit(self) -> None:
        assert self._feed is not None
        while True:
            rules = self._hub.engine.rules
            events = self._decoder.events(
                rules.segments if rules.config.local and self._target.link_state else ()
            )
            for refusal in self._feed.submit(events) if events else ():
                self._tally.warn(f"an event was refused: {refusal.reason}")
            if not self._decoder.has_more:
                return
            await asyncio.sleep(0)

    async def _watch(self, channel: grpc.aio.Channel) -> None:
        """Raise within `timeout` of the target's vanishing, or of its dump's stalling."""
        timeout = self._target.timeout
        silent = 0
        for third in count(1):
            responses = self._responses
            await asyncio.sleep(timeout / 3)
            silent = silent + 1 if responses == self._responses else 0
            if self._decoder.synced:
                if silent and not await self._client.answers(channel, timeout / 3):
                    raise InputError("the target no longer answers")
            elif silent >= 3:
                raise InputError(f"the target has sent nothing for {timeout:g} s, and no sync response")
            elif third >= 3 * _LONGEST_DUMP:
                raise InputError(f"the target has sent no sync response in {timeout * _LONGEST_DUMP:g} s")

    async def _await_a_gap(self, synced: asyncio.Event) -> None:
        """What samples no longer hold is gone, or the target is slow. Only a new dump's end tells which."""
        await synced.wait()
        while self._decoder.take_all_refreshed():
            await asyncio.sleep(self._target.sample_interval * _SAMPLE_WINDOW)
