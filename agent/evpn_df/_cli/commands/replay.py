"""`evpn-df replay`."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from evpn_df._cli.filters import Detail, FilterOptions
from evpn_df._cli.options import AsJson, FailOnFindings, ReportFile
from evpn_df._cli.recordings import ReplayOptions
from evpn_df._cli.text.segments import exit_on_findings
from evpn_df._cli.text.terminal import BAD_INPUT, complain, warn
from evpn_df._model.errors import InputError

if TYPE_CHECKING:
    from evpn_df._replay.job import Instalment, Job

_INTERRUPTED = 130


def replay(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="BMP, MRT, pcap, pcapng, JSON Lines or a journal; - is standard input."
        ),
    ],
    *,
    options: ReplayOptions,
    only: FilterOptions,
    detail: Detail = False,
    final: Annotated[
        bool, typer.Option("--final", help="Print only the final state, without the changes.")
    ] = False,
    separately: Annotated[
        bool, typer.Option("--separately", help="Replay each file by itself, not all merged by time.")
    ] = False,
    jobs: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=4096, help="Share the work among this many processes."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Share the work among the workers of a Dask cluster."),
    ] = None,
    report: ReportFile = None,
    as_json: AsJson = False,
    fail_on_findings: FailOnFindings = False,
) -> None:
    """Run recordings through the election: what happened, with an entry for each cause, and the final state."""
    from evpn_df._cli.text.replay import Form, ReplayOutput

    job = options.job(files)._replace(with_changes=bool(report) or not final)
    only.check()
    page = None
    if report:
        from evpn_df._cli.replay_page import ReplayPage

        if separately:
            raise InputError("--report makes one page of one replay: leave out --separately")
        page = ReplayPage(report, files, options.config, options.tags, options.until)
    work = [job._replace(files=(file,)) for file in files] if separately else [job]
    damaged, with_findings = False, []
    output = ReplayOutput(Form(final, as_json, detail, only), page, work if separately else None)
    try:
        with output, ExitStack() as stack:
            for each, instalments in zip(work, _replays(work, jobs, scheduler, stack), strict=True):
                try:
                    with_findings += [
                        segment for segment in output.write(each, instalments) if segment.findings
                    ][:1]
                except InputError as error:
                    if not separately:
                        raise
                    damaged = True
                    complain(error)
    except KeyboardInterrupt:
        print(f"evpn-df: interrupted. {output.tally}".rstrip(), file=sys.stderr)
        raise typer.Exit(_INTERRUPTED) from None
    if damaged:
        raise typer.Exit(BAD_INPUT)
    exit_on_findings(with_findings, fail_on_findings)


def _replays(
    work: "list[Job]", jobs: int | None, scheduler: str | None, stack: ExitStack
) -> "Iterator[Iterator[Instalment]]":
    from evpn_df._replay.job import instalments

    if scheduler is None and (jobs or 1) == 1:
        return map(instalments, work)
    files = [file for job in work for file in job.files]
    if any(str(file) == "-" or file.is_fifo() or file.is_char_device() for file in files):
        warn("a pipe can be read only once, so the replay runs in one process: save it to a file first")
        return map(instalments, work)

    from evpn_df._replay.dask_workers import dask_workers
    from evpn_df._replay.local_workers import local_workers
    from evpn_df._replay.partitions import spread

    if scheduler is not None:
        return spread(work, stack.enter_context(dask_workers(scheduler, jobs)), warn)
    return spread(work, stack.enter_context(local_workers(jobs or 1)), warn)
