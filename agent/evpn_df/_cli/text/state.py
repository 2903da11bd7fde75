"""The state of some segments, in the form that suits their number."""

from collections.abc import Sequence
from typing import Any

from evpn_df._cli.text.enforcement import enforcement_lines
from evpn_df._cli.text.overview import overview_lines
from evpn_df._cli.text.segments import all_findings, finding_lines, segment_lines, state_document
from evpn_df._cli.text.terminal import print_json
from evpn_df._election.summary import SegmentSummary
from evpn_df._model.names import Names

BESIDE_CHANGES = 20
"""The most rows of a state that comes before or after changes."""


def print_state(
    segments: Sequence[SegmentSummary],
    names: Names,
    as_json: bool,
    detail: bool = False,
    most: int | None = None,
    linux: dict[str, Any] | None = None,
) -> None:
    if as_json:
        print_json(state_document(segments, names) | ({"linux": linux} if linux else {}))
    elif len(segments) > 1 and not detail:
        print("\n".join(overview_lines(segments, names, most)))
    else:
        blocks = ["\n".join(segment_lines(segment, names)) for segment in segments] or ["No segments."]
        if findings := all_findings(segments):
            blocks.append("\n".join(finding_lines(findings, names)))
        print("\n\n".join(blocks))
    if linux and not as_json:
        print("", *enforcement_lines(linux), sep="\n")
