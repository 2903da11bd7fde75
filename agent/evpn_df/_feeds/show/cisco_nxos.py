"""Cisco NX-OS: `show nve ethernet-segment`, as text or JSON."""

from collections.abc import Iterator
from typing import Any

from evpn_df._feeds.show import records as parse
from evpn_df._feeds.show.records import Document, Field, Form, Record
from evpn_df._feeds.show.statements import Carving, Condition, ShownSegment, Statement
from evpn_df._model.address import address_order
from evpn_df._model.df_election import Algorithm
from evpn_df._model.esi import parse_any_esi
from evpn_df._model.tags import TagSet

VENDOR = "cisco-nxos"

_LABELS = {
    "esi": "esi",
    "es-state": "es state",
    "nve-state": "nve state",
    "active-vlans": "active vlans",
    "df-vlans": "df vlans",
    "num-es-mem": "number of es members",
    "local-ordinal": "my ordinal",
    "df-list": "df list",
}
"""The text's label for each key of the JSON."""


def _vlans(text: str) -> TagSet:
    return parse.numbers(text, 4095)


def _segment(record: Record) -> Iterator[Statement]:
    segment = ShownSegment(esi=record.head.read(parse_any_esi))
    for label, shown in (("es state", "ES State"), ("nve state", "NVE State")):
        if record.text(label).lower().startswith(("down", "admin")):
            segment.condition, segment.wording = Condition.DOWN, f"{shown}: {record.text(label)}"
            yield Statement(segments=[segment])
            return
    pes = sorted(record.listed("df list").read(parse.addresses), key=address_order)
    members = record.need("number of es members").read(parse.number)
    if len(pes) < members:
        raise record.incomplete(f"lists {len(pes)} of its {members} members")
    place = record.need("my ordinal").read(parse.number)
    own = pes[place] if place < len(pes) else None
    mode = record.text("esi df election mode")
    segment.pes, segment.algorithm = set(pes), parse.algorithm(mode) if mode else Algorithm.MODULO
    # Per-flow election has no DF for a VLAN.
    if segment.algorithm is not None:
        active, won = (record.listed(label).read(_vlans) for label in ("active vlans", "df vlans"))
        roles = (won, True), (active - won, False)
        segment.carvings = [Carving(vlans=vlans, is_df=is_df) for vlans, is_df in roles if vlans]
    yield Statement(pe=own, segments=[segment])


def _row(row: dict[str, Any]) -> Iterator[Statement]:
    values = {"active-vlans": "", "df-vlans": ""} | row
    fields = [Field(0, label, str(values[key]).strip()) for key, label in _LABELS.items() if key in values]
    return _segment(Record(fields))


FORMS = (Form(VENDOR, r"ESI: [0-9a-f]{4}\.", _segment),)
DOCUMENTS = (Document(VENDOR, lambda each: "esi" in each and "es-state" in each, _row),)
