"""The `evpn-df` command."""

import os
import sys
from io import TextIOWrapper
from typing import Annotated

import typer

from evpn_df._cli.command import Command
from evpn_df._cli.commands import (
    audit,
    check,
    demo,
    drain,
    elect,
    explain,
    forget_source,
    generate,
    replay,
    serve,
    set_preference,
    show,
    simulate,
    status,
    watch,
    what_if,
)
from evpn_df._cli.option_groups import with_groups_expanded
from evpn_df._cli.text.terminal import BAD_INPUT, complain
from evpn_df._model.errors import InputError

app = typer.Typer(
    help="EVPN Designated Forwarder election: who forwards each VLAN's flooded traffic, and why.",
    epilog="evpn-df COMMAND --help lists a command's options.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

for command, summary in (
    (demo.demo, "See an agent work, with no set-up."),
    (elect.elect, "Elect the DF among PEs that you describe."),
    (replay.replay, "Run recordings through the election."),
    (simulate.simulate, "Rehearse faults and changes on several PEs."),
    (generate.generate, "Write a synthetic recording."),
    (serve.serve, "Run the agent."),
    (check.check, "Check a configuration."),
    (show.show, "Print a running agent's DF state."),
    (watch.watch, "Print that state, then each change."),
    (status.status, "Print a running agent's mode and feeds."),
    (explain.explain, "Say why a segment or a tag has its DF."),
    (what_if.what_if, "Show what a failure or a change would move."),
    (audit.audit, "Check every segment for faults."),
    (set_preference.set_preference, "Change a segment's preference or DP."),
    (drain.drain, "Hand the DF role to other PEs."),
    (drain.undrain, "End a drain."),
    (forget_source.forget_source, "Withdraw the routes of a lost feed."),
):
    app.command(cls=Command, short_help=summary)(with_groups_expanded(command))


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
    try:
        app(prog_name="evpn-df")
    except InputError as error:
        complain(error)
        sys.exit(BAD_INPUT)
