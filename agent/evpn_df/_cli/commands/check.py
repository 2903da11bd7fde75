"""`evpn-df check`."""

from pathlib import Path
from typing import Annotated

import typer

from evpn_df._cli.text.terminal import warn
from evpn_df._model.config.agent import load_config
from evpn_df._model.errors import InputError
from evpn_df._model.text import counted, printable


def check(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration, in TOML.")],
) -> None:
    """Check a configuration, with its state directory, certificates and secrets, without starting anything."""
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
    mode = f"PE {settings.local.address}" if settings.local else "observer"
    feeds = ", ".join(engine_config(settings).wait_for) or "the API only"
    print(
        printable(f"{config} is valid: {mode}, {counted(len(settings.segments), 'segment')}, fed by {feeds}.")
    )
