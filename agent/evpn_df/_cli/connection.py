"""Reaching a running agent."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from evpn_df._cli.option_groups import OptionGroup
from evpn_df._cli.options import read
from evpn_df._model.access import read_authority, read_key_pair
from evpn_df._model.config.agent import DEFAULT_AGENT, parse_api_address
from evpn_df._model.errors import InputError

if TYPE_CHECKING:
    from evpn_df.client import Client

_HUNG_UP = re.compile("Socket closed|reset by peer|Broken pipe")

AgentAddress = Annotated[
    str | None,
    typer.Option(
        "--agent",
        metavar="HOST:PORT",
        envvar="EVPN_DF_AGENT",
        help=f"The agent, or unix:PATH. The default is {DEFAULT_AGENT}.",
    ),
]
TlsCa = Annotated[
    Path | None,
    typer.Option(
        "--tls-ca", metavar="FILE", envvar="EVPN_DF_TLS_CA", help="Use TLS, and trust this authority."
    ),
]
TlsCert = Annotated[
    Path | None,
    typer.Option(
        "--tls-cert", metavar="FILE", envvar="EVPN_DF_TLS_CERT", help="Your certificate, for mutual TLS."
    ),
]
TlsKey = Annotated[
    Path | None,
    typer.Option("--tls-key", metavar="FILE", envvar="EVPN_DF_TLS_KEY", help="The key of that certificate."),
]


@dataclass(frozen=True)
class AgentOptions(OptionGroup):
    agent: AgentAddress = None
    tls_ca: TlsCa = None
    tls_cert: TlsCert = None
    tls_key: TlsKey = None


@contextmanager
def connected(to: AgentOptions, timeout: float = 60) -> Iterator["Client"]:
    """A client whose errors end the command with one message."""
    import grpc

    from evpn_df.client import AgentError, Client

    ca, cert, key = to.tls_ca, to.tls_cert, to.tls_key
    where = read("--agent", to.agent or DEFAULT_AGENT, parse_api_address)
    address = f"unix:{where}" if isinstance(where, Path) else str(where)
    if bool(cert) != bool(key):
        raise InputError("--tls-cert and --tls-key go together")
    trusted = read_authority(ca) if ca else None
    private, chain = read_key_pair(cert, key) if cert and key else (None, None)
    credentials = grpc.ssl_channel_credentials(trusted, private, chain) if ca or cert else None
    try:
        with Client(address, credentials=credentials, timeout=timeout) as client:
            yield client
    except AgentError as error:
        # An agent hangs up without a word on a client that lacks TLS or a certificate.
        hung_up = error.code is grpc.StatusCode.UNAVAILABLE and _HUNG_UP.search(str(error))
        needed = "--tls-cert and --tls-key" if ca else "--tls-ca"
        advice = f". If it has TLS, give {needed}" if hung_up and not cert else ""
        raise InputError(f"{error}{advice}") from None
