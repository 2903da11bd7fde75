"""What an audit could not check, and what to collect so that it can."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from msgspec import Struct

from evpn_df._analysis.routers.contradictions import is_refuted
from evpn_df._analysis.routers.numbers import WORDS, expected_numbers
from evpn_df._analysis.routers.reconstruction import Source
from evpn_df._analysis.routers.testimony import Witness, label
from evpn_df._analysis.situation import Situation
from evpn_df._analysis.views.deliveries import Deliveries
from evpn_df._analysis.views.reasons import GOBGP, is_gobgp
from evpn_df._analysis.views.view import PeView
from evpn_df._feeds.show.reading import COMMANDS
from evpn_df._feeds.show.statements import Condition
from evpn_df._model.address import Address, address_order
from evpn_df._model.checkpoint import SegmentRecord
from evpn_df._model.df_election import PREFERENCE_ALGORITHMS
from evpn_df._model.esi import Esi
from evpn_df._model.state import SegmentState, TagSource

_ROUTE_COMMANDS = {
    "arista-eos": "`show bgp evpn route-type ethernet-segment detail`",
    "frr": "`show evpn es detail`",
}


class Unchecked(Struct):
    kind: str
    message: str
    collect: str
    pes: list[Address] = []
    esis: list[str] = []


class Omissions:
    """Each message is kept once, with all the PEs and segments that it holds for."""

    def __init__(self, situation: Situation) -> None:
        self._situation = situation
        self._found: dict[tuple[str, str, str], tuple[set[Address], set[str]]] = {}

    def add(
        self, kind: str, message: str, collect: str, esi: str = "", pes: Iterable[Address | None] = ()
    ) -> None:
        addresses, esis = self._found.setdefault((kind, message, collect), (set(), set()))
        addresses.update(filter(None, pes))
        esis.update(filter(None, [esi]))

    def all(self) -> list[Unchecked]:
        return [
            Unchecked(*key, sorted(pes, key=address_order), sorted(esis))
            for key, (pes, esis) in sorted(self._found.items(), key=lambda item: item[0][0])
        ]

    def of_input(self) -> None:
        situation = self._situation
        for doubt in situation.testimony.doubts:
            self.add("input", doubt, "the whole output of one moment, up to the next prompt")
        if upgraded := situation.detection.upgraded:
            message = (
                "the profile is `frr`, but the output shows a tie broken as from 10.6, so `frr-10.6` was used"
            )
            self.add("no-profile", message, "`show version`, and correct the [[pe]]", pes=upgraded)
        for router in situation.testimony.routers:
            if not router.pe and not any(each.own for each in router.segments.values()) and router.segments:
                message = f"the output of {label(router)} does not say which PE that is"
                self.add("unknown-router", message, "its address, given as ADDRESS=FILE")

    def of_segment(
        self, state: SegmentState, record: SegmentRecord, views: Sequence[PeView], deliveries: Deliveries
    ) -> None:
        esi, situation = state.esi, self._situation
        anonymous = sum(each.pe is None for each in situation.testimony.of(esi))
        unseen = [each.pe for each in views if each.basis == "unseen"] if len(views) > 1 else []
        for pe in unseen if len(unseen) > anonymous else ():
            if deliveries and deliveries.inlets(record, pe):
                message = (
                    "their feed lacks a peer's route, but ends before it was due, or its sender lacks it too"
                )
                self.add(
                    "no-view",
                    message,
                    "a longer recording, or their `show` output",
                    esi,
                    [pe],
                )
            elif senders := deliveries.silent_senders(record, pe) if deliveries else []:
                message = (
                    f"{', '.join(senders)} passes on no ES or A-D route. That is right for a collector or in a "
                    "full mesh; from a reflector it leaves each PE to elect alone"
                )
                self.add("no-view", message, "each PE's `show` output", esi, [pe])
            else:
                collect = "their `show` output, a capture of their BGP sessions, or BMP of the reflector's Adj-RIB-Out"
                self.add("no-view", "nothing shows which routes these PEs have", collect, esi, [pe])
        tables = situation.testimony.tables.get(esi, ())
        if (
            tables
            and not situation.has_routes
            and not situation.testimony.of(esi)
            and not any(each.all_routes for each in tables)
        ):
            self.add("input", "the command picked some ES routes, so PEs may be missing", "them all", esi)
        own = state.local and state.local.address
        unknown = [pe for pe in state.result.pes if pe not in situation.profiles and pe != own]
        if len(unknown) > anonymous and len(state.candidates) > 1:
            message = "it is not known which kind of router these PEs are, and routers do not elect alike"
            self.add(
                "no-profile",
                message,
                "their `show` output, or a [[pe]] with a profile for each",
                esi,
                unknown,
            )
        by_tag = state.algorithm not in PREFERENCE_ALGORITHMS and len(state.candidates) > 1
        if state.tag_source is TagSource.ASSUMED and (
            situation.has_routes or (by_tag and not situation.testimony.of(esi))
        ):
            self.add(
                "unknown-tags",
                "the tags are not known, so 1-4094 were assumed",
                "--tags, or a [[segment]] with tags",
                esi,
            )

    def of_witness(self, witness: Witness) -> None:
        router, segment = witness
        esi, pes = segment.esi, [witness.pe]
        if segment.condition in (Condition.WAITING, Condition.BYPASS):
            message = f"the router has not elected ({segment.wording})"
            self.add("verdict-left-out", message, "its output again, once it has settled", esi, pes)
        elif witness.is_up and not segment.carvings:
            said = "gives only how many services the router won" if segment.counts else "names no DF"
            wanted = (
                f"`{COMMANDS[router.vendor]}`"
                if router.vendor in ("frr", "cisco-iosxr")
                else "the output of a peer that names it"
            )
            self.add("verdict-left-out", f"the output {said}", wanted, esi, pes)
        inference = self._situation.detection.inferences[id(router)]
        for trial in inference.trials.get(esi, ()):
            wanted_numbers = expected_numbers(router, trial.carving)
            if not inference.fitting and not is_refuted(trial, inference):
                words = " or ".join(WORDS[each] for each in WORDS if each in wanted_numbers)
                message = (
                    f"the DFs were not checked against modulo, since the {words} that it takes is not shown"
                )
                more = "`show vxlan vni`, or " * (router.vendor == "arista-eos")
                self.add(
                    "unknown-number", message, f"{more}a [[service]] with the VLAN, VNI and EVI", esi, pes
                )
                break
        drawn = (self._situation.sketches or {}).get(esi)
        if (
            drawn
            and len(drawn.candidates) > 1
            and drawn.known < Source.SIGNAL
            and segment.algorithm in PREFERENCE_ALGORITHMS
            and segment.carvings
        ):
            wanted = _ROUTE_COMMANDS.get(router.vendor, "every PE's output")
            self.add(
                "unknown-preferences",
                "the DF was not checked against the preferences, which are not all shown",
                wanted,
                esi,
                pes,
            )

    def of_reflectors(self, records: Sequence[SegmentRecord], deliveries: Deliveries) -> None:
        """A GoBGP that is no PE, and either reports their routes or has sessions with several of them."""
        suspects = {name: each for name, each in self._situation.speakers.items() if is_gobgp(each)}
        clients: dict[str, set[Address]] = defaultdict(set)
        for record in records if suspects else ():
            for held in record.es_routes:
                pe = held.route.originator
                for inlet in deliveries.ways_to(record, pe):
                    if inlet.source in suspects and inlet.sender and not inlet.peer:
                        clients[inlet.sender].add(pe)
        pes = (
            {held.route.originator for record in records for held in record.es_routes} if suspects else set()
        )
        reflectors = [name for name, found in clients.items() if len(found) > 1 and name not in pes]
        # One that reports by BMP may have no ES route to show, for this very reason.
        reflectors += (
            name
            for name, each in suspects.items()
            if not name.startswith("bgp:") and each.identifier not in pes
        )
        for name in reflectors:
            message = (
                f"{name} is GoBGP. {GOBGP}, so if it is a reflector, PEs that send one never see each other"
            )
            self.add("gobgp-reflector", message, "each PE's `show` output", pes=clients[name])

    def of_absence(self, esi: Esi, pes: Iterable[Address]) -> None:
        testimony = self._situation.testimony
        for router in filter(None, map(testimony.by_address.get, pes)):
            if (
                router.segments
                and not router.all_segments
                and all(each.router is not router for each in testimony.of(esi))
            ):
                message = f"the output of {label(router)} leaves out segments that it is a PE of"
                self.add(
                    "verdict-left-out",
                    message,
                    f"all of `{COMMANDS[router.vendor]}`, with its prompt",
                    esi,
                    [router.pe],
                )
