"""The gRPC side of one gNMI target: the stubs, TLS, credentials and the two calls that the agent makes."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import suppress
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from evpn_df._feeds.gnmi.decoder import MODELS
from evpn_df._model.access import read_authority, read_key_pair, read_secret
from evpn_df._model.config.gnmi import GnmiConfig
from evpn_df._model.errors import InputError
from evpn_df._model.text import printable

_NO_ANSWER = (grpc.StatusCode.DEADLINE_EXCEEDED, grpc.StatusCode.UNAVAILABLE)
_SUBSCRIPTION_ADVICE = 'check model and network_instance, or try mode = "sample" or another encoding'
_ADVICE = {
    grpc.StatusCode.UNAUTHENTICATED: "check the username and the password",
    grpc.StatusCode.PERMISSION_DENIED: "the user needs the right to read state over gNMI",
    grpc.StatusCode.RESOURCE_EXHAUSTED: "if a message was too large, raise limits.message_bytes",
    grpc.StatusCode.INVALID_ARGUMENT: _SUBSCRIPTION_ADVICE,
    grpc.StatusCode.NOT_FOUND: _SUBSCRIPTION_ADVICE,
    grpc.StatusCode.UNIMPLEMENTED: _SUBSCRIPTION_ADVICE,
}
_LONGEST_DETAILS = 400


def _stubs() -> tuple[Any, Any]:
    try:
        from pygnmi.spec.v080 import gnmi_pb2, gnmi_pb2_grpc
    except ImportError as error:
        raise InputError(
            f"gNMI is an optional extra: in a checkout, run pip install '.[gnmi]' ({error})"
        ) from None
    return gnmi_pb2, gnmi_pb2_grpc


class GnmiClient:
    """Making one reads the password and the certificates, and opens nothing."""

    def __init__(self, target: GnmiConfig) -> None:
        self._target = target
        self._messages, self._services = _stubs()
        self._password = read_secret("password", target.password_file, target.password_env)
        login = {"username": target.username, "password": self._password}
        self._metadata = tuple((key, value) for key, value in login.items() if value)
        for key, value in self._metadata:
            # gRPC refuses any other with an error that shows it.
            if not (value.isascii() and value.isprintable()):
                raise InputError(
                    f"the {key} must be one line of printable ASCII, which is all that gRPC carries"
                )
        self._credentials = None
        if target.tls_ca:
            pair = (
                read_key_pair(target.tls_cert, target.tls_key) if target.tls_cert and target.tls_key else ()
            )
            self._credentials = grpc.ssl_channel_credentials(read_authority(target.tls_ca), *pair)

    def channel(self, message_bytes: int) -> grpc.aio.Channel:
        options: list[tuple[str, object]] = [
            ("grpc.max_receive_message_length", message_bytes),
            # The password goes to the configured address, whatever proxy the environment names.
            ("grpc.enable_http_proxy", 0),
            # A new attempt must not inherit the last one's connection, or gRPC's own back-off.
            ("grpc.use_local_subchannel_pool", 1),
        ]
        # Without the scheme, a host called "unix" would be a socket file.
        address = f"dns:///{self._target.address}"
        if not self._credentials:
            return grpc.aio.insecure_channel(address, options)
        if self._target.tls_server_name:
            options.append(("grpc.ssl_target_name_override", self._target.tls_server_name))
        return grpc.aio.secure_channel(address, self._credentials, options)

    async def subscribe(self, channel: grpc.aio.Channel) -> AsyncGenerator[Any, None]:
        """The responses to one subscription. Our half stays open, since a target may take its closing for the end."""
        # Not the stub, which logs a traceback for each message that it cannot parse.
        call: grpc.aio.StreamStreamCall[bytes, bytes]
        call = channel.stream_stream("/gnmi.gNMI/Subscribe")(metadata=self._metadata)
        try:
            # If the call has already ended, reading gives the reason.
            with suppress(asyncio.InvalidStateError, grpc.aio.AioRpcError):
                await call.write(self._request().SerializeToString())
            message: bytes
            async for message in call:
                yield self._messages.SubscribeResponse.FromString(message)
        except DecodeError:
            raise InputError("the target sent a message that is no SubscribeResponse") from None
        finally:
            call.cancel()

    def _request(self) -> Any:
        target, model = self._target, MODELS[self._target.model]
        pace: dict[str, object] = {"mode": "ON_CHANGE"}
        if target.mode == "sample":
            pace = {"mode": "SAMPLE", "sample_interval": round(target.sample_interval * 1e9)}
        paths = (
            table.subscription(target.network_instance or model.network_instance) for table in model.tables
        )
        return self._messages.SubscribeRequest(
            subscribe={
                "mode": "STREAM",
                "encoding": (target.encoding or model.encoding).upper().replace("-", "_"),
                "subscription": [
                    {
                        "path": {
                            "origin": model.origin,
                            "elem": [{"name": n, "key": keys} for n, keys in path],
                        },
                        **pace,
                    }
                    for path in paths
                ],
            }
        )

    async def answers(self, channel: grpc.aio.Channel, seconds: float) -> bool:
        """Whether the target is still there. A refusal is an answer too.

        HTTP/2 pings would be cheaper, but by default a gRPC server drops a client that sends them to a quiet stream
        more often than every five minutes.
        """
        try:
            await self._services.gNMIStub(channel).Capabilities(
                self._messages.CapabilityRequest(), metadata=self._metadata, timeout=seconds
            )
        except grpc.aio.AioRpcError as error:
            return error.code() not in _NO_ANSWER
        return True

    def explain(self, error: InputError | grpc.aio.AioRpcError) -> str:
        """A failure in words that are safe to log."""
        if isinstance(error, InputError):
            return self.redact(str(error))[:_LONGEST_DETAILS]
        details = (error.details() or "").rpartition("Failed to connect to remote host: ")[2]
        details = self.redact(details)[:_LONGEST_DETAILS]
        advice = f"; {_ADVICE[error.code()]}" if error.code() in _ADVICE else ""
        return f"{error.code().name}: {details}{advice}"

    def redact(self, text: str) -> str:
        """A target may repeat the password in what it says."""
        return printable(text.replace(self._password, "<password>") if self._password else text)
