"""FRR: zebra's `show evpn es`, and bgpd's `show bgp l2vpn evpn es` and ES routes, as text or JSON.

Only zebra elects, and only bgpd prints the router's own address.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from msgspec import Struct, convert, field

from evpn_df._feeds.show import records as parse
from evpn_df._feeds.show.records import ADDRESS, Document, Form, Record
from evpn_df._feeds.show.statements import Carving, Condition, ShownRoute, ShownSegment, Statement
from evpn_df._model.df_election import Algorithm, DfElection
from evpn_df._model.errors import InputError
from evpn_df._model.esi import parse_any_esi

VENDOR = "frr"

_ESI = r"[0-9a-f]{2}(?::[0-9a-f]{2}){9}"
_VTEP = re.compile(
    rf"(?<!\S)({ADDRESS})(?= flags:| df_alg:| nh:)(?: flags:(?: ([EA]{{1,2}}|-)(?!\S))?)?"
    r"(?: df_alg: (.{1,24}?) df_pref: (\d{1,5}))?",
    re.I,
)
_BRIEF_VTEP = re.compile(rf"({ADDRESS})(?:\(([EA-]{{0,2}})\))?", re.I)
_KEY = re.compile(rf"\[4\]:\[({_ESI})\]:\[\d{{2,3}}\]:\[({ADDRESS})\]", re.I)
_NEXT_HOP = re.compile(
    rf" ({ADDRESS})(?: ?\(\S{{1,64}}\))?(?: from (\S{{2,64}}) |((?: \d{{1,10}}){{1,3}}) )", re.I
)
_ES_IMPORT = re.compile(r"ES-Import-Rt:(\S{1,20})", re.I)
_ELECTION = re.compile(r"DF: \(alg: (\d{1,2}),(?: bmap: 0x([0-9a-f]{1,4}))? pref: (\d{1,5})\)", re.I)
_LETTERS = {"L": "local", "R": "remote", "N": "nonDF", "B": "bypass", "E": "esr", "A": "active"}


class _Vtep(Struct, rename="camel"):
    vtep: str = ""
    vtep_ip: str = field(default="", name="vtep_ip")
    flags: frozenset[str] | None = None
    df_algorithm: str | int | None = None
    df_preference: int | None = None


class _Segment(Struct, rename="camel"):
    """The JSON of both daemons. The text is read into the same shape."""

    esi: str
    flags: frozenset[str] = frozenset()
    type: frozenset[str] | None = None
    """Only bgpd has it."""
    originator_ip: str = field(default="", name="originator_ip")
    mac_count: int | None = None
    """Only zebra's `detail` has it, and with it the link's states."""
    df_preference: int | None = None
    local_es_df_preference: int | None = None
    df_delay_timer: object = None
    vteps: list[_Vtep] = []


def _statement(said: _Segment, with_routes: bool = True) -> Statement:
    """`with_routes` is false for a table that does not say which VTEPs have an ES route."""
    segment = ShownSegment(esi=parse_any_esi(said.esi))
    flags = said.flags | (said.type or set())
    daemon = "bgpd" if said.type is not None else "zebra" if said.mac_count is None else "zebra in detail"
    if "local" not in flags:
        segment.condition = Condition.REMOTE
        return Statement(source=daemon, segments=[segment])
    if len(said.vteps) > parse.MOST_PES:
        raise InputError(f"{len(said.vteps):,} VTEPs are listed: at most {parse.MOST_PES} are read")
    for each in said.vteps:
        pe = parse.address(each.vtep or each.vtep_ip)
        if with_routes and each.df_preference is None and "esr" not in (each.flags or ()):
            segment.uncounted[pe] = "ES"
        elif each.flags is not None and "active" not in each.flags:
            segment.uncounted[pe] = "A-D"
        else:
            segment.pes.add(pe)
        # Before April 2023, bgpd printed the preference as the algorithm.
        algorithm = parse.algorithm(each.df_algorithm) if isinstance(each.df_algorithm, str) else None
        if algorithm is not None and each.df_preference is not None:
            segment.signals[pe] = DfElection.signalling(
                algorithm, 0, parse.preference(str(each.df_preference))
            )
    segment.all_pes = bool(said.vteps) or "remote" not in flags
    segment.algorithm = Algorithm.HIGHEST_PREFERENCE
    if (own := said.df_preference if said.type is None else said.local_es_df_preference) is not None:
        segment.own_signal = DfElection(segment.algorithm, 0, parse.preference(str(own)))
    if said.type is None:
        _role(segment, said)
    originator = parse.address(said.originator_ip) if said.originator_ip not in ("", "0.0.0.0") else None
    return Statement(source=daemon, pe=originator, segments=[segment])


def _role(segment: ShownSegment, said: _Segment) -> None:
    """In the first four states zebra sets or clears nonDF without an election."""
    detailed = said.mac_count is not None
    if detailed and "operUp" not in said.flags:
        segment.condition, segment.wording = Condition.DOWN, "State: down"
        segment.carvings = [Carving(is_df=False)]
    elif "bypass" in said.flags:
        segment.condition, segment.wording = Condition.BYPASS, "LACP bypass: on"
    elif detailed and "readyForBgp" not in said.flags:
        segment.condition, segment.wording = Condition.NOT_READY, "Ready for BGP: no"
    elif said.df_delay_timer is not None:
        segment.condition, segment.wording = Condition.WAITING, "its DF delay timer runs"
    else:
        segment.carvings = [Carving(is_df="nonDF" not in said.flags)]


def _words(letters: Iterable[str]) -> frozenset[str]:
    return frozenset(_LETTERS[each] for each in letters if each in _LETTERS)


def _detail(record: Record) -> Iterator[Statement]:
    kind, flowed = record.need("type").value, record.flowed()
    said = _Segment(record.head.value)
    if record.at_end:
        record.need("vteps")
    for pe, letters, algorithm, preference in _VTEP.findall(flowed.value):
        flags = _words(letters) if record.get("rd") else None
        said.vteps.append(_Vtep(pe, "", flags, algorithm, int(preference) if preference else None))
    if record.get("rd"):
        said.type, said.originator_ip = _words(kind), record.text("originator-ip")
        if own := record.get("local es df preference"):
            said.local_es_df_preference = own.read(parse.preference)
    else:
        _zebra_states(record, said, kind)
    if not said.vteps and "remote" in said.flags | (said.type or set()):
        record.may_be_cut("its VTEPs are missing")
    yield flowed.read(lambda _: _statement(said))


def _zebra_states(record: Record, said: _Segment, kind: str) -> None:
    flags, said.mac_count = set(kind.lower().split(",")), 0
    if "local" in flags:
        # In 2020 one line had both: "DF: status: non-df preference: 100".
        early = record.get("df")
        status = early or record.need("df status")
        states = {
            "nonDF": "non-df" in status.value.lower(),
            "operUp": record.need("state").value.lower() == "up",
            "readyForBgp": record.need("ready for bgp").value.lower() == "yes",
            "bypass": record.text("lacp bypass").lower() == "on",
        }
        flags |= {flag for flag, is_set in states.items() if is_set}
        own = early or record.need("df preference")
        said.df_preference = own.read(lambda text: parse.preference(text.rpartition(" ")[2]))
        said.df_delay_timer = record.get("df delay")
    said.flags = frozenset(flags)


def _row(record: Record) -> Iterator[Statement]:
    """ESI, flags, then zebra's interface or bgpd's RD and count of VNIs, then the VTEPs."""
    esi, letters, column, *rest = record.head.value.split()
    said, from_bgpd = _Segment(esi), bool(rest) and rest[0].isdigit() and (":" in column or column == "-")
    listed = "".join(rest[from_bgpd:])
    for each in record.fields[1:]:
        if each.label or not _BRIEF_VTEP.match(each.value):
            break
        listed += each.value
    if "R" in letters and not listed and record.at_end:
        raise record.incomplete("lists no VTEP")
    for word in filter(None, listed.split(",")):
        found = _BRIEF_VTEP.fullmatch(word)
        said.vteps.append(
            _Vtep(found[1] if found else word, "", _words(found[2] or "") if found and from_bgpd else None)
        )
    if from_bgpd:
        said.type = _words(letters)
    else:
        said.flags = _words(letters)
    yield record.head.read(lambda _: _statement(said, with_routes=from_bgpd))


def _route(key: str, next_hop: str, own: bool, communities: str) -> Statement:
    found, es_import, election = (
        _KEY.search(key),
        _ES_IMPORT.search(communities),
        _ELECTION.search(communities),
    )
    if not found:
        raise InputError("an ES route has no ESI and originator here: the line is cut or wrapped")
    signal = election and DfElection.signalling(
        int(election[1]) & 0x1F, int(election[2] or "0", 16), parse.preference(election[3])
    )
    originator = parse.address(found[2])
    route = ShownRoute(
        parse_any_esi(found[1]),
        originator,
        parse.address(next_hop),
        parse.six_octets(es_import[1]) if es_import else b"",
        signal or (DfElection() if es_import else None),
    )
    return Statement(pe=originator if own else None, routes=[route])


def _route_text(record: Record) -> Iterator[Statement]:
    flowed = record.flowed()
    # bgpd also prints the inner nodes of its table.
    if record.text("paths").startswith("(0 "):
        return
    key = _KEY.search(flowed.value)
    hop = key and _NEXT_HOP.search(flowed.value, key.end())
    if not hop or (record.at_end and not _ES_IMPORT.search(flowed.value)):
        raise record.incomplete("has no next hop with its extended communities")
    own = hop[2] == "0.0.0.0" or (hop[3] or "").endswith(" 32768")
    yield flowed.read(lambda text: _route(text, hop[1], own, text))


class _Hop(Struct):
    ip: str


class _Communities(Struct):
    string: str = ""


class _Path(Struct, rename="camel"):
    nexthops: list[_Hop]
    weight: int = 0
    local: bool = False
    extended_community: _Communities = field(default_factory=_Communities)


class _Entry(Struct):
    prefix: str
    paths: list[_Path | list[_Path]]


def _route_json(document: dict[str, Any]) -> Iterator[Statement]:
    entry = convert(document, _Entry)
    paths = [path for each in entry.paths for path in (each if isinstance(each, list) else [each])]
    for path in [each for each in paths if each.nexthops][:1]:
        own = path.local or path.weight == 32768
        yield _route(entry.prefix, path.nexthops[0].ip, own, path.extended_community.string)


def _is_segment(node: dict[str, Any]) -> bool:
    return "esi" in node and not node.keys().isdisjoint(("flags", "macCount", "vniCount", "vteps"))


def _segment_json(document: dict[str, Any]) -> Iterator[Statement]:
    # `es-evi` has the same keys, for one VNI.
    if "vni" not in document:
        yield _statement(convert(document, _Segment))


FORMS = (
    Form(VENDOR, rf"ESI: {_ESI}\nType: ?(?:[LRNBI]{{0,4}}|Local|Remote|Local,Remote)$", _detail),
    Form(VENDOR, rf"{_ESI} (?:[LRNBI]{{1,4}}) \S", _row),
    Form(
        VENDOR,
        r"(?:[*>=ish ]{0,6}|BGP routing table entry for\s(?:\S{3,32}:)?)\[4\]:\[[0-9a-f]{2}:",
        _route_text,
        verdicts=False,
    ),
)
DOCUMENTS = (
    Document(VENDOR, _is_segment, _segment_json, whole=False),
    Document(
        VENDOR,
        lambda each: "paths" in each and str(each.get("prefix")).startswith("[4]"),
        _route_json,
        verdicts=False,
    ),
)
