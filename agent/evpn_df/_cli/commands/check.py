"""`evpn-df check`."""

from pathlib import Path
from typing import Annotated

import typer

from evpn_df._cli.text.enforcement import MODES
from evpn_df._cli.text.terminal import complain, warn
from evpn_df._model.config.agent import AgentConfig, load_config
from evpn_df._model.errors import InputError
from evpn_df._model.text import counted, printable


def check(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration, in TOML.")],
) -> None:
    """Check a configuration, with its state directory, certificates and secrets, without starting anything.

    With linux.enforce it also checks this machine: the capability, the kernel and the ports.
    """
    from evpn_df._election.rules import Rules
    from evpn_df._journal.directory import check_directory
    from evpn_df._service.agent import check_start, engine_config

    settings = load_config(config)
    try:
        check_start(settings)
        doubt = settings.state_dir and check_directory(settings.state_dir)
    except InputError as error:
        raise InputError(f"{config}: {error}") from None
    for message in filter(None, (*settings.warnings(), doubt)):
        warn(f"{config}: {message}")
    if settings.linux.enforce:
        _check_machine(config, settings)
    names = Rules(settings.election()).names
    mode = f"PE {names.full(settings.local.address)}" if settings.local else "observer"
    feeds = ", ".join(engine_config(settings).wait_for) or "the API only"
    print(
        printable(f"{config} is valid: {mode}, {counted(len(settings.segments), 'segment')}, fed by {feeds}.")
    )
    if settings.linux.enforce:
        print(f"This machine can enforce it, {MODES[settings.mode]}.")


def _check_machine(config: Path, settings: AgentConfig) -> None:
    from evpn_df._service.linux.preflight import Preflight

    preflight = Preflight(settings)
    for message in preflight.warnings():
        warn(f"{config}: {message}")
    if obstacles := preflight.obstacles():
        for each in obstacles[:-1]:
            complain(InputError(f"{config}: {each}"))
        raise InputError(f"{config}: {obstacles[-1]}")
