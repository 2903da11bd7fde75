"""A segment's state as text: the shape of `--json` output and of what `evpn_df.elect` returns."""

from msgspec import UNSET, Struct, UnsetType

from evpn_df._election import core
from evpn_df._election.results import bdf_selector, df_selector, selecting, shares, without
from evpn_df._model.df_election import DfElection, algorithm_name, capability_names
from evpn_df._model.state import Candidate, Finding, LocalState, Result, SegmentState
from evpn_df._model.tags import TagSet


class Election(Struct, frozen=True):
    """The tags that have one DF and one BDF. Either is None where there is none."""

    df: str | None
    bdf: str | None
    tags: str


class Signal(Struct, frozen=True):
    """What a candidate's ES route asks for. `algorithm` is None when it has no DF Election community."""

    address: str
    algorithm: str | None
    preference: int | None
    capabilities: tuple[str, ...]


class Administrative(Struct, frozen=True):
    preference: int
    dont_preempt: bool


class InUse(Struct, frozen=True):
    preference: int | None
    dont_preempt: bool
    community: str


class LocalSummary(Struct, frozen=True, kw_only=True):
    address: str
    state: str
    waiting_for: str | None
    link: str
    df_tags: str
    bdf_tags: str
    blocked_tags: str
    blocks: str
    down_tags: str
    drained: bool
    administrative: Administrative
    advertised: InUse | None
    peer_vteps: tuple[str, ...]


class Segment(Struct, frozen=True, kw_only=True):
    """One Ethernet Segment's election. `algorithm` and `capabilities` are those in force."""

    esi: str
    algorithm: str
    capabilities: tuple[str, ...]
    candidates: tuple[str, ...]
    elections: tuple[Election, ...]
    signals: tuple[Signal, ...]
    tag_source: str
    predicted: bool
    stale: bool
    findings: tuple[Finding, ...]

    def election(self, tag: int) -> Election:
        """The entry of `elections` that holds this tag. Raises KeyError if none does."""
        for election in self.elections:
            if tag in TagSet.parse(election.tags):
                return election
        raise KeyError(tag)


class SegmentSummary(Segment, frozen=True, kw_only=True):
    """With the part that only an agent has. `Segment` is public, and this is not."""

    local: LocalSummary | UnsetType = UNSET


def summarise(state: SegmentState) -> SegmentSummary:
    return SegmentSummary(
        esi=state.esi,
        algorithm=algorithm_name(state.algorithm),
        capabilities=capability_names(state.capabilities),
        candidates=state.result.pes,
        elections=tuple(Election(share.df, share.bdf, share.tags) for share in shares(state.result)),
        signals=tuple(map(summarise_signal, state.candidates)),
        tag_source=state.tag_source.value,
        predicted=state.predicted,
        stale=state.stale,
        findings=state.findings,
        local=summarise_local(state.local, state.result) if state.local else UNSET,
    )


def _preference(election: DfElection) -> int | None:
    return election.preference if election.has_preference else None


def summarise_signal(candidate: Candidate) -> Signal:
    election = candidate.df_election
    if election is None:
        return Signal(candidate.address, None, None, ())
    return Signal(
        candidate.address,
        algorithm_name(election.algorithm),
        _preference(election),
        capability_names(election.capabilities),
    )


def in_use(local: LocalState) -> DfElection | None:
    """The DF Election community on the local ES route, if that route is advertised."""
    attributes = local.advertised and local.advertised.es_route.attributes
    return attributes.df_election if attributes else None


def summarise_local(local: LocalState, result: Result) -> LocalSummary:
    forwarding = df_selector(result, local.address)
    blocked = selecting(forwarding, 0)
    if local.unelected_tags and local.advertised:
        blocked = without(blocked, core.within(result.tags, local.unelected_tags.packed()))
    sent = in_use(local)
    return LocalSummary(
        address=local.address,
        state=local.state.value,
        waiting_for=local.waiting_for,
        link=local.link.value,
        df_tags=core.text(result.tags, forwarding),
        bdf_tags=core.text(result.tags, bdf_selector(result, local.address)),
        blocked_tags=core.text(result.tags, blocked),
        blocks="all" if local.single_active else "bum",
        down_tags=str(local.down_tags),
        drained=local.drained,
        administrative=Administrative(*local.administrative),
        advertised=InUse(_preference(sent), sent.dont_preempt, sent.octets().hex()) if sent else None,
        peer_vteps=local.peer_vteps,
    )
