"""A scenario's expectations, held against what happened."""

from collections.abc import Iterator, Mapping, Sequence

from evpn_df._election.summary import in_use
from evpn_df._model.errors import InputError
from evpn_df._model.esi import Esi
from evpn_df._model.tags import ALL_TAGS, abridged
from evpn_df._model.text import counted
from evpn_df._simulation.history import History
from evpn_df._simulation.network import instant
from evpn_df._simulation.result import Check, Fault
from evpn_df._simulation.scenario import Expectation, Scenario


def seconds(time: float) -> str:
    return f"{time:.6f}".rstrip("0").rstrip(".") + " s"


def forwarders(pes: Sequence[str]) -> str:
    return " and ".join(pes) or "no PE"


def check(
    wanted: Expectation,
    scenario: Scenario,
    histories: Mapping[Esi, History],
    faults: Mapping[float, Fault],
    end: float,
) -> list[Check]:
    """Without a segment, it is checked on every one that has its tags and its PE."""
    checks: list[Check] = []
    pe = wanted.pe and scenario.pe(wanted.pe).name
    for segment in scenario.segments if wanted.segment is None else [scenario.segment(wanted.segment)]:
        history = histories[segment.esi]
        if wanted.after is not None:
            checks += _impact(wanted, wanted.after, segment.label, faults)
            continue
        time = end if wanted.at is None else instant(wanted.at)
        where = f"{segment.label} at {'the end' if wanted.at is None else seconds(time)}"
        if wanted.df is not None:
            if wanted.segment and wanted.tags and (unknown := wanted.tags - segment.all_tags):
                raise InputError(f"{segment.label} has no tags {unknown}")
            checks += _df(wanted, [scenario.pe(name).name for name in wanted.df], where, history, time)
        if pe in history.pes:
            checks.append(_advertised(wanted, pe, where, history, time))
        if wanted.finding is not None:
            kinds = sorted({each.kind for state in history.states(time).values() for each in state.findings})
            met = wanted.finding.lower().replace("_", "-") in kinds
            checks.append(
                Check(f"{where}: the finding {wanted.finding}", ", ".join(kinds) or "no finding", met)
            )
    if not checks:
        raise InputError(
            f"it fits no segment: none has {f'the PE {pe}' if pe else f'the tags {wanted.tags}'}"
        )
    return checks


def _df(wanted: Expectation, pes: list[str], where: str, history: History, time: float) -> Iterator[Check]:
    if groups := history.forwarding(time, wanted.tags or ALL_TAGS):
        tags = f"tags {abridged(str(wanted.tags))}" if wanted.tags else "every tag"
        yield Check(
            f"{where}: {tags} forwarded by {forwarders(pes)}",
            "; ".join(f"{abridged(each.tags, 30)} by {forwarders(each.pes)}" for each in groups),
            all(set(each.pes) == set(pes) for each in groups),
        )


def _pair(preference: int | None, dont_preempt: bool | None) -> str:
    words = [] if preference is None else [f"preference {preference}"]
    if dont_preempt is not None:
        words.append("DP set" if dont_preempt else "DP clear")
    return ", ".join(words)


def _advertised(wanted: Expectation, pe: str, where: str, history: History, time: float) -> Check:
    expected = f"{where}: {pe} advertises {_pair(wanted.preference, wanted.dont_preempt)}"
    state = history.states(time).get(pe)
    sent = in_use(state.local) if state and state.local else None
    if sent is None or not sent.has_preference:
        return Check(expected, str(sent or "no ES route"), False)
    met = wanted.preference in (None, sent.preference) and wanted.dont_preempt in (None, sent.dont_preempt)
    return Check(expected, _pair(sent.preference, sent.dont_preempt), met)


def _impact(wanted: Expectation, time: float, segment: str, faults: Mapping[float, Fault]) -> Iterator[Check]:
    fault = faults.get(instant(time))
    if fault is None:
        times = abridged(", ".join(map(seconds, faults)), 200) or "no time"
        raise InputError(f"after is {seconds(time)}, but events happen at {times}")
    impact = next((each for each in fault.impacts if each.segment == segment), None)
    where = f"{segment} after the event at {seconds(time)}"
    if wanted.max_moved is not None:
        moved = impact.moved_count if impact else 0
        expected = f"{where}: at most {counted(wanted.max_moved, 'tag')} moved"
        yield Check(expected, counted(moved, "tag"), moved <= wanted.max_moved)
    for limit, exposure, state in (
        (wanted.max_no_df, impact and impact.no_df, "no DF"),
        (wanted.max_dual_df, impact and impact.dual_df, "two DFs"),
    ):
        if limit is not None:
            spent, ongoing = (exposure.seconds, exposure.ongoing) if exposure else (0.0, False)
            found = seconds(spent) + ", and not over" * ongoing
            yield Check(
                f"{where}: at most {seconds(limit)} with {state}", found, spent <= limit and not ongoing
            )
