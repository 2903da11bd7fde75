"""A replay narrowed to some segments. Which ones pass is known only at its end, so the changes wait in a file."""

import struct
import tempfile
from collections.abc import Iterable, Iterator

import msgspec
from msgspec.structs import replace

from evpn_df._api.change_summary import ChangeSummary
from evpn_df._cli.filters import FilterOptions
from evpn_df._election.summary import Election, SegmentSummary
from evpn_df._model.names import Names

_LENGTH = struct.Struct("Q")
_GONE = SegmentSummary(
    esi="",
    algorithm="",
    capabilities=(),
    candidates=(),
    elections=(),
    signals=(),
    tag_source="",
    predicted=True,
    stale=False,
    findings=(),
)


class ReplayFilter:
    """A segment passes with every PE and finding that it ever had, other than while it was loading."""

    def __init__(self, options: FilterOptions) -> None:
        self._options = options
        self._held = tempfile.TemporaryFile()  # noqa: SIM115
        self._pasts: dict[str, SegmentSummary] = {}

    def hold(self, changes: list[ChangeSummary]) -> None:
        encoded = msgspec.msgpack.encode(changes)
        self._held.write(_LENGTH.pack(len(encoded)) + encoded)
        for change in changes:
            past = self._pasts.get(change.esi, _GONE)
            self._pasts[change.esi] = replace(
                past,
                esi=change.esi,
                candidates=tuple({*past.candidates, *change.candidates}),
                findings=past.findings or (() if change.loading else change.findings),
                # When a segment goes, its last change moves all of its tags.
                elections=tuple(Election(None, None, each.tags) for each in change.moves),
            )

    def chosen(self, final: Iterable[SegmentSummary], names: Names) -> set[str]:
        ever = dict(self._pasts)
        for each in final:
            past = ever.get(each.esi, _GONE)
            ever[each.esi] = replace(
                each, candidates=past.candidates + each.candidates, findings=past.findings + each.findings
            )
        wanted = self._options.resolved(names, ever.values())
        return {esi for esi, each in ever.items() if wanted.passes(each, names)}

    def release(self, chosen: set[str]) -> Iterator[list[ChangeSummary]]:
        with self._held as held:
            held.seek(0)
            while head := held.read(_LENGTH.size):
                changes = msgspec.msgpack.decode(held.read(*_LENGTH.unpack(head)), type=list[ChangeSummary])
                yield [each for each in changes if each.esi in chosen]
