"""`evpn-df explain`."""

from pathlib import Path
from typing import Annotated

import typer

from evpn_df._cli import completion
from evpn_df._cli.filters import Detail
from evpn_df._cli.options import AsJson
from evpn_df._cli.questions import Subject, print_answer
from evpn_df._cli.text.segments import segment_document
from evpn_df._model.errors import InputError, quoted
from evpn_df._model.names import NO_NAMES, Names
from evpn_df._model.tags import parse_tags


def explain(
    esi: Annotated[
        str,
        typer.Argument(
            metavar="ESI",
            help="The segment: its ESI as any vendor prints it, the end of that, or its name.",
            autocompletion=completion.segments,
        ),
    ],
    rest: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[TAG] [FILE]...",
            help="One tag, then routers' `show` output and recordings. With no file, a running agent is asked.",
        ),
    ] = None,
    *,
    subject: Subject,
    detail: Detail = False,
    as_json: AsJson = False,
) -> None:
    """Explain why a segment, or one of its tags, has the DF that it has."""
    from evpn_df._analysis import explanation
    from evpn_df._cli.text.explain import explanation_lines

    tag, files = _tag_and_files(rest or [])
    situation = subject.situation(files, [esi], lambda names: explanation.past_for(_Meant(esi, names), tag))
    names = situation.names
    try:
        segment = names.whole_esi(esi)
    except InputError:
        segment = names.esi(esi, situation.esis())
    answer = explanation.explain(situation, segment, tag)
    if as_json:
        document = segment_document(answer.segment, names)
        print_answer(answer, names, segment=document, findings=answer.segment.findings)
    else:
        print("\n".join(explanation_lines(answer, tag is None, names, detail)))


class _Meant:
    """The segments that a text may turn out to mean, once all of them are known."""

    def __init__(self, text: str, names: Names) -> None:
        self._text, self._names = text, names
        self._answers: dict[object, bool] = {}

    def __contains__(self, esi: object) -> bool:
        if esi not in self._answers:
            try:
                self._answers[esi] = self._names.whole_esi(self._text) == esi
            except InputError:
                self._answers[esi] = self._ends_so(str(esi))
        return self._answers[esi]

    def _ends_so(self, esi: str) -> bool:
        try:
            return NO_NAMES.esi(self._text, [esi]) == esi
        except InputError:
            return False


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
