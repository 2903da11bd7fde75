"""What the shell offers for a segment or a PE: the names in `--config`, or else those of the running agent."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import typer

from evpn_df._model.errors import InputError
from evpn_df._model.names import Names

_PATIENCE = 1.5
_PLAIN = re.compile(r"\w[\w.:@+/-]*")
"""A shell inserts a completion unquoted, and a name may come from a router. Any other is offered by its address."""


def _known(context: typer.Context) -> tuple[Names, Iterable[str], Iterable[str]]:
    """The names, the ESIs and the PEs. A shell is no place for an error, so then there are none."""
    given = context.params
    with suppress(InputError, OSError):
        if config := given.get("config"):
            from evpn_df._election.rules import Rules
            from evpn_df._model.config.agent import load_config

            rules = Rules(load_config(Path(config).expanduser()).election())
            return rules.names, rules.segments, ()
        if "agent" in given and not given.get("files"):
            from evpn_df._api.segments import names_from
            from evpn_df._cli.connection import AgentOptions, connected

            os.environ.setdefault("GRPC_VERBOSITY", "NONE")
            files = (
                Path(each).expanduser() if (each := given[key]) else None
                for key in ("tls_ca", "tls_cert", "tls_key")
            )
            with connected(AgentOptions(given["agent"], *files), _PATIENCE) as client:
                segments = client.list_segments(compact=True)
            return (
                names_from(segments),
                [each.esi for each in segments],
                {pe for each in segments for pe in each.candidates},
            )
    return Names(), (), ()


def _offers(incomplete: str, names: dict[str, str], keys: Iterable[str]) -> list[str]:
    """An address or an ESI that has a name is offered only once it has been begun."""
    plain = {key: name for key, name in names.items() if _PLAIN.fullmatch(name)}
    words = {*plain.values(), *(each for each in (*keys, *names) if incomplete or each not in plain)}
    return sorted(each for each in words if each.startswith(incomplete) and _PLAIN.fullmatch(each))


def segments(context: typer.Context, incomplete: str) -> list[str]:
    names, esis, _ = _known(context)
    return _offers(incomplete, names.segments, esis)


def segment_names(context: typer.Context, incomplete: str) -> list[str]:
    names = _known(context)[0].segments
    return [each for each in _offers(incomplete, names, ()) if each not in names]


def pes(context: typer.Context, incomplete: str) -> list[str]:
    names, _, addresses = _known(context)
    return _offers(incomplete, names.pes, addresses)
