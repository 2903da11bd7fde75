"""The nftables objects that are wanted, those that are installed, and the transaction between the two."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Literal, NamedTuple

from evpn_df._service.linux.kernel.nftables import Count

_TAG_SET = "typeof vlan id; flags timeout; gc-interval 1d"
"""Nothing in it times out. The flag makes it a hash table: the kernel's bitmap takes six times as long to fill."""


class Key(NamedTuple):
    kind: Literal["table", "counter", "set", "map", "tags", "chain", "element"]
    """`tags` is a set of VLAN IDs that never changes."""
    table: str
    name: str = ""
    element: str = ""


class Chain(NamedTuple):
    rules: tuple[str, ...]
    hook: str = ""


Definition = str | bytes | Chain
"""A declaration, a map element's value, the packed IDs of `tags`, or a chain."""
Part = dict[Key, Definition]


class Edit(NamedTuple):
    key: Key
    old: Definition | None
    new: Definition | None


class Ruleset:
    """Several owners may want one object, which then has one definition."""

    def __init__(self) -> None:
        self.installed: Part = {}
        self._wanted: Part = {}
        self._users: Counter[Key] = Counter()
        self._parts: dict[Hashable, Part] = {}
        self._spares: dict[Hashable, Part] = {}
        self._touched: dict[Key, None] = {}
        self._loaded: set[Key] = set()

    def put(self, owner: Hashable, part: Part) -> None:
        """Replace all that one owner wants."""
        old = self._parts.pop(owner, {})
        if part:
            self._parts[owner] = part
        for key, definition in part.items():
            if key not in old:
                self.want(key, definition)
            elif old[key] != definition:
                self._wanted[key], self._touched[key] = definition, None
        for key in old.keys() - part.keys():
            self.release(key)

    def want(self, key: Key, definition: Definition = "") -> None:
        self._users[key] += 1
        self._wanted[key], self._touched[key] = definition, None

    def release(self, key: Key) -> None:
        self._users[key] -= 1
        if not self._users[key]:
            del self._users[key], self._wanted[key]
            # An unused set of tags does no harm, and removing it would hold a failover up.
            if key.kind != "tags":
                self._touched[key] = None

    def keep_spare(self, owner: Hashable, tag_sets: Part) -> None:
        """Sets of tags to have at hand, since loading one takes far longer than pointing a rule at it."""
        self._spares[owner] = tag_sets
        if not tag_sets:
            del self._spares[owner]

    def start_over(self) -> None:
        self.installed, self._loaded, self._touched = {}, set(), dict.fromkeys(self._wanted)

    def take_edits(self) -> list[Edit]:
        """What is due now. It counts as installed from here on, until `start_over`."""
        touched, self._touched = self._touched, {}
        return self._taken(Edit(key, self.installed.get(key), self._wanted.get(key)) for key in touched)

    def take_chore(self) -> list[Edit]:
        """One short step towards having exactly the sets of tags that are in use or spare."""
        spare = {key: tags for part in self._spares.values() for key, tags in part.items()}
        for key, tags in spare.items():
            if key not in self.installed:
                return self._taken([Edit(key, None, tags)])
        unused = [key for key in self._loaded if key not in spare and key not in self._wanted]
        return self._taken([Edit(key, self.installed[key], None) for key in unused[:4]])

    def _taken(self, edits: Iterable[Edit]) -> list[Edit]:
        due = [each for each in edits if each.old != each.new]
        for key, _, new in due:
            if new is None:
                del self.installed[key]
            else:
                self.installed[key] = new
            if key.kind == "tags":
                (self._loaded.discard if new is None else self._loaded.add)(key)
        return due


def transaction(edits: list[Edit], doomed: Collection[str] = (), counts: Mapping[str, Count] = {}) -> str:
    """The commands, with whatever is referred to made first and removed last.

    They begin by deleting the `doomed` tables. New counters start from `counts`.
    """
    tables, made, emptied, rules, removed_chains, removed = [], [], [], [], [], []
    arrivals, departures = defaultdict(list), defaultdict(list)
    for (kind, table, name, element), old, new in edits:
        place = f"{table} {name}"
        if kind == "element":
            if old is not None:
                departures[place].append(element)
            if new is not None:
                arrivals[place].append(f"{element} : {new!s}" if new else element)
        elif kind == "chain":
            if old is not None:
                emptied.append(f"flush chain {place}")
            if isinstance(new, Chain):
                if old is None:
                    made.append(
                        f"add chain {place}" + f" {{ type filter hook {new.hook}; }}" * bool(new.hook)
                    )
                rules += [f"add rule {place} {rule}" for rule in new.rules]
            else:
                removed_chains.append(f"delete chain {place}")
        elif new is None:
            removed.append(f"delete {'set' if kind == 'tags' else kind} {place}")
        elif isinstance(new, bytes):
            listed = ", ".join(map(str, array("I", new)))
            made.append(f"add set {place} {{ {_TAG_SET}; elements = {{ {listed} }}; }}")
        elif kind == "counter":
            packets, octets = counts.get(name, Count())
            made.append(f"add counter {place} {{ packets {packets} bytes {octets}; }}")
        elif kind == "table":
            tables.append(f"add table {table} {{ {new}; }}")
        else:
            made.append(f"add {kind} {place} {{ {new}; }}")
    commands = (
        *(f"delete table {table}" for table in doomed),
        *tables,
        *made,
        *emptied,
        *(f"delete element {place} {{ {', '.join(each)} }}" for place, each in departures.items()),
        *rules,
        *(f"add element {place} {{ {', '.join(each)} }}" for place, each in arrivals.items()),
        *removed_chains,
        *removed,
    )
    return "".join(f"{each}\n" for each in commands)
