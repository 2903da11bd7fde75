"""`evpn-df serve`."""

from pathlib import Path
from typing import Annotated, Literal, TypeVar

import typer
from msgspec import Struct
from msgspec.structs import replace

from evpn_df._cli.options import ConfigFile, DefaultTags, read, read_tags
from evpn_df._cli.text.terminal import warn
from evpn_df._model.address import parse_endpoint, parse_prefix
from evpn_df._model.config.agent import DEFAULT_AGENT, AgentConfig, load_config, parse_api_address
from evpn_df._model.errors import InputError

_S = TypeVar("_S", bound=Struct)


def serve(
    config: ConfigFile = None,
    tags: DefaultTags = None,
    grpc: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help=f"Where to serve the API, or unix:PATH. The default is {DEFAULT_AGENT}."
        ),
    ] = None,
    bmp: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Where to listen for BMP.")] = None,
    bmp_allow: Annotated[
        list[str] | None,
        typer.Option(metavar="PREFIX", help="Take BMP only from this address or prefix. May be repeated."),
    ] = None,
    metrics: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where to serve Prometheus metrics.")
    ] = None,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep a journal here, and start from it.")
    ] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow the API and metrics beyond loopback without mutual TLS.")
    ] = False,
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"],
        typer.Option(
            metavar="LEVEL",
            case_sensitive=False,
            help="debug, info, warning or error. Decisions are logged at info.",
        ),
    ] = "info",
    log_format: Annotated[
        Literal["json", "text"] | None,
        typer.Option(
            metavar="text|json", case_sensitive=False, help="The default is text on a terminal, else json."
        ),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the nftables rules of linux.enforce, and change nothing.")
    ] = False,
) -> None:
    """Run the agent. SIGHUP reloads the configuration."""

    defaults, configured = load_config(None, read_tags(tags)), False

    def load() -> AgentConfig:
        nonlocal configured
        settings = load_config(config, defaults.tags)
        if configured and settings == defaults:
            # A failed copy leaves an empty file, which would make a PE give up every role.
            raise InputError(f"{config} now sets nothing: if that is meant, restart the agent")
        configured = settings != defaults
        read("--grpc", grpc, parse_api_address)
        allow = tuple(read("--bmp-allow", each, parse_prefix) for each in bmp_allow or ())
        return _given(
            settings,
            state_dir=state_dir,
            grpc=_given(settings.grpc, listen=grpc, insecure=insecure),
            bmp=_given(settings.bmp, listen=read("--bmp", bmp, parse_endpoint), allow=allow),
            metrics=_given(
                settings.metrics, listen=read("--metrics", metrics, parse_endpoint), insecure=insecure
            ),
        )

    if dry_run:
        _print_rules(load())
        return

    from evpn_df._service.process import run_process

    run_process(load, log_level, log_format)


def _print_rules(config: AgentConfig) -> None:
    from evpn_df._service.linux.availability import require_linux

    if not config.linux.enforce:
        raise InputError("--dry-run prints the rules of a configuration that has enforce = true in [linux]")
    require_linux()
    from evpn_df._service.linux.preflight import Preflight

    preflight = Preflight(config)
    for message in (*preflight.port_obstacles(), *preflight.warnings()):
        warn(message)
    print(preflight.rules(), end="")


def _given(table: _S, **options: object) -> _S:
    """The table, with the options that were given in place of its keys."""
    return replace(table, **{key: value for key, value in options.items() if value})
