"""One replay from files to summaries, in instalments that can travel between processes."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct

from evpn_df._api.change_summary import ChangeSummary, summarise_change
from evpn_df._election.summary import SegmentSummary, summarise
from evpn_df._feeds.bgp.update import AddPath
from evpn_df._feeds.tally import Tally
from evpn_df._model.config.election import Config
from evpn_df._model.errors import InputError
from evpn_df._model.names import NO_NAMES, Names
from evpn_df._model.state import Change
from evpn_df._model.tags import TagSet
from evpn_df._replay.partition import WHOLE, Partition
from evpn_df._replay.recording import read_recordings
from evpn_df._replay.replay import Replay

_EVENTS_PER_INSTALMENT = 1 << 11


class Job(NamedTuple):
    files: tuple[Path, ...]
    config: Config | None = None
    tags: TagSet | None = None
    until: float | None = None
    add_path: AddPath = AddPath.AUTO
    with_changes: bool = True
    begun: Mapping[Path, Iterator[bytes]] | None = None
    """The content of pipes that are open already. Such a job cannot go to another process."""


class Reading(Struct, frozen=True):
    """How far the recordings were read, and what they held. It is the same in every partition."""

    bytes_read: int
    total_bytes: int | None
    start: float | None
    warnings: tuple[str, ...]
    """Since the last instalment."""
    tally: str
    sync_trace: int
    error: str = ""
    """The damage that ended the replay."""
    names: Names | None = None
    """If they have changed since the last instalment."""


class Instalment(Struct, frozen=True):
    reading: Reading
    changes: list[tuple[int, ChangeSummary]]
    """Each with the number of its step."""
    any_segment: bool
    at_limit: bool
    segments: list[SegmentSummary] | None = None
    """The final state, in the last instalment."""
    end: float = 0.0
    """The time of that state."""


class Run:
    """One pass over a job's recordings. They are opened as it is read."""

    def __init__(self, job: Job, partition: Partition = WHOLE) -> None:
        self._job = job
        self._warnings: list[str] = []
        self.tally = Tally(self._warnings.append)
        self._recordings = read_recordings(job.files, self.tally, job.add_path, job.until, job.begun)
        self._sync_trace = 0
        self._error = ""
        self._names = NO_NAMES
        self.any_segment = self._at_limit = False
        self.replay = Replay(job.config, job.tags, job.until, self._refused, partition)

    def _refused(self, reason: str) -> None:
        self._at_limit |= "limits." in reason
        self.tally.skip("refused events")
        self.tally.warn(f"an event was refused: {reason}")

    def steps(self) -> Iterator[tuple[list[Change], bool]]:
        """Each step's changes, and whether an instalment ends with it. Damage ends the steps, and is in `reading`."""
        replay, due = self.replay, 0
        try:
            for number, changes in enumerate(replay.steps(self._recordings)):
                self._sync_trace = hash((self._sync_trace, replay.engine.sync_trace))
                self.any_segment = self.any_segment or any(
                    each.after and each.after.candidates for each in changes
                )
                if ends := replay.events + number >= due:
                    due = replay.events + number + _EVENTS_PER_INSTALMENT
                yield changes, ends
        except InputError as error:
            self._error = str(error)

    @property
    def names(self) -> Names:
        return self.tally.host_names.under(self.replay.engine.names)

    def reading(self) -> Reading:
        known, self._names = self._names, self.names
        warnings = tuple(self._warnings)
        self._warnings.clear()
        recordings = self._recordings
        return Reading(
            recordings.bytes_read,
            recordings.total_bytes,
            self.replay.start,
            warnings,
            str(self.tally),
            self._sync_trace,
            self._error,
            None if known is self._names or known == self._names else self._names,
        )

    def instalments(self) -> Iterator[Instalment]:
        summaries: list[tuple[int, ChangeSummary]] = []
        for number, (changes, ends) in enumerate(self.steps()):
            if self._job.with_changes:
                summaries += [(number, summarise_change(change)) for change in changes]
            if ends:
                yield Instalment(self.reading(), summaries, self.any_segment, self._at_limit)
                summaries = []
        segments = list(map(summarise, self.replay.states()))
        yield Instalment(
            self.reading(), summaries, self.any_segment, self._at_limit, segments, self.replay.engine.now
        )


def instalments(job: Job, partition: Partition = WHOLE) -> Iterator[Instalment]:
    try:
        run = Run(job, partition)
    except InputError as error:
        yield Instalment(Reading(0, 0, None, (), "", 0, str(error)), [], False, False)
    else:
        yield from run.instalments()
