"""Cisco IOS XR: `show evpn ethernet-segment`, plain or with `detail`, `carving detail` or `private`."""

import re
from collections.abc import Iterator

from evpn_df._feeds.show import records as parse
from evpn_df._feeds.show.records import ADDRESS, Field, Form, Record
from evpn_df._feeds.show.statements import Carving, Condition, ShownSegment, Statement
from evpn_df._model.address import Address
from evpn_df._model.df_election import DONT_PREEMPT, PREFERENCE_ALGORITHMS, DfElection
from evpn_df._model.esi import parse_any_esi
from evpn_df._model.tags import TagSet

VENDOR = "cisco-iosxr"

_PEER = re.compile(rf"(?<![\w.:])({ADDRESS}) ?\[(\w{{1,8}}):(\w{{1,4}}):([0-9a-f]{{1,4}})[:\]]", re.I)
_NEXT_HOP = re.compile(rf"(?:^| )({ADDRESS}) ?\*?$", re.I)
_REMOTE_LABEL = re.compile(rf"\d{{1,8}} : nexthop ({ADDRESS})(?: |$)", re.I)
_MAX_EVI = 0xFFFFF


def _segment(whole: Record) -> Iterator[Statement]:
    name = whole.head.value.split()[0]
    if name.upper() == "N/A":
        return
    # `private` goes on with a history and a checkpoint, which repeat some labels.
    record = whole.split(lambda each: each.label == "object")[0]
    segment = ShownSegment(esi=Field(record.head.line, "", name).read(parse_any_esi))
    rows = record.split(lambda each: each.label)[0].fields
    hops = {each.read(_next_hop) for each in rows if _NEXT_HOP.search(each.value)}
    if not record.get("es to bgp gates"):
        segment.pes = hops
        record.may_be_cut("PEs or the details are missing")
        yield Statement(segments=[segment])
        return
    record.need("not elected")
    flowed = record.flowed()
    peers = flowed.read(lambda text: {parse.address(each[1]): each for each in _PEER.finditer(text)})
    segment.pes = set(peers) or hops
    for pe, each in peers.items():
        if (algorithm := parse.algorithm(each[2])) is not None:
            preempt = DONT_PREEMPT * (each[3].upper() == "DP")
            segment.signals[pe] = DfElection.signalling(algorithm, preempt, int(each[4], 16))
    manual = "manual" in record.text("service carving").lower()
    if len(signalled := {each.algorithm for each in segment.signals.values()}) == 1 and not manual:
        segment.algorithm = signalled.pop()
    if es_import := record.get("es import rt"):
        segment.es_import = es_import.read(lambda text: parse.six_octets(text.partition(" ")[0]))
    mode = record.text("configured")
    segment.single_active, segment.port_active = parse.single_active(mode), "port-active" in mode.lower()
    _condition(record, segment)
    _results(record, segment)
    yield Statement(pe=_own(record, segment), segments=[segment])


def _next_hop(text: str) -> Address:
    return parse.address(text.rstrip("* ").split()[-1])


def _condition(record: Record, segment: ShownSegment) -> None:
    gates = record.text("es to bgp gates")
    state = next((each.value for each in record.all("state")), "")
    if state.lower() == "down":
        segment.condition, segment.wording = Condition.DOWN, "State: Down"
    elif gates.lower() != "ready" and set(gates.split(",")) != {"S"}:
        segment.condition, segment.wording = Condition.NOT_READY, f"ES to BGP Gates: {gates}"
    elif any("[running" in each.value for each in record.all("peering timer", "recovery timer")):
        segment.condition, segment.wording = Condition.WAITING, "its peering or recovery timer runs"


def _evis(record: Record, label: str) -> TagSet:
    parts = record.split(lambda each: each.label)[1:]
    lists = [part.listed(label) for part in parts if part.head.label == label]
    return TagSet.of(evi for each in lists for evi in each.read(_numbers) if evi)


def _numbers(text: str) -> list[int]:
    return [parse.number(word, _MAX_EVI) for word in text.replace(",", " ").split()]


def _results(record: Record, segment: ShownSegment) -> None:
    if segment.condition not in (Condition.UP, Condition.DOWN):
        return
    won, lost = (record.need(label).read(parse.number) for label in ("elected", "not elected"))
    one_election = segment.port_active or segment.algorithm in PREFERENCE_ALGORITHMS or len(segment.pes) == 1
    if one_election and bool(won) != bool(lost):
        segment.carvings = [Carving(is_df=bool(won))]
        return
    lists = ((_evis(record, "evi e"), True), (_evis(record, "evi ne"), False))
    segment.carvings = [Carving(evis=evis, is_df=is_df) for evis, is_df in lists if evis]
    if won + lost and not segment.carvings:
        segment.counts = won, won + lost


def _own(record: Record, segment: ShownSegment) -> Address | None:
    """The PE whose split-horizon label is not among the remote ones."""
    rows = [(each, found) for each in record.all("") if (found := _REMOTE_LABEL.match(each.value))]
    remote = {each._replace(value=found[1]).read(parse.address) for each, found in rows}
    promised = record.get("remote shg labels")
    if not promised:
        record.may_be_cut("the lines that tell which PE this is are missing")
    elif record.at_end and promised.read(parse.number) > len(rows):
        raise record.incomplete("lacks a remote label")
    own = segment.pes - remote
    return own.pop() if len(own) == 1 and (len(segment.pes) == 1 or remote) else None


FORMS = (
    Form(
        VENDOR,
        r"(?:[0-9a-f]{4}(?:\.[0-9a-f]{4}){4}|N/A) [A-Z][\w:/.,-]{1,60}(?: [0-9a-f.:*]{1,46}| <UNKNOWN>)?\n",
        _segment,
    ),
)
DOCUMENTS = ()
