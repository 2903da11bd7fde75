"""`evpn-df simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from evpn_df._cli.filters import Detail
from evpn_df._cli.options import AsJson, ReportFile
from evpn_df._cli.text.terminal import print_json, warn
from evpn_df._model.config.document import read_document
from evpn_df._model.errors import InputError, placed


def simulate(
    file: Annotated[Path | None, typer.Argument(metavar="SCENARIO", help="The scenario, in TOML.")] = None,
    seeds: Annotated[
        str | None,
        typer.Option(
            metavar="FIRST-LAST",
            help="In place of a scenario, check random histories of faults. One that fails is saved as seed-N.toml.",
        ),
    ] = None,
    detail: Detail = False,
    as_json: AsJson = False,
    report: ReportFile = None,
) -> None:
    """Rehearse faults and changes on several PEs: what moves, and for how long there is no DF, or two.

    The exit status is 1 if one of the scenario's expectations is not met.
    """
    if seeds is not None and (file or report):
        raise InputError("--seeds draws its own scenarios: give it no SCENARIO and no --report")
    if seeds is not None:
        _check_seeds(seeds, as_json)
        return
    if file is None:
        raise InputError("give a SCENARIO file, or --seeds FIRST-LAST for random ones")

    from evpn_df._cli.text.simulate import simulation_lines
    from evpn_df._report.destination import Destination
    from evpn_df._report.html import render
    from evpn_df._report.of_simulation import simulation_report
    from evpn_df._simulation import run
    from evpn_df._simulation.network import configurations
    from evpn_df._simulation.scenario import Scenario

    destination = Destination(report, [file]) if report else None
    scenario = read_document(file, Scenario)
    with placed(str(file)):
        for pe, config in configurations(scenario):
            for warning in config.warnings() if config.segments else ["it is attached to no segment"]:
                warn(f"{pe.name}: {warning}")
        simulation = run.simulate(scenario)
    if destination:
        destination.write(render(simulation_report(simulation), {"Scenario": file.name}))
    if as_json:
        print_json(simulation)
    else:
        print("\n".join(simulation_lines(simulation, detail)))
    if not all(check.met for check in simulation.checks):
        raise typer.Exit(1)


def _check_seeds(text: str, as_json: bool) -> None:
    from evpn_df._cli.text.simulate import campaign_lines
    from evpn_df._simulation.campaign import check_seeds, parse_seeds

    with placed("--seeds"):
        seeds = parse_seeds(text)
    campaign = check_seeds(seeds, Path())
    if as_json:
        print_json(campaign)
    else:
        print("\n".join(campaign_lines(campaign)))
    if campaign.failures:
        raise typer.Exit(1)
