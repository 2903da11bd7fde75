"""What `explain`, `what-if` and `audit` share: the state that they are asked about, and long answers."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from evpn_df._cli.connection import AgentOptions, connected
from evpn_df._cli.option_groups import OptionGroup
from evpn_df._cli.recordings import Playback, ReplayOptions
from evpn_df._cli.text.terminal import paragraph, styled
from evpn_df._model.errors import InputError
from evpn_df._model.esi import Esi
from evpn_df._model.state import Finding
from evpn_df._model.text import counted

if TYPE_CHECKING:
    from evpn_df._analysis.situation import Past, Situation

Recordings = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[FILE]...", help="Recordings, as for replay. With none, a running agent is asked."
    ),
]

MOST_LISTED = 10
_MOST_ESIS = 3


@dataclass(frozen=True)
class Subject(OptionGroup):
    """The options that say which state is meant."""

    replay: ReplayOptions
    live: AgentOptions

    def situation(
        self, files: list[Path] | None, esis: Collection[Esi], past: "Past | None" = None
    ) -> "Situation":
        """`esis` are the only segments that are needed, if any are given."""
        from evpn_df._analysis.situation import Past, Situation

        if not files:
            return self._live(esis)
        if self.live.agent and self.live.agent != os.environ.get("EVPN_DF_AGENT"):
            raise InputError("give recordings or --agent, not both")
        past = past or Past()
        playback = Playback(files, self.replay)
        past.follow(playback.changes())
        return Situation(playback.engine, past)

    def _live(self, esis: Collection[Esi]) -> "Situation":
        """A copy of the agent's state. `--config` and `--tags` apply to the copy alone."""
        from evpn_df._analysis.situation import Past, Situation
        from evpn_df._journal.reading import read_checkpoint
        from evpn_df._replay.replay import Replay

        if self.replay.until is not None:
            raise InputError("--until needs a recording: a running agent has only its present state")
        job = self.replay.job([])
        with connected(self.live) as client:
            checkpoint = read_checkpoint(client.export_state(esis=esis))
        replay, past = Replay(job.config, job.tags, checkpoint.time), Past()
        past.follow(replay.run([checkpoint]))
        past.histories = {record.esi: record.history for record in checkpoint.segments}
        return Situation(replay.engine, past)


def grouped_findings(findings: Sequence[Finding]) -> Iterator[str]:
    """By kind, with each message once however many segments it is about."""
    kinds: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for finding in findings:
        kinds[finding.kind][finding.message].append(finding.esi)
    for kind, messages in kinds.items():
        for message, esis in list(messages.items())[:MOST_LISTED]:
            more = f" and {len(esis) - _MOST_ESIS:,} more" if len(esis) > _MOST_ESIS else ""
            yield f"  {styled(kind, 'red')}  {', '.join(esis[:_MOST_ESIS])}{more}".rstrip()
            yield from paragraph(message, "    ")
        if rest := sum(map(len, list(messages.values())[MOST_LISTED:])):
            yield f"  {styled(kind, 'red')}  and {counted(rest, 'more finding')}, which --json lists"
