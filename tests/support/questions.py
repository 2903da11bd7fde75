"""Asking `explain`, `what-if` and `audit` of a test bench, and through the command line in this process."""

import json

from typer.testing import CliRunner

from evpn_df._analysis.situation import Situation
from evpn_df._cli.main import app
from evpn_df._model.errors import InputError
from support.process import ROOT

TWO_VENDORS = (
    ROOT / "examples/two-vendors/routes.jsonl",
    "--config",
    ROOT / "examples/two-vendors/fabric.toml",
)


def situation(bench):
    return Situation(bench.engine)


def ask(*arguments):
    """Bad input raises InputError, which the installed command prints as one line with status 2."""
    done = CliRunner().invoke(app, list(map(str, arguments)))
    if done.exception and not isinstance(done.exception, SystemExit):
        raise done.exception
    return done


def ask_json(*arguments):
    return json.loads(ask(*arguments, "--json").stdout)


def refusal(*arguments):
    try:
        done = ask(*arguments)
    except InputError as error:
        return str(error)
    raise AssertionError(f"accepted, with status {done.exit_code}: {done.output}")
