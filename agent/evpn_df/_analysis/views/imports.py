"""A segment's A-D routes as a PE would import them: by sender, next hop and route target."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from evpn_df._analysis.situation import identities
from evpn_df._analysis.views.deliveries import Table
from evpn_df._election import core
from evpn_df._election.layout import unpack
from evpn_df._election.rules import Rules
from evpn_df._engine.holdings import Sender, owner
from evpn_df._model.address import Address
from evpn_df._model.checkpoint import SegmentRecord
from evpn_df._model.routes import PER_ES, AdPath
from evpn_df._model.services import Circuit, ServiceMap
from evpn_df._model.state import SegmentState
from evpn_df._model.tags import TagSet
from evpn_df._model.vpn import RouteTarget, rd_address


class Copy(NamedTuple):
    """Some A-D routes of one PE that are alike for its peers."""

    table: Table
    next_hop: Address
    per_es: bool
    imported: bool


class Foreign(NamedTuple):
    """The tags for which a PE's A-D routes lack the service's route target, and one example."""

    tags: TagSet
    sent: tuple[RouteTarget, ...]
    wanted: RouteTarget
    per_es: bool


class _Sort(NamedTuple):
    """All that matters of a route while its route targets are in order."""

    sender: Sender
    per_es_targets: tuple[RouteTarget, ...] | None
    is_odd: bool
    """An A-D per EVI route that fits no service, or lacks its service's route target."""


class Sorts(dict[AdPath, _Sort]):
    """Segments share their routes' paths, so each is looked at once."""

    def __init__(self, services: ServiceMap) -> None:
        self._services = services

    def circuit(self, path: AdPath) -> Circuit | None:
        return self._services.circuit(self.tag(path))

    def tag(self, path: AdPath) -> int:
        return (
            self._services.resolve(path.rd, path.ethernet_tag, path.label, path.attributes.route_targets) or 0
        )

    def __missing__(self, path: AdPath) -> _Sort:
        sender, targets = (path.attributes.next_hop, rd_address(path.rd)), path.attributes.route_targets
        if path.ethernet_tag == PER_ES:
            self[path] = _Sort(sender, targets, False)
        else:
            circuit = self.circuit(path)
            self[path] = _Sort(sender, None, not circuit or circuit.route_target not in (None, *targets))
        return self[path]


class Imports:
    def __init__(self, rules: Rules, sorts: Sorts, state: SegmentState, record: SegmentRecord) -> None:
        self._services, self._sorts, self._record = rules.services, sorts, record
        self._tags = state.result.tags
        self._wanted = frozenset(rules.services.route_targets(unpack(self._tags), True))
        self.copies: dict[Address, set[Copy]] = defaultdict(set)
        self.foreign: dict[Address, Foreign] = {}
        known = identities(record, rules.config)
        by_pe: dict[Address, list[tuple[Table, _Sort]]] = defaultdict(list)
        self._senders: dict[Address, set[Sender]] = defaultdict(set)
        for group in record.ad_routes:
            for sort in set(map(sorts.__getitem__, group.paths)):
                if pe := owner(sort.sender, known):
                    by_pe[pe].append(((group.source, group.peer), sort))
                    self._senders[pe].add(sort.sender)
        for pe, held in by_pe.items():
            per_es = {target for _, sort in held for target in sort.per_es_targets or ()}
            odd = self._wanted and (any(sort.is_odd for _, sort in held) or not per_es >= self._wanted)
            is_local = state.local and state.local.address == pe
            if odd and not is_local and (foreign := self._foreign(path for _, path in self._paths(pe))):
                self.foreign[pe] = foreign
            if pe in self.foreign and self._all_have_targets:
                self.copies[pe] = {self._copy(table, path) for table, path in self._paths(pe)}
            else:
                self.copies[pe] = {
                    Copy(table, sort.sender[0], sort.per_es_targets is not None, True) for table, sort in held
                }

    def _paths(self, pe: Address) -> Iterator[tuple[Table, AdPath]]:
        senders = self._senders[pe]
        for group in self._record.ad_routes:
            table = group.source, group.peer
            yield from ((table, path) for path in group.paths if self._sorts[path].sender in senders)

    def _copy(self, table: Table, path: AdPath) -> Copy:
        imported = not self._wanted.isdisjoint(path.attributes.route_targets)
        return Copy(table, path.attributes.next_hop, path.ethernet_tag == PER_ES, imported)

    def undelivered(self, pe: Address, is_delivered: Callable[[Table], bool]) -> tuple[set[int], set[Table]]:
        """The circuits for which a PE's routes are only in other tables than those, and these tables.

        Without its A-D per ES route it has none.
        """
        tables = {each.table for each in self.copies.get(pe, ())}
        delivered = set(filter(is_delivered, tables))
        paths: dict[bool, set[AdPath]] = {True: set(), False: set()}
        for group in self._record.ad_routes:
            if (table := (group.source, group.peer)) in tables:
                paths[table in delivered].update(group.paths)
        missing = [
            each for each in paths[False] - paths[True] if self._sorts[each].sender in self._senders[pe]
        ]
        if not missing:
            return set(), set()
        tags: dict[bool, set[int]] = {True: set(), False: set()}
        for table, path in self._paths(pe):
            tags[table in delivered].add(PER_ES if path.ethernet_tag == PER_ES else self._sorts.tag(path))
        lost = tags[False] - tags[True]
        return (tags[False] | tags[True] if PER_ES in lost else lost) - {0, PER_ES}, tables - delivered

    @cached_property
    def _all_have_targets(self) -> bool:
        return all(each and each.route_target for each in map(self._services.circuit, unpack(self._tags)))

    def _foreign(self, paths: Iterable[AdPath]) -> Foreign | None:
        right: dict[int, RouteTarget] = {}
        wrong: dict[int, tuple[RouteTarget, ...]] = {}
        strays: tuple[RouteTarget, ...] = ()
        per_es: set[RouteTarget] = set()
        for path in (each for each in paths if each.attributes.route_targets):
            targets = path.attributes.route_targets
            if path.ethernet_tag == PER_ES:
                per_es.update(targets)
                continue
            circuit = self._sorts.circuit(path)
            if not circuit:
                strays = targets
            elif circuit.route_target in targets and circuit.route_target:
                right[circuit.tag] = circuit.route_target
            elif circuit.route_target:
                wrong[circuit.tag] = targets
        if strays and not right and not wrong and self._all_have_targets:
            wrong = dict.fromkeys(unpack(self._tags), strays)
        lacking = {tag: targets for tag, targets in wrong.items() if tag not in right}
        on_segment = {
            tag: tuple(sorted(per_es)) for tag, target in right.items() if per_es and target not in per_es
        }
        tags = self._services.whole_circuits(TagSet.of(lacking.keys() | on_segment.keys()))
        if not (text := core.text(self._tags, core.within(self._tags, tags.packed()))):
            return None
        first = min(lacking or on_segment)
        circuit = self._services.circuit(first)
        assert circuit and circuit.route_target
        return Foreign(TagSet.parse(text), (lacking or on_segment)[first], circuit.route_target, not lacking)
