"""`evpn-df explain`."""

from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import asdict

from evpn_df._cli.options import AsJson
from evpn_df._cli.questions import Subject
from evpn_df._cli.text.segments import segment_document
from evpn_df._cli.text.terminal import print_json
from evpn_df._model.errors import InputError, quoted
from evpn_df._model.esi import parse_esi
from evpn_df._model.tags import parse_tags


def explain(
    esi: Annotated[str, typer.Argument(metavar="ESI", help="The segment, as any vendor prints it.")],
    rest: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[TAG] [FILE]...",
            help="One tag, then recordings as for replay. With no recording, a running agent is asked.",
        ),
    ] = None,
    *,
    subject: Subject,
    as_json: AsJson = False,
) -> None:
    """Explain why a segment, or one of its tags, has the DF that it has."""
    from evpn_df._analysis import explanation
    from evpn_df._cli.text.explain import explanation_lines

    segment = parse_esi(esi)
    tag, files = _tag_and_files(rest or [])
    answer = explanation.explain(
        subject.situation(files, [segment], explanation.past_for(segment, tag)), segment, tag
    )
    if as_json:
        print_json(
            asdict(answer)
            | {"segment": segment_document(answer.segment), "findings": answer.segment.findings}
        )
    else:
        print("\n".join(explanation_lines(answer, whole_segment=tag is None)))


def _tag_and_files(words: list[str]) -> tuple[int | None, list[Path]]:
    """A first word of digits is the tag. A recording with such a name can be given as ./100."""
    if late := [word for word in words[1:] if word.isdigit() and not Path(word).exists()]:
        raise InputError(
            f"there is no file {quoted(late[0])}: if it is a tag, give only one, right after the ESI"
        )
    if not (words and words[0][:1].isdigit() and not words[0].strip("0123456789,-")):
        return None, list(map(Path, words))
    if not words[0].isdigit():
        if Path(words[0]).exists():
            return None, list(map(Path, words))
        raise InputError(f"{quoted(words[0])} is not one tag: give one, or none for the whole segment")
    return parse_tags(words[0]).lowest, list(map(Path, words[1:]))
