"""Why this DF: all that bears on one segment's election, and on one tag's."""

from collections import Counter
from collections.abc import Container, Iterator, Sequence

from msgspec import Struct
from msgspec.structs import replace

from evpn_df._analysis.decision import Decision, Standing, decide, position, why_in_force
from evpn_df._analysis.inspection import Inspection
from evpn_df._analysis.routers.accounts import Account, accounts
from evpn_df._analysis.routers.reconstruction import Gap, Sketch, Source
from evpn_df._analysis.situation import Outlook, Past, Situation, carving_times, identities, served
from evpn_df._analysis.views.view import PeView
from evpn_df._api.change_summary import MoveSummary, summarise_change
from evpn_df._election import core
from evpn_df._election.layout import tag_array, unpack
from evpn_df._election.narrowing import narrowed_state
from evpn_df._election.prediction import method
from evpn_df._election.results import NO_RESULT, forwarders, moves, narrowed, selecting
from evpn_df._election.summary import SegmentSummary, summarise
from evpn_df._election.vendors import by_number
from evpn_df._engine.holdings import NO_SERVICE, WHOLE_SEGMENT, owner, resolve
from evpn_df._model.address import Address, address_order
from evpn_df._model.checkpoint import Checkpoint, History, SegmentRecord
from evpn_df._model.df_election import Algorithm
from evpn_df._model.errors import InputError
from evpn_df._model.esi import Esi
from evpn_df._model.finding_kinds import rank
from evpn_df._model.state import Cause, Change, Finding, SegmentState, TagSource
from evpn_df._model.tags import ALL_VLANS, TagSet, abridged

_STAND_INS = {WHOLE_SEGMENT: "per-es", NO_SERVICE: "unmatched"}


class Excluded(Struct, frozen=True):
    """A PE that is no candidate for some tags, or with no `tags` for any."""

    pe: Address
    missing: str
    """One of "es", "ad-per-es" and "ad-per-evi", or "carving-time" for a PE that is about to join."""
    tags: str = ""
    since: float | None = None


class OwnElection(Struct, frozen=True):
    """What one PE itself concludes, by its profile."""

    pe: Address
    profile: str | None
    method: str
    number: int | None
    """What it elects on, if one tag is asked about and the algorithm takes a number."""
    df_tags: str
    unknown_tags: str


class Missed(Struct, frozen=True):
    pe: Address
    kind: str
    evidence: str


class ViewSummary(Struct, frozen=True):
    """Whom one PE counts. `basis` is "output", "local", "sent", or "unseen" where nothing shows what it was sent."""

    pe: Address
    basis: str
    sources: tuple[str, ...]
    counts: tuple[Address, ...]
    faults: list[Missed]
    df_tags: str | None
    """What it makes itself DF for among those, if that can be told."""


class Origin(Struct, frozen=True):
    """How many routes of one PE are held from one table."""

    pe: Address
    source: str
    peer: str
    view: str
    stale: bool
    es: int
    ad_per_es: int
    ad_per_evi: int
    ad_unmatched: int
    """A-D per EVI routes that fit no service, and so stand for no tag."""


class Timer(Struct, frozen=True):
    name: str
    subject: str
    """The PE or the source that it runs for."""
    deadline: float


class Event(Struct, frozen=True):
    time: float
    causes: tuple[Cause, ...]
    moves: tuple[MoveSummary, ...] | None
    """None where only the time and the causes were kept, as in a live agent."""


class Explanation(Struct, frozen=True, kw_only=True):
    """When a tag is asked about, every part is narrowed to it. Otherwise `decision` is for the lowest tag."""

    time: float
    segment: SegmentSummary
    algorithm_reason: str
    decision: Decision
    excluded: list[Excluded]
    own_elections: list[OwnElection]
    views: list[ViewSummary]
    routers: list[Account]
    routes: list[Origin]
    timers: list[Timer]
    last_change: Event
    last_move: Event | None


def past_for(esis: Container[Esi], tag: int | None) -> Past:
    """Keeps the segment's last change, and the last that moved the tag's DF."""

    def moved(change: Change) -> bool:
        results = (each.result if each else NO_RESULT for each in (change.before, change.after))
        return bool(moves(*(narrowed(each, TagSet.of([tag])) if tag else each for each in results)))

    return Past(esis, moved)


def explain(situation: Situation, esi: Esi, tag: int | None = None) -> Explanation:
    elected = situation.engine.state(esi)
    state = elected or _unelected(situation, esi)
    outlook = situation.outlook(state)
    only = None if tag is None else TagSet.of([tag])
    shown = unpack(state.result.tags)[0] if tag is None else tag
    at = position(outlook.ballot, shown)
    if at is None:
        hint = (
            "" if state.tag_source is TagSource.CONFIGURED else f" ({state.tag_source}; --tags gives others)"
        )
        raise InputError(
            f"segment {esi} has no tag {tag}: its tags are {abridged(core.text(state.result.tags))}{hint}"
        )
    wanted = core.within(state.result.tags, only.packed()) if only else b"\1" * outlook.ballot.layout.size
    checkpoint = situation.engine.checkpoint([esi])
    record = next(iter(checkpoint.segments), SegmentRecord(esi, [], [], None, History()))
    inspection = Inspection(situation, checkpoint)
    findings = inspection.segment(state, record) if elected else inspection.unknown_segment(esi)
    state = replace(state, findings=_bearing(state, findings))
    history, last = situation.history(record), situation.past.last.get(esi)
    last_change = Event(history.time, history.causes, None)
    if last and (last.time, last.causes) == (history.time, history.causes):
        last_change = _event(last, only)
    last_move = situation.past.last_wanted.get(esi)
    routes = _origins(situation, record, None if tag is None else unpack(outlook.ballot.layout.circuits)[at])
    answer = Explanation(
        time=situation.engine.now,
        segment=summarise(narrowed_state(state, only) or state),
        algorithm_reason=why_in_force(outlook.ballot),
        decision=decide(situation.rules, outlook, shown, at),
        excluded=[*_pruned(outlook, wanted), *_absent(situation, state, record, routes)],
        own_elections=[
            replace(each, profile=situation.profiles.get(each.pe))
            for each in _own_elections(outlook, wanted, None if tag is None else at)
        ],
        views=[_view(each, outlook, wanted) for each in inspection.views],
        routers=[
            each
            for each in accounts(situation.testimony, situation.detection, {esi})
            if each.segments or each.remote
        ],
        routes=routes if situation.has_routes else [],
        timers=sorted(_timers(state, checkpoint, record), key=lambda each: each.deadline),
        last_change=last_change,
        last_move=_event(last_move, only) if last_move and not _is_restoration(last_move) else None,
    )
    if not elected:
        return _nothing_elected(answer, situation.has_routes)
    if situation.detection.guessed_vnis and "VNI" in answer.decision.reason:
        reason = f"{answer.decision.reason}. The VNI is taken to be the number in the route target"
        answer = replace(answer, decision=replace(answer.decision, reason=reason))
    if drawn := (situation.sketches or {}).get(esi):
        if drawn.known < Source.SIGNAL and not any(each.kind == "algorithm-mismatch" for each in findings):
            shown_in_force = any(drawn.sources.values())
            reason = "the routers' output has it in force" if shown_in_force else "it is only assumed"
            answer = replace(answer, algorithm_reason=reason)
        if gap := situation.gaps.get(esi):
            return _as_the_routers_say(answer, gap, state, only, drawn)
    return answer


def _unelected(situation: Situation, esi: Esi) -> SegmentState:
    """An ESI that has only A-D routes, or of which only a router's output speaks."""
    held = situation.engine.checkpoint([esi]).segments
    only_ad = held and held[0].ad_routes and not held[0].es_routes and esi not in situation.past.departures
    if not only_ad and not any(esi in each.segments for each in situation.testimony.routers):
        return situation.state(esi)
    tags = situation.rules.configured_tags(esi)
    result = situation.rules.ballot(esi, (), tag_array(tags or ALL_VLANS)).elect()
    return SegmentState(
        esi, Algorithm.MODULO, 0, True, (), result, TagSource.CONFIGURED if tags else TagSource.ASSUMED
    )


def _bearing(state: SegmentState, findings: Sequence[Finding]) -> tuple[Finding, ...]:
    """The engine's findings, and of an audit's those that say who forwards and why."""
    kept = [each for each in findings if each in state.findings or rank(each.kind) <= rank("not-ready")]
    return tuple(
        sorted(
            kept,
            key=lambda each: (each not in state.findings, 0 if each in state.findings else rank(each.kind)),
        )
    )


def _view(view: PeView, outlook: Outlook, wanted: bytes) -> ViewSummary:
    faults = [Missed(each.peer, each.kind, each.evidence) for each in view.reasons]
    taken = (
        None if view.unknown or not outlook.ballot.agreement.predicted else _text(outlook, view.taken, wanted)
    )
    return ViewSummary(view.pe, view.basis, view.sources, view.counts, faults, taken)


def _nothing_elected(answer: Explanation, has_routes: bool) -> Explanation:
    reason = "the output names no PE that takes part in an election"
    if has_routes:
        reason = "no PE has an ES route, so nothing is elected"
    if answer.routes:
        reason += (
            ". The ESI has only A-D routes, as that of an anycast gateway does, on which every PE forwards"
        )
    return replace(
        answer, algorithm_reason="no PE has an ES route", decision=replace(answer.decision, reason=reason)
    )


def _as_the_routers_say(
    answer: Explanation, gap: Gap, state: SegmentState, only: TagSet | None, drawn: Sketch
) -> Explanation:
    """Without the stand-ins that the engine was given for what the output does not show."""
    nobody = bytes((core.NO_PE,)) * len(state.result.df)
    state = replace(
        state, result=gap.result or replace(state.result, df=nobody, bdf=nobody), predicted=bool(gap.result)
    )
    segment = summarise(narrowed_state(state, only) or state)
    signals = tuple(
        each if drawn.sources[Address(each.address)] >= Source.SIGNAL else replace(each, preference=None)
        for each in segment.signals
    )
    df, _ = forwarders(state.result, answer.decision.tag)
    decision = replace(
        answer.decision,
        df=df,
        bdf=None,
        number=None,
        decided_by="router" if df else "not-predicted",
        reason=f"the routers name {df}. The election cannot be repeated, since {gap.reason}"
        if df
        else gap.reason,
        standings=tuple(Standing(Address(each.address), preference=each.preference) for each in signals),
    )
    return replace(
        answer,
        segment=replace(segment, signals=signals),
        decision=decision,
        own_elections=[] if gap.guessed else answer.own_elections,
        views=[replace(each, df_tags=None) if gap.guessed else each for each in answer.views],
    )


def _is_restoration(change: Change) -> bool:
    return change.before is None and all(cause.kind == "start" for cause in change.causes)


def _event(change: Change, only: TagSet | None) -> Event:
    before, after = (narrowed_state(each, only) for each in (change.before, change.after))
    summary = summarise_change(Change(change.time, change.esi, before, after, change.causes))
    return Event(change.time, change.causes, summary.moves)


def _text(outlook: Outlook, selector: bytes, wanted: bytes) -> str:
    return (
        core.text(outlook.result.tags, core.where(wanted, selector, bytes(len(wanted)))) if selector else ""
    )


def _pruned(outlook: Outlook, wanted: bytes) -> Iterator[Excluded]:
    if outlook.attached is None:
        return
    for pe in outlook.result.pes:
        if pe not in outlook.attached:
            yield Excluded(pe, "ad-per-es")
        elif tags := _text(outlook, selecting(served(outlook.ballot, outlook.attached[pe]), 0), wanted):
            yield Excluded(pe, "ad-per-evi", tags)


def _absent(
    situation: Situation, state: SegmentState, record: SegmentRecord, routes: list[Origin]
) -> Iterator[Excluded]:
    """The PEs that are heard of on the segment, now or lately, and are no candidates."""
    left = {pe: time for time, pe in (*record.history.departures, *situation.departures(record))}
    heard = {*left, *(each.pe for each in routes), *([state.local.address] if state.local else ())}
    joiners = record.local.joiners if record.local else ()
    for pe in sorted(heard - set(state.result.pes), key=address_order):
        yield Excluded(pe, "carving-time") if pe in joiners else Excluded(pe, "es", since=left.get(pe))


def _own_elections(outlook: Outlook, wanted: bytes, at: int | None) -> Iterator[OwnElection]:
    for index, each in enumerate(outlook.conclusions):
        taken = _text(outlook, selecting(each.result.df, index), wanted)
        unknown, number = _text(outlook, each.unknown, wanted), None
        if at is not None and each.ballot and by_number(each.ballot) and not unknown:
            number = unpack(each.ballot.layout.numbers)[at] or None
        yield OwnElection(each.pe, each.name, method(each), number, taken, unknown)


def _origins(situation: Situation, record: SegmentRecord, circuit: int | None) -> list[Origin]:
    """With a circuit, only its A-D per EVI routes count."""
    counts: dict[tuple[Address, str, str, str, bool], Counter[str]] = {}
    for held in record.es_routes:
        peer = held.route.peer
        key = held.route.originator, held.source, peer.name, peer.view.value, held.stale
        counts.setdefault(key, Counter())["es"] += 1
    known = identities(record, situation.rules.config)
    for group in record.ad_routes:
        entries = (resolve(path, situation.rules.services) for path in group.paths)
        kinds = Counter(
            (entry.sender, _STAND_INS.get(entry.circuit, "per-evi"))
            for entry in entries
            if circuit is None or entry.circuit in (*_STAND_INS, circuit)
        )
        for (sender, kind), count in kinds.items():
            pe = owner(sender, known) or sender[0]
            key = pe, group.source, group.peer.name, group.peer.view.value, group.stale
            counts.setdefault(key, Counter())[kind] += count
    return [
        Origin(*key, *(counts[key][kind] for kind in ("es", "per-es", "per-evi", "unmatched")))
        for key in sorted(counts, key=lambda key: (address_order(key[0]), key[1:]))
    ]


def _timers(state: SegmentState, checkpoint: Checkpoint, record: SegmentRecord) -> Iterator[Timer]:
    now, memory = checkpoint.time, record.local
    if state.local and memory:
        own = state.local.address
        if memory.deadline is not None:
            yield Timer(state.local.waiting_for or "wait-timer", own, memory.deadline)
        if checkpoint.pe.startup_deadline is not None:
            yield Timer("startup-timer", own, checkpoint.pe.startup_deadline)
        if memory.carve_at is not None:
            release = memory.carve_at - checkpoint.config.timers.skew
            if not memory.released and release > now:
                yield Timer("release", own, release)
            yield from (Timer("carving-time", pe, memory.carve_at) for pe in memory.joiners)
    else:
        # An observer waits for nothing, but the PEs that it watches do.
        for pe, ahead in carving_times(record, checkpoint).items():
            if ahead > 0:
                yield Timer("carving-time", pe, now + ahead)
    feeds = {each.source for each in record.es_routes} | {each.source for each in record.ad_routes}
    for source in checkpoint.sources:
        sync = source.sync
        if sync.deadline is not None and source.name in feeds:
            name = "restart-hold" if sync.held else "end-of-rib" if sync.promised else "sync-timer"
            yield Timer(name, source.name, sync.deadline)
