"""Junos: `show evpn instance extensive` as text, XML or JSON, and the ES routes in `show route`."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from evpn_df._feeds.show import records as parse
from evpn_df._feeds.show.records import ADDRESS, Document, Field, Form, Record
from evpn_df._feeds.show.statements import Carving, Condition, ShownRoute, ShownSegment, Statement
from evpn_df._model.address import Address
from evpn_df._model.df_election import PREFERENCE_ALGORITHMS, DfElection
from evpn_df._model.errors import InputError, quoted
from evpn_df._model.esi import parse_any_esi
from evpn_df._model.tags import TagSet

VENDOR = "juniper-junos"

_DOMAIN = re.compile(r"(\d{1,4})(?: (\d{1,8}))? \d{1,5} \d{1,5} (?:irb\S{0,12} )?(?:Extended|Local)", re.I)
_MODE = re.compile(r"(?<!\S)([0-9a-f:]{29}) ?((?:all|single)-active)", re.I)
_REMOTE = re.compile(rf"({ADDRESS})(?: |$)", re.I)
_FORWARDER = re.compile(r"([0-9a-f.:]{2,45})(?:, Preference: (\d{1,5}))?(?:[, ].*)?", re.I)
_KEY = re.compile(r"4:\S{3,32}?::([0-9a-f]{1,20}):([0-9a-f.:]{2,45})/\d{2,3}", re.I)
_ES_IMPORT = re.compile(r"es-import-target:(\S{1,20})", re.I)
_NEXT_HOP = re.compile(rf"(?:protocol next hop|nexthop): ({ADDRESS})(?: |$)", re.I)

_LABELS = {
    "evpn-instance-name": "instance",
    "route-distinguisher": "route distinguisher",
    "evpn-encap-type": "encapsulation type",
    "evpn-router-id": "router-id",
    "num-bridge-domains": "number of bridge domains",
    "evpn-esi-value": "esi",
    "evpn-esi-status": "status",
    "evpn-esi-local-intf-name": "local interface",
    "evpn-esi-local-intf-status": "local status",
    "evpn-esi-num-remote-pe": "number of remote pes connected",
    "evpn-remote-pe-ipaddr": "",
    "esi-df-election-algorithm": "df election algorithm",
    "esi-designated-forwarder": "designated forwarder",
    "esi-backup-forwarder": "backup forwarder",
    "esi-df-preference": "df preference",
    "esi-last-df-update-timestamp": "last designated forwarder update",
}
"""The text's label for each element of the XML and JSON."""


def _instance(record: Record) -> Iterator[Statement]:
    head, *parts = record.split(lambda each: each.label == "esi")
    lines = [each.value for each in head.all("")]
    rows = [row for pair in pairwise((*lines, "")) if (row := _DOMAIN.match(" ".join(pair)))]
    if head.text("number of bridge domains") != str(len(rows)):
        rows = []
    vlans = [int(row[1]) for row in rows] or [
        int(each.value) for each in head.all("vlan id") if _is_vlan(each)
    ]
    vnis = [int(row[2]) for row in rows if row[2]]
    vxlan = head.text("encapsulation type").upper() == "VXLAN"
    service = Carving(
        name=head.head.value,
        vlans=TagSet.of(filter(None, vlans)),
        bundled=True,
        vni=min(vnis) if vnis and vxlan else None,
    )
    modes = dict(_MODE.findall(" ".join(lines)))
    # Over SRv6 the remote PEs are locators, which are not the addresses that take part in the election.
    locators = head.text("encapsulation type").upper() == "SRV6"
    segments, selves = [], set()
    for part in parts:
        segment, remotes = _segment(part, service)
        segment.single_active = parse.single_active(modes.get(part.head.value, ""))
        segments.append(segment)
        if not locators and len(unlisted := segment.pes - remotes) == 1 and remotes & segment.pes:
            selves |= unlisted
        if len(segment.pes) == 1 and segment.all_pes:
            selves |= segment.pes - remotes
        _add_remote_pes(segment, remotes, locators)
    promised = head.get("number of ethernet segments")
    if record.at_end and not promised and not parts and not head.head.value.startswith("__"):
        record.may_be_cut("this instance's segments are missing")
    if promised and promised.read(parse.number) > len(parts):
        record.may_be_cut(f"{int(promised.value) - len(parts)} of the instance's segments are missing")
    named = [each.read(parse.address) for each in record.all("router-id")]
    in_rd = head.text("route distinguisher").partition(":")[0]
    named += [pe for each in segments for pe in each.pes if pe == in_rd]
    pe = selves.pop() if len(selves) == 1 else next(iter(named), None)
    yield Statement(pe=pe, segments=segments)


def _is_vlan(field: Field) -> bool:
    return bool(re.fullmatch("[0-9]{1,4}", field.value))


def _add_remote_pes(segment: ShownSegment, remotes: set[Address], locators: bool) -> None:
    """The remote PEs are those with A-D routes. Only a DF and a backup are known to have ES routes."""
    if segment.condition is not Condition.UP or not segment.all_pes:
        return
    if len(segment.pes) == 1:
        segment.uncounted = {} if locators else dict.fromkeys(remotes - segment.pes, "ES")
    elif len(remotes) > 1 and (locators or len(segment.pes - remotes) > 1):
        segment.all_pes = False
    elif len(remotes) > 1:
        segment.pes |= remotes


def _segment(part: Record, service: Carving) -> tuple[ShownSegment, set[Address]]:
    segment = ShownSegment(
        esi=part.head.read(parse_any_esi),
        service=service.name,
        algorithm=parse.algorithm(part.text("df election algorithm")),
    )
    remotes = {each.read(_remote) for each in part.all("") if _REMOTE.match(each.value)}
    interfaces = [each.value.lower() for each in part.all("local interface", "local status")]
    named = part.get("designated forwarder")
    # A PE may hold its link down because it is not the DF, and is then still in the election.
    has_backup = bool(part.all("backup forwarder")) and part.text("number of remote pes connected") == "1"
    if any(each.startswith("irb") for each in interfaces):
        segment.condition = Condition.GATEWAY
    elif not interfaces and not named:
        if part.at_end and (not part.get("status") or "by IFL" in part.text("status")):
            raise part.incomplete("has no 'local interface'")
        segment.condition = Condition.REMOTE
    elif interfaces and not (has_backup or any(re.search(r"\bup\b", each) for each in interfaces)):
        if part.at_end and not any("down" in each for each in interfaces):
            raise part.incomplete("has no status")
        segment.condition, segment.wording = Condition.DOWN, "Status: Down"
        segment.carvings = [Carving(name=service.name, vlans=service.vlans, bundled=True, is_df=False)]
    elif "not elected" in part.need("designated forwarder").value.lower():
        segment.condition, segment.wording = Condition.WAITING, "DF not elected yet"
    else:
        _elected(part, segment, service, extensive=bool(interfaces))
    return segment, remotes


def _remote(text: str) -> Address:
    return parse.address(text.split()[0])


def _forwarder(text: str) -> tuple[Address, str | None]:
    found = _FORWARDER.fullmatch(text)
    if not found:
        raise InputError(f"{quoted(text)} is not a forwarder's address")
    return parse.address(found[1]), found[2]


def _elected(part: Record, segment: ShownSegment, service: Carving, extensive: bool) -> None:
    if extensive and part.at_end:
        part.need("last designated forwarder update")
    backups = [each for each in part.all("backup forwarder") if _FORWARDER.fullmatch(each.value)]
    forwarders = [each.read(_forwarder) for each in (part.need("designated forwarder"), *backups)]
    df, preference = forwarders[0]
    forwarders[0] = df, preference or part.text("df preference")
    for pe, preference in forwarders:
        segment.pes.add(pe)
        if preference and segment.algorithm in PREFERENCE_ALGORITHMS:
            value = Field(part.head.line, "", preference).read(parse.preference)
            segment.signals[pe] = DfElection(segment.algorithm, 0, value)
    segment.all_pes = extensive
    segment.carvings = [Carving(name=service.name, vlans=service.vlans, bundled=True, vni=service.vni, df=df)]


def _route(record: Record) -> Iterator[Statement]:
    flowed = record.flowed()
    key = _KEY.search(flowed.value)
    own, learned = (
        re.search(rf"(?:\[|\*| ){name}(?:/| preference:)", flowed.value, re.I) for name in ("EVPN", "BGP")
    )
    if not key or (record.at_end and not (own or learned)):
        raise record.incomplete("is not a whole route")

    def route(text: str) -> Statement:
        # Junos drops the ESI's leading zeros.
        esi, originator = parse_any_esi(key[1].zfill(20)), parse.address(key[2])
        hop, es_import = _NEXT_HOP.search(text), _ES_IMPORT.search(text)
        next_hop = parse.address(hop[1]) if hop and not own else None
        shown = ShownRoute(esi, originator, next_hop, parse.six_octets(es_import[1]) if es_import else b"")
        return Statement(pe=originator if own else None, routes=[shown])

    yield flowed.read(route)


def _leaves(node: object, name: str = "", depth: int = 0) -> Iterator[tuple[str, str]]:
    """Each element's name and text, in order. Junos wraps a value as [{"data": value}]."""
    if isinstance(node, dict) and depth < 32:
        for key, child in node.items():
            if key != "attributes":
                yield from _leaves(child, name if key == "data" else key, depth + 1)
    elif isinstance(node, list) and depth < 32:
        for child in node:
            yield from _leaves(child, name, depth + 1)
    elif isinstance(node, str):
        yield name, node.strip()


def _instances(document: dict[str, Any]) -> Iterator[Statement]:
    fields: list[Field] = []
    for name, value in _leaves(document["evpn-instance"]):
        if name in _LABELS:
            fields.append(Field(0, _LABELS[name], value))
        elif name == "vlan-id":
            fields.append(Field(0, "", f"{value} 0 0 Extended"))
        elif name == "domain-id" and value and fields and not fields[-1].label:
            fields[-1] = Field(0, "", fields[-1].value.replace(" ", f" {value} ", 1))
    for instance in Record(fields).split(lambda each: each.label == "instance")[1:]:
        yield from _instance(instance)


FORMS = (
    Form(VENDOR, r"Instance: \S", _instance),
    Form(VENDOR, r"(?:\* )?4:\S{3,32}::", _route, verdicts=False),
)
DOCUMENTS = (Document(VENDOR, lambda each: "evpn-instance" in each, _instances),)
