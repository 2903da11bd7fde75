"""A configuration's part in elections: from a segment's candidates and tags to its ballot and findings."""

from collections.abc import Callable, Iterable

from msgspec.structs import replace

from evpn_df._election import core
from evpn_df._election.agreement import Agreement, agree
from evpn_df._election.ballot import Attached, Ballot
from evpn_df._election.layout import lay_out
from evpn_df._election.prediction import vendor_findings
from evpn_df._election.results import selecting
from evpn_df._election.vendors import Vendors
from evpn_df._model.address import address_order
from evpn_df._model.config.election import Config, SegmentConfig
from evpn_df._model.df_election import AC_DF, PREFERENCE_ALGORITHMS, Algorithm
from evpn_df._model.esi import Esi, esi_octets
from evpn_df._model.services import service_map
from evpn_df._model.state import Candidate, Finding, Result
from evpn_df._model.tags import TagSet, abridged


def in_address_order(candidates: Iterable[Candidate]) -> tuple[Candidate, ...]:
    return tuple(sorted(candidates, key=lambda each: address_order(each.address)))


def opposite_direction(algorithm: int) -> Algorithm:
    highest = algorithm == Algorithm.HIGHEST_PREFERENCE
    return Algorithm.LOWEST_PREFERENCE if highest else Algorithm.HIGHEST_PREFERENCE


class Rules:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.services = service_map(config.services)
        self.segments = {segment.esi: segment for segment in config.segments}
        self.ports: dict[str, list[Esi]] = {}
        """The segments that are on each port, or track it."""
        for segment in config.segments:
            for port in filter(None, {segment.port, *(track.port for track in segment.tracks)}):
                self.ports.setdefault(port, []).append(segment.esi)
        self.names = config.names()
        self.vendors: Vendors | None = None
        if not all(pe.only_names for pe in config.pes):
            strict = replace(config.compatibility, ignore_capability_mismatch=False)
            self.vendors = Vendors(config, Rules(replace(config, pes=(), compatibility=strict)).ballot)

    def configured_tags(self, esi: Esi) -> TagSet | None:
        segment = self.segments.get(esi)
        return (segment and segment.tags) or self.config.tags

    def signalled_algorithm(self, segment: SegmentConfig) -> Algorithm:
        """The DF Alg that the local PE sends. The drafts had one value for both preference directions."""
        if self.config.compatibility.draft_lowest_preference and segment.algorithm in PREFERENCE_ALGORITHMS:
            return Algorithm.HIGHEST_PREFERENCE
        return segment.algorithm

    def agreement(self, esi: Esi, candidates: tuple[Candidate, ...]) -> Agreement:
        segment = self.segments.get(esi)
        if not candidates:
            return Agreement(segment.algorithm if segment else Algorithm.MODULO, predicted=True)
        agreement = agree(candidates, self.config.compatibility)
        if (
            segment
            and segment.algorithm is Algorithm.LOWEST_PREFERENCE
            and agreement.algorithm == self.signalled_algorithm(segment)
        ):
            return agreement._replace(algorithm=segment.algorithm)
        return agreement

    def ballot(
        self,
        esi: Esi,
        candidates: tuple[Candidate, ...],
        tags: bytes,
        learned_bundles: tuple[TagSet, ...] = (),
    ) -> Ballot:
        """`candidates` are in address order, and `tags` is an ascending array."""
        agreement = self.agreement(esi, candidates)
        if not candidates and agreement.algorithm == Algorithm.EXPERIMENTAL:
            agreement = Agreement(Algorithm.MODULO)
        layout = lay_out(tags, self.services, bool(agreement.capabilities & AC_DF), learned_bundles)
        zeroed = agreement.algorithm == Algorithm.HRW and self.config.compatibility.draft_hrw_zero_esi
        segment = self.segments.get(esi)
        opposite = None
        if segment and segment.overrides and agreement.algorithm in PREFERENCE_ALGORITHMS:
            overridden = segment.tags_electing(opposite_direction(agreement.algorithm))
            # A bundle has one election, so it goes the way of the tag that it elects on.
            opposite = core.within(layout.tags, overridden.packed())
            if layout.numbers != layout.tags:
                opposite = _by_number(layout.tags, layout.numbers, opposite)
        ballot = Ballot(
            esi,
            candidates,
            agreement,
            layout,
            bytes(10) if zeroed else esi_octets(esi),
            opposite,
            learned_bundles,
        )
        return self.vendors.followed(ballot) if self.vendors else ballot

    def findings(
        self, ballot: Ballot, result: Result, attached: Callable[[], Attached | None]
    ) -> list[Finding]:
        """What an election's inputs and result give an operator to look at."""
        found = [Finding(kind, ballot.esi, text, pes) for kind, text, pes in ballot.agreement.objections]
        if ballot.agreement.predicted and core.NO_PE in result.df:
            tags = core.text(result.tags, selecting(result.df, core.NO_PE))
            reason = (
                "AC-DF is in force and no PE has its A-D routes" if result.pes else "no PE has an ES route"
            )
            found.append(
                Finding("no-df", ballot.esi, f"no DF for tags {abridged(tags)}: {reason}", result.pes, tags)
            )
        if self.vendors:
            found += vendor_findings(ballot, result, self.vendors.conclusions(ballot, result, attached))
        return found


def _by_number(tags: bytes, numbers: bytes, selector: bytes) -> bytes:
    """A selector over tags, moved so that each tag takes the value of the number it elects on."""
    masks = bytearray(8 * len(selector))
    core.mark(masks, numbers, core.pick(tags, selector, 4), 0)
    return bytes(map(bool, memoryview(masks).cast("Q")))
