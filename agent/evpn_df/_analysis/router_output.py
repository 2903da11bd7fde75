"""A router's own election result, from a file of what its command line printed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec import Struct

from evpn_df._feeds.gnmi.srlinux_segment import evis_in, verdicts_in
from evpn_df._model.address import Address, parse_address
from evpn_df._model.errors import InputError
from evpn_df._model.esi import parse_any_esi
from evpn_df._model.events import Claim, Verdict
from evpn_df._model.text import read_text

_ACCEPTED = "expected FRR's `show evpn es detail json`, or SR Linux's ethernet-segment state as JSON"


class RouterOutput(NamedTuple):
    path: Path
    pe: Address | None
    """The router that printed it. FRR's output does not say."""


class _FrrSegment(Struct, rename="camel"):
    esi: str
    flags: frozenset[str] = frozenset()
    mac_count: int | None = None
    df_delay_timer: object = None


def parse_router_output(text: str) -> RouterOutput:
    """Read PE=FILE or FILE."""
    pe, equals, path = text.partition("=")
    if not equals or Path(text).exists():
        return RouterOutput(Path(text), None)
    return RouterOutput(Path(path).expanduser(), parse_address(pe))


def read_verdicts(outputs: Sequence[RouterOutput], local: Address | None) -> dict[str, list[Verdict]]:
    """By file. One SR Linux file may hold the EVIs that the segments in another need."""
    documents = [_decoded(each.path) for each in outputs]
    evis: dict[tuple[str, int], int] = {}
    found: dict[str, list[Verdict]] = {}
    with_evis = set()
    for output, document in zip(outputs, documents, strict=True):
        with _naming(output.path):
            if not _is_frr(document) and (known := evis_in(document)):
                evis.update(known)
                with_evis.add(output)
    for output, document in zip(outputs, documents, strict=True):
        with _naming(output.path):
            if _is_frr(document):
                verdicts = list(_frr_verdicts(document, output.pe or local))
            elif not (verdicts := verdicts_in(document, evis)) and output not in with_evis:
                raise InputError(f"it holds no Ethernet Segment: {_ACCEPTED}")
            found.setdefault(str(output.path), []).extend(verdicts)
    return found


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, msgspec.ValidationError) as error:
        raise InputError(f"{path}: {error}") from None


def _decoded(path: Path) -> object:
    text = read_text(path)
    try:
        return msgspec.json.decode(text)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: {error}: {_ACCEPTED}") from None


def _is_frr(document: object) -> bool:
    return isinstance(document, list) and any(isinstance(each, dict) and "flags" in each for each in document)


def _frr_verdicts(document: object, pe: Address | None) -> Iterator[Verdict]:
    if pe is None:
        raise InputError("FRR's output does not say which PE it is from: give it as --verdict PE=FILE")
    for segment in msgspec.convert(document, list[_FrrSegment]):
        flags = segment.flags
        if "local" not in flags:
            continue
        if segment.mac_count is None:
            raise InputError("it lacks the link states: use `show evpn es detail json`, with `detail`")
        # In these states zebra sets or clears nonDF without an election.
        unelected = "bypass" in flags or "readyForBgp" not in flags or segment.df_delay_timer is not None
        if "operUp" in flags and unelected:
            yield Verdict(parse_any_esi(segment.esi), ())
        else:
            yield Verdict(
                parse_any_esi(segment.esi), (Claim(pe, "operUp" in flags and "nonDF" not in flags),)
            )
