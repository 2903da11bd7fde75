"""`evpn-df elect`."""

from typing import Annotated

import typer

from evpn_df._cli import completion
from evpn_df._cli.options import AsJson, ConfigFile, FailOnFindings, read, read_tags
from evpn_df._cli.text.segments import exit_on_findings
from evpn_df._cli.text.state import print_state
from evpn_df._cli.text.terminal import warn
from evpn_df._election.one_off import elect_once, parse_pe
from evpn_df._election.rules import Rules
from evpn_df._election.summary import summarise
from evpn_df._model.address import parse_address
from evpn_df._model.config.agent import load_config
from evpn_df._model.df_election import DEFAULT_PREFERENCE, PORT_ACTIVE, TIME_SYNC, parse_algorithm


def elect(
    esi: Annotated[
        str,
        typer.Option(
            metavar="ESI",
            help="The segment, as any vendor prints it, or its name in --config.",
            autocompletion=completion.segments,
        ),
    ],
    algorithm: Annotated[
        str, typer.Option(metavar="ALG", help="modulo, hrw, highest-preference or lowest-preference.")
    ],
    pes: Annotated[
        list[str],
        typer.Option(
            "--pe",
            metavar="PE",
            help="Once for each PE: its address or name, then any of preference=N, dp, algorithm=ALG, algorithm=none, "
            "ac-df, port-active, fast-recovery and profile=NAME, joined by commas.",
            autocompletion=completion.pes,
        ),
    ],
    tags: Annotated[
        str | None, typer.Option(metavar="TAGS", help="The tags, such as 1-100,200. The default is 1-4094.")
    ] = None,
    port_active: Annotated[bool, typer.Option("--port-active", help="Every PE signals port mode.")] = False,
    fast_recovery: Annotated[
        bool, typer.Option("--fast-recovery", help="Every PE signals the T bit.")
    ] = False,
    config: ConfigFile = None,
    as_json: AsJson = False,
    fail_on_findings: FailOnFindings = False,
) -> None:
    """Elect the DF and backup DF among the PEs that you describe."""
    settings = load_config(config).election()
    rules = Rules(settings)
    names = rules.names
    described = [read("--pe", pe, lambda text: parse_pe(text, names)) for pe in pes]
    state = elect_once(
        read("--esi", esi, lambda text: names.esi(text, rules.segments)),
        read_tags(tags),
        read("--algorithm", algorithm, parse_algorithm),
        PORT_ACTIVE * port_active | TIME_SYNC * fast_recovery,
        described,
        settings,
    )
    segments = [summarise(state)]
    idle = {signal.address for signal in segments[0].signals if signal.preference is None}
    for pe in described:
        if (pe.preference != DEFAULT_PREFERENCE or pe.dont_preempt) and parse_address(pe.address) in idle:
            warn(f"{names.full(pe.address)}: preference and dp have no effect without a preference algorithm")
    print_state(segments, names.among((state.esi, *state.result.pes)), as_json)
    exit_on_findings(segments, fail_on_findings)
