"""One segment: from its routes and the local PE to its state."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import chain

from evpn_df._election import core
from evpn_df._election.ballot import Attached, Ballot
from evpn_df._election.layout import TAG_WIDTH, Layout, pack, spans, tag_array, unpack
from evpn_df._election.results import selecting, withheld
from evpn_df._election.rules import Rules, in_address_order
from evpn_df._engine import belief, beside_frr, carving, roles
from evpn_df._engine.attachment import Attachment, learn
from evpn_df._engine.fsm import FsmEvent
from evpn_df._engine.holdings import WHOLE_SEGMENT, Sender
from evpn_df._engine.local import LocalPe
from evpn_df._engine.prospects import prospects
from evpn_df._engine.table import RouteTable
from evpn_df._model.address import Address, address_order
from evpn_df._model.attributes import Attributes
from evpn_df._model.checkpoint import History
from evpn_df._model.df_election import AC_DF, DfElection
from evpn_df._model.esi import Esi
from evpn_df._model.state import Candidate, Cause, Change, Finding, FsmState, Result, SegmentState, TagSource
from evpn_df._model.tags import ALL_VLANS, MAX_TAGS_PER_SEGMENT, NO_TAGS, TagSet

_REMEMBERED_DEPARTURES = 16
_FEW = 16
"""Up to one tag in this many is elected singly. Beyond that the whole segment is quicker."""


class Segment:
    def __init__(self, table: RouteTable, esi: Esi, rules: Rules, local: LocalPe | None) -> None:
        self._table = table
        self.holdings = holdings = table.holdings(esi)
        self.state: SegmentState | None = None
        self.history = History()
        self._remotes: dict[Address, Attributes] = {}
        self._remote_candidates: tuple[Candidate, ...] = ()
        self._attachment = Attachment(holdings, None)
        self.configure(rules, local)

    def configure(self, rules: Rules, local: LocalPe | None) -> None:
        self.local = local
        self._rules = rules
        tags = local.tags if local else rules.configured_tags(self.holdings.esi)
        self._tags = None if tags is None else tag_array(tags)
        self._layout: Layout | None = None
        """Held so that it need not be worked out again for a failover."""
        self._learned: bytes | None = None
        self._bundles: tuple[TagSet, ...] = ()
        self._last: tuple[Ballot, Result] | None = None
        """The last election, while its untouched tags can be taken over."""
        self._down_tags = NO_TAGS
        self.holdings.es_changed = self.holdings.regrouped = True

    def resume(self, history: History) -> None:
        """Take the routes as already seen, after they were loaded from a checkpoint."""
        self._read_es_routes(history.time, [])
        self.history = history

    def settle(self, now: float, blind: bool, by_feeds: bool) -> Change | None:
        """Take in what happened to the segment, elect once, and report the change if there is one."""
        holdings = self.holdings
        causes = [*holdings.causes]
        holdings.causes.clear()
        flips = holdings.take_flips()
        events, carving_times = self._read_es_routes(now, causes) if holdings.es_changed else ([], {})
        if self.local:
            if flips:
                events.append(FsmEvent.AC_CHANGE)
            self.local.step(now, self._remote_candidates, events, carving_times, causes)
        withdrawn = by_feeds and self._doubts() and (FsmEvent.LOST_ES in events or self._lost_circuits(flips))
        before, after = self.state, self._conclude(flips, blind, withdrawn)
        if before == after:
            return None
        if flips and after and (self._tags is None or (self._last and self._last[0].ac_df)):
            came_or_went = {cause.pe for cause in causes if cause.kind in ("pe-joined", "pe-left")}
            causes += self._attachment.causes(flips, came_or_went)
        self.state = after
        self.history = History(now, tuple(causes), self.history.departures)
        return Change(now, holdings.esi, before, after, self.history.causes)

    def _doubts(self) -> bool:
        return self.local is not None and bool(self.local.belief.doubt)

    def _lost_circuits(self, flips: Mapping[Sender, list[int]]) -> bool:
        presences = self.holdings.presences
        return any(
            sender not in presences or not presences[sender].copies.keys() >= set(circuits)
            for sender, circuits in flips.items()
        )

    def _without_new_roles(self, local: LocalPe, result: Result, withdrawn: bool) -> Result:
        memory = local.memory
        if not local.belief.doubt:
            memory.declined = NO_TAGS
            return result
        held = self.state.result if self.state and not withdrawn else None
        memory.declined = belief.not_taken(local.identity.address, result, held, memory.declined)
        return (
            withheld(result, core.within(result.tags, memory.declined.packed()))
            if memory.declined
            else result
        )

    def _read_es_routes(
        self, now: float, causes: list[Cause]
    ) -> tuple[list[FsmEvent], dict[Address, carving.Notice]]:
        """Compare the other PEs' ES routes with those last seen. An identical repeat is no event."""
        self.holdings.es_changed = False
        routes = self.holdings.originators()
        if self.local:
            # The local PE's candidacy comes from its configuration, never from an echo of its route.
            echo = routes.pop(self.local.identity.address, None)
            if self.local.identity.advertiser == "frr":
                beside_frr.follow_preference(self.local, echo, causes)
        previous, remotes = self._remotes, {}
        events, carving_times, signals = [], {}, []
        for pe in sorted(routes, key=address_order):
            route = routes[pe]
            assert route.attributes is not None
            attributes = remotes[pe] = route.attributes
            signals.append((pe, attributes.df_election))
            old = previous.get(pe)
            if old is not attributes and old != attributes:
                events.append(FsmEvent.RCVD_ES)
                causes.append(_arrival(pe, old, attributes))
                if attributes.carving_time is not None and (
                    not old or old.carving_time != attributes.carving_time
                ):
                    former = Candidate(pe, old.df_election) if old else None
                    carving_times[pe] = carving.Notice(attributes.carving_time, former)
        for pe in previous:
            if pe not in remotes:
                events.append(FsmEvent.LOST_ES)
                causes.append(_departure(pe))
                departures = (*self.history.departures[1 - _REMEMBERED_DEPARTURES :], (now, pe))
                self.history = History(self.history.time, self.history.causes, departures)
        self._remotes = remotes
        self._remote_candidates = _roll(tuple(signals))
        self._attachment = Attachment(self.holdings, self.local.identity if self.local else None)
        self._last = None
        return events, carving_times

    def _conclude(
        self, flips: Mapping[Sender, list[int]], blind: bool, withdrawn: bool
    ) -> SegmentState | None:
        holdings, local, rules = self.holdings, self.local, self._rules
        if not self._remotes and holdings.esi not in rules.segments:
            self._learned = None
            return None
        changed = set(chain.from_iterable(flips.values())) if flips else set()
        tags, tag_source = self._tag_array(changed)
        findings = []
        if cut_short := len(tags) > MAX_TAGS_PER_SEGMENT * TAG_WIDTH:
            tags, self._last = tags[: MAX_TAGS_PER_SEGMENT * TAG_WIDTH], None
            message = (
                f"the routes name more than {MAX_TAGS_PER_SEGMENT:,} tags, and only that many are elected"
            )
            findings.append(Finding("limit-exceeded", holdings.esi, message))
        if self._tags is None and holdings.regrouped:
            self._learn_bundles()
        ballot, result = self._elect(self._candidates(), tags, tag_source, changed)
        if cut_short:
            # The next change may let in a tag whose own routes did not change.
            self._last = None
        if local and local.identity.advertiser == "frr":
            result = beside_frr.frr_result(local, rules, ballot, result)
        findings += rules.findings(ballot, result, lambda: self.attached(ballot))
        if ballot.ac_df:
            findings += self._attachment.unmatched()
        own = None
        if local:
            rivals = (rules.ballot(holdings.esi, each, tags) for each in self._other_line_ups(local))
            result = roles.forwarded(local, result, (each.elect(self.attached(each)) for each in rivals))
            result = self._without_new_roles(local, result, withdrawn)
            own = roles.local_state(local, rules.services, result, ballot.port_active, self._remotes.values())
            findings = roles.reviewed(findings, own, result, holdings.esi)
            findings += belief.findings(local.belief, own, local.memory.declined, holdings.esi)
        algorithm, capabilities, predicted, _ = ballot.agreement
        stale = blind or holdings.stale_tables > 0 or (local is not None and local.belief.stale_links)
        return SegmentState(
            holdings.esi,
            algorithm,
            capabilities,
            predicted,
            ballot.candidates,
            result,
            tag_source,
            stale,
            tuple(findings),
            own,
            () if capabilities & AC_DF else self._bundles,
        )

    def _learn_bundles(self) -> None:
        """Under AC-DF they have no effect (RFC 8584 §4.1), so the search waits until that ends."""
        if not self._rules.agreement(self.holdings.esi, self._remote_candidates).capabilities & AC_DF:
            self.holdings.regrouped = False
            if (found := self._table.learned_bundles(self.holdings.esi)) != self._bundles:
                self._bundles, self._last = found, None

    def prospects(self) -> list[Result]:
        assert self.local and self.state
        tags = self.state.result.tags

        def elect(candidates: tuple[Candidate, ...]) -> Result:
            ballot = self._rules.ballot(self.holdings.esi, candidates, tags)
            return ballot.elect(self.attached(ballot))

        own = self.local.identity.address
        return prospects(own, self._candidates(), self._candidates(with_joiners=True), elect)

    def _tag_array(self, changed: set[int]) -> tuple[bytes, TagSource]:
        if self._tags is not None:
            assumed = self._rules.configured_tags(self.holdings.esi) is None
            return self._tags, TagSource.ASSUMED if assumed else TagSource.CONFIGURED
        if self._learned is None:
            self._learned = b""
            changed = {
                circuit for presence in self.holdings.presences.values() for circuit in presence.copies
            }
        if changed:
            self._learned = learn(self._learned, self.holdings, changed, self._rules.services)
        return (
            (self._learned, TagSource.LEARNED) if self._learned else (tag_array(ALL_VLANS), TagSource.ASSUMED)
        )

    def _candidates(self, with_joiners: bool = False) -> tuple[Candidate, ...]:
        local = self.local
        if local is None or local.memory.state is FsmState.INIT:
            return self._remote_candidates
        remotes = self._remote_candidates
        return in_address_order(
            (local.candidate(), *(remotes if with_joiners else carving.admitted(local.memory, remotes)))
        )

    def _other_line_ups(self, local: LocalPe) -> Iterator[tuple[Candidate, ...]]:
        for remotes in carving.rival_views(local.memory, self._remote_candidates):
            yield in_address_order((local.candidate(), *remotes))

    def attached(self, ballot: Ballot) -> Attached | None:
        """Which PE has which circuit, if the ballot prunes by that."""
        return self.circuits(ballot) if ballot.ac_df else None

    def circuits(self, ballot: Ballot) -> Attached:
        attached = self._attachment.arrays()
        if self.local:
            layout = ballot.layout
            up = selecting(core.within(layout.tags, self.local.memory.down_tags.packed()), 0)
            circuits = core.pick(layout.circuits, up, TAG_WIDTH)
            ascending = circuits if layout.circuits == layout.tags else pack(sorted(set(unpack(circuits))))
            attached[self.local.identity.address] = ascending
        return attached

    def _elect(
        self, candidates: tuple[Candidate, ...], tags: bytes, tag_source: TagSource, changed: set[int]
    ) -> tuple[Ballot, Result]:
        """Elect the tags of the changed circuits alone when nothing else has changed, else every tag."""
        down_tags = self.local.memory.down_tags if self.local else NO_TAGS
        last, was_down, self._down_tags = self._last, self._down_tags, down_tags
        if last and (last[0].candidates != candidates or was_down != down_tags):
            last = None
        same_tags = last is not None and last[1].tags == tags
        ballot = (
            last[0]
            if last and same_tags
            else self._rules.ballot(self.holdings.esi, candidates, tags, self._bundles)
        )
        if last and same_tags and not (changed and ballot.ac_df):
            return last
        if (
            last
            and ballot.agreement.predicted
            and not ballot.port_active
            and WHOLE_SEGMENT not in changed
            and len(changed) <= max(ballot.layout.size // _FEW, 1)
            and (same_tags or self._only_grew_or_shrank(tag_source))
        ):
            result = self._reelect(ballot, last[1], changed)
        else:
            result = ballot.elect(self.attached(ballot))
        self._last, self._layout = (ballot, result), ballot.layout
        return self._last

    def _only_grew_or_shrank(self, tag_source: TagSource) -> bool:
        """Whether the tags that stay are sure to keep their result. A bundle's lowest tag may have changed."""
        return (
            self.state is not None
            and self.state.tag_source is tag_source
            and not (self._rules.services.bundles or self._bundles)
        )

    def _reelect(self, ballot: Ballot, last: Result, changed: set[int]) -> Result:
        circuits = self._attachment.circuits() if ballot.ac_df else {}
        own = self.local.identity.address if self.local else None
        services, tags = self._rules.services, unpack(ballot.layout.tags)
        positions: list[int] = []
        standing_for: list[int] = []
        for circuit in changed:
            if services.bundles:
                for span in spans(ballot.layout.tags, services.circuit_tags(circuit)):
                    positions += span
                    standing_for += [circuit] * len(span)
            elif (position := bisect_left(tags, circuit)) < len(tags) and tags[position] == circuit:
                positions.append(position)
                standing_for.append(circuit)
        if not ballot.ac_df:
            return ballot.reelect(last, positions, None)
        masks = [0] * len(positions)
        for index, pe in enumerate(last.pes):
            if pe == own:
                for at, position in enumerate(positions):
                    masks[at] |= (tags[position] not in self._down_tags) << index
            elif present := circuits.get(pe):
                for at, circuit in enumerate(standing_for):
                    masks[at] |= (circuit in present) << index
        return ballot.reelect(last, positions, masks)


@lru_cache(maxsize=1 << 12)
def _roll(signals: tuple[tuple[Address, DfElection | None], ...]) -> tuple[Candidate, ...]:
    """The segments of one group of PEs share it."""
    return tuple(Candidate(*each) for each in signals)


@lru_cache(maxsize=1 << 12)
def _departure(pe: Address) -> Cause:
    return Cause("pe-left", f"the ES route of {pe} was withdrawn", pe)


def _arrival(pe: Address, old: Attributes | None, new: Attributes) -> Cause:
    signal = new.df_election or "no DF Election community"
    if old is None:
        return Cause("pe-joined", f"{pe} joined with {signal}", pe)
    if old.df_election != new.df_election:
        return Cause("pe-changed", f"{pe} now signals {signal}", pe)
    return Cause("pe-changed", f"the ES route of {pe} changed", pe)
