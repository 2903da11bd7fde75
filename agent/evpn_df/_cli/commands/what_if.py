"""`evpn-df what-if`."""

from typing import Annotated

import typer

from evpn_df._cli import completion
from evpn_df._cli.filters import Detail, FilterOptions
from evpn_df._cli.options import AsJson, read
from evpn_df._cli.questions import Files, Subject, chosen, print_answer
from evpn_df._election.one_off import parse_pe
from evpn_df._model.address import Address
from evpn_df._model.df_election import MAX_PREFERENCE, parse_algorithm
from evpn_df._model.errors import InputError, quoted


def what_if(
    files: Files = None,
    failed: Annotated[
        list[str] | None,
        typer.Option(
            "--fail",
            metavar="PE",
            help="This PE fails, by address or name. May be repeated.",
            autocompletion=completion.pes,
        ),
    ] = None,
    added: Annotated[
        list[str] | None,
        typer.Option(
            "--add", metavar="PE", help="This PE joins, written as for elect --pe. May be repeated."
        ),
    ] = None,
    preferences: Annotated[
        list[str] | None,
        typer.Option("--preference", metavar="PE=N", help="This PE's preference changes. May be repeated."),
    ] = None,
    algorithm: Annotated[
        str | None, typer.Option(metavar="ALG", help="Every PE switches to this algorithm.")
    ] = None,
    compare: Annotated[
        bool,
        typer.Option("--compare", help="Compare all algorithms for balance, and for churn on a failure."),
    ] = False,
    *,
    filters: FilterOptions,
    subject: Subject,
    detail: Detail = False,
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

    switched = read("--algorithm", algorithm, parse_algorithm)
    numbers = [read("--preference", each, _parse_preference) for each in preferences or ()]
    if compare == bool(failed or added or numbers or switched is not None):
        raise InputError(
            "give either --compare, or one or more of --fail, --add, --preference and --algorithm"
        )
    if compare and fail_on_findings:
        raise InputError("--fail-on-findings needs a change to judge, and --compare makes none")
    filters.check()
    situation = subject.situation(files, filters.esis or ())
    names, present = situation.names, {pe for each in situation.states() for pe in each.result.pes}
    wanted = [esi for esi in chosen(situation, filters) or () if situation.state(esi)]
    if compare:
        scores = comparison.compare(situation, wanted)
        print_answer(scores, names) if as_json else print("\n".join(comparison_lines(scores, names, detail)))
        return

    def address(text: str) -> Address:
        return names.address(text, present)

    changed: dict[Address, int] = {}
    for text, number in numbers:
        if changed.setdefault(pe := read("--preference", text, address), number) != number:
            raise InputError(f"--preference: {pe} is given both {changed[pe]} and {number}: give it one")
    supposition = Supposition(
        tuple(read("--fail", each, address) for each in failed or ()),
        tuple(read("--add", each, lambda text: parse_pe(text, names)) for each in added or ()),
        changed,
        switched,
    )
    effect = suppose(situation, supposition, wanted)
    print_answer(effect, names) if as_json else print("\n".join(effect_lines(effect, names, detail)))
    if fail_on_findings and effect.findings:
        raise typer.Exit(1)


def _parse_preference(text: str) -> tuple[str, int]:
    pe, _, number = (part.strip() for part in text.rpartition("="))
    if not (
        pe and number.isascii() and number.isdigit() and len(number) <= 5 and int(number) <= MAX_PREFERENCE
    ):
        raise InputError(
            f"{quoted(text)} is not ADDRESS=N with N from 0 to {MAX_PREFERENCE}, such as 192.0.2.1=200"
        )
    return pe, int(number)
