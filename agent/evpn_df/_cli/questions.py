"""What `explain`, `what-if` and `audit` share: the state that they are asked about."""

import os
import sys
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec import Struct
from msgspec.structs import asdict

from evpn_df._cli.connection import AgentOptions, connected
from evpn_df._cli.filters import FilterOptions
from evpn_df._cli.option_groups import OptionGroup
from evpn_df._cli.options import read
from evpn_df._cli.recordings import Playback, ReplayOptions
from evpn_df._cli.text.terminal import print_json, warn
from evpn_df._model.config.election import Config
from evpn_df._model.errors import InputError
from evpn_df._model.esi import Esi
from evpn_df._model.names import Names

if TYPE_CHECKING:
    from evpn_df._analysis.situation import Past, Situation
    from evpn_df._replay.job import Job

Files = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[FILE]...",
        help="Routers' `show` output, as FILE or PE=FILE, and recordings as for replay. With none, a running "
        "agent is asked.",
    ),
]


@dataclass(frozen=True)
class Subject(OptionGroup):
    """The options that say which state is meant."""

    replay: ReplayOptions
    live: AgentOptions

    def situation(
        self,
        files: Sequence[Path] | None,
        esis: Sequence[str] = (),
        past: "Callable[[Names], Past] | None" = None,
        verdicts: Sequence[str] = (),
    ) -> "Situation":
        """`esis` are the only segments that are needed, as they were typed."""
        from evpn_df._analysis.routers.files import parse_given, sort_files
        from evpn_df._analysis.routers.hearing import beside_routes, from_output_alone
        from evpn_df._analysis.situation import Past, Situation

        job = self.replay.job([])
        config = job.config or Config()
        names = config.names()
        given = [parse_given(str(each), names) for each in files or ()]
        given += [read("--verdict", each, lambda text: parse_given(text, names, True)) for each in verdicts]
        recordings, begun, shown = sort_files(given, warn)
        names_an_agent = self.live.agent and self.live.agent != os.environ.get("EVPN_DF_AGENT")
        situation = None
        if recordings and names_an_agent:
            raise InputError("give recordings or --agent, not both")
        if recordings:
            playback, history = (
                Playback(job._replace(files=tuple(recordings), begun=begun)),
                past(names) if past else Past(),
            )
            history.follow(playback.changes())
            situation = Situation(
                playback.engine, history, playback.names, playback.tally.speakers, job.until
            )
        elif job.until is not None:
            raise InputError(
                "--until needs a recording: an agent, like `show` output, has only its present state"
            )
        elif names_an_agent or not files:
            situation = self._live(job, _whole(esis, names), optional=bool(verdicts) and not self.live.agent)
        if situation is None:
            return from_output_alone(shown, config, job.tags)
        if not shown.routers:
            return situation
        local = situation.rules.config.local
        unnamed = {str(each.path) for each in given[len(files or ()) :] if not each.pe}
        zebras = [each for each in shown.routers if each.vendor == "frr" and each.file in unnamed]
        for router in zebras:
            router.pe = router.pe or (local.address if local else None)
        situation = beside_routes(situation, shown)
        for router in (each for each in zebras if not each.pe):
            raise InputError(
                f"{router.file}: FRR's output does not say which PE it is from: give it as --verdict PE=FILE"
            )
        return situation

    def _live(self, job: "Job", esis: Collection[Esi], optional: bool) -> "Situation | None":
        """A copy of the agent's state. `--config` and `--tags` apply to the copy alone."""
        import grpc

        from evpn_df._analysis.situation import Past, Situation
        from evpn_df._journal.reading import read_checkpoint
        from evpn_df._replay.replay import Replay
        from evpn_df.client import AgentError

        with connected(self.live) as client:
            try:
                checkpoint = read_checkpoint(client.export_state(esis=esis))
            except AgentError as error:
                if (
                    not optional
                    or error.code is not grpc.StatusCode.UNAVAILABLE
                    or "refused" not in str(error)
                ):
                    raise
                print("No agent is running, so the routers' output is read by itself.", file=sys.stderr)
                return None
            offered = dict(client.status().pe_names)
        replay, past = Replay(job.config, job.tags, checkpoint.time), Past()
        past.follow(replay.run([checkpoint]))
        past.histories = {record.esi: record.history for record in checkpoint.segments}
        return Situation(replay.engine, past, replay.engine.names.over(offered))


def _whole(esis: Sequence[str], names: Names) -> list[Esi]:
    """Empty unless all can be told without the agent's names and segments."""
    try:
        return list(map(names.whole_esi, esis))
    except InputError:
        return []


def chosen(situation: "Situation", filters: FilterOptions) -> list[Esi] | None:
    """The segments that pass the filters, or None if there is no filter."""
    if not filters:
        return None
    states, names = situation.states(), situation.names
    wanted = filters.resolved(names, states)
    for esi in wanted.esis - situation.testimony.esis():
        situation.state(esi)
    passing = [each.esi for each in states if wanted.passes(each, names)]
    passing += (wanted.esis & situation.testimony.esis()) - {each.esi for each in states}
    if not passing:
        raise InputError("no segment passes the filters")
    return passing


def print_answer(answer: Struct, names: Names, **fields: object) -> None:
    """As JSON, with `fields` added or replaced."""
    print_json(asdict(answer) | fields | ({"names": names.flat()} if names else {}))
