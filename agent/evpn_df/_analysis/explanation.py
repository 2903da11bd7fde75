"""Why this DF: all that bears on one segment's election, and on one tag's."""

from collections import Counter
from collections.abc import Iterator

from msgspec import Struct

from evpn_df._analysis.decision import Decision, decide, position, why_in_force
from evpn_df._analysis.situation import Outlook, Past, Situation, carving_times, identities, served
from evpn_df._api.change_summary import MoveSummary, summarise_change
from evpn_df._election import core
from evpn_df._election.layout import unpack
from evpn_df._election.narrowing import narrowed_state
from evpn_df._election.prediction import method
from evpn_df._election.results import NO_RESULT, moves, narrowed, selecting
from evpn_df._election.summary import SegmentSummary, summarise
from evpn_df._election.vendors import by_number
from evpn_df._engine.holdings import NO_SERVICE, WHOLE_SEGMENT, owner, resolve
from evpn_df._model.address import Address, address_order
from evpn_df._model.checkpoint import Checkpoint, SegmentRecord
from evpn_df._model.errors import InputError
from evpn_df._model.esi import Esi
from evpn_df._model.state import Cause, Change, SegmentState, TagSource
from evpn_df._model.tags import TagSet, abridged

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
    routes: list[Origin]
    timers: list[Timer]
    last_change: Event
    last_move: Event | None


def past_for(esi: Esi, tag: int | None) -> Past:
    """Keeps the segment's last change, and the last that moved the tag's DF."""

    def moved(change: Change) -> bool:
        results = (each.result if each else NO_RESULT for each in (change.before, change.after))
        return bool(moves(*(narrowed(each, TagSet.of([tag])) if tag else each for each in results)))

    return Past({esi}, moved)


def explain(situation: Situation, esi: Esi, tag: int | None = None) -> Explanation:
    state = situation.state(esi)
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
    (record,) = checkpoint.segments
    history, last = situation.history(record), situation.past.last.get(esi)
    last_change = Event(history.time, history.causes, None)
    if last and (last.time, last.causes) == (history.time, history.causes):
        last_change = _event(last, only)
    last_move = situation.past.last_wanted.get(esi)
    routes = _origins(situation, record, None if tag is None else unpack(outlook.ballot.layout.circuits)[at])
    return Explanation(
        time=situation.engine.now,
        segment=summarise(narrowed_state(state, only) or state),
        algorithm_reason=why_in_force(outlook.ballot),
        decision=decide(situation.rules, outlook, shown, at),
        excluded=[*_pruned(outlook, wanted), *_absent(situation, state, record, routes)],
        own_elections=list(_own_elections(outlook, wanted, None if tag is None else at)),
        routes=routes,
        timers=sorted(_timers(state, checkpoint, record), key=lambda each: each.deadline),
        last_change=last_change,
        last_move=_event(last_move, only) if last_move and not _is_restoration(last_move) else None,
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
        if source.sync.deadline is not None and source.name in feeds:
            yield Timer("sync-timer", source.name, source.sync.deadline)
