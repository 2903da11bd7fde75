"""`evpn-df what-if`."""

from typing import Annotated

import typer

from evpn_df._cli.options import AsJson, Esis, read, read_esis
from evpn_df._cli.questions import Recordings, Subject
from evpn_df._cli.text.terminal import print_json
from evpn_df._election.one_off import parse_pe
from evpn_df._model.address import Address, parse_address
from evpn_df._model.df_election import MAX_PREFERENCE, parse_algorithm
from evpn_df._model.errors import InputError, quoted


def what_if(
    files: Recordings = None,
    failed: Annotated[
        list[str] | None, typer.Option("--fail", metavar="ADDRESS", help="This PE fails. May be repeated.")
    ] = None,
    added: Annotated[
        list[str] | None,
        typer.Option(
            "--add", metavar="PE", help="This PE joins, written as for elect --pe. May be repeated."
        ),
    ] = None,
    preferences: Annotated[
        list[str] | None,
        typer.Option(
            "--preference", metavar="ADDRESS=N", help="This PE's preference changes. May be repeated."
        ),
    ] = None,
    algorithm: Annotated[
        str | None, typer.Option(metavar="ALG", help="Every PE switches to this algorithm.")
    ] = None,
    compare: Annotated[
        bool,
        typer.Option("--compare", help="Compare all algorithms for balance, and for churn on a failure."),
    ] = False,
    esis: Esis = None,
    *,
    subject: Subject,
    as_json: AsJson = False,
    fail_on_findings: Annotated[
        bool,
        typer.Option("--fail-on-findings", help="Exit with status 1 if the change brings a new finding."),
    ] = False,
) -> None:
    """Show which tags a failure or a change would move, without changing anything."""
    from evpn_df._analysis import comparison
    from evpn_df._analysis.what_if import Supposition, suppose
    from evpn_df._cli.text.what_if import comparison_lines, effect_lines

    supposition = Supposition(
        tuple(read("--fail", each, parse_address) for each in failed or ()),
        tuple(read("--add", each, parse_pe) for each in added or ()),
        dict(read("--preference", each, _parse_preference) for each in preferences or ()),
        read("--algorithm", algorithm, parse_algorithm),
    )
    if compare == (supposition != Supposition()):
        raise InputError(
            "give either --compare, or one or more of --fail, --add, --preference and --algorithm"
        )
    if compare and fail_on_findings:
        raise InputError("--fail-on-findings needs a change to judge, and --compare makes none")
    wanted = read_esis(esis)
    situation = subject.situation(files, wanted)
    if compare:
        scores = comparison.compare(situation, wanted)
        print_json(scores) if as_json else print("\n".join(comparison_lines(scores)))
        return
    effect = suppose(situation, supposition, wanted)
    print_json(effect) if as_json else print("\n".join(effect_lines(effect, every_segment=bool(wanted))))
    if fail_on_findings and effect.findings:
        raise typer.Exit(1)


def _parse_preference(text: str) -> tuple[Address, int]:
    pe, _, number = (part.strip() for part in text.partition("="))
    if not (number.isascii() and number.isdigit() and len(number) <= 5 and int(number) <= MAX_PREFERENCE):
        raise InputError(
            f"{quoted(text)} is not ADDRESS=N with N from 0 to {MAX_PREFERENCE}, such as 192.0.2.1=200"
        )
    return parse_address(pe), int(number)
