"""The options that choose segments, on every command that lists them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

import typer

from evpn_df._cli.option_groups import OptionGroup
from evpn_df._cli.options import read
from evpn_df._election.selection import SegmentFilter
from evpn_df._election.summary import Segment
from evpn_df._model.names import Names
from evpn_df._model.state import SegmentState
from evpn_df._model.tags import parse_tags

Detail = Annotated[bool, typer.Option("--detail", help="Print every line, with nothing grouped or left out.")]

_Esis = Annotated[
    list[str] | None,
    typer.Option(
        "--esi",
        metavar="ESI",
        help="Only this segment: its ESI, the end of that, or its name. May be repeated.",
    ),
]
_Pes = Annotated[
    list[str] | None,
    typer.Option(
        "--pe", metavar="PE", help="Only the segments of this PE, by address or name. May be repeated."
    ),
]
_Patterns = Annotated[
    list[str] | None,
    typer.Option(
        "--name", metavar="PATTERN", help="Only segments with such a name, as in 'rack1-*'. May be repeated."
    ),
]
_Tags = Annotated[
    list[str] | None,
    typer.Option("--tag", metavar="TAGS", help="Only segments that have one of these tags. May be repeated."),
]
_WithFindings = Annotated[bool, typer.Option("--findings", help="Only segments that have a finding.")]


@dataclass(frozen=True)
class FilterOptions(OptionGroup):
    esis: _Esis = None
    pes: _Pes = None
    patterns: _Patterns = None
    any_tags: _Tags = None
    with_findings: _WithFindings = False

    def __bool__(self) -> bool:
        return any(vars(self).values())

    @property
    def tags(self) -> str:
        """All of `--tag` as one list."""
        return ",".join(str(read("--tag", each, parse_tags)) for each in self.any_tags or ())

    def resolved(self, names: Names, segments: Iterable[SegmentState | Segment]) -> SegmentFilter:
        """Names and ends of ESIs are looked for among `segments`."""
        return SegmentFilter.of(
            names,
            segments,
            esis=self.esis or (),
            pes=self.pes or (),
            patterns=self.patterns or (),
            tags=parse_tags(self.tags) if self.any_tags else None,
            with_findings=self.with_findings,
        )
