"""The `evpn-df` command."""

import os
import sys
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
from io import TextIOWrapper
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from evpn_df._cli.command import Command
from evpn_df._cli.option_groups import with_groups_expanded
from evpn_df._cli.text.terminal import BAD_INPUT, complain
from evpn_df._model.errors import InputError

_COMMANDS = {
    "demo": "See an agent work, with no set-up.",
    "elect": "Elect the DF among PEs that you describe.",
    "replay": "Run recordings through the election.",
    "simulate": "Rehearse faults and changes on several PEs.",
    "generate": "Write a synthetic recording.",
    "serve": "Run the agent.",
    "check": "Check a configuration.",
    "show": "Print a running agent's DF state.",
    "watch": "Print that state, then each change.",
    "status": "Print a running agent's mode and feeds.",
    "explain": "Say why a segment or a tag has its DF.",
    "what-if": "Show what a failure or a change would move.",
    "audit": "Check every segment for faults.",
    "set-preference": "Change a segment's preference or DP.",
    "drain": "Hand the DF role to other PEs.",
    "undrain": "End a drain.",
    "forget-source": "Withdraw the routes of a lost feed.",
    "remove-rules": "Remove what an agent installed on Linux.",
    "completion": "Print a script for shell completion.",
}
"""Each is the function of that name, in the module of that name in `commands/`."""
_SHARED_MODULES = {"undrain": "drain"}


@cache
def _load(name: str) -> Any:
    summary, function = _COMMANDS[name], name.replace("-", "_")
    module = import_module(f"evpn_df._cli.commands.{_SHARED_MODULES.get(name, function)}")
    alone = typer.Typer(add_completion=False, rich_markup_mode=None)
    alone.command(name, cls=Command, short_help=summary)(with_groups_expanded(getattr(module, function)))
    return typer.main.get_command(alone)


class _OnDemand(Mapping[str, Any]):
    """Loading every command would take longer than many of them run."""

    def __getitem__(self, name: str) -> Any:
        return _load(name)

    def __iter__(self) -> Iterator[str]:
        return iter(_COMMANDS)

    def __len__(self) -> int:
        return len(_COMMANDS)


class _Commands(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.commands = _OnDemand()  # type: ignore[assignment]

    def list_commands(self, ctx: Any) -> list[str]:
        return list(_COMMANDS)


app = typer.Typer(
    cls=_Commands,
    help="EVPN Designated Forwarder election: who forwards each VLAN's flooded traffic, and why.",
    epilog="evpn-df COMMAND --help lists a command's options.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"evpn-df {version('evpn-df')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    # gRPC's own log lines would come before our message about the same failure.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")


def main() -> None:
    if isinstance(sys.stdout, TextIOWrapper):
        # Names may hold any character, and JSON is UTF-8 whatever the locale.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    if "_EVPN_DF_COMPLETE" in os.environ:
        from typer.completion import get_completion_inspect_parameters

        # This registers the shells, which Typer otherwise does only beside options of its own.
        get_completion_inspect_parameters()
    try:
        app(prog_name="evpn-df")
    except InputError as error:
        complain(error)
        sys.exit(BAD_INPUT)
