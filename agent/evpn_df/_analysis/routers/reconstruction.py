"""With no recording, the ES routes that the routers' output implies, and what it leaves open."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

from msgspec.structs import replace

from evpn_df._analysis.routers.testimony import Testimony, Witness
from evpn_df._election import core
from evpn_df._election.rules import in_address_order
from evpn_df._election.vendors import Conclusion
from evpn_df._feeds.show.statements import Carving
from evpn_df._model.address import Address
from evpn_df._model.attributes import Attributes
from evpn_df._model.config.election import Config, SegmentConfig
from evpn_df._model.df_election import AC_DF, DONT_PREEMPT, PREFERENCE_ALGORITHMS, DfElection
from evpn_df._model.esi import Esi
from evpn_df._model.routes import NO_PEER, EsRoute
from evpn_df._model.state import Candidate, Result, SegmentState
from evpn_df._model.tags import ALL_TAGS, MAX_TAGS_PER_SEGMENT, TagSet
from evpn_df._model.vpn import Rd


class Source(IntEnum):
    """How well it is known what a PE signals."""

    NOTHING = 0
    PEERS_ALGORITHM = 1
    OWN_ALGORITHM = 2
    SIGNAL = 3
    """Its algorithm and preference."""
    ROUTE = 4
    """Its capabilities too."""


class Sketch(NamedTuple):
    esi: Esi
    candidates: tuple[Candidate, ...]
    sources: dict[Address, Source]
    es_imports: dict[Address, bytes]

    @property
    def known(self) -> Source:
        return min(self.sources.values())

    def routes(self) -> Iterator[EsRoute]:
        for each in self.candidates:
            es_import = self.es_imports.get(each.address, b"")
            attributes = Attributes(each.address, df_election=each.df_election, es_import=es_import)
            yield EsRoute(NO_PEER, self.esi, Rd("0:0"), each.address, attributes)


class Gap(NamedTuple):
    """Why the output does not let us repeat a segment's election."""

    reason: str
    result: Result | None
    """The DFs that the routers name, if they cover every tag."""
    guessed: bool = True
    """What we elect on is in part a stand-in."""


def sketch(esi: Esi, testimony: Testimony) -> Sketch:
    witnesses = testimony.of(esi)
    signals: dict[Address, tuple[Source, DfElection | None]] = {}
    es_imports = {each.pe: each.segment.es_import for each in witnesses if each.pe and each.segment.es_import}

    def learn(pe: Address, source: Source, signal: DfElection | None) -> None:
        if pe not in signals or signals[pe][0] < source:
            signals[pe] = (source, signal) if signal else (Source.NOTHING, None)

    for witness in (each for each in witnesses if each.is_up):
        segment = witness.segment
        in_force = None if segment.algorithm is None else DfElection.signalling(segment.algorithm)
        for pe in witness.candidates | {pe for pe, lack in segment.uncounted.items() if lack != "ES"}:
            learn(pe, Source.OWN_ALGORITHM if pe == witness.pe else Source.PEERS_ALGORITHM, in_force)
            if signal := segment.signals.get(pe) or (pe == witness.pe and segment.own_signal):
                learn(pe, Source.SIGNAL, signal)
    for route in (each for router in testimony.tables.get(esi, ()) for each in router.routes[esi].values()):
        learn(route.originator, Source.ROUTE if route.signal else Source.NOTHING, route.signal)
        if route.es_import:
            es_imports[route.originator] = route.es_import
    sources = {pe: source for pe, (source, _) in signals.items()}
    known = [signal for _, signal in sorted(signals.values(), key=lambda each: -each[0]) if signal]
    kept = 0xFFFF if set(sources.values()) == {Source.ROUTE} else DONT_PREEMPT
    if all(each.capabilities & AC_DF for each in known):
        # There are no A-D routes to prune by.
        kept &= ~AC_DF
    stand_in = DfElection.signalling(known[0].algorithm) if known else None
    candidates = (
        Candidate(pe, replace(signal, capabilities=signal.capabilities & kept) if signal else stand_in)
        for pe, (_, signal) in signals.items()
    )
    return Sketch(esi, in_address_order(candidates), sources, es_imports)


def observing(config: Config, testimony: Testimony, sketches: Sequence[Sketch]) -> Config:
    """The configuration of an observer, with the tags that the routers show where it has none."""
    segments = {each.esi: each for each in config.segments if not config.local}
    for esi in (each.esi for each in sketches):
        known = segments.get(esi, SegmentConfig(esi=esi))
        carvings = [each for witness in testimony.of(esi) for each in witness.segment.carvings]
        evis = [evi for each in carvings if (evi := testimony.evis.get(each.name))]
        tags = TagSet.from_ranges(span for each in carvings for span in each.vlans.ranges)
        if not tags and not config.services:
            tags = TagSet.from_ranges(span for each in carvings for span in each.evis.ranges) | TagSet.of(
                evis
            )
        if 0 < tags.count <= MAX_TAGS_PER_SEGMENT and not known.tags and not config.tags:
            segments[esi] = replace(known, tags=tags)
    shown = {each.esi for each in sketches}
    return replace(
        config, local=None, wait_for=(), segments=tuple(segments[esi] for esi in segments.keys() & shown)
    )


def gap(
    drawn: Sketch, testimony: Testimony, state: SegmentState, ours: Result, conclusions: Sequence[Conclusion]
) -> Gap | None:
    """`ours` is who would forward by the profiles, which `conclusions` gives for each PE."""
    # zebra lists its peers alone, so without its address a candidate is missing.
    unplaced = [
        each for each in testimony.of(state.esi) if each.is_up and not each.pe and each.router.vendor == "frr"
    ]
    if unplaced:
        return Gap(f"the address of {unplaced[0].label} is not known: give it as ADDRESS=FILE", None)
    if len(state.candidates) < 2:
        return None
    up = [each for each in testimony.of(state.esi) if each.is_up]
    df, covered = _named(up, testimony, ours)
    said = replace(ours, df=df, bdf=bytes((core.NO_PE,)) * len(df)) if 0 not in covered else None
    if not any(drawn.sources.values()):
        return Gap("the output does not show the algorithm", said)
    if any(each.segment.port_active for each in testimony.of(state.esi)):
        return Gap("the output does not show how the port is elected", said)
    by_preference = state.algorithm in PREFERENCE_ALGORITHMS
    if by_preference and drawn.known < Source.SIGNAL:
        return Gap("the output does not show every preference", said)
    own: dict[Address | None, Result] = {each.pe: each.result for each in conclusions}
    repeated = (
        _named([each], testimony, own.get(each.pe, ours))[0] == own.get(each.pe, ours).df for each in up
    )
    if all(repeated) and not any(each.unknown for each in conclusions):
        return None
    if by_preference:
        return Gap("the routers' DFs are not those that their preferences give", said, guessed=False)
    return Gap("no number that is known gives the routers' DFs", said)


def _named(witnesses: Sequence[Witness], testimony: Testimony, ours: Result) -> tuple[bytes, bytes]:
    """Our DFs with the routers' in their place, and a selector of where that is."""
    df, covered = ours.df, bytes(len(ours.df))
    for witness in reversed(witnesses):
        named = [(each, _df(witness, each, ours.pes)) for each in witness.segment.carvings]
        uniform = len({pe for _, pe in named}) == 1
        for carving, pe in named:
            evi = testimony.evis.get(carving.name)
            tags = carving.vlans or carving.evis or (TagSet.of([evi]) if evi else None)
            if pe in ours.pes[: core.MAX_PES] and (tags or uniform):
                selector = core.within(ours.tags, (tags or ALL_TAGS).packed())
                df = core.where(selector, bytes((ours.pes.index(pe),)) * len(df), df)
                covered = core.where(selector, selector, covered)
    return df, covered


def _df(witness: Witness, carving: Carving, pes: Sequence[Address]) -> Address | None:
    others = [pe for pe in pes if pe != witness.pe]
    if carving.is_df is False and len(others) == 1:
        return others[0]
    return carving.df or (witness.pe if carving.is_df else None)
