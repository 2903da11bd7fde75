"""Arista EOS: `show bgp evpn instance`, its table of ES routes, and the VNIs that it elects on."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from msgspec import Struct, convert, field
from msgspec.structs import replace

from evpn_df._feeds.show import records as parse
from evpn_df._feeds.show.records import ADDRESS, Document, Field, Form, Record
from evpn_df._feeds.show.statements import Carving, Condition, ShownRoute, ShownSegment, Statement
from evpn_df._model.address import Address
from evpn_df._model.df_election import AC_DF, DONT_PREEMPT, DfElection
from evpn_df._model.errors import InputError, quoted
from evpn_df._model.esi import parse_any_esi
from evpn_df._model.tags import NO_TAGS

VENDOR = "arista-eos"

_VLAN = re.compile(r"VLAN ?(\d{1,4})", re.I)
_TARGET = re.compile(r"Route-Target-\w{1,4}:([\d.]{1,15}:\d{1,10})", re.I)
_KEY = re.compile(r"ethernet-segment ([0-9a-f:]{24}) ([0-9a-f.:]{2,45})( ?remote)?", re.I)
_PATH = re.compile(rf" (-|{ADDRESS}) from (?:-|\S{{2,64}}) \(", re.I)
_ROW = re.compile(rf" (-|{ADDRESS}) [-\d]{{1,10}} [-\d]{{1,10}} \d", re.I)
_ES_IMPORT = re.compile(r"EvpnEsImportRt:(\S{1,20})", re.I)
_ELECTION = re.compile(r"DF Election: ?(\S{1,20})(?: (\d{1,5})\b)?((?:, \S{1,20}){0,4})", re.I)
_VNI = re.compile(
    r"(?:vxlan vlan |\[)(\d{1,4})(?: vni |, )(\d{1,8})\b(?!-)|^(\d{1,8}) (\d{1,4}) static ", re.I
)


def _service(name: str, imports: Iterable[str], exports: Iterable[str], vxlan: bool) -> Carving:
    vlan, exported = _VLAN.fullmatch(name), frozenset(exports)
    likely = {int(each.rpartition(":")[2]) for each in exported}
    return Carving(
        name=name,
        vlans=parse.numbers(vlan[1], 4095) if vlan else NO_TAGS,
        likely_vni=likely.pop() if vxlan and vlan and len(likely) == 1 else None,
        imports=frozenset(imports),
        exports=exported,
    )


def _conclude(
    segment: ShownSegment, service: Carving, state: str, df: Address | None, others: Iterable[Address]
) -> ShownSegment:
    segment.service = service.name
    if state.lower() != "up":
        segment.condition, segment.wording = Condition.DOWN, f"State: {state}"
        segment.carvings = [replace(service, is_df=False)]
    elif df is None:
        segment.condition, segment.wording = Condition.WAITING, "DF election state: pending"
    else:
        segment.pes = {df, *others}
        segment.carvings = [replace(service, df=df, pes=tuple(segment.pes))]
    return segment


def _instance(record: Record) -> Iterator[Statement]:
    head, *parts = record.split(lambda each: each.label == "esi" or each.label.endswith("ethernet segment"))
    own = head.all("local vxlan ip address", "local ip address", "local mpls ip address")
    if record.at_end and not head.all("mpls", "encapsulation type") and not parts:
        raise record.incomplete("has no encapsulation")
    targets = (
        _TARGET.findall(" ".join(each.value for each in head.all(f"route target {way}")))
        for way in ("import", "export")
    )
    vxlan = head.text("vxlan") == "enabled" or head.text("encapsulation type").upper() == "VXLAN"
    service = record.head.read(lambda name: _service(name, next(targets), next(targets), vxlan))
    mine = [each.read(parse.address) for each in own if re.fullmatch(ADDRESS, each.value, re.I)]
    statement, remote = Statement(), False
    for part in parts:
        if part.head.label != "esi":
            remote = part.head.label.startswith("remote")
            if part.at_end:
                raise part.incomplete("lists no segment")
        elif remote:
            esi = part.head.read(parse_any_esi)
            statement.segments.append(
                ShownSegment(esi=esi, condition=Condition.REMOTE, service=f"{service.name}, remote")
            )
        else:
            statement.segments.append(_local(part, service, mine))
    if not parts:
        record.may_be_cut("this instance's segments are missing")
    statement.pe = _own(mine, statement.segments)
    yield statement


def _own(addresses: list[Address], segments: list[ShownSegment]) -> Address | None:
    """A gateway has an address for VXLAN and one for MPLS. An MLAG pair's VXLAN address is neither's own."""
    listed = {pe for each in segments for pe in each.pes}
    return next((each for each in addresses if each in listed or (not listed and len(addresses) == 1)), None)


def _local(part: Record, service: Carving, mine: list[Address]) -> ShownSegment:
    named, es_import = part.need("designated forwarder"), part.get("es-import rt")
    df = named.read(parse.address) if named.value else None
    others = [pe for each in part.all("non-designated forwarder") for pe in each.read(parse.addresses)]
    segment = ShownSegment(
        esi=part.head.read(parse_any_esi),
        algorithm=parse.algorithm(part.text("df election algorithm")),
        single_active=parse.single_active(part.text("mode")),
        es_import=es_import.read(lambda text: parse.six_octets(text.split()[0].strip(",")))
        if es_import and es_import.value
        else b"",
    )
    if df in others or (
        part.at_end and "non-designated forwarder".startswith(part.fields[-1].value.lower() or "?")
    ):
        raise part.incomplete("has a broken list of forwarders")
    if df and part.at_end and mine and {df, *others}.isdisjoint(mine):
        raise part.incomplete("does not list this router")
    if not others and part.get("df election algorithm"):
        part.may_be_cut("the other PEs are missing")
    return _conclude(segment, service, part.need("state").value, df, others)


def _communities(text: str) -> tuple[bytes, DfElection]:
    es_import, election, signal = _ES_IMPORT.search(text), _ELECTION.search(text), DfElection()
    if election:
        algorithm, flags = parse.algorithm(election[1]), election[3].lower()
        if algorithm is None or (algorithm.name.endswith("PREFERENCE") and not election[2]):
            raise InputError(f"{quoted(election[0])} names no algorithm with its preference")
        capabilities = DONT_PREEMPT * ("preempt" in flags) | AC_DF * ("ac-df" in flags)
        signal = DfElection.signalling(algorithm, capabilities, parse.preference(election[2] or "0"))
    return parse.six_octets(es_import[1]) if es_import else b"", signal


def _route(key: str, next_hop: str, communities: str | None) -> Statement:
    found = _KEY.search(key)
    if not found:
        raise InputError("an ES route has no ESI and originator here: the line is cut or wrapped")
    esi, originator = parse_any_esi(found[1]), parse.address(found[2])
    own = next_hop in ("-", "")
    hop = originator if own else parse.address(next_hop)
    es_import, signal = (b"", None) if communities is None else _communities(communities)
    route = ShownRoute(esi, originator, hop, es_import, signal, remote_domain=bool(found[3]))
    return Statement(pe=originator if own and not found[3] else None, routes=[route])


def _route_entry(record: Record) -> Iterator[Statement]:
    flowed = record.flowed()
    key, *paths = _PATH.split(flowed.value, 2)
    if not paths or "extended community:" not in paths[1]:
        raise record.incomplete("has no path with its extended communities")
    yield flowed.read(lambda _: _route(key, paths[0], paths[1]))


def _route_row(record: Record) -> Iterator[Statement]:
    flowed = record.flowed()
    key = _KEY.search(flowed.value)
    row = key and _ROW.match(flowed.value, key.end())
    if not row:
        raise record.incomplete("has no next hop")
    yield flowed.read(lambda text: _route(text, row[1], None))


def _table_head(record: Record) -> Iterator[Statement]:
    word = record.head.value.split()[2].rstrip(",")
    yield Statement(router_id=Field(record.head.line, "", word).read(parse.address))


def _vnis(record: Record) -> Iterator[Statement]:
    found = (match for each in record.fields for match in _VNI.finditer(each.value))
    yield Statement(vnis={int(each[1] or each[4]): int(each[2] or each[3]) for each in found})


class _Peer(Struct):
    ip: str = ""


class _Segment(Struct):
    state: str
    mode: str = field(default="", name="redundancyMode")
    es_import: str = field(default="", name="importRT")
    algorithm: str = field(default="", name="dFElectionAlgorithm")
    df: _Peer = field(default_factory=_Peer, name="dFPeer")
    others: list[_Peer] = field(default=[], name="nonDFPeers")


class _Instance(Struct, rename="camel"):
    local_vxlan_ip: str = ""
    local_mpls_ip: str = ""
    local_ip: str = ""
    ethernet_segments: dict[str, _Segment] = {}


def _instances(document: dict[str, Any]) -> Iterator[Statement]:
    for name, instance in convert(document["bgpEvpnInstances"], dict[str, _Instance]).items():
        service = _service(name, (), (), vxlan=False)
        segments = [
            _conclude(
                ShownSegment(
                    esi=parse_any_esi(esi),
                    algorithm=parse.algorithm(each.algorithm),
                    single_active=parse.single_active(each.mode),
                    es_import=parse.six_octets(each.es_import) if each.es_import else b"",
                ),
                service,
                each.state,
                parse.address(each.df.ip) if each.df.ip else None,
                parse.addresses(" ".join(peer.ip for peer in each.others)),
            )
            for esi, each in instance.ethernet_segments.items()
        ]
        mine = parse.addresses(f"{instance.local_vxlan_ip} {instance.local_ip} {instance.local_mpls_ip}")
        yield Statement(pe=_own(mine, segments), segments=segments)


class _Detail(Struct, rename="camel"):
    ext_communities: list[str] | None = None


class _Path(Struct, rename="camel"):
    next_hop: str = ""
    route_detail: _Detail = field(default_factory=_Detail)


class _Entry(Struct, rename="camel"):
    evpn_route_paths: list[_Path] = []


def _routes(document: dict[str, Any]) -> Iterator[Statement]:
    for key, entry in convert(document["evpnRoutes"], dict[str, _Entry]).items():
        for path in entry.evpn_route_paths[:1] if "ethernet-segment" in key else ():
            communities = path.route_detail.ext_communities
            yield _route(key, path.next_hop, None if communities is None else " ".join(communities))


FORMS = (
    Form(VENDOR, "EVPN instance: ", _instance),
    Form(VENDOR, r"BGP routing table entry for ethernet-segment\b", _route_entry, verdicts=False),
    Form(VENDOR, r"[*>SEec%# ]{0,12}RD: \S{1,32}\sethernet-segment\b", _route_row, verdicts=False),
    Form(VENDOR, r"Router identifier \S{7,15}, local AS number", _table_head, verdicts=False),
    Form(
        VENDOR,
        r"vxlan vlan \d{1,4} vni |Static VLAN to VNI mapping is|VNI to VLAN Mapping for",
        _vnis,
        verdicts=False,
    ),
)
DOCUMENTS = (
    Document(VENDOR, lambda each: "bgpEvpnInstances" in each, _instances),
    Document(VENDOR, lambda each: "evpnRoutes" in each, _routes, verdicts=False),
)
