"""The answer of `explain`, for people."""

from collections.abc import Iterable, Iterator

from evpn_df._analysis.decision import Decision, Standing
from evpn_df._analysis.explanation import Event, Excluded, Explanation, OwnElection
from evpn_df._cli.questions import MOST_LISTED
from evpn_df._cli.text.segments import move_line, segment_lines
from evpn_df._cli.text.terminal import paragraph, styled, table
from evpn_df._election.summary import Signal
from evpn_df._model.tags import abridged, count_tags
from evpn_df._model.text import counted, format_time

_MISSING = {
    "es": "no ES route",
    "ad-per-es": "pruned by AC-DF: no A-D per ES route",
    "ad-per-evi": "pruned by AC-DF: no A-D per EVI route",
    "carving-time": "joins at its carving time",
}
_DEPARTURES = ("no-df", "dual-df", "other-df")
_CAPABILITIES = {
    "ac-df": "AC-DF: a PE is a candidate only for the tags that it has A-D routes for.",
    "port-active": "Port-active: the DF keeps the port up for every tag, and the other PEs stand by.",
    "fast-recovery": "Fast recovery: a returning PE takes its tags at an agreed carving time.",
}


def explanation_lines(answer: Explanation, whole_segment: bool) -> Iterator[str]:
    segment = answer.segment
    yield from segment_lines(segment)
    several = sum(count_tags(each.tags) for each in segment.elections) > 1
    sections = {
        "Findings": (
            line
            for each in segment.findings
            for line in (f"  {styled(each.kind, 'red')}", *paragraph(each.message, "    "))
        ),
        f"Why {segment.algorithm}": _algorithm(answer),
        _question(answer, whole_segment and several): _decision(answer),
        "Not candidates": (line for each in answer.excluded for line in _excluded(each)),
        "What each PE concludes": _own_elections(answer.own_elections),
        "Routes": _routes(answer),
        "Timers": _timers(answer),
        "Last change": _event(answer.last_change),
        "Last change of DF": _event(answer.last_move) if answer.last_move != answer.last_change else (),
    }
    for title, lines in sections.items():
        if body := list(lines):
            yield from ("", styled(title, bold=True), *body)


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _algorithm(answer: Explanation) -> Iterator[str]:
    yield from paragraph(_sentence(answer.algorithm_reason))
    for name in answer.segment.capabilities:
        yield from paragraph(_CAPABILITIES.get(name, ""))


def _question(answer: Explanation, as_example: bool) -> str:
    decision = answer.decision
    who = f"{decision.df} is elected" if decision.df else "no DF is elected"
    if any(each.kind in _DEPARTURES for each in answer.segment.findings) and answer.own_elections:
        who = f"the standard elects {decision.df or 'no DF'}"
    return f"Why {who} for tag {decision.tag}{' (the lowest; name a TAG for another)' * as_example}"


def _decision(answer: Explanation) -> Iterator[str]:
    decision, local = answer.decision, answer.segment.local
    yield from paragraph(_sentence(decision.reason))
    if local and local.address == decision.df and answer.segment.election(decision.tag).df is None:
        yield from paragraph(f"This PE does not forward it now: it waits for the {local.waiting_for}.")
    if not decision.standings:
        return
    keys = [
        key
        for key in ("ordinal", "weight", "preference")
        if any(getattr(each, key) is not None for each in decision.standings)
    ]
    rows = (
        (each.address, _role(decision, each), *(getattr(each, key) for key in keys), _signals(signal))
        for each, signal in zip(decision.standings, answer.segment.signals, strict=True)
    )
    yield from table(("PE", "ROLE", *map(str.upper, keys), "SIGNALS"), rows)


def _role(decision: Decision, standing: Standing) -> str | None:
    if standing.missing:
        return "pruned"
    return "DF" if standing.address == decision.df else "BDF" if standing.address == decision.bdf else None


def _signals(signal: Signal) -> str:
    if signal.algorithm is None:
        return "no DF Election community"
    return ", ".join((signal.algorithm, *signal.capabilities)).replace("dont-preempt", "DP")


def _excluded(each: Excluded) -> list[str]:
    tags = f" for tags {abridged(each.tags)}" if each.tags else ""
    since = f" since {format_time(each.since)}" if each.since is not None else ""
    return paragraph(f"{each.pe}  {_MISSING[each.missing]}{tags}{since}")


def _own_elections(elections: list[OwnElection]) -> Iterable[str]:
    def how(each: OwnElection) -> str:
        return each.method if each.number is None else f"{each.method}: {each.number}"

    def taken(each: OwnElection) -> str:
        unknown = f"unknown for {abridged(each.unknown_tags, 20)}" if each.unknown_tags else ""
        return "; ".join(filter(None, (abridged(each.df_tags, 30), unknown))) or "none"

    rows = [(each.pe, each.profile, how(each), taken(each)) for each in elections]
    return table(("PE", "PROFILE", "METHOD", "MAKES ITSELF DF FOR"), rows) if rows else ()


def _routes(answer: Explanation) -> Iterator[str]:
    rows = [
        (
            each.pe,
            each.es,
            each.ad_per_es,
            each.ad_per_evi + each.ad_unmatched,
            each.source + " (stale)" * each.stale,
            each.peer or None,
            each.view,
        )
        for each in answer.routes
    ]
    if not rows:
        yield "  None."
        return
    listed = rows[: 4 * MOST_LISTED]
    yield from table(("PE", "ES", "A-D/ES", "A-D/EVI", "FEED", "BGP PEER", "TABLE"), listed)
    if len(listed) < len(rows):
        yield f"  And {counted(len(rows) - len(listed), 'more row')}, which --json lists."
    if unmatched := sum(each.ad_unmatched for each in answer.routes):
        yield f"  Of the A-D per EVI routes, {unmatched:,} fit no [[service]] and so stand for no tag."


def _timers(answer: Explanation) -> Iterable[str]:
    rows = [
        (each.name, each.subject, f"{each.deadline - answer.time:.3f} s", format_time(each.deadline))
        for each in answer.timers
    ]
    return table(("TIMER", "FOR", "LEFT", "ENDS"), rows) if rows else ["  None is pending."]


def _event(event: Event | None) -> Iterator[str]:
    if event is None:
        return
    causes = [cause.message for cause in event.causes]
    if len(causes) > MOST_LISTED:
        causes[MOST_LISTED:] = [f"and {len(causes) - MOST_LISTED} more"]
    yield from paragraph(f"{format_time(event.time)}  {'; '.join(causes)}")
    yield from map(move_line, event.moves or ())
    if event.moves == ():
        yield "    no DF moves"
