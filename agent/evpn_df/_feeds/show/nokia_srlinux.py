"""Nokia SR Linux: `show system network-instance ethernet-segments`, plain or with `detail`, and its state as JSON."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from evpn_df._feeds.gnmi.srlinux_segment import evis_in, segment_esi, segment_link
from evpn_df._feeds.gnmi.values import descend, flag, leaf, local_name, members, number, text
from evpn_df._feeds.show import records as parse
from evpn_df._feeds.show.records import ADDRESS, Document, Field, Form, Record
from evpn_df._feeds.show.statements import Carving, Condition, ShownSegment, Statement
from evpn_df._model.address import Address
from evpn_df._model.df_election import AC_DF, DONT_PREEMPT, PREFERENCE_ALGORITHMS, DfElection
from evpn_df._model.errors import InputError
from evpn_df._model.esi import parse_any_esi
from evpn_df._model.events import Link

VENDOR = "nokia-srlinux"

_ROW = re.compile(rf"(?:(\S.{{0,254}}?) )??({ADDRESS}(?: ?\(DF\))?)", re.I)
_OPER = re.compile(r"Oper (State|Multi-homing|DF Election) ?: (\S{1,20})", re.I)
_CANDIDATES = "computed-designated-forwarder-candidates/designated-forwarder-candidate"


def _carving(name: str, candidates: str) -> Carving:
    """Only the mark counts: the column `DF` of `detail` says Yes on every PE."""
    words = candidates.replace(",", " ").upper().replace(" (DF)", "(DF)").split()
    pes = parse.addresses(" ".join(word.removesuffix("(DF)") for word in words))
    dfs = [pe for pe, word in zip(pes, words, strict=True) if word.endswith("(DF)")]
    if len(dfs) > 1:
        raise InputError("one service has two DFs here: lines are missing")
    return Carving(name=name, pes=tuple(pes), df=dfs[0] if dfs else None)


def _conclude(segment: ShownSegment, state: str, carvings: list[Carving], peers: set[Address]) -> Statement:
    if state.lower() != "up":
        segment.condition, segment.wording = Condition.DOWN, f"Oper State: {state}"
        return Statement(segments=[segment])
    segment.carvings = [each for each in carvings if each.df]
    segment.pes = {pe for each in carvings for pe in each.pes}
    segment.all_pes = bool(segment.pes)
    if carvings and not segment.carvings:
        segment.condition, segment.wording = Condition.WAITING, "no candidate is marked as DF"
    own = segment.pes - peers
    segment.pes |= peers if not carvings else set()
    return Statement(pe=own.pop() if len(own) == 1 else None, segments=[segment])


def _brief(record: Record) -> Iterator[Statement]:
    name, _, state = record.head.value.rpartition(" is ")
    segment = ShownSegment(
        esi=record.need("esi").read(parse_any_esi),
        name=name,
        algorithm=parse.algorithm(record.text("alg")),
        single_active=parse.single_active(state),
    )
    carvings = []
    before, *parts = record.split(lambda each: each.label == "candidates")
    for part in parts:
        carvings.append(part.listed("candidates").read(partial(_carving, before.fields[-1].value)))
        before = part
    if record.at_end and not _is_ruled_off(record):
        if not before.all("interface") or not parts:
            raise record.incomplete("does not reach its closing rule")
        record.may_be_cut("services are missing")
    peers = record.listed("peers") if record.get("peers") else None
    named = set(peers.read(parse.addresses)) if peers and re.match(ADDRESS, peers.value, re.I) else set()
    yield _conclude(segment, state.partition(",")[0], carvings, named)


def _is_ruled_off(record: Record) -> bool:
    return any(each.value.startswith(("---", "===")) for each in record.fields)


def _detail(record: Record) -> Iterator[Statement]:
    oper = {label.lower(): value for label, value in _OPER.findall(record.flowed().value)}
    if "state" not in oper:
        raise record.incomplete("has no 'oper state'")
    segment = ShownSegment(
        esi=record.need("esi").read(parse_any_esi),
        name=record.head.value,
        algorithm=parse.algorithm(oper.get("df election", "")),
        single_active=parse.single_active(oper.get("multi-homing", "")),
    )
    _, *tables = record.split(lambda each: each.value.lower().endswith("es peers"))
    rows = tables[0].split(lambda each: each.value.startswith("===")) if tables else []
    if record.at_end and oper["state"] == "up" and len(rows) < 2:
        raise record.incomplete("does not reach the end of its DF candidates")
    services: dict[str, list[str]] = {}
    name = ""
    for each in rows[0].fields[1:] if rows else ():
        if row := _ROW.fullmatch(each.value):
            name = row[1] or name
            services.setdefault(name, []).append(row[2])
    carvings = [
        Field(rows[0].head.line, "", " ".join(listed)).read(partial(_carving, name))
        for name, listed in services.items()
    ]
    yield _conclude(segment, oper["state"], carvings, set())


def _state(document: dict[str, Any]) -> Iterator[Statement]:
    node = members(document)
    if not (esi := segment_esi(node)):
        return
    election = members(leaf(node, "df-election/algorithm"))
    segment = ShownSegment(
        esi=esi,
        name=str(node.get("name", "")),
        algorithm=parse.algorithm(str(election.get("oper-type") or election.get("type") or "")),
        single_active=parse.single_active(str(node.get("oper-multi-homing-mode", ""))),
    )
    sent = members(election.get("preference-alg"))
    if segment.algorithm in PREFERENCE_ALGORITHMS and "oper-preference-value" in sent:
        # The model spells it so.
        capabilities = DONT_PREEMPT * flag(
            sent.get("oper-do-not-prempt"), "oper-do-not-prempt", default=False
        )
        capabilities |= AC_DF * (leaf(sent, "capabilities/ac-df") == "include")
        value = number(sent["oper-preference-value"], "oper-preference-value", 16)
        segment.own_signal = DfElection(segment.algorithm, capabilities, value)
    carvings = []
    for service in descend(node, "association/network-instance"):
        for instance in descend(service, "bgp-instance"):
            listed = " ".join(
                text(each.get("address"), "a candidate's address")
                + "(DF)" * flag(each.get("designated-forwarder"), "designated-forwarder", default=False)
                for each in descend(instance, _CANDIDATES)
            )
            if listed:
                name = text(service.get("name"), "a network instance's name")
                carvings.append(
                    _carving(_service(name, number(instance.get("instance"), "instance")), listed)
                )
    yield _conclude(segment, "down" if segment_link(node) is Link.DOWN else "up", carvings, set())


def _service(name: str, instance: int) -> str:
    return name if instance == 1 else f"{name}/{instance}"


def _evis(document: dict[str, Any]) -> Iterator[Statement]:
    found = evis_in({"network-instance": document})
    yield Statement(evis={_service(*key): evi for key, evi in found.items()})


def _is_segment(node: dict[str, Any]) -> bool:
    names = set(map(local_name, node))
    return not names.isdisjoint(("esi", "oper-esi")) and not names.isdisjoint(("association", "oper-state"))


def _is_service(node: dict[str, Any]) -> bool:
    protocols = members(node).get("protocols")
    return "name" in node and isinstance(protocols, dict) and "bgp-evpn" in members(protocols)


FORMS = (
    Form(VENDOR, r"\S.{0,254} is (?:up|down), [\w-]{1,20}\n(?:ESI|Type) ?:", _brief),
    Form(VENDOR, r"Name ?: \S.{0,254}\n(?:Type ?:|Admin State ?:.{0,30}\sOper\b)", _detail),
)
DOCUMENTS = (
    Document(VENDOR, _is_segment, _state, whole=False),
    Document(VENDOR, _is_service, _evis, verdicts=False),
)
