"""`evpn-df audit`."""

import dataclasses
from typing import Annotated

import typer

from evpn_df._cli.filters import Detail, FilterOptions
from evpn_df._cli.options import AsJson, read
from evpn_df._cli.questions import Files, Subject, chosen, print_answer
from evpn_df._model.esi import Esi
from evpn_df._model.finding_kinds import parse_kind


def audit(
    files: Files = None,
    verdicts: Annotated[
        list[str] | None,
        typer.Option(
            "--verdict",
            metavar="[PE=]FILE",
            help="A router's `show` output, with the PE that printed it if the output does not say. With no "
            "recording, it is compared with a running agent if there is one. May be repeated.",
        ),
    ] = None,
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND", help="A kind of finding that does not fail the audit. May be repeated."),
    ] = None,
    *,
    filters: FilterOptions,
    subject: Subject,
    detail: Detail = False,
    as_json: AsJson = False,
) -> None:
    """Check every segment for faults, and exit with status 1 if there is one.

    Give it what each PE prints for this command:

    \b
    EOS       show bgp evpn instance
    Junos     show evpn instance extensive
    IOS XR    show evpn ethernet-segment carving detail
    IOS XE    show l2vpn evpn ethernet-segment detail
    NX-OS     show nve ethernet-segment
    SR Linux  show system network-instance ethernet-segments
    FRR       show evpn es detail, and show bgp l2vpn evpn es detail
    """
    from msgspec.structs import replace

    from evpn_df._analysis import audit as auditing
    from evpn_df._cli.text.audit import audit_lines

    ignored = {read("--ignore", kind, parse_kind) for each in ignore or () for kind in each.split(",")}
    filters.check()
    situation = subject.situation(files, filters.esis or (), verdicts=verdicts or ())
    # The engine knows only some of the findings, so that filter waits for the audit's.
    result = auditing.audit(
        situation, chosen(situation, dataclasses.replace(filters, with_findings=False)), ignored
    )
    if filters.with_findings:
        narrowed = auditing.audit(situation, {Esi(each.esi) for each in result.findings}, ignored)
        result = replace(result, unchecked=narrowed.unchecked, routers=narrowed.routers)
    print_answer(result, situation.names) if as_json else print(
        "\n".join(audit_lines(result, situation.names, detail))
    )
    if result.findings:
        raise typer.Exit(1)
