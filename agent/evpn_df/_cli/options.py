"""The options that several commands share, and how their values are read."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar, overload

import typer

from evpn_df._model.errors import InputError
from evpn_df._model.tags import TagSet, check_electable, parse_tags

_T = TypeVar("_T")

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
ConfigFile = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="The configuration, in TOML.")
]
DefaultTags = Annotated[
    str | None,
    typer.Option(
        "--tags", metavar="TAGS", help="The tags of segments that have none configured, such as 1-100,200."
    ),
]
ReportFile = Annotated[
    Path | None,
    typer.Option("--report", metavar="FILE.html", help="Also write a self-contained page with timelines."),
]
FailOnFindings = Annotated[
    bool, typer.Option("--fail-on-findings", help="Exit with status 1 if there is a finding.")
]


@overload
def read(option: str, text: str, parse: Callable[[str], _T]) -> _T: ...
@overload
def read(option: str, text: str | None, parse: Callable[[str], _T]) -> _T | None: ...
def read(option: str, text: str | None, parse: Callable[[str], _T]) -> _T | None:
    """Parse a value, and name its option in any error."""
    try:
        return None if text is None else parse(text)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def read_tags(text: str | None) -> TagSet | None:
    """The value of `--tags`, as tags to elect."""
    return read("--tags", text, lambda given: check_electable(parse_tags(given)))
