"""A segment's A-D routes as a PE would import them: by sender, next hop and route target."""

from collections import defaultdict
from collections.abc import Iterable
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


class Imports:
    def __init__(self, rules: Rules, state: SegmentState, record: SegmentRecord) -> None:
        self._services = services = rules.services
        self._tags = state.result.tags
        self._wanted = frozenset(services.route_targets(unpack(self._tags), True))
        self.copies: dict[Address, set[Copy]] = defaultdict(set)
        self.foreign: dict[Address, Foreign] = {}
        known = identities(record, rules.config)
        owners: dict[Sender, Address | None] = {}
        by_pe: dict[Address, list[tuple[Table, AdPath]]] = defaultdict(list)
        for group in record.ad_routes:
            for path in group.paths:
                sender = path.attributes.next_hop, rd_address(path.rd)
                if sender not in owners:
                    owners[sender] = owner(sender, known)
                if pe := owners[sender]:
                    by_pe[pe].append(((group.source, group.peer), path))
        own = state.local and state.local.address
        for pe, held in by_pe.items():
            foreign = self._foreign([path for _, path in held]) if self._wanted and pe != own else None
            if foreign:
                self.foreign[pe] = foreign
            for table, path in held:
                imported = (
                    not foreign
                    or not self._wanted.isdisjoint(path.attributes.route_targets)
                    or not self._all_have_targets
                )
                self.copies[pe].add(
                    Copy(table, path.attributes.next_hop, path.ethernet_tag == PER_ES, imported)
                )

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
            circuit = self._services.circuit(
                self._services.resolve(path.rd, path.ethernet_tag, path.label, targets) or 0
            )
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
