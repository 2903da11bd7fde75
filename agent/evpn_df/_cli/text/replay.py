"""What `evpn-df replay` prints."""

import shutil
import sys
import tempfile
from collections.abc import Iterable, Sequence
from typing import IO, TYPE_CHECKING

from evpn_df._api.change_summary import ChangeSummary
from evpn_df._cli.recordings import conclude, pass_on
from evpn_df._cli.text.progress import ProgressBar
from evpn_df._cli.text.segments import change_lines, print_state, state_document
from evpn_df._cli.text.terminal import styled, to_json
from evpn_df._election.summary import SegmentSummary
from evpn_df._model.text import printable
from evpn_df._replay.job import Instalment, Job

if TYPE_CHECKING:
    from evpn_df._cli.replay_page import ReplayPage

_SPOOL_BYTES = 4 << 20


class ReplayOutput(ProgressBar):
    """`separate` lists the replays if there is one for each file. Each then has a title, or a line of JSON."""

    def __init__(
        self, final: bool, as_json: bool, page: "ReplayPage | None", separate: Sequence[Job] | None
    ) -> None:
        super().__init__()
        self.tally = ""
        """The count of what the present replay has read."""
        self._final = final
        self._as_json = as_json
        self._page = page
        self._separate = separate is not None
        self._earlier_bytes = 0
        self._total_bytes = sum(
            job.files[0].stat().st_size for job in separate or () if job.files[0].is_file()
        )

    def write(self, job: Job, instalments: Iterable[Instalment]) -> list[SegmentSummary]:
        """Print one replay, and give its final state."""
        name = printable(str(job.files[0])) if self._separate else ""
        if name and not self._as_json:
            print(styled(f"== {name}", "cyan", bold=True))
        warnings: list[str] = []
        any_change = False
        # A document is printed only when it is whole, and its changes may be more than memory holds.
        with tempfile.SpooledTemporaryFile(_SPOOL_BYTES, "w+", encoding="utf-8") as spool:
            for last in instalments:
                changes = [change for _, change in last.changes]
                if self._page:
                    changes = list(self._page.collecting(changes))
                if changes and not self._final:
                    self._write_changes(changes, spool, any_change)
                    any_change = True
                reading = last.reading
                self.tally = reading.tally
                warnings += reading.warnings
                pass_on(reading)
                self.show(self._earlier_bytes + reading.bytes_read, self._total_bytes or reading.total_bytes)
            self._earlier_bytes += reading.bytes_read
            self.hide()
            segments = last.segments or []
            if self._page:
                self._page.write(segments, last.end, warnings)
            if self._as_json and (name or not self._final):
                self._write_document({"file": name} if name else {}, segments, spool)
            else:
                print(end="\n" if any_change else "")
                print_state(segments, self._as_json)
            conclude(job, reading, last.any_segment, name and f"{name}: ")
            print(end="\n" if name and not self._as_json else "")
        return segments

    def _write_changes(self, changes: list[ChangeSummary], spool: IO[str], continued: bool) -> None:
        if self._as_json:
            spool.write("," * continued + to_json(changes)[1:-1])
        else:
            print("\n".join([line for change in changes for line in change_lines(change)]))

    def _write_document(
        self, head: dict[str, object], segments: list[SegmentSummary], changes: IO[str]
    ) -> None:
        document = to_json(head | state_document(segments))
        if self._final:
            print(document)
            return
        sys.stdout.write(document.removesuffix("}") + ',"changes":[')
        changes.seek(0)
        shutil.copyfileobj(changes, sys.stdout)
        print("]}")
