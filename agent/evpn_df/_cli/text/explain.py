"""The answer of `explain`, for people."""

from collections.abc import Iterable, Iterator, Sequence

from evpn_df._analysis.decision import Decision, Standing
from evpn_df._analysis.explanation import Event, Excluded, Explanation, OwnElection, ViewSummary
from evpn_df._cli.text.findings import MOST_LISTED
from evpn_df._cli.text.routers import said_lines
from evpn_df._cli.text.segments import move_line, segment_lines
from evpn_df._cli.text.terminal import columns, paragraph, styled, table
from evpn_df._election.summary import Signal
from evpn_df._model.names import NO_NAMES, Names
from evpn_df._model.tags import abridged, count_tags
from evpn_df._model.text import counted, format_time

_MISSING = {
    "es": "no ES route",
    "ad-per-es": "pruned by AC-DF: no A-D per ES route",
    "ad-per-evi": "pruned by AC-DF: no A-D per EVI route",
    "carving-time": "joins at its carving time",
}
_BASES = {
    "output": "by its output in {}",
    "local": "it is the agent",
    "sent": "by what it was sent in {}",
    "unseen": "if it was sent every route",
}
_DEPARTURES = ("no-df", "dual-df", "other-df")
_CAPABILITIES = {
    "ac-df": "AC-DF: a PE is a candidate only for the tags that it has A-D routes for.",
    "port-active": "Port-active: the DF keeps the port up for every tag, and the other PEs stand by.",
    "fast-recovery": "Fast recovery: a returning PE takes its tags at an agreed carving time.",
}


def explanation_lines(
    answer: Explanation, whole_segment: bool, names: Names = NO_NAMES, detail: bool = False
) -> Iterator[str]:
    segment, decision = answer.segment, answer.decision
    several = sum(count_tags(each.tags) for each in segment.elections) > 1
    held = bool(segment.candidates or segment.local or not (answer.routes or answer.routers))
    if held:
        yield from segment_lines(segment, names)
    else:
        yield styled(names.full(segment.esi), bold=True)
        yield from paragraph(_sentence(decision.reason))
    # `show` output has no feeds, timers or past.
    from_routes = answer.time > 0 or bool(answer.routes) or not answer.routers
    sections = {
        "Findings": (
            line
            for each in segment.findings
            for line in (f"  {styled(each.kind, 'red')}", *paragraph(names.in_text(each.message), "    "))
        ),
        "What the routers say": _routers(answer, names, detail),
        f"Why {segment.algorithm}": _algorithm(answer, names) if held else (),
        _question(answer, names, whole_segment and several): _decision(answer, names) if held else (),
        "Not candidates": (line for each in answer.excluded for line in _excluded(each, names)),
        "Each PE's view": _views(answer.views, names, detail),
        "What each PE concludes": _own_elections(answer, names),
        "Routes": _routes(answer, names, detail) if from_routes else (),
        "Timers": _timers(answer, names) if from_routes and held else (),
        "Last change": _event(answer.last_change, names, detail) if from_routes and held else (),
        "Last change of DF": _event(answer.last_move, names, detail)
        if answer.last_move != answer.last_change
        else (),
    }
    for title, lines in sections.items():
        if body := list(lines):
            yield from ("", styled(title, bold=True), *body)


def _sentence(text: str, names: Names = NO_NAMES) -> str:
    return names.in_text(f"{text[0].upper()}{text[1:]}.")


def _fitted(header: Sequence[str], rows: Sequence[Sequence[object]]) -> Iterator[str]:
    """A table, or where that is too wide, a sentence to a row."""
    lines = table(header, rows)
    if max(map(len, lines)) <= columns():
        yield from lines
        return
    for first, *rest in rows:
        cells = (
            f"{label.lower()} {cell}"
            for label, cell in zip(header[1:], rest, strict=True)
            if cell is not None
        )
        yield from paragraph(f"{first}: {'; '.join(cells)}", hanging="  ")


def _routers(answer: Explanation, names: Names, detail: bool) -> Iterator[str]:
    for router in answer.routers:
        for segment in router.segments:
            yield from said_lines(router, segment, names, detail)
        if router.remote:
            yield from paragraph(
                f"{names.short(router.pe) if router.pe else router.file} ({router.vendor}): remote only"
            )


def _views(views: Sequence[ViewSummary], names: Names, detail: bool) -> Iterator[str]:
    if views and all(each.basis == "unseen" and not each.faults for each in views):
        yield from paragraph("Nothing shows which routes the PEs have. Each is taken to have them all.")
        return
    for each in views:
        peers = ", ".join(names.short(pe) for pe in each.counts if pe != each.pe) or "no peer"
        basis = _BASES[each.basis].format(", ".join(each.sources))
        taken = ""
        if each.df_tags is not None:
            taken = f", and is DF for {(each.df_tags if detail else abridged(each.df_tags, 30)) or 'no tag'}"
        yield from paragraph(f"{names.short(each.pe)} counts {peers}{taken} ({basis})", hanging="    ")
        for fault in each.faults:
            yield from paragraph(_sentence(fault.evidence, names), "    ")


def _algorithm(answer: Explanation, names: Names) -> Iterator[str]:
    yield from paragraph(_sentence(answer.algorithm_reason, names))
    for name in answer.segment.capabilities:
        yield from paragraph(_CAPABILITIES.get(name, ""))


def _question(answer: Explanation, names: Names, as_example: bool) -> str:
    decision = answer.decision
    who = f"{names.short(decision.df)} is elected" if decision.df else "no DF is elected"
    if (
        any(each.kind in _DEPARTURES for each in answer.segment.findings)
        and answer.views
        and decision.decided_by != "router"
    ):
        who = f"the standard elects {names.short(decision.df or 'no DF')}"
    if decision.decided_by == "not-predicted":
        return "Why no DF is predicted"
    return f"Why {who} for tag {decision.tag}{' (give a TAG for another)' * as_example}"


def _decision(answer: Explanation, names: Names) -> Iterator[str]:
    decision, local = answer.decision, answer.segment.local
    yield from paragraph(_sentence(decision.reason, names))
    if local and local.address == decision.df and answer.segment.election(decision.tag).df is None:
        awaited = "echo of its own ES route" if local.waiting_for == "echo" else local.waiting_for
        yield from paragraph(f"This PE does not forward it now: it waits for the {awaited}.")
    if not decision.standings or (answer.routers and decision.decided_by in ("router", "not-predicted")):
        return
    keys = [
        key
        for key in ("ordinal", "weight", "preference")
        if any(getattr(each, key) is not None for each in decision.standings)
    ]
    rows = (
        (
            names.short(each.address),
            _role(decision, each),
            *(getattr(each, key) for key in keys),
            _signals(signal),
        )
        for each, signal in zip(decision.standings, answer.segment.signals, strict=True)
    )
    yield from _fitted(("PE", "ROLE", *map(str.upper, keys), "SIGNALS"), list(rows))


def _role(decision: Decision, standing: Standing) -> str | None:
    if standing.missing:
        return "pruned"
    return "DF" if standing.address == decision.df else "BDF" if standing.address == decision.bdf else None


def _signals(signal: Signal) -> str:
    if signal.algorithm is None:
        return "no DF Election community"
    return ", ".join((signal.algorithm, *signal.capabilities)).replace("dont-preempt", "DP")


def _excluded(each: Excluded, names: Names) -> list[str]:
    tags = f" for tags {abridged(each.tags)}" if each.tags else ""
    since = f" since {format_time(each.since)}" if each.since is not None else ""
    return paragraph(f"{names.full(each.pe)}  {_MISSING[each.missing]}{tags}{since}")


def _own_elections(answer: Explanation, names: Names) -> Iterable[str]:
    def how(each: OwnElection) -> str:
        return each.method if each.number is None else f"{each.method}: {each.number}"

    def taken(each: OwnElection) -> str:
        unknown = f"unknown for {abridged(each.unknown_tags, 20)}" if each.unknown_tags else ""
        return "; ".join(filter(None, (abridged(each.df_tags, 30), unknown))) or "none"

    rows = [(names.short(each.pe), each.profile, how(each), taken(each)) for each in answer.own_elections]
    header = "PE", "PROFILE", "METHOD", "DF FOR"
    if any(each.faults for each in answer.views):
        # These tags would be for a PE that has every route.
        return _fitted(header[:3], [row[:3] for row in rows]) if rows else ()
    return _fitted(header, rows) if rows else ()


def _routes(answer: Explanation, names: Names, detail: bool) -> Iterator[str]:
    rows = [
        (
            names.short(each.pe),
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
    listed = rows if detail else rows[: 2 * MOST_LISTED]
    header = "PE", "ES", "A-D/ES", "A-D/EVI", "FEED", "BGP PEER", "TABLE"
    # A captured session has its peer in its name, and only the one table.
    width = 5 if all(each.source.startswith(f"bgp:{each.peer}->") for each in answer.routes) else len(header)
    yield from _fitted(header[:width], [row[:width] for row in listed])
    if len(listed) < len(rows):
        yield f"  And {counted(len(rows) - len(listed), 'more row')}, which --detail lists."
    if unmatched := sum(each.ad_unmatched for each in answer.routes):
        yield from paragraph(
            f"Of the A-D per EVI routes, {unmatched:,} fit no [[service]] and so stand for no tag."
        )


def _timers(answer: Explanation, names: Names) -> Iterable[str]:
    rows = [
        (
            each.name,
            names.short(each.subject),
            f"{each.deadline - answer.time:.3f} s",
            format_time(each.deadline),
        )
        for each in answer.timers
    ]
    return _fitted(("TIMER", "FOR", "LEFT", "ENDS"), rows) if rows else ["  None is pending."]


def _event(event: Event | None, names: Names, detail: bool) -> Iterator[str]:
    if event is None:
        return
    causes = [cause.message for cause in event.causes]
    if not detail and len(causes) > MOST_LISTED:
        causes[MOST_LISTED:] = [f"and {len(causes) - MOST_LISTED} more"]
    yield from paragraph(f"{format_time(event.time)}  {names.in_text('; '.join(causes))}")
    yield from (move_line(each, names) for each in event.moves or ())
    if event.moves == ():
        yield "    no DF moves"
