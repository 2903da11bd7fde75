"""`evpn-df replay --report`."""

from collections.abc import Sequence
from pathlib import Path

from evpn_df._api.change_summary import ChangeSummary
from evpn_df._election.summary import SegmentSummary
from evpn_df._model.names import Names
from evpn_df._report.destination import Destination
from evpn_df._report.html import render
from evpn_df._report.naming import name_everything
from evpn_df._report.of_replay import ReplayReport


class ReplayPage:
    """Refuses a bad path at once. Every change of the replay has to be given to `add`."""

    def __init__(
        self, path: Path, files: list[Path], config: Path | None, tags: str | None, until: str | None
    ) -> None:
        self._destination = Destination(path, [*files, config] if config else files)
        self._inputs = {
            "Recording": ", ".join("standard input" if str(each) == "-" else each.name for each in files),
            "Configuration": config.name if config else None,
            "Tags": tags,
            "Until": until,
        }
        self._report = ReplayReport()

    def add(self, changes: Sequence[ChangeSummary]) -> None:
        for change in changes:
            self._report.add(change)

    def write(
        self, segments: Sequence[SegmentSummary], end: float, warnings: Sequence[str], names: Names
    ) -> None:
        report = self._report.finish(segments, end, warnings)
        if names:
            name_everything(report, names)
        self._destination.write(render(report, self._inputs))
