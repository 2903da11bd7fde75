"""When each finding of a replay came and went."""

from collections.abc import Iterable

from evpn_df._model.state import Finding
from evpn_df._model.text import printable
from evpn_df._report.content import Occurrence, Pes
from evpn_df._report.tag_lists import TagList, TagLists

MOST_CLEARED = 20_000

_Key = tuple[str, str, str, Pes, TagList | None]


def occurrence(finding: Finding, lists: TagLists) -> Occurrence:
    return Occurrence(
        kind=finding.kind,
        esi=finding.esi,
        message=printable(finding.message),
        pes=finding.pes,
        tags=lists.of(finding.tags) if finding.tags else None,
    )


class FindingLog:
    """Holds every finding that stands, and those most recently cleared."""

    def __init__(self, lists: TagLists) -> None:
        self._lists = lists
        self._standing: dict[str, dict[_Key, tuple[Occurrence, float]]] = {}
        """By ESI, each with the time since which it stands."""
        self._cleared: dict[_Key, Occurrence] = {}
        self.left_out = 0

    def update(self, esi: str, time: float, findings: Iterable[Finding], opening: bool) -> None:
        """Take note of all the findings that a segment has now."""
        before, now = self._standing.pop(esi, {}), {}
        for finding in findings:
            new = occurrence(finding, self._lists)
            key = (esi, new.kind, new.message, new.pes, new.tags)
            now[key] = before.pop(key) if key in before else (self._raise(key, new, time), time)
        if now:
            self._standing[esi] = now
        for key, (gone, since) in before.items():
            gone.cleared, gone.opening = time, opening
            gone.seconds += time - since
            # While a dump is read, each route rewords the finding: one of a kind is enough.
            self._remember((esi, gone.kind, "", (), None) if opening else key, gone)

    def _raise(self, key: _Key, new: Occurrence, time: float) -> Occurrence:
        if earlier := self._cleared.pop(key, None):
            earlier.cleared = None
            earlier.times += 1
            return earlier
        new.raised = time
        return new

    def _remember(self, key: _Key, gone: Occurrence) -> None:
        if earlier := self._cleared.pop(key, None):
            gone.raised = earlier.raised
            gone.seconds += earlier.seconds
        self._cleared[key] = gone
        if len(self._cleared) > MOST_CLEARED:
            del self._cleared[next(iter(self._cleared))]
            self.left_out += 1

    def occurrences(self) -> list[Occurrence]:
        standing = [each for segment in self._standing.values() for each, _ in segment.values()]
        return [*standing, *self._cleared.values()]
