"""`evpn-df generate`."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from evpn_df._cli.options import read
from evpn_df._election.core import MAX_PES
from evpn_df._model.df_election import parse_algorithm
from evpn_df._model.errors import InputError, quoted
from evpn_df._model.routes import PER_ES
from evpn_df._model.tags import TagSet, check_electable, parse_tags


def generate(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A new file, or - for standard output.")],
    format_name: Annotated[
        str | None,
        typer.Option("--format", metavar="pcap|bmp|mrt|jsonl", help="The default is the file's extension."),
    ] = None,
    segments: Annotated[int, typer.Option(metavar="N", min=1, max=1_000_000, help="Segments in all.")] = 8,
    pes: Annotated[int, typer.Option(metavar="N", min=1, max=MAX_PES, help="PEs on each segment.")] = 2,
    racks: Annotated[
        int, typer.Option(metavar="N", min=1, max=2000, help="Groups of PEs, which share out the segments.")
    ] = 1,
    tags: Annotated[str, typer.Option("--tags", metavar="TAGS", help="Every segment's tags.")] = "1-10",
    algorithm: Annotated[str, typer.Option(metavar="ALG", help="What every PE signals.")] = "hrw",
    ac_df: Annotated[bool, typer.Option("--ac-df", help="Signal AC-DF.")] = False,
    faults: Annotated[
        int,
        typer.Option(
            metavar="N", min=0, help="Circuit, link and PE failures. All but the last are repaired."
        ),
    ] = 0,
    other_routes: Annotated[
        int,
        typer.Option(
            metavar="PERCENT",
            min=0,
            max=99,
            help="The table's share of MAC/IP, prefix and unicast routes. A reflector has about 95.",
        ),
    ] = 0,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same file.")] = 0,
) -> None:
    """Write a synthetic fabric's routes as a recording."""
    from evpn_df._replay.synthetic import Fabric
    from evpn_df._replay.writers import WRITERS

    name = (format_name or file.suffix.removeprefix(".")).lower()
    if name not in WRITERS:
        given = f"--format: {quoted(name)} is unknown" if format_name else f"{file}: give --format"
        raise InputError(f"{given}: expected one of {', '.join(WRITERS)}")
    fabric = Fabric(
        segments=segments,
        pes=pes,
        racks=racks,
        tags=read("--tags", tags, _route_tags),
        algorithm=read("--algorithm", algorithm, parse_algorithm),
        ac_df=ac_df,
        faults=faults,
        seed=seed,
        other_routes=other_routes,
    )
    parts = WRITERS[name](fabric.history())
    if file == Path("-"):
        sys.stdout.buffer.writelines(parts)
    else:
        _create(file, parts)


def _route_tags(text: str) -> TagSet:
    tags = check_electable(parse_tags(text))
    if PER_ES in tags:
        raise InputError(f"{PER_ES} marks an A-D per ES route, so no A-D per EVI route can carry it")
    return tags


def _create(path: Path, parts: Iterable[bytes]) -> None:
    """A recording of a real incident may have this name, so nothing is overwritten."""
    try:
        with path.open("xb") as file:
            try:
                file.writelines(parts)
                file.flush()
            except BaseException:
                path.unlink()
                raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
