"""A report's tag lists, each held once and all within a budget."""

from weakref import WeakValueDictionary

from evpn_df._model.tags import abridged, count_tags

MOST_CHARACTERS = 12_000_000
"""Under HRW, 4,094 tags take about 19,000 characters a segment, and shrink to half in the file."""


class TagList:
    """A list that did not fit ends in "...", and still has its full count."""

    __slots__ = ("__weakref__", "count", "text")

    def __init__(self, text: str, count: int) -> None:
        self.text = text
        self.count = count


class TagLists:
    def __init__(self, budget: int) -> None:
        self.budget = budget
        self._known: WeakValueDictionary[str, TagList] = WeakValueDictionary()
        self._characters = 0

    def of(self, tags: str) -> TagList:
        if known := self._known.get(tags):
            return known
        count = count_tags(tags)
        key = text = tags
        if self._characters + len(tags) > self.budget and (text := abridged(tags)) != tags:
            key = f"{text} {count}"
        else:
            self._characters += len(tags)
        return self._known.setdefault(key, TagList(text, count))

    def recount(self) -> None:
        """Give the room of the lists that are no longer in use back to the budget."""
        self._characters = sum(map(len, self._known))
