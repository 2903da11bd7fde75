"""`evpn-df audit`."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from evpn_df._cli.options import AsJson, Esis, read, read_esis
from evpn_df._cli.questions import Recordings, Subject, grouped_findings
from evpn_df._cli.text.terminal import print_json, styled, table
from evpn_df._model.finding_kinds import parse_kind
from evpn_df._model.text import counted

if TYPE_CHECKING:
    from evpn_df._analysis.audit import Audit


def audit(
    files: Recordings = None,
    verdicts: Annotated[
        list[str] | None,
        typer.Option(
            "--verdict",
            metavar="[PE=]FILE",
            help="A router's own result, to compare with ours: FRR's `show evpn es detail json` with the PE "
            "that printed it, or SR Linux's ethernet-segment state as JSON. May be repeated.",
        ),
    ] = None,
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND", help="A kind of finding that does not fail the audit. May be repeated."),
    ] = None,
    esis: Esis = None,
    *,
    subject: Subject,
    as_json: AsJson = False,
) -> None:
    """Check every segment for faults, and exit with status 1 if there is one."""
    from evpn_df._analysis import audit as auditing
    from evpn_df._analysis.router_output import parse_router_output, read_verdicts

    ignored = {read("--ignore", kind, parse_kind) for each in ignore or () for kind in each.split(",")}
    outputs = [read("--verdict", each, parse_router_output) for each in verdicts or ()]
    wanted = read_esis(esis)
    situation = subject.situation(files, wanted)
    local = situation.rules.config.local
    result = auditing.audit(
        situation, read_verdicts(outputs, local.address if local else None), wanted, ignored
    )
    if as_json:
        print_json(result)
    else:
        print("\n".join(_lines(result)))
    if result.findings:
        raise typer.Exit(1)


def _lines(result: "Audit") -> Iterator[str]:
    if result.findings:
        yield styled("Findings", bold=True)
        yield from grouped_findings(result.findings)
        yield ""
    kinds = Counter(each.kind for each in result.findings)
    if len(result.findings) > len(kinds):
        yield from table(("KIND", "FINDINGS"), kinds.items())
        yield ""
    checked = f"{counted(result.segment_count, 'segment')} with {counted(result.tag_count, 'tag')}"
    if result.findings:
        outcome = f"{styled('FAILED', 'red', bold=True)}: {counted(len(result.findings), 'finding')}"
    else:
        outcome = f"{styled('PASSED', 'green', bold=True)}: no findings"
    yield f"{outcome} on {checked}; {counted(result.verdict_count, 'router verdict')} compared."
    if ignored := Counter(each.kind for each in result.ignored):
        yield f"Ignored: {', '.join(f'{count:,} {kind}' for kind, count in ignored.items())}."
