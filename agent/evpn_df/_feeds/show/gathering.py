"""Statements gathered into routers, of which a file may hold several, each with several commands."""

from collections.abc import Callable, Sequence

from msgspec.structs import replace

from evpn_df._feeds.show.records import MOST_PES
from evpn_df._feeds.show.statements import Condition, Router, ShownRoute, ShownSegment, Statement
from evpn_df._model.address import Address
from evpn_df._model.errors import InputError
from evpn_df._model.esi import RESERVED_ESIS, Esi

MOST_ROUTERS = 10_000

_BY_PART_TAKEN = (Condition.UP, Condition.WAITING, Condition.BYPASS, Condition.NOT_READY, Condition.DOWN)
"""Of the conditions that a segment has in different services, the first here is that of the whole."""


class Gathering:
    """A prompt tells routers apart. Without one their addresses do, or else that a record comes again."""

    def __init__(self, file: str, warn: Callable[[str], None]) -> None:
        self._file, self._warn = file, warn
        self._routers: list[Router] = []
        self._last: dict[tuple[str, str], Router] = {}
        self._speaking: Router | None = None
        """The one at whose prompt the present command was typed."""
        self._by_address: dict[tuple[str, str, str], Router] = {}

    def next_command(self) -> None:
        self._speaking = None

    def is_another_speaker(self, vendor: str, statement: Statement, form: str) -> bool:
        """Whether the output of the last prompt has ended, and a file without prompts goes on."""
        router = self._speaking
        if router is None:
            return False
        elsewhere = statement.pe and router.pe and statement.pe != router.pe
        return vendor != router.vendor or bool(elsewhere and self._repeats(router, statement, form))

    def _router(self, vendor: str, host: str, statement: Statement, form: str) -> Router:
        router = self._last.get((vendor, host))
        if router and router is self._speaking and not self._repeats(router, statement, form):
            return router
        if statement.pe and (known := self._by_address.get((vendor, host, statement.pe))):
            router = known
        elif router and self._is_another(router, statement, form):
            router = None
        if router is None:
            if len(self._routers) >= MOST_ROUTERS:
                raise InputError(f"more than {MOST_ROUTERS:,} routers, the most that are read")
            router = Router(file=self._file, vendor=vendor, host=host)
            self._routers.append(router)
        self._last[vendor, host] = router
        self._speaking = router if host else None
        return router

    def _is_another(self, router: Router, statement: Statement, form: str) -> bool:
        if statement.pe and router.pe:
            return statement.pe != router.pe
        if router.host:
            return False
        if statement.router_id and (known := router.router_id or router.pe):
            return statement.router_id != known
        return self._repeats(router, statement, form)

    def _repeats(self, router: Router, statement: Statement, form: str) -> bool:
        return any(_key(each, form) in router.records for each in statement.segments)

    def add(self, vendor: str, host: str, statement: Statement, form: str, line: int) -> Router:
        router = self._router(vendor, host, statement, form)
        router.router_id = router.router_id or statement.router_id
        if statement.pe:
            router.pe = router.pe or statement.pe
            self._by_address[vendor, host, statement.pe] = router
        router.vnis |= statement.vnis
        router.evis |= statement.evis
        for segment in statement.segments:
            segment.own = segment.own or statement.pe
            if _record(router, _key(segment, form), segment):
                self._warn(f"line {line}: {_again(router, segment)}")
        for route in statement.routes:
            _add_route(router, route)
        return router

    def routers(self) -> list[Router]:
        for router in self._routers:
            _conclude(router)
        return [
            each
            for each in self._routers
            if each.segments or each.routes or each.all_segments or each.evis or each.vnis
        ]

    def pes(self, esi: Esi) -> set[Address]:
        """Those that the last router has named for a segment so far."""
        said = self._routers[-1].records.values() if self._routers else ()
        return {pe for each in said if each.esi == esi for pe in each.pes}


def combined(routers: Sequence[Router], warn: Callable[[str], None]) -> Router:
    """What one router says in several files."""
    first, *others = routers
    if not others:
        return first
    whole = Router(file=", ".join(dict.fromkeys(each.file for each in routers)), vendor=first.vendor)
    for each in routers:
        whole.host, whole.pe = whole.host or each.host, whole.pe or each.pe
        whole.all_segments |= each.all_segments
        whole.all_routes |= each.all_routes
        whole.vnis |= each.vnis
        whole.evis |= each.evis
        for key, segment in each.records.items():
            if _record(whole, key, segment):
                warn(f"{each.file}: {_again(whole, segment)}")
        for routes in each.routes.values():
            for route in routes.values():
                _add_route(whole, route)
    _conclude(whole)
    return whole


def _record(router: Router, key: tuple[str, Esi, str], segment: ShownSegment) -> bool:
    """Whether it takes the place of one that differs."""
    old, router.records[key] = router.records.get(key), segment
    return old is not None and replace(old, open_end=segment.open_end) != segment


def _again(router: Router, segment: ShownSegment) -> str:
    return (
        f"{router.host or router.pe or 'the router'} shows {segment.esi} again, differently: the last counts"
    )


def _conclude(router: Router) -> None:
    for segment in router.records.values():
        _add_segment(router, segment)
    if len(owns := {each.own for each in router.segments.values() if each.own}) == 1:
        router.pe = router.pe or owns.pop()


def _key(segment: ShownSegment, form: str) -> tuple[str, Esi, str]:
    return form, segment.esi, segment.service


def _add_route(router: Router, route: ShownRoute) -> None:
    if route.esi in RESERVED_ESIS:
        return
    if route.remote_domain:
        router.remote_domain.setdefault(route.esi, set()).add(route.originator)
        return
    routes = router.routes.setdefault(route.esi, {})
    known = routes.get(route.originator)
    if not known or route.signal or (route.es_import and not known.signal):
        routes[route.originator] = route
    if len(routes) > MOST_PES:
        raise InputError(f"segment {route.esi} has more than {MOST_PES} PEs, the most that are read")


def _add_segment(router: Router, new: ShownSegment) -> None:
    """Put one service's part of a segment, or another command's, with the rest."""
    if new.esi in RESERVED_ESIS:
        return
    old = router.segments.get(new.esi)
    if old is None or (old.condition not in _BY_PART_TAKEN and new.condition is not Condition.REMOTE):
        router.segments[new.esi] = replace(new, carvings=list(new.carvings), pes=set(new.pes))
        return
    if new.condition not in _BY_PART_TAKEN:
        return
    if new.service == old.service:
        # Two commands on the same thing, of which only one may print the trouble.
        worse = old.condition is Condition.UP
    else:
        worse = _BY_PART_TAKEN.index(new.condition) < _BY_PART_TAKEN.index(old.condition)
    if worse:
        old.condition, old.wording = new.condition, new.wording
    old.all_pes = (old.all_pes and bool(old.pes)) or new.all_pes
    old.uncounted = old.uncounted | new.uncounted
    old.pes |= new.pes
    if new.service == old.service:
        old.pes -= old.uncounted.keys()
        old.carvings = list(new.carvings) or old.carvings
    else:
        old.uncounted = {pe: lack for pe, lack in old.uncounted.items() if pe not in old.pes}
        old.carvings += new.carvings
        old.service = "*"
    if len(old.pes) + len(old.uncounted) > MOST_PES:
        raise InputError(f"segment {new.esi} has more than {MOST_PES} PEs, the most that are read")
    old.signals = old.signals | new.signals
    old.port_active |= new.port_active
    for name in ("name", "own", "algorithm", "own_signal", "es_import", "single_active", "counts"):
        if getattr(new, name) not in (None, "", b""):
            setattr(old, name, getattr(new, name))
