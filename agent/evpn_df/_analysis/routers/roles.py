"""The roles that a segment's routers say they have, put together: two DFs, none, or a quarrel about who it is."""

from collections.abc import Collection, Iterator, Sequence
from functools import reduce
from operator import and_
from typing import NamedTuple

from evpn_df._analysis.routers.testimony import Witness, listed
from evpn_df._feeds.show.statements import Carving, Condition
from evpn_df._model.address import Address
from evpn_df._model.df_election import PREFERENCE_ALGORITHMS, algorithm_name
from evpn_df._model.esi import Esi
from evpn_df._model.state import Finding
from evpn_df._model.tags import ALL_TAGS, NO_TAGS, TagSet, abridged

_VLANS, _EVIS = "VLAN", "EVI"
"""With the names of services that show no number, these are the scales on which roles can be compared."""
_MOST_NAMED = 4


class Roles(NamedTuple):
    findings: list[Finding]
    settled: TagSet
    """The tags for which every PE has said what it does."""


def _union(sets: Collection[TagSet]) -> TagSet:
    return TagSet.from_ranges(span for each in sets for span in each.ranges)


def _place(carving: Carving) -> tuple[str, TagSet]:
    if carving.vlans or carving.evis:
        return (_VLANS, carving.vlans) if carving.vlans else (_EVIS, carving.evis)
    return f"service {carving.name}", ALL_TAGS


class _Stance:
    """What one router takes and leaves to others, on each scale."""

    def __init__(self, witness: Witness) -> None:
        self.witness = witness
        segment = witness.segment
        self.said: dict[str, dict[bool | None, list[TagSet]]] = {}
        self.dfs: dict[str, dict[Address, list[TagSet]]] = {}
        roles = set()
        for carving in segment.carvings if witness.is_up else ():
            role = carving.df == witness.pe if carving.df and witness.pe else carving.is_df
            roles.add(role)
            if not carving.is_whole:
                scale, tags = _place(carving)
                self.said.setdefault(scale, {}).setdefault(role, []).append(tags)
                if carving.df:
                    self.dfs.setdefault(scale, {}).setdefault(carving.df, []).append(tags)
        one_election = not self.said or segment.algorithm in PREFERENCE_ALGORITHMS or witness.is_alone
        self.whole = roles.pop() if one_election and len(roles) == 1 else None
        if segment.condition is Condition.DOWN:
            self.whole = False

    def has(self, scale: str, role: bool) -> TagSet:
        if scale in self.said:
            return _union(self.said[scale].get(role, ()))
        return ALL_TAGS if self.whole is role else NO_TAGS

    def lacks(self, scale: str) -> TagSet:
        """The VLANs that it does not have on the segment, if it has listed them all."""
        services = self.said.keys()
        if scale != _VLANS or services != {_VLANS} or not self.witness.router.all_segments:
            return NO_TAGS
        return ALL_TAGS - _union([tags for each in self.said[scale].values() for tags in each])


def examine(esi: Esi, witnesses: Sequence[Witness], pes: Collection[Address], causes: Sequence[str]) -> Roles:
    """`pes` are all that are known to be on the segment, and `causes` the kinds of findings that may explain."""
    stances = [_Stance(each) for each in witnesses if not each.lists_itself]
    named = {each.witness.pe for each in stances}
    unheard = len(set(pes) - named) > sum(each.witness.pe is None and each.witness.is_up for each in stances)
    everyone = not unheard and len(stances) > 1
    twice, never, missing, disputed, settled = {}, {}, NO_TAGS, {}, NO_TAGS
    for scale in sorted({scale for each in stances for scale in each.said}) or [_VLANS]:
        taken, twice[scale] = NO_TAGS, NO_TAGS
        for each in stances:
            twice[scale] |= taken & each.has(scale, True)
            taken |= each.has(scale, True)
        disputed[scale] = _disputed(stances, scale) - twice[scale]
        if everyone:
            left = [each.has(scale, False) for each in stances]
            lacking = [each.lacks(scale) for each in stances]
            wanted = _union([tags for each, tags in zip(stances, left, strict=True) if scale in each.said])
            never[scale] = reduce(and_, map(TagSet.__or__, left, lacking))
            never[scale] &= wanted if any(scale in each.said for each in stances) else ALL_TAGS
            disputed[scale] -= never[scale]
            missing |= never[scale] & _union(lacking)
            if scale == _VLANS:
                settled = reduce(and_, (each.has(scale, True) | each.has(scale, False) for each in stances))
    found = [
        *_consequence("dual-df", esi, twice, stances, causes),
        *_consequence("no-df", esi, never, stances, ["missing-circuit"] if missing else causes),
        *_missing(esi, missing, stances),
        *_quarrel(esi, disputed, stances),
        *(_by_counts(esi, stances, causes) if everyone else ()),
    ]
    return Roles(found, settled)


def _disputed(stances: Sequence[_Stance], scale: str) -> TagSet:
    by_df: dict[Address, list[TagSet]] = {}
    for each in stances:
        for df, tags in each.dfs.get(scale, {}).items():
            by_df.setdefault(df, []).extend(tags)
    seen = disputed = NO_TAGS
    for named in map(_union, by_df.values()):
        disputed, seen = disputed | (seen & named), seen | named
    return disputed


def _scope(found: dict[str, TagSet]) -> tuple[str, str]:
    """Words for some of a segment's services, and the finding's tags."""
    words = [
        scale if tags == ALL_TAGS else f"{scale}{'s' * (tags.count > 1)} {abridged(str(tags))}"
        for scale, tags in found.items()
        if tags and (scale, tags) != (_VLANS, ALL_TAGS)
    ]
    more = f" and {len(words) - _MOST_NAMED:,} more" if len(words) > _MOST_NAMED else ""
    vlans = found.get(_VLANS, NO_TAGS)
    return ", ".join(words[:_MOST_NAMED]) + more or "the whole segment", "" if vlans == ALL_TAGS else str(
        vlans
    )


def _pes(stances: Sequence[_Stance]) -> tuple[Address, ...]:
    return tuple(each.witness.pe for each in stances if each.witness.pe)


def _consequence(
    kind: str, esi: Esi, found: dict[str, TagSet], stances: Sequence[_Stance], causes: Sequence[str]
) -> Iterator[Finding]:
    if not any(found.values()):
        return
    scope, tags = _scope(found)
    if kind == "dual-df":
        stances = [each for each in stances if any(each.has(scale, True) & found[scale] for scale in found)]
        claim = (
            f"{' and '.join(each.witness.label for each in stances)} each say that they are DF for {scope}"
        )
    else:
        claim = f"by their own output, none of {', '.join(each.witness.label for each in stances)} is DF for {scope}"
    yield Finding(kind, esi, f"{claim}. {_why(stances, causes)}", _pes(stances), tags)


def _why(stances: Sequence[_Stance], causes: Sequence[str]) -> str:
    witnesses = [each.witness for each in stances]
    if causes:
        return f"See {' and '.join(causes)}"
    if not all(each.is_up for each in witnesses):
        return "Bring a link to the segment up"
    algorithms = {each.segment.algorithm for each in witnesses}
    if None in algorithms:
        return "Check that the outputs are of one moment, and that the PEs run one algorithm"
    if len(algorithms) > 1:
        methods = (f"{each.label} by {algorithm_name(each.segment.algorithm or 0)}" for each in witnesses)
        return f"They elect differently, {' and '.join(methods)}: configure one algorithm on every PE"
    if any(each.segment.port_active for each in witnesses) and not algorithms <= PREFERENCE_ALGORITHMS:
        return (
            "If the outputs are of one moment, they take different octets of the ESI: use highest-preference"
        )
    if algorithms <= PREFERENCE_ALGORITHMS:
        return "If the outputs are of one moment, they break a tie differently: give each PE a different preference"
    return (
        "If the outputs are of one moment, they elect on different numbers: make each service's VLAN, VNI and "
        "EVI agree, or configure highest-preference on every PE"
    )


def _missing(esi: Esi, missing: TagSet, stances: Sequence[_Stance]) -> Iterator[Finding]:
    for each in stances if missing else ():
        if lacking := each.lacks(_VLANS) & missing:
            message = (
                f"{each.witness.label} does not have VLANs {abridged(str(lacking))} on the segment, and the others "
                "leave them to it: configure them there, or enable AC-DF on every PE"
            )
            yield Finding("missing-circuit", esi, message, _pes([each]), str(lacking))


def _quarrel(esi: Esi, disputed: dict[str, TagSet], stances: Sequence[_Stance]) -> Iterator[Finding]:
    if not any(disputed.values()):
        return
    scope, tags = _scope(disputed)
    opinions = []
    for each in stances:
        named = {df for scale, dfs in each.dfs.items() for df in dfs if _union(dfs[df]) & disputed[scale]}
        if named:
            opinions.append(f"{each.witness.label} names {listed(named)}")
    message = (
        f"the routers name different DFs for {scope}: {'; '.join(opinions)}. "
        "Unless the outputs are of different moments, there may be two DFs or none"
    )
    yield Finding("verdict-mismatch", esi, message, _pes(stances), tags)


def _by_counts(esi: Esi, stances: Sequence[_Stance], causes: Sequence[str]) -> Iterator[Finding]:
    """IOS XR gives only how many services it won. Where all have equally many, the wins must add up."""
    counts = [each.witness.segment.counts for each in stances if each.witness.segment.counts]
    totals, won = {total for _, total in counts}, sum(count for count, _ in counts)
    if len(counts) == len(stances) and len(totals) == 1 and won not in totals:
        shares = ", ".join(
            f"{each.witness.label} for {count}" for each, (count, _) in zip(stances, counts, strict=True)
        )
        message = f"of {min(totals)} services the PEs say that they are DF for {won}: {shares}. {_why(stances, causes)}"
        yield Finding("dual-df" if won > min(totals) else "no-df", esi, message, _pes(stances))
