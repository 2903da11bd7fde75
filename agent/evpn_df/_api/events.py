"""The API's events as the model's, and the local PE's routes as messages."""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar

from evpn_df._api.attributes import MAX_LABEL, at_most, attributes_from, attributes_message
from evpn_df._model import events as ev
from evpn_df._model.address import Address, parse_address
from evpn_df._model.attributes import Attributes
from evpn_df._model.errors import InputError, quoted
from evpn_df._model.esi import parse_any_esi, parse_esi
from evpn_df._model.routes import AdRoute, EsRoute, Peer, Route, View
from evpn_df._model.tags import check_request_length, parse_tags
from evpn_df._model.vpn import NO_RD, parse_rd, rd_address
from evpn_df.v1 import feed_pb2, route_pb2, state_pb2

_T = TypeVar("_T")

MAX_NAME_LENGTH = 200
_LONGEST_CACHED = 256

LINKS = {
    route_pb2.LINK_UP: ev.Link.UP,
    route_pb2.LINK_DOWN: ev.Link.DOWN,
    route_pb2.LINK_STANDBY: ev.Link.STANDBY,
}
_VIEWS = {
    route_pb2.VIEW_UNSPECIFIED: View.ADJ_RIB_IN,
    route_pb2.VIEW_ADJ_RIB_IN: View.ADJ_RIB_IN,
    route_pb2.VIEW_ADJ_RIB_IN_PRE: View.ADJ_RIB_IN_PRE,
    route_pb2.VIEW_ADJ_RIB_OUT: View.ADJ_RIB_OUT,
    route_pb2.VIEW_ADJ_RIB_OUT_PRE: View.ADJ_RIB_OUT_PRE,
    route_pb2.VIEW_LOC_RIB: View.LOC_RIB,
}


def check_name(name: str, field: str) -> str:
    if len(name) > MAX_NAME_LENGTH or not name.isprintable():
        raise InputError(
            f"{field} is {quoted(name)}: expected at most {MAX_NAME_LENGTH} printable characters"
        )
    return name


def _field(name: str, parse: Callable[[str], _T]) -> Callable[[str], _T]:
    """A parser that names its field in errors, and remembers what it has read, since feeds repeat themselves."""

    @lru_cache(maxsize=1 << 16)
    def read(text: str) -> _T:
        if not text:
            raise InputError(f"{name} is missing")
        try:
            return parse(check_name(text, "it"))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    return read


_esi = _field("esi", parse_esi)
_any_esi = _field("esi", parse_any_esi)
_rd = _field("rd", parse_rd)
_originator = _field("originator", parse_address)
_pe = _field("pe", parse_address)


@lru_cache(maxsize=1 << 14)
def _peer(name: str, view: route_pb2.View.ValueType) -> Peer:
    if view not in _VIEWS:
        raise InputError(f"view {view} is unknown")
    return Peer(check_name(name, "peer"), _VIEWS[view])


@lru_cache(maxsize=1 << 16)
def _known_attributes(encoded: bytes, default_next_hop: Address | None) -> Attributes:
    return attributes_from(route_pb2.Attributes.FromString(encoded), default_next_hop)


def _attributes(message: route_pb2.Attributes, default_next_hop: Address | None) -> Attributes:
    encoded = message.SerializeToString()
    if len(encoded) > _LONGEST_CACHED:
        return attributes_from(message, default_next_hop)
    return _known_attributes(encoded, default_next_hop)


def _es_route(route: route_pb2.EsRoute) -> EsRoute:
    esi, originator = _esi(route.esi), _originator(route.originator)
    return EsRoute(
        _peer(route.peer, route.view),
        esi,
        _rd(route.rd) if route.rd else NO_RD,
        originator,
        None if route.withdrawn else _attributes(route.attributes, originator),
        route.path_id,
    )


def _ad_route(route: route_pb2.AdRoute) -> AdRoute:
    esi, rd = _any_esi(route.esi), _rd(route.rd)
    return AdRoute(
        _peer(route.peer, route.view),
        esi,
        rd,
        route.ethernet_tag,
        at_most(route.label, MAX_LABEL, "label"),
        None if route.withdrawn else _attributes(route.attributes, rd_address(rd)),
        route.path_id,
    )


def _link(link: feed_pb2.LinkEvent) -> ev.SegmentLink | ev.PortLink:
    if link.state not in LINKS:
        raise InputError("state must be LINK_UP, LINK_DOWN or LINK_STANDBY")
    bandwidth = link.bandwidth_mbps if link.HasField("bandwidth_mbps") else None
    if link.port:
        return ev.PortLink(check_name(link.port, "port"), LINKS[link.state], bandwidth)
    if not link.esi or bandwidth is not None:
        raise InputError("expected an esi, or a port with an optional bandwidth_mbps")
    return ev.SegmentLink(_esi(link.esi), LINKS[link.state])


def _ac(ac: feed_pb2.AcEvent) -> ev.AcState:
    if ac.state not in (route_pb2.LINK_UP, route_pb2.LINK_DOWN):
        raise InputError("state must be LINK_UP or LINK_DOWN")
    return ev.AcState(_esi(ac.esi), parse_tags(check_request_length(ac.tags)), ac.state == route_pb2.LINK_UP)


def _peer_down(down: feed_pb2.PeerDown) -> ev.PeerDown:
    return ev.PeerDown(check_name(down.peer, "peer"))


def _end_of_sync(end: feed_pb2.EndOfSync) -> ev.EndOfSync:
    return ev.EndOfSync(_peer(end.peer, end.view) if end.HasField("peer") else None)


def _verdict(verdict: feed_pb2.Verdict) -> ev.Verdict:
    claims = (
        ev.Claim(
            _pe(claim.pe),
            claim.is_df,
            parse_tags(check_request_length(claim.tags)) if claim.tags else None,
            claim.evi if claim.HasField("evi") else None,
        )
        for claim in verdict.claims
    )
    return ev.Verdict(_esi(verdict.esi), tuple(claims))


_READERS: dict[str, Callable[..., ev.Event]] = {
    "es_route": _es_route,
    "ad_route": _ad_route,
    "link": _link,
    "ac": _ac,
    "peer_down": _peer_down,
    "end_of_sync": _end_of_sync,
    "verdict": _verdict,
}


def event_from(message: feed_pb2.Event) -> ev.Event:
    kind = message.WhichOneof("kind")
    if kind is None:
        raise InputError(f"the event is empty: expected one of {', '.join(_READERS)}")
    try:
        return _READERS[kind](getattr(message, kind))
    except InputError as error:
        raise InputError(f"{kind}: {error}") from None


def advertisement_message(route: Route) -> state_pb2.Advertisement:
    message = state_pb2.Advertisement(nlri=route.nlri())
    fields: route_pb2.EsRoute | route_pb2.AdRoute
    if isinstance(route, EsRoute):
        fields = message.es_route
        fields.originator = route.originator
    else:
        fields = message.ad_route
        fields.ethernet_tag, fields.label = route.ethernet_tag, route.label
    fields.esi, fields.rd, fields.withdrawn = route.esi, route.rd, route.attributes is None
    if route.attributes:
        fields.attributes.CopyFrom(attributes_message(route.attributes))
        message.extended_communities = b"".join(route.attributes.communities())
    return message
