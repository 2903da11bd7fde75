"""What the commands that read recordings share: their options, and a replay that reports on standard error."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from evpn_df._cli.option_groups import OptionGroup
from evpn_df._cli.options import ConfigFile, DefaultTags, read, read_tags
from evpn_df._cli.text.progress import ProgressBar
from evpn_df._cli.text.terminal import warn
from evpn_df._model.config.agent import load_config
from evpn_df._model.errors import InputError, quoted
from evpn_df._model.state import Change
from evpn_df._model.text import format_time, parse_time

if TYPE_CHECKING:
    from evpn_df._engine.engine import Engine
    from evpn_df._feeds.tally import Tally
    from evpn_df._model.names import Names
    from evpn_df._replay.job import Job, Reading

Until = Annotated[
    str | None, typer.Option("--until", metavar="TIME", help="Stop at this time: Unix seconds, or ISO 8601.")
]
AddPathChoice = Annotated[
    str,
    typer.Option("--add-path", metavar="auto|on|off", help="Whether routes carry path identifiers."),
]


@dataclass(frozen=True)
class ReplayOptions(OptionGroup):
    config: ConfigFile = None
    tags: DefaultTags = None
    until: Until = None
    add_path: AddPathChoice = "auto"

    def job(self, files: list[Path]) -> "Job":
        from evpn_df._feeds.bgp.update import AddPath
        from evpn_df._replay.job import Job

        if self.add_path.lower() not in tuple(AddPath):
            raise InputError(f"--add-path: {quoted(self.add_path)} is not one of {', '.join(AddPath)}")
        settings = load_config(self.config).election() if self.config else None
        for message in settings.warnings() if settings else ():
            warn(f"{self.config}: {message}")
        tags, until = read_tags(self.tags), read("--until", self.until, parse_time)
        return Job(tuple(files), settings, tags, until, AddPath(self.add_path.lower()))


def pass_on(reading: "Reading") -> None:
    """Print the warnings, and raise the damage that ended the replay, if any did."""
    for message in reading.warnings:
        warn(message)
    if reading.error:
        raise InputError(reading.error)


def conclude(job: "Job", reading: "Reading", any_segment: bool, prefix: str = "") -> None:
    """Count what was read, and say so if it held nothing to elect."""
    if job.until is not None and reading.start is not None and job.until < reading.start:
        warn(f"{prefix}--until is before the recording, which starts at {format_time(reading.start)}")
    elif not any_segment:
        warn(f"{prefix}no EVPN segment was found: there is no ES route (type 4) with a non-zero ESI")
    sys.stdout.flush()
    print(prefix + reading.tally, file=sys.stderr)


class Playback:
    """One pass over some recordings. The files are read as `changes` is."""

    def __init__(self, job: "Job") -> None:
        from evpn_df._replay.job import Run

        self._job = job
        self._run = Run(self._job)

    @property
    def engine(self) -> "Engine":
        return self._run.replay.engine

    @property
    def names(self) -> "Names":
        """Those known so far."""
        return self._run.names

    @property
    def tally(self) -> "Tally":
        return self._run.tally

    def changes(self) -> Iterator[Change]:
        """Every change, and then on standard error a count of what was read."""
        run = self._run
        with ProgressBar() as progress:
            for changes, ends_instalment in run.steps():
                yield from changes
                if ends_instalment:
                    pass_on(reading := run.reading())
                    progress.show(reading.bytes_read, reading.total_bytes)
        pass_on(reading := run.reading())
        conclude(self._job, reading, run.any_segment)
