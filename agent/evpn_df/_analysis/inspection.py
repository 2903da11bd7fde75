"""One segment's findings: from its routes, from each PE's view of them, and from what the routers say."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from evpn_df._analysis.checks import dont_preempt, flapping, segment_findings
from evpn_df._analysis.routers import contradictions, roles
from evpn_df._analysis.routers.reconstruction import Source
from evpn_df._analysis.routers.testimony import Witness
from evpn_df._analysis.situation import Outlook, Situation
from evpn_df._analysis.unchecked import Omissions
from evpn_df._analysis.verdicts import Basis, Referee, claims_of
from evpn_df._analysis.views import comparison
from evpn_df._analysis.views.deliveries import Deliveries
from evpn_df._analysis.views.imports import Sorts
from evpn_df._analysis.views.view import PeView, Views
from evpn_df._model.address import Address
from evpn_df._model.checkpoint import Checkpoint, SegmentRecord
from evpn_df._model.df_election import DfElection
from evpn_df._model.esi import Esi
from evpn_df._model.events import Verdict
from evpn_df._model.state import Finding, SegmentState, SourceState
from evpn_df._model.tags import TagSet

OUTCOMES = ("dual-df", "no-df", "other-df")


class Inspection:
    """`checkpoint` has the segments that will be asked about."""

    def __init__(self, situation: Situation, checkpoint: Checkpoint) -> None:
        self.omissions = Omissions(situation)
        self.ports: list[Outlook] = []
        """The elections of the port-active segments, whose balance is judged together."""
        self.verdict_count = 0
        self.views: list[PeView] = []
        """Those of the last segment."""
        self._situation, self._checkpoint = situation, checkpoint
        self._testimony = situation.testimony
        self.deliveries = Deliveries(situation, checkpoint)
        self._sorts = Sorts(situation.rules.services)
        self._referee = Referee(situation.rules)
        self._verdicts: dict[Esi, list[tuple[str, Verdict]]] = defaultdict(list)
        for source in checkpoint.sources:
            for verdict in (each for each in source.verdicts if each.claims):
                # What a lost feed last said may be older than the routes that other feeds have brought since.
                if source.sync.state is SourceState.LOST:
                    message = f"{source.name} is lost, so its verdicts may be out of date"
                    self.omissions.add("verdict-left-out", message, "the feed again", verdict.esi)
                else:
                    self._verdicts[verdict.esi].append((source.name, verdict))

    def spoken_of(self) -> set[Esi]:
        return self._verdicts.keys() | self._testimony.esis()

    def segment(self, state: SegmentState, record: SegmentRecord) -> list[Finding]:
        situation, esi = self._situation, state.esi
        outlook = situation.outlook(state)
        sent = self._verdicts.get(esi, ())
        not_dfs = {claim.pe for _, verdict in sent for claim in verdict.claims if not claim.is_df}
        views = self.views = Views(
            situation, self.deliveries, self._sorts, state, record, outlook, not_dfs
        ).all()
        self.omissions.of_segment(state, record, views, self.deliveries)
        found = list(self._predicted(state, record, outlook, views))
        bases = _bases(situation, views) if sent or self._testimony else {}
        for source, verdict in sent:
            found += self._referee.differences(source, verdict, state, bases)
            self.verdict_count += 1
        if self._testimony:
            found = self._with_testimony(state, views, bases, found)
        return [*found, *comparison.causes(esi, views, [each.kind for each in found])]

    def _predicted(
        self, state: SegmentState, record: SegmentRecord, outlook: Outlook, views: Sequence[PeView]
    ) -> Iterator[Finding]:
        situation = self._situation
        if situation.has_routes:
            found = [*segment_findings(situation, self._checkpoint, record, state, outlook)]
            found += flapping(state.esi, situation.departures(record))
            if outlook.ballot.port_active and state.predicted:
                self.ports.append(outlook)
        else:
            found = [*self._from_output(state)]
        gap = situation.gaps.get(state.esi)
        if gap and gap.guessed:
            found = [each for each in found if each.kind not in (*OUTCOMES, "not-predicted")]
        elif state.predicted and any(each.departs for each in views):
            found = [each for each in found if each.kind not in OUTCOMES]
            found += comparison.consequences(state, views)
        implied = situation.detection.detected | situation.detection.presumed
        for each in found:
            # These would be about profiles that nobody asked for.
            if each.kind == "not-predicted" and implied.issuperset(each.pes):
                self.omissions.add("not-predicted", each.message, "what the message names", state.esi)
            elif each.kind != "other-df" or implied.isdisjoint(each.pes):
                yield each

    def _from_output(self, state: SegmentState) -> Iterator[Finding]:
        """The engine's findings, as far as the routes that it was given are no stand-ins."""
        known = (self._situation.sketches or {})[state.esi].known
        needs = {"algorithm-mismatch": Source.OWN_ALGORITHM, "capability-mismatch": Source.ROUTE}
        yield from (each for each in state.findings if known >= needs.get(each.kind, Source.OWN_ALGORITHM))
        if known is Source.ROUTE:
            yield from dont_preempt(state)
        up = [each for each in self._testimony.of(state.esi) if each.is_up]
        tables = self._testimony.tables.get(state.esi, ())
        whole = (
            all(each.is_alone and not each.segment.uncounted for each in up)
            if up
            else any(each.all_routes for each in tables)
        )
        if len(state.candidates) == 1 and len(up) < 2 and whole:
            message = f"only {state.result.pes[0]} is a candidate, so the segment has no redundancy"
            yield Finding("single-pe", state.esi, message, state.result.pes)

    def _with_testimony(
        self, state: SegmentState, views: Sequence[PeView], bases: dict[Address, Basis], found: list[Finding]
    ) -> list[Finding]:
        """Where the routers have spoken, their word takes the place of the prediction."""
        esi, pes, has_routes = state.esi, state.result.pes, self._situation.has_routes
        witnesses = self._testimony.of(esi)
        evidence = "it has an ES route for it" if has_routes else "other output lists it as a PE"
        said = list(contradictions.absences(esi, self._testimony, pes, evidence))
        if not said:
            self.omissions.of_absence(esi, pes)
        for witness in witnesses:
            said += contradictions.unreadiness(witness, pes, evidence, has_routes)
            said += self._judged(witness, state, bases) or self._against_own_algorithm(witness)
        causes = [
            *comparison.cause_kinds(views),
            *(each.kind for each in found if each.kind == "algorithm-mismatch"),
        ]
        examined, settled = self._among_themselves(esi, pes, causes)
        kinds = {each.kind for each in examined}
        kept = [
            each
            for each in found
            if each.kind not in kinds & {*OUTCOMES, "redundancy-mismatch"}
            and not (each.kind in OUTCOMES and each.tags and not TagSet.parse(each.tags) - settled)
        ]
        return kept + said + examined

    def _among_themselves(self, esi: Esi, pes: Sequence[Address], causes: Sequence[str]) -> roles.Roles:
        witnesses = self._testimony.of(esi)
        strangers = list(contradictions.strangers(esi, witnesses))
        causes = list(dict.fromkeys((*causes, *(each.kind for each in strangers))))
        found, settled = roles.examine(esi, witnesses, pes, causes)
        for each in witnesses:
            self.omissions.of_witness(each)
        return roles.Roles([*found, *strangers, *contradictions.differing_settings(esi, witnesses)], settled)

    def _judged(self, witness: Witness, state: SegmentState, bases: dict[Address, Basis]) -> list[Finding]:
        """Its verdict against what the routes give."""
        self.verdict_count += bool(witness.segment.carvings)
        if not self._situation.has_routes or not witness.is_up:
            return []
        claims, left_out = claims_of(witness, self._testimony.evis, state)
        if left_out:
            message = "the output names services whose tags are not known"
            self.omissions.add(
                "verdict-left-out", message, "their EVIs, or the output of every PE", state.esi, [witness.pe]
            )
        verdict = Verdict(state.esi, claims)
        return (
            list(self._referee.differences(witness.router.file, verdict, state, bases, witness.pe))
            if claims
            else []
        )

    def _against_own_algorithm(self, witness: Witness) -> Iterator[Finding]:
        esi = witness.segment.esi
        known: dict[Address, DfElection] = {}
        for router in self._testimony.tables.get(esi, ()):
            known |= {pe: each.signal for pe, each in router.routes[esi].items() if each.signal}
        known |= {
            each.pe: each.segment.own_signal
            for each in self._testimony.of(esi)
            if each.pe and each.segment.own_signal
        }
        yield from contradictions.against_preferences(witness, known)
        yield from contradictions.against_modulo(
            esi, self._situation.detection.inferences[id(witness.router)]
        )

    def unknown_segment(self, esi: Esi) -> list[Finding]:
        """One that only a verdict or a router's output has."""
        situation, witnesses = self._situation, self._testimony.of(esi)
        found = [
            each
            for source, verdict in self._verdicts.get(esi, ())
            for each in self._referee.unknown_segment(source, verdict)
        ]
        if situation.has_routes and situation.rules.config.local:
            return found
        up = [each for each in witnesses if each.is_up]
        for witness in witnesses:
            found += contradictions.unreadiness(witness, (), "", situation.has_routes)
            found += self._against_own_algorithm(witness)
            self.verdict_count += bool(witness.segment.carvings) and not situation.has_routes
        if situation.has_routes:
            for each in up:
                message = (
                    f"{each.router.file} says that {each.label} has the segment up, but no ES route was seen"
                )
                found.append(Finding("verdict-mismatch", esi, message, (each.pe,) if each.pe else ()))
        elif len(up) == 1 and up[0].is_alone and not up[0].segment.uncounted:
            found.append(
                Finding("single-pe", esi, f"{up[0].label} counts no peer, so the segment has no redundancy")
            )
        return found + self._among_themselves(esi, (), ()).findings


def _bases(situation: Situation, views: Sequence[PeView]) -> dict[Address, Basis]:
    """A PE with a profile or a view of its own is held to that, and any other to the agent's result."""
    bases = {}
    for each in views:
        if each.departs or each.pe in situation.profiles:
            words = (
                "on the routes that it has"
                if each.departs
                else f"by the {situation.profiles[each.pe]} profile"
            )
            bases[each.pe] = Basis(each.result, each.unknown, words)
    return bases
