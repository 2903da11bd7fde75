"""What each router says, in the shape of the JSON."""

from collections.abc import Collection, Iterable, Iterator

from msgspec import Struct

from evpn_df._analysis.routers.detection import Detection
from evpn_df._analysis.routers.numbers import WORDS
from evpn_df._analysis.routers.testimony import Testimony, Witness
from evpn_df._feeds.show.statements import Condition, Router
from evpn_df._model.address import Address, address_order
from evpn_df._model.df_election import algorithm_name
from evpn_df._model.esi import Esi


class ServiceAccount(Struct, frozen=True):
    name: str
    vlans: str
    evis: str
    df: Address | None
    is_df: bool | None


class SegmentAccount(Struct, frozen=True, kw_only=True):
    esi: Esi
    state: str
    """A `Condition`, or "routes" and "remote-domain" for a segment that is only in its BGP table."""
    pes: list[Address]
    dfs: list[Address] = []
    not_counted: list[Address] = []
    algorithm: str | None = None
    services: list[ServiceAccount] = []


class Account(Struct, frozen=True, kw_only=True):
    file: str
    vendor: str
    name: str | None
    pe: Address | None
    segments: list[SegmentAccount]
    remote: list[Esi]
    elects_on: str | None
    """The one number that gives its DFs under modulo, where another is ruled out."""
    fits: list[str]
    ruled_out: list[str]


def _ordered(pes: Iterable[Address]) -> list[Address]:
    return sorted(pes, key=address_order)


def _segment(witness: Witness) -> SegmentAccount:
    segment, own = witness.segment, witness.pe
    services = [
        ServiceAccount(
            each.name,
            str(each.vlans),
            str(each.evis),
            each.df or (own if each.is_df else None),
            each.df == own if each.df and own else each.is_df,
        )
        for each in segment.carvings
    ]
    dfs = {each.df for each in services} | {own if segment.counts and segment.counts[0] else None}
    return SegmentAccount(
        esi=segment.esi,
        state=segment.condition.value,
        pes=_ordered(witness.candidates | segment.uncounted.keys()),
        dfs=_ordered(filter(None, dfs)),
        not_counted=_ordered(segment.uncounted),
        algorithm=None if segment.algorithm is None else algorithm_name(segment.algorithm),
        services=services,
    )


def _segments(router: Router) -> Iterator[SegmentAccount]:
    attached = {esi: each for esi, each in router.segments.items() if each.condition is not Condition.REMOTE}
    yield from (_segment(Witness(router, each)) for each in attached.values())
    for esi, routes in router.routes.items():
        if esi not in attached:
            yield SegmentAccount(esi=esi, state="routes", pes=_ordered(routes))
    for esi, pes in router.remote_domain.items():
        yield SegmentAccount(esi=esi, state="remote-domain", pes=_ordered(pes))


def accounts(
    testimony: Testimony, detection: Detection, esis: Collection[Esi] | None = None
) -> list[Account]:
    """With `esis`, only what is said of those."""
    found = []
    for router in testimony.by_file:
        whole = testimony.by_address.get(router.pe, router) if router.pe else router
        inference = detection.inferences.get(id(whole))
        remote = (esi for esi, each in router.segments.items() if each.condition is Condition.REMOTE)
        found.append(
            Account(
                file=router.file,
                vendor=router.vendor,
                name=router.host or None,
                pe=router.pe,
                segments=[each for each in _segments(router) if esis is None or each.esi in esis],
                remote=[esi for esi in remote if esis is None or esi in esis],
                elects_on=WORDS[inference.only].lower() if inference and inference.only else None,
                fits=[WORDS[each].lower() for each in inference.fitting] if inference else [],
                ruled_out=[WORDS[each].lower() for each in inference.ruled_out] if inference else [],
            )
        )
    return found
