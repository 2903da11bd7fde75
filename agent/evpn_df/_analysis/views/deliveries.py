"""What each PE was sent, where the feeds show it: a captured session, an Adj-RIB-Out, or the PE's own tables."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import NamedTuple

from evpn_df._analysis.situation import Situation
from evpn_df._feeds.tally import Speaker
from evpn_df._model.address import Address
from evpn_df._model.checkpoint import Checkpoint, SegmentRecord
from evpn_df._model.routes import Peer, View
from evpn_df._model.state import SourceState
from evpn_df._model.vpn import rd_address

_DIRECTION = re.compile(r"bgp:([^>]+)->([^#]+)(#\d+)?")
_OWN_TABLES = re.compile(r"(?:bmp|gnmi):([^#/]+)")
_OUTBOUND = (View.ADJ_RIB_OUT, View.ADJ_RIB_OUT_PRE)
_PROMPT = 1.0
"""A router that speaks this many seconds after a route reached it has had the time to pass it on."""

Table = tuple[str, Peer]


class Inlet(NamedTuple):
    """One way by which routes reach a PE. With no `sender`, the source is the PE's own tables."""

    source: str
    sender: str = ""
    peer: str | None = None
    """For an Adj-RIB-Out: the PE, as the source names it."""

    def holds(self, table: Table) -> bool:
        source, peer = table
        outbound = peer.view in _OUTBOUND
        return source == self.source and (peer.name == self.peer and outbound if self.peer else not outbound)


def aliases(record: SegmentRecord, pe: Address) -> set[str]:
    """The addresses by which a PE may be a BGP speaker."""
    return {
        pe,
        *(rd_address(each.route.rd) or pe for each in record.es_routes if each.route.originator == pe),
    }


class Deliveries:
    def __init__(self, situation: Situation, checkpoint: Checkpoint) -> None:
        self._situation = situation
        self._speakers = situation.speakers
        self._inlets: dict[str, list[Inlet]] = defaultdict(list)
        self._ends: dict[str, tuple[set[str], set[str]]] = {}
        """For a direction of a captured session: the addresses of its sender, and of its receiver."""
        self._end = max((each.heard or 0 for each in self._speakers.values()), default=0)
        tables = {table for record in checkpoint.segments for table in _tables(record)}
        states = {each.name: each.sync.state for each in checkpoint.sources}
        tables |= {(each.name, peer) for each in checkpoint.sources for peer in each.sync.finished}
        usable = {
            name
            for name in states.keys() | self._speakers.keys()
            if states.get(name, SourceState.SYNCED) is SourceState.SYNCED
            and self._speakers.get(name, Speaker(whole=not _DIRECTION.fullmatch(name))).whole
        }
        by_name = defaultdict(set)
        for address, name in situation.names.pes.items():
            by_name[name.casefold()].add(address)
        for source in sorted(states.keys() | self._speakers.keys()):
            speaker = self._speakers.get(source, Speaker())
            if direction := _DIRECTION.fullmatch(source):
                sender, receiver, number = direction.groups("")
                answer = self._speakers.get(f"bgp:{receiver}->{sender}{number}", Speaker())
                self._ends[source] = {sender, speaker.identifier} - {""}, {receiver, answer.identifier} - {""}
                self._add(self._ends[source][1], Inlet(source, sender))
            elif own := _OWN_TABLES.match(source):
                self._add({own[1], speaker.identifier, *by_name.get(own[1].casefold(), ())}, Inlet(source))
        for source, name in sorted(
            {(source, peer.name) for source, peer in tables if peer.view in _OUTBOUND}
        ):
            self._add({name}, Inlet(source, source, name))
        # Sources of one name from two files share what is known of their speaker.
        self._usable = usable - {name.rpartition("#")[0] for name in states if "#" in name}

    def _add(self, addresses: Collection[str], inlet: Inlet) -> None:
        for address in addresses:
            self._inlets[address].append(inlet)

    def __bool__(self) -> bool:
        return bool(self._inlets)

    def ways_to(self, record: SegmentRecord, pe: Address) -> list[Inlet]:
        return list(
            dict.fromkeys(each for name in sorted(aliases(record, pe)) for each in self._inlets.get(name, ()))
        )

    def inlets(self, record: SegmentRecord, pe: Address) -> list[Inlet]:
        """The ways to a PE, if one of them was seen whole and brings other PEs' routes."""
        found = self.ways_to(record, pe)
        peers = {each.route.originator for each in record.es_routes} - {pe}
        for each in (each for each in found if each.source in self._usable):
            if each in self._relays or any(self._is(each, record, peer) for peer in peers):
                return found
        return []

    def silent_senders(self, record: SegmentRecord, pe: Address) -> list[str]:
        """The PE's neighbors that were seen whole, and pass on nobody's routes."""
        whole = (each for each in self.ways_to(record, pe) if each.sender and each.source in self._usable)
        return [each.sender for each in whole if each not in self._relays]

    def withholders(
        self, record: SegmentRecord, pe: Address, peer: Address, holding: Collection[Table]
    ) -> list[Inlet]:
        """The inlets that should have brought a route of `peer`, which only the tables in `holding` have."""
        own = aliases(record, pe)
        if any(
            own & self._ends[source][0]
            if source in self._ends
            else table.name in own and table.view not in _OUTBOUND
            for source, table in holding
        ):
            # The PE passes the route on itself, so it has it by a way that is not seen.
            return []
        changed = self._situation.history(record).time
        return [
            each
            for each in self.inlets(record, pe)
            if each.source in self._usable
            and self._had_time(each, changed)
            and (self._is(each, record, peer) or (each in self._relays and self._has(each, holding)))
        ]

    def _is(self, inlet: Inlet, record: SegmentRecord, pe: Address) -> bool:
        return inlet.source in self._ends and bool(self._ends[inlet.source][0] & aliases(record, pe))

    def _has(self, inlet: Inlet, holding: Collection[Table]) -> bool:
        """Whether the inlet's sender was itself given the route."""
        if inlet.source in self._ends:
            sender = self._ends[inlet.source][0]
            return any(source in self._ends and self._ends[source][1] & sender for source, _ in holding)
        return not inlet.sender or any(source == inlet.source for source, _ in holding)

    def _had_time(self, inlet: Inlet, changed: float) -> bool:
        heard = self._speakers.get(inlet.source, Speaker()).heard
        wait = self._situation.rules.config.timers.wait
        if heard is None:
            # A feed that has no keepalives ends with its last change, and then there is no clock to go by.
            return not 0 < self._situation.engine.now - changed < _PROMPT
        return heard >= changed + _PROMPT or self._end >= changed + wait

    @cached_property
    def _relays(self) -> set[Inlet]:
        """The inlets that bring routes which are not their sender's own.

        A passive collector, and a PE in a full mesh, pass on nothing by design.
        """
        by_source = defaultdict(set)
        for inlets in self._inlets.values():
            for each in inlets:
                by_source[each.source].add(each)
        origins: dict[Table, set[tuple[str | None, ...]]] = defaultdict(set)
        for record in self._situation.checkpoint.segments:
            for held in record.es_routes:
                origins[held.source, held.route.peer].add((held.route.originator, rd_address(held.route.rd)))
            for group in (each for each in record.ad_routes if each.source in by_source):
                ends = (*group.paths[:1], *group.paths[-1:])
                origins[group.source, group.peer] |= {
                    (rd_address(each.rd) or each.attributes.next_hop,) for each in ends
                }
        return {
            inlet
            for table, found in origins.items()
            for inlet in by_source.get(table[0], ())
            if inlet.holds(table)
            and any(self._ends.get(inlet.source, (set(),))[0].isdisjoint(origin) for origin in found)
        }


def _tables(record: SegmentRecord) -> Iterator[Table]:
    yield from ((each.source, each.route.peer) for each in record.es_routes)
    yield from ((each.source, each.peer) for each in record.ad_routes)
