"""The A-D per EVI routes that a PE has for a list of tags."""

from bisect import bisect_left
from collections.abc import Iterator
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

from evpn_df._model.config.election import Local
from evpn_df._model.routes import PER_ES
from evpn_df._model.services import ServiceMap, ServiceType
from evpn_df._model.tags import TagSet
from evpn_df._model.vpn import Rd, RouteTarget


class EviRoute(NamedTuple):
    """What is fixed about a local A-D per EVI route. `position` is that of its tag in the segment's result."""

    position: int
    rd: Rd
    ethernet_tag: int
    label: int
    route_targets: tuple[RouteTarget, ...]


class EviRoutes:
    """They are spelled out only to be sent: each of many segments may have its own thousands."""

    __slots__ = ("__weakref__", "_identifier", "_services", "_tags", "_vxlan", "_with_i_sids")

    def __init__(self, tags: bytes, services: ServiceMap, local: Local, ac_df: bool) -> None:
        self._tags, self._services = tags, services
        self._identifier, self._vxlan = local.identifier, local.encapsulation == "vxlan"
        # PBB-EVPN has no A-D routes of its own (RFC 7623), but AC-DF cannot do without them.
        self._with_i_sids = ac_df and services.has_i_sids

    def _frame(self) -> tuple[object, ...]:
        return self._tags, self._identifier, self._vxlan, self._with_i_sids

    def __hash__(self) -> int:
        return hash(self._frame())

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, EviRoutes)
            and self._frame() == other._frame()
            and self._services.agrees_with(other._services, self._numbers)
        )

    @property
    def _numbers(self) -> memoryview:
        return memoryview(self._tags).cast("I")

    def route_targets(self) -> tuple[RouteTarget, ...]:
        """Of all the routes, each once."""
        return self._services.route_targets(self._numbers, self._with_i_sids)

    def spelled_out(self, selector: bytes | None = None) -> tuple[EviRoute, ...]:
        """In the order of the tags: all, or those whose tag is selected."""
        return _every_route(self) if selector is None else tuple(self._selected(selector))

    def _selected(self, selector: bytes) -> Iterator[EviRoute]:
        tags, unnamed = self._numbers, Rd(f"{self._identifier}:0")
        bundles: set[int] = set()
        for position, tag in compress(enumerate(tags), selector):
            circuit = self._services.circuit(tag)
            if circuit is None:
                if tag != PER_ES:
                    yield EviRoute(position, unnamed, tag, 0, ())
                continue
            if circuit.service.type is ServiceType.VLAN_BUNDLE:
                if circuit.tag in bundles:
                    continue
                bundles.add(circuit.tag)
                if position != _first_position(tags, circuit.service.tags):
                    continue
            if self._with_i_sids or circuit.service.type is not ServiceType.I_SID:
                yield EviRoute(position, *circuit.route(self._identifier, self._vxlan))


@lru_cache(maxsize=8)
def _every_route(routes: EviRoutes) -> tuple[EviRoute, ...]:
    return tuple(routes._selected(b"\1" * len(routes._numbers)))


def _first_position(tags: memoryview, wanted: TagSet) -> int | None:
    for first, last in wanted.ranges:
        if (position := bisect_left(tags, first)) < len(tags) and tags[position] <= last:
            return position
    return None
