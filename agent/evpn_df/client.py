"""A blocking client for the agent's gRPC API. It takes and returns the messages of `evpn_df.v1`.

    with Client() as client:
        for response in client.watch_segments():
            for update in response.updates:
                print(update.esi, update.segment.elections)

For asyncio, use the stubs in `evpn_df.v1` with `grpc.aio`.
"""

import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Self, TypeVar

import grpc

from evpn_df._api.lease import LapsedError, LeasedCall
from evpn_df._model.config.agent import DEFAULT_AGENT
from evpn_df.v1 import (
    control_pb2,
    control_pb2_grpc,
    feed_pb2,
    feed_pb2_grpc,
    linux_pb2,
    linux_pb2_grpc,
    segment_pb2,
    state_pb2,
    state_pb2_grpc,
)

__all__ = ["AgentError", "Client"]

_Response = TypeVar("_Response")

_RESUBSCRIBE_PAUSE = 0.2
# The agent may still count a lost subscription against its limit.
_PASSING = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED, grpc.StatusCode.RESOURCE_EXHAUSTED)
_GRPC_PREAMBLE = re.compile(
    r"^failed to connect to all addresses; last error: \w+: \S+ "
    r"(Failed to connect to remote host: |connect failed: addr: \S+ error: )?"
)
_CHANNEL_OPTIONS = (
    ("grpc.max_receive_message_length", -1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 2000),
    # Pings show when the agent has vanished without closing the connection.
    ("grpc.keepalive_time_ms", 20_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.ping_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.enable_http_proxy", 0),
)


class AgentError(Exception):
    """The agent refused a call, or could not be reached. `code` is the gRPC status."""

    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(message)
        self.code = code


class Client:
    """A connection to one agent. `address` is HOST:PORT or unix:PATH, and `credentials` turn on TLS.

    `timeout` is in seconds, for the calls that end by themselves. `esis`, `tags`, `pes`, `names` and
    `with_findings` narrow a call, as `Filter` describes, and `compact` asks for results as arrays. Every method
    may raise `AgentError`.
    """

    def __init__(
        self,
        address: str = DEFAULT_AGENT,
        *,
        credentials: grpc.ChannelCredentials | None = None,
        timeout: float = 60,
    ) -> None:
        self._address = address
        self._timeout = timeout
        self._closed = False
        if credentials:
            self._channel = grpc.secure_channel(address, credentials, _CHANNEL_OPTIONS)
        else:
            self._channel = grpc.insecure_channel(address, _CHANNEL_OPTIONS)
        self._state = state_pb2_grpc.StateServiceStub(self._channel)
        self._linux = linux_pb2_grpc.LinuxServiceStub(self._channel)
        self._feed = feed_pb2_grpc.FeedServiceStub(self._channel)
        self._control = control_pb2_grpc.ControlServiceStub(self._channel)

    def close(self) -> None:
        """End every call. A watch in another thread then stops without an error."""
        self._closed = True
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def status(self) -> state_pb2.GetStatusResponse:
        with self._errors():
            return self._state.GetStatus(state_pb2.GetStatusRequest(), timeout=self._timeout)

    def enforcement(self) -> linux_pb2.GetEnforcementResponse:
        """What is installed in the Linux kernel. Its `mode` is empty if the agent does not enforce."""
        try:
            with self._errors():
                return self._linux.GetEnforcement(linux_pb2.GetEnforcementRequest(), timeout=self._timeout)
        except AgentError as error:
            if error.code is not grpc.StatusCode.UNIMPLEMENTED:
                raise
        return linux_pb2.GetEnforcementResponse()

    def get_segment(self, esi: str, *, tags: str = "", compact: bool = False) -> segment_pb2.Segment:
        request = state_pb2.GetSegmentRequest(esi=esi, tags=tags, compact=compact)
        with self._errors():
            return self._state.GetSegment(request, timeout=self._timeout).segment

    def list_segments(
        self,
        *,
        esis: Iterable[str] = (),
        tags: str = "",
        pes: Iterable[str] = (),
        names: Iterable[str] = (),
        with_findings: bool = False,
        compact: bool = False,
    ) -> list[segment_pb2.Segment]:
        wanted = _filter(esis, tags, pes, names, with_findings)
        request = state_pb2.ListSegmentsRequest(filter=wanted, compact=compact)
        with self._errors():
            return [
                each
                for part in self._state.ListSegments(request, timeout=self._timeout)
                for each in part.segments
            ]

    def list_advertisements(
        self, *, esis: Iterable[str] = (), tags: str = ""
    ) -> list[state_pb2.Advertisement]:
        request = state_pb2.ListAdvertisementsRequest(filter=_filter(esis, tags))
        with self._errors():
            parts = self._state.ListAdvertisements(request, timeout=self._timeout)
            return [each for part in parts for each in part.advertisements]

    def watch_segments(
        self,
        *,
        esis: Iterable[str] = (),
        tags: str = "",
        pes: Iterable[str] = (),
        names: Iterable[str] = (),
        with_findings: bool = False,
        compact: bool = False,
        resubscribe: bool = True,
        on_lost: Callable[[], object] | None = None,
    ) -> Iterator[state_pb2.WatchSegmentsResponse]:
        """A snapshot, a sync marker, then changes.

        When a subscription that has begun is lost, the client calls `on_lost`, waits for the agent and
        subscribes again. A new snapshot and marker then follow, and replace all that came before.
        Without `resubscribe` the iteration ends, or raises `AgentError`, instead.

        An agent that is silent for its lease counts as lost, if there is one of those ways to say so.
        `on_lost` is called on the iterating thread, so do not keep that busy for long.
        """
        wanted = _filter(esis, tags, pes, names, with_findings)
        request = state_pb2.WatchSegmentsRequest(filter=wanted, compact=compact)
        return self._watch(self._state.WatchSegments, request, resubscribe, on_lost)

    def watch_advertisements(
        self,
        *,
        esis: Iterable[str] = (),
        tags: str = "",
        resubscribe: bool = True,
        on_lost: Callable[[], object] | None = None,
    ) -> Iterator[state_pb2.WatchAdvertisementsResponse]:
        """The routes to announce and withdraw. It resubscribes as `watch_segments` does."""
        request = state_pb2.WatchAdvertisementsRequest(filter=_filter(esis, tags))
        return self._watch(self._state.WatchAdvertisements, request, resubscribe, on_lost)

    def publish(self, source: str, events: Iterable[feed_pb2.Event]) -> feed_pb2.PublishResponse:
        """Add one batch to what the source has said before. Look at the response's `refusals`."""
        request = feed_pb2.PublishRequest(source=source, incremental=True, events=events)
        with self._errors():
            (response,) = self._feed.Publish(iter((request,)), timeout=self._timeout)
        return response

    def feed(
        self, source: str, batches: Iterable[Iterable[feed_pb2.Event]]
    ) -> Iterator[feed_pb2.PublishResponse]:
        """Stream a source's whole table and then its changes, and yield each batch's acknowledgement.

        `batches` is read on another thread. When it ends, the source's routes are kept and marked stale.
        """
        requests = (
            feed_pb2.PublishRequest(source=source, batch_id=number, events=events)
            for number, events in enumerate(batches)
        )
        return self._stream(self._feed.Publish(requests))

    def set_preference(
        self,
        esi: str,
        preference: int | None = None,
        *,
        dont_preempt: bool | None = None,
        reset: bool = False,
    ) -> segment_pb2.Segment:
        """Override the configured values. With `reset`, earlier overrides are dropped first."""
        request = control_pb2.SetPreferenceRequest(
            esi=esi, preference=preference, dont_preempt=dont_preempt, reset_to_configured=reset
        )
        with self._errors():
            return self._control.SetPreference(request, timeout=self._timeout).segment

    def drain(self, esi: str | None) -> control_pb2.DrainResponse:
        """Drain one segment, or with None the whole PE. Look at the response's `obstacles`."""
        request = (
            control_pb2.DrainRequest(whole_pe=True) if esi is None else control_pb2.DrainRequest(esi=esi)
        )
        with self._errors():
            return self._control.Drain(request, timeout=self._timeout)

    def undrain(self, esi: str | None) -> control_pb2.UndrainResponse:
        request = (
            control_pb2.UndrainRequest(whole_pe=True) if esi is None else control_pb2.UndrainRequest(esi=esi)
        )
        with self._errors():
            return self._control.Undrain(request, timeout=self._timeout)

    def forget_source(self, name: str) -> None:
        """Withdraw the stale routes of a feed that will not come back."""
        with self._errors():
            self._control.ForgetSource(control_pb2.ForgetSourceRequest(name=name), timeout=self._timeout)

    def export_state(self, *, esis: Iterable[str] = ()) -> bytes:
        """The agent's present state as a recording that `evpn-df` reads."""
        request = state_pb2.ExportStateRequest(esis=_filter(esis, "").esis)
        with self._errors():
            return b"".join(part.data for part in self._state.ExportState(request, timeout=self._timeout))

    def _watch(
        self,
        subscribe: Callable[..., Iterator[_Response]],
        request: state_pb2.WatchSegmentsRequest | state_pb2.WatchAdvertisementsRequest,
        resubscribe: bool,
        on_lost: Callable[[], object] | None,
    ) -> Iterator[_Response]:
        request.lease = on_lost is not None or not resubscribe
        begun = False
        while not self._closed:
            heard = False
            try:
                call = subscribe(request, wait_for_ready=begun)
                for response in self._stream(LeasedCall(call) if request.lease else call):
                    begun = heard = True
                    yield response
            except AgentError as error:
                if not self._closed and not (resubscribe and begun and error.code in _PASSING):
                    raise
            if not resubscribe:
                return
            if heard and on_lost and not self._closed:
                on_lost()
            time.sleep(_RESUBSCRIBE_PAUSE)

    def _stream(self, call: Any) -> Iterator[Any]:
        try:
            with self._errors():
                yield from call
        finally:
            call.cancel()

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except LapsedError as error:
            message = f"no agent answers at {self._address}: {error}"
            raise AgentError(grpc.StatusCode.UNAVAILABLE, message) from None
        except grpc.RpcError as error:
            message = error.details() or error.code().name
            if error.code() is grpc.StatusCode.UNAVAILABLE:
                message = f"no agent answers at {self._address}: {_GRPC_PREAMBLE.sub('', message)}"
            raise AgentError(error.code(), message) from None


def _filter(
    esis: Iterable[str],
    tags: str,
    pes: Iterable[str] = (),
    names: Iterable[str] = (),
    with_findings: bool = False,
) -> state_pb2.Filter:
    esis, pes, names = ([each] if isinstance(each, str) else each for each in (esis, pes, names))
    return state_pb2.Filter(esis=esis, tags=tags, pes=pes, names=names, with_findings=with_findings)
