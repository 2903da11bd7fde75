"""The routes that the local PE advertises, and the announcements and withdrawals between two states."""

from weakref import WeakValueDictionary

from evpn_df._election import core
from evpn_df._election.results import bdf_selector, df_selector
from evpn_df._engine.local import LocalPe
from evpn_df._model.address import Address
from evpn_df._model.attributes import TUNNEL_VXLAN, Attributes, EsiLabel, Layer2
from evpn_df._model.config.election import Local
from evpn_df._model.esi import esi_octets
from evpn_df._model.evi_routes import EviRoute, EviRoutes
from evpn_df._model.routes import NO_PEER, PER_ES, AdRoute, EsRoute, Route
from evpn_df._model.services import ServiceMap, mpls_field
from evpn_df._model.state import Advertised, EviFlag, FsmState, Result, SegmentState
from evpn_df._model.vpn import Rd, RouteTarget

Transport = tuple[Address, int | None]
"""The next hop and the tunnel type."""

_TARGETS_PER_ROUTE = 400
"""What fits a 4,096-octet UPDATE. More go on further A-D per ES routes (RFC 7432 §8.2)."""

_LAYER2 = {
    EviFlag.NEITHER: Layer2(),
    EviFlag.BACKUP: Layer2(backup=True),
    EviFlag.PRIMARY: Layer2(primary=True),
}


_plans: WeakValueDictionary[tuple[object, ...], "_Plan"] = WeakValueDictionary()


class _Plan(EviRoutes):
    """What is fixed about a segment's A-D routes. Segments with equal tags share it for as long as one has it."""

    __slots__ = ("targets_per_es",)

    def __init__(self, tags: bytes, services: ServiceMap, local: Local, ac_df: bool) -> None:
        super().__init__(tags, services, local, ac_df)
        targets = self.route_targets()
        starts = range(0, max(len(targets), 1), _TARGETS_PER_ROUTE)
        self.targets_per_es = tuple(targets[start : start + _TARGETS_PER_ROUTE] for start in starts)


def _plan(*key: *tuple[bytes, ServiceMap, Local, bool]) -> _Plan:
    return _plans.get(key) or _plans.setdefault(key, _Plan(*key))


def decide(pe: LocalPe, services: ServiceMap, result: Result, port_mode: bool) -> Advertised | None:
    """What the local PE advertises, given the result that it forwards by and whether port mode is in force."""
    if pe.memory.state is FsmState.INIT:
        return None
    local, config = pe.identity, pe.config
    next_hop = local.next_hop or local.address
    tunnel = TUNNEL_VXLAN if local.encapsulation == "vxlan" else None
    es_attributes = Attributes(
        next_hop,
        df_election=pe.candidate().df_election,
        carving_time=pe.memory.carving_time if config.fast_recovery else None,
        es_import=esi_octets(config.esi)[1:7],
        tunnel_type=tunnel,
    )
    roles = _roles(pe, result)
    # A port without tags is a layer 3 port, which has no EVIs.
    layer3 = config.port_active and not pe.has_tags
    plan = _plan(b"" if layer3 else result.tags, services, local, config.ac_df)
    esi_label = EsiLabel(config.single_active, mpls_field(config.esi_label))
    # RFC 9786: in port mode the role is also on the A-D per ES route, where it overrides those per EVI.
    port_role = _LAYER2[EviFlag(roles[0])] if port_mode else None
    per_es = tuple(
        AdRoute(
            NO_PEER,
            config.esi,
            Rd(f"{local.identifier}:{number}"),
            PER_ES,
            0,
            Attributes(next_hop, targets, esi_label=esi_label, layer2=port_role, tunnel_type=tunnel),
        )
        for number, targets in enumerate(plan.targets_per_es)
    )
    if pe.memory.down_tags:
        roles = core.where(core.within(result.tags, pe.memory.down_tags.packed()), bytes(len(roles)), roles)
    es_route = EsRoute(NO_PEER, config.esi, Rd(f"{local.identifier}:0"), local.address, es_attributes)
    return Advertised(es_route, per_es, plan, roles)


def _roles(pe: LocalPe, result: Result) -> bytes:
    """An `EviFlag` per tag. RFC 8214 §3.1: all-active PEs all set P; a single-active DF sets P and its backup B."""
    neither, backup, primary = (bytes((flag,)) * len(result.df) for flag in _LAYER2)
    if not pe.config.single_active:
        return primary
    if pe.memory.state is FsmState.DF_WAIT:
        return neither
    address = pe.identity.address
    return core.where(
        df_selector(result, address), primary, core.where(bdf_selector(result, address), backup, neither)
    )


def advertised(state: SegmentState | None) -> Advertised | None:
    return state.local.advertised if state and state.local else None


def route_changes(before: Advertised | None, after: Advertised | None) -> list[Route]:
    """What to send a peer that has `before`, so that it has `after`. A withdrawal has no attributes.

    A-D routes are announced before the ES route, so that AC-DF never sees the PE without them. Withdrawals
    start with the ES route and the A-D per ES routes, which move the DF and all traffic at once.
    """
    if before == after:
        return []
    old, new = ({_key(route): route for route in _per_es(each)} for each in (before, after))
    gone, come = evi_changes(before, after)
    routes = [_withdrawal(route) for key, route in old.items() if key not in new]
    if before:
        routes += (_ad_route(before, route, None) for route in reversed(gone))
    if after:
        transport = transport_of(after)
        routes += (
            _ad_route(
                after, route, evi_attributes(transport, route.route_targets, after.flags[route.position])
            )
            for route in come
        )
    return routes + [route for key, route in reversed(new.items()) if old.get(key) != route]


def evi_changes(before: Advertised | None, after: Advertised | None) -> tuple[list[EviRoute], list[EviRoute]]:
    """The A-D per EVI routes of `before` to withdraw, and those of `after` to announce."""
    if not (before and after):
        return _per_evi(before), _per_evi(after)
    if _frame(before) == _frame(after):
        changed = (
            after.per_evi.spelled_out(core.differing(before.flags, after.flags)) if after.per_evi else ()
        )
        gone = [route for route in changed if not after.flags[route.position]]
        return gone, [route for route in changed if after.flags[route.position]]
    old = {(route.rd, route.ethernet_tag): route for route in _per_evi(before)}
    moved = transport_of(before) != transport_of(after)
    come = [
        route
        for route in _per_evi(after)
        if (was := old.pop((route.rd, route.ethernet_tag), None)) is None
        or moved
        or (was.label, was.route_targets) != (route.label, route.route_targets)
        or before.flags[was.position] != after.flags[route.position]
    ]
    return list(old.values()), come


def _frame(routes: Advertised) -> tuple[object, ...]:
    """All that shapes the A-D per EVI routes, apart from the flags. A bundle may gain a tag and keep its route."""
    return routes.per_evi, len(routes.flags), transport_of(routes)


def transport_of(routes: Advertised) -> Transport:
    attributes = routes.es_route.attributes
    assert attributes is not None
    return attributes.next_hop, attributes.tunnel_type


def evi_attributes(transport: Transport, targets: tuple[RouteTarget, ...], flag: int) -> Attributes:
    return Attributes(transport[0], targets, layer2=_LAYER2[EviFlag(flag)], tunnel_type=transport[1])


def _per_es(routes: Advertised | None) -> tuple[Route, ...]:
    return (routes.es_route, *routes.per_es) if routes else ()


def _per_evi(routes: Advertised | None) -> list[EviRoute]:
    if not (routes and routes.per_evi):
        return []
    mostly_absent = 4 * routes.flags.count(0) > 3 * len(routes.flags)
    every = routes.per_evi.spelled_out(routes.flags if mostly_absent else None)
    return [route for route in every if routes.flags[route.position]]


def _ad_route(routes: Advertised, route: EviRoute, attributes: Attributes | None) -> AdRoute:
    return AdRoute(NO_PEER, routes.es_route.esi, route.rd, route.ethernet_tag, route.label, attributes)


def _key(route: Route) -> tuple[Rd, int | Address]:
    return route.rd, route.originator if isinstance(route, EsRoute) else route.ethernet_tag


def _withdrawal(route: Route) -> Route:
    if isinstance(route, EsRoute):
        return EsRoute(route.peer, route.esi, route.rd, route.originator, None)
    return AdRoute(route.peer, route.esi, route.rd, route.ethernet_tag, route.label, None)
