"""Whom each PE of a segment counts, why it misses the others, and what it elects among those."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

from evpn_df._analysis.routers.testimony import Witness
from evpn_df._analysis.situation import Outlook, Situation, outlook
from evpn_df._analysis.views import reasons
from evpn_df._analysis.views.deliveries import Deliveries, Inlet
from evpn_df._analysis.views.imports import Imports, Sorts
from evpn_df._analysis.views.reasons import Reason
from evpn_df._election import core
from evpn_df._election.ballot import Attached
from evpn_df._election.layout import TAG_WIDTH, unpack
from evpn_df._election.results import df_selector, selecting
from evpn_df._election.rules import in_address_order
from evpn_df._model.address import Address, address_order
from evpn_df._model.checkpoint import HeldEsRoute, SegmentRecord
from evpn_df._model.profiles import PROFILES, Profile
from evpn_df._model.state import Candidate, Result, SegmentState
from evpn_df._model.tags import NO_TAGS, TagSet

Basis = Literal["output", "local", "sent", "unseen"]


class PeView(NamedTuple):
    pe: Address
    basis: Basis
    """What shows it: the PE's own output, that it is the agent, a feed of what it was sent, or nothing."""
    sources: tuple[str, ...]
    counts: tuple[Address, ...]
    """The candidates, by the addresses that it knows them by."""
    reasons: tuple[Reason, ...]
    result: Result
    unknown: bytes
    """A selector of the tags for which its profile leaves the result open, or empty."""
    departs: bool
    """It elects on other routes than all feeds together hold."""

    @property
    def taken(self) -> bytes:
        return df_selector(self.result, self.pe)


def _own_result(elected: Outlook, pe: Address) -> tuple[Result, bytes]:
    return next(
        ((each.result, each.unknown) for each in elected.conclusions if each.pe == pe), (elected.result, b"")
    )


class Views:
    """Of one segment. `not_dfs` are the PEs that a verdict says are not DF."""

    def __init__(
        self,
        situation: Situation,
        deliveries: Deliveries,
        sorts: Sorts,
        state: SegmentState,
        record: SegmentRecord,
        merged: Outlook,
        not_dfs: Collection[Address] = (),
    ) -> None:
        self._situation, self._deliveries, self._sorts = situation, deliveries, sorts
        self._state, self._record, self._merged, self._not_dfs = state, record, merged, not_dfs
        self._witnesses = {
            each.pe: each
            for each in situation.testimony.of(state.esi)
            if each.is_up and not each.lists_itself
        }
        self._unproven: set[Address] = set()
        """The PEs whose feeds lack a peer's route and do not prove that it was withheld."""
        self._copies: dict[Address, list[HeldEsRoute]] = {}
        for held in record.es_routes:
            self._copies.setdefault(held.route.originator, []).append(held)

    @cached_property
    def _ad(self) -> Imports:
        return Imports(self._situation.rules, self._sorts, self._state, self._record)

    @cached_property
    def _has_targets(self) -> bool:
        tags = unpack(self._state.result.tags)
        return bool(self._record.ad_routes and self._situation.rules.services.route_targets(tags, True))

    def all(self) -> list[PeView]:
        if len(self._state.candidates) > core.MAX_PES:
            return []
        return [self._of(each) for each in self._state.candidates]

    def _of(self, own: Candidate) -> PeView:
        pe, state, rules = own.address, self._state, self._situation.rules
        profile = rules.vendors.profile(pe) if rules.vendors else PROFILES["rfc"]
        witness, is_local = self._witnesses.get(pe), state.local and state.local.address == pe
        inlets = self._deliveries.inlets(self._record, pe) if self._deliveries and not is_local else []
        counted, found = {pe: own}, list[Reason]()
        for peer in () if is_local else (each for each in state.candidates if each is not own):
            known_as, why = self._sees(pe, profile, peer.address, inlets, witness)
            if witness and witness.segment.all_pes:
                known_as, why = self._as_shown(witness, peer.address, known_as, why)
            if known_as:
                counted.setdefault(known_as, Candidate(known_as, peer.df_election))
            found += why
        candidates = state.candidates if is_local else in_address_order(counted.values())
        found += self._unexplained(witness, counted) if witness else ()
        found += self._foreign(pe)
        attached, unsent = self._attached(pe, inlets, counted)
        found += unsent
        result, unknown = usual = _own_result(self._merged, pe)
        departs = candidates != state.candidates or attached is not None
        if departs:
            circuits = self._situation.circuits(state) if attached is None else lambda: attached
            result, unknown = _own_result(outlook(rules, state, candidates, circuits), pe)
        if df_selector(result, pe) == df_selector(usual[0], pe):
            found = [each for each in found if not each.only_if_it_matters]
        basis, sources = self._basis(pe, witness, [] if pe in self._unproven else inlets)
        counts = tuple(each.address for each in candidates)
        return PeView(
            pe, "local" if is_local else basis, sources, counts, tuple(found), result, unknown, departs
        )

    def _basis(
        self, pe: Address, witness: Witness | None, inlets: Sequence[Inlet]
    ) -> tuple[Basis, tuple[str, ...]]:
        if witness and witness.segment.all_pes:
            return "output", (witness.router.file,)
        if (router := self._situation.testimony.by_address.get(pe)) and self._table_of(pe) is not None:
            return "output", (router.file,)
        return "sent" if inlets else "unseen", tuple(dict.fromkeys(each.source for each in inlets))

    def _table_of(self, pe: Address) -> Collection[Address] | None:
        """The ES routes that the PE's own output lists, if that is all of them."""
        router = self._situation.testimony.by_address.get(pe)
        return router.routes.get(self._state.esi) if router and router.all_routes else None

    def _sees(
        self, pe: Address, profile: Profile, peer: Address, inlets: Sequence[Inlet], witness: Witness | None
    ) -> tuple[Address | None, list[Reason]]:
        """By the routes: the address under which it counts the peer, if it does."""
        copies = self._copies.get(peer, [])
        if not copies:
            return peer, []
        sent = [
            each for each in copies if any(inlet.holds((each.source, each.route.peer)) for inlet in inlets)
        ]
        attributes = [each.route.attributes for each in sent or copies if each.route.attributes]
        if inlets and not sent:
            holding = [(each.source, each.route.peer) for each in copies]
            if ways := self._deliveries.withholders(self._record, pe, peer, holding):
                signals = any(each.df_election for each in attributes)
                return None, [reasons.not_sent(pe, peer, "ES route", ways, self._situation.speakers, signals)]
            self._unproven.add(pe)
        if (table := self._table_of(pe)) is not None and peer not in table:
            return None, [reasons.not_in_table(pe, peer)]
        mine = {each.route.attributes.es_import for each in self._copies.get(pe, ()) if each.route.attributes}
        theirs = {each.es_import for each in attributes}
        if profile.checks_es_import and mine and all(mine | theirs) and mine.isdisjoint(theirs):
            return None, [reasons.es_import(pe, min(mine), peer, min(theirs))]
        # A feed may leave out the A-D routes, and the router's own word that it has a peer shows when one does.
        left_out = not self._record.ad_routes and (
            pe in self._not_dfs or (witness and not witness.segment.all_pes)
        )
        if profile.needs_ad_routes and self._situation.has_routes and not left_out:
            return self._by_ad_routes(pe, peer, {each.next_hop for each in attributes}, inlets)
        return peer, []

    def _by_ad_routes(
        self, pe: Address, peer: Address, hops: set[Address], inlets: Sequence[Inlet]
    ) -> tuple[Address | None, list[Reason]]:
        held = self._ad.copies.get(peer, set())
        if self._state.local and peer == self._state.local.address and not held:
            return peer, []
        usable = set()
        for per_es, what in ((True, "A-D per ES route"), (False, "A-D per EVI route")):
            kind = {each for each in held if each.per_es is per_es}
            sent = {each for each in kind if any(inlet.holds(each.table) for inlet in inlets)}
            if not kind:
                return None, [reasons.no_ad_routes(pe, peer, what if held else "A-D route")]
            if (
                inlets
                and not sent
                and (
                    ways := self._deliveries.withholders(
                        self._record, pe, peer, [each.table for each in kind]
                    )
                )
            ):
                return None, [reasons.not_sent(pe, peer, what, ways, self._situation.speakers, False)]
            if not any(each.imported for each in sent or kind):
                return None, []
            usable |= {(per_es, each.next_hop) for each in sent or kind if each.imported}
        whole = sorted(
            (hop for hop in hops if {(True, hop), (False, hop)} <= usable),
            key=lambda hop: (hop != peer, address_order(hop)),
        )
        ghosts = {hop for _, hop in usable} - hops
        found = (
            [reasons.ghost(pe, peer, hops, ghosts, counted=bool(whole))]
            if not whole or (ghosts and inlets)
            else []
        )
        if whole and whole[0] != peer:
            shared = any(
                each.route.attributes
                and each.route.attributes.next_hop == whole[0]
                and each.route.originator != peer
                for each in self._record.es_routes
            )
            found.append(reasons.rewritten(pe, peer, whole[0], shared))
        return whole[0] if whole else None, found

    def _as_shown(
        self, witness: Witness, peer: Address, known_as: Address | None, why: list[Reason]
    ) -> tuple[Address | None, list[Reason]]:
        """The router's own list decides. The routes only explain it."""
        listed = witness.segment.pes
        if peer in listed:
            return peer, []
        hops = {
            each.route.attributes.next_hop for each in self._copies.get(peer, ()) if each.route.attributes
        }
        if as_hop := hops & listed - set(self._state.result.pes):
            return min(as_hop), why if known_as else []
        if known_as is None and (why or peer in self._ad.foreign):
            return None, why
        return None, [reasons.not_listed(witness, peer, self._state.result.pes, self._witnesses)]

    def _unexplained(self, witness: Witness, counted: Collection[Address]) -> Iterator[Reason]:
        """The peers that a router knows, and that have no ES route anywhere."""
        pes = self._state.result.pes
        for peer in sorted(witness.segment.pes - set(counted) - set(pes), key=address_order):
            yield reasons.phantom(witness, peer)
        if set(counted) >= set(pes):
            for peer in witness.segment.uncounted.keys() - set(pes):
                yield reasons.not_listed(witness, peer, pes, self._witnesses)

    def _foreign(self, pe: Address) -> list[Reason]:
        foreign = self._ad.foreign if self._has_targets else {}
        alone = len(self._state.candidates) == 1
        return [reasons.foreign(peer, each) for peer, each in foreign.items() if peer != pe or alone]

    def _attached(
        self, pe: Address, inlets: Sequence[Inlet], counted: Collection[Address]
    ) -> tuple[Attached | None, list[Reason]]:
        """Under AC-DF, the circuits without those that it was not sent or does not import. None if it has all."""
        if self._merged.attached is None:
            return None, []
        lost = {peer: each.tags for peer, each in self._ad.foreign.items()} if self._has_targets else {}
        found = []
        for peer in (each for each in counted if inlets and each != pe):
            circuits, holding = self._ad.undelivered(
                peer, lambda table: any(each.holds(table) for each in inlets)
            )
            if circuits and (ways := self._deliveries.withholders(self._record, pe, peer, holding)):
                tags = TagSet.of(circuits)
                lost[peer] = lost.get(peer, NO_TAGS) | tags
                found.append(reasons.circuits_not_sent(pe, peer, tags, ways))
        attached = dict(self._merged.attached)
        for peer in (lost.keys() & attached.keys()) - {pe}:
            kept = selecting(core.within(attached[peer], lost[peer].packed()), 0)
            attached[peer] = core.pick(attached[peer], kept, TAG_WIDTH)
        return None if attached == self._merged.attached else attached, found
