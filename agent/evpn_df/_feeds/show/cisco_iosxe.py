"""Cisco IOS XE: `show l2vpn evpn ethernet-segment detail`. It gives the candidates and an ordinal, but no DF."""

from collections.abc import Iterator

from evpn_df._feeds.show import records as parse
from evpn_df._feeds.show.records import Form, Record
from evpn_df._feeds.show.statements import Condition, ShownSegment, Statement
from evpn_df._model.address import address_order
from evpn_df._model.esi import parse_any_esi

VENDOR = "cisco-iosxe"


def _segment(record: Record) -> Iterator[Statement]:
    pes = sorted(record.listed("forwarder list").read(parse.addresses), key=address_order)
    segment = ShownSegment(
        esi=record.head.read(parse_any_esi),
        pes=set(pes),
        single_active=parse.single_active(record.text("redundancy mode")),
    )
    state, ordinal = record.need("state").value, record.get("ordinal")
    if state.lower() != "ready":
        segment.wording = f"State: {state}"
        segment.condition = Condition.DOWN if "down" in state.lower() else Condition.NOT_READY
        if "wait" in state.lower() or "elect" in state.lower():
            segment.condition = Condition.WAITING
    elif ordinal and ordinal.value.isdigit():
        if (place := ordinal.read(parse.number)) >= len(pes):
            raise record.incomplete(f"has no forwarder of ordinal {place}")
        segment.own = pes[place]
    if len(pes) == 1:
        record.may_be_cut("the other PEs are missing")
    yield Statement(segments=[segment])


FORMS = (Form(VENDOR, "EVPN Ethernet Segment ID:", _segment),)
DOCUMENTS = ()
