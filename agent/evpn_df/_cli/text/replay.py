"""What `evpn-df replay` prints."""

import shutil
import sys
import tempfile
from collections.abc import Iterable, Sequence
from typing import IO, TYPE_CHECKING, NamedTuple

from evpn_df._api.change_summary import ChangeSummary
from evpn_df._cli.filters import FilterOptions
from evpn_df._cli.recordings import conclude, pass_on
from evpn_df._cli.replay_filter import ReplayFilter
from evpn_df._cli.text.changes import ChangeLog
from evpn_df._cli.text.progress import ProgressBar
from evpn_df._cli.text.segments import state_document
from evpn_df._cli.text.state import BESIDE_CHANGES, print_state
from evpn_df._cli.text.terminal import styled, to_json, warn
from evpn_df._election.summary import SegmentSummary
from evpn_df._model.names import NO_NAMES, Names
from evpn_df._model.text import printable
from evpn_df._replay.job import Instalment, Job

if TYPE_CHECKING:
    from evpn_df._cli.replay_page import ReplayPage

_SPOOL_BYTES = 4 << 20


class Form(NamedTuple):
    final: bool
    as_json: bool
    detail: bool
    only: FilterOptions


class ReplayOutput(ProgressBar):
    """`separate` lists the replays if there is one for each file. Each then has a title, or a line of JSON."""

    def __init__(self, form: Form, page: "ReplayPage | None", separate: Sequence[Job] | None) -> None:
        super().__init__()
        self.tally = ""
        """The count of what the present replay has read."""
        self._form = form
        self._page = page
        self._separate = separate is not None
        self._earlier_bytes = 0
        self._total_bytes = sum(
            job.files[0].stat().st_size for job in separate or () if job.files[0].is_file()
        )

    def write(self, job: Job, instalments: Iterable[Instalment]) -> list[SegmentSummary]:
        """Print one replay, and give its final state."""
        form = self._form
        name = printable(str(job.files[0])) if self._separate else ""
        if name and not form.as_json:
            print(styled(f"== {name}", "cyan", bold=True))
        warnings: list[str] = []
        sieve = ReplayFilter(form.only) if form.only else None
        # A document is printed only when it is whole, and its changes may be more than memory holds.
        with tempfile.SpooledTemporaryFile(_SPOOL_BYTES, "w+", encoding="utf-8") as spool:
            story = _Story(form, self._page, spool)
            with story:
                for last in instalments:
                    reading = last.reading
                    if reading.names is not None:
                        story.names = reading.names
                    (sieve.hold if sieve else story.add)([change for _, change in last.changes])
                    self.tally = reading.tally
                    warnings += reading.warnings
                    pass_on(reading)
                    self.show(
                        self._earlier_bytes + reading.bytes_read, self._total_bytes or reading.total_bytes
                    )
                self._earlier_bytes += reading.bytes_read
                self.hide()
                segments = last.segments or []
                if sieve:
                    chosen = sieve.chosen(segments, story.names)
                    for changes in sieve.release(chosen):
                        story.add(changes)
                    segments = [each for each in segments if each.esi in chosen]
                    if not chosen:
                        warn("no segment passes the filter")
            if self._page:
                self._page.write(segments, last.end, warnings, story.names)
            story.end(segments, {"file": name} if name else {})
            conclude(job, reading, last.any_segment, name and f"{name}: ")
            print(end="\n" if name and not form.as_json else "")
        return segments


class _Story:
    """One replay's changes and final state. What is still open is printed on leaving, also after damage."""

    def __init__(self, form: Form, page: "ReplayPage | None", spool: IO[str]) -> None:
        self.names: Names = NO_NAMES
        self._form, self._page, self._spool = form, page, spool
        self._log = ChangeLog(form.detail)
        self._begun = False

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self._log.finish(self.names)

    def add(self, changes: list[ChangeSummary]) -> None:
        if self._page:
            self._page.add(changes)
        if not changes or self._form.final:
            return
        if self._form.as_json:
            self._spool.write("," * self._begun + to_json(changes)[1:-1])
        else:
            self._log.add(changes, self.names)
        self._begun = True

    def end(self, segments: list[SegmentSummary], head: dict[str, object]) -> None:
        form = self._form
        if not form.as_json or (form.final and not head):
            print(end="\n" if self._begun else "")
            print_state(
                segments, self.names, form.as_json, form.detail, None if form.final else BESIDE_CHANGES
            )
            return
        document = to_json(head | state_document(segments, self.names))
        if form.final:
            print(document)
            return
        sys.stdout.write(document.removesuffix("}") + ',"changes":[')
        self._spool.seek(0)
        shutil.copyfileobj(self._spool, sys.stdout)
        print("]}")
