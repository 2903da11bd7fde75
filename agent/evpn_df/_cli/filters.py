"""The options that choose segments, on every command that lists them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, TypedDict

import typer

from evpn_df._cli import completion
from evpn_df._cli.option_groups import OptionGroup
from evpn_df._cli.options import read
from evpn_df._election.selection import SegmentFilter
from evpn_df._election.summary import Segment
from evpn_df._model.names import NO_NAMES, Names
from evpn_df._model.state import SegmentState
from evpn_df._model.tags import TagSet, parse_tags

Detail = Annotated[bool, typer.Option("--detail", help="Print every line, with nothing grouped or left out.")]

_Esis = Annotated[
    list[str] | None,
    typer.Option(
        "--esi",
        metavar="ESI",
        help="Only this segment: its ESI, the end of that, or its name. May be repeated.",
        autocompletion=completion.segments,
    ),
]
_Pes = Annotated[
    list[str] | None,
    typer.Option(
        "--pe",
        metavar="PE",
        help="Only the segments of this PE, by address or name. May be repeated.",
        autocompletion=completion.pes,
    ),
]
_Patterns = Annotated[
    list[str] | None,
    typer.Option(
        "--name",
        metavar="PATTERN",
        help="Only segments with such a name, as in 'rack1-*'. May be repeated.",
        autocompletion=completion.segment_names,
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

    def check(self) -> None:
        """Refuse at once what is wrong whatever the segments."""
        SegmentFilter.of(NO_NAMES, (), patterns=self.patterns or (), tags=TagSet.parse(self.tags))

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


class FilterArguments(TypedDict):
    esis: list[str]
    tags: str
    pes: list[str]
    names: list[str]
    with_findings: bool


@dataclass(frozen=True)
class LiveFilter(OptionGroup):
    """An agent also narrows each segment to the tags that were asked for."""

    options: FilterOptions
    tags: Annotated[
        str, typer.Option("--tags", metavar="TAGS", help="The same as --tag.", show_default=False)
    ] = ""

    def arguments(self, more_esis: Iterable[str] = ()) -> FilterArguments:
        """For the client. The agent looks the names up."""
        options = self.options
        tags = options.tags, read("--tags", self.tags or None, parse_tags)
        return FilterArguments(
            esis=[*more_esis, *(options.esis or ())],
            tags=",".join(str(each) for each in tags if each),
            pes=options.pes or [],
            names=options.patterns or [],
            with_findings=options.with_findings,
        )
