"""A route reflector: it passes each client's routes on to the others, and selects no best path."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

from msgspec.structs import replace

from evpn_df._feeds.bgp.messages import EVPN, KEEPALIVE_MESSAGE, Open
from evpn_df._model.address import Address
from evpn_df._model.esi import Esi
from evpn_df._model.routes import EsRoute, Route
from evpn_df._simulation import scenario

if TYPE_CHECKING:
    from evpn_df._simulation.fabric.session import Session

ASN = 65000

Key = tuple[Esi, str, int | str]
"""A route's segment, its RD, and its originator or its Ethernet Tag ID."""


def key(route: Route) -> Key:
    return route.esi, route.rd, route.originator if isinstance(route, EsRoute) else route.ethernet_tag


class Reflector:
    def __init__(self, settings: scenario.Reflector, number: int) -> None:
        self.settings = settings
        self.address = Address(f"198.51.100.{number}")
        self.sessions: list[Session] = []
        self.down_until = self.quiet_until = 0.0
        self.restarting_until = 0.0
        """Till then it sets the Restart State bit."""

    def greeting(self, restarted: bool) -> bytes:
        return _greeting(self.address, self.settings, restarted)

    def table(self, receiver: "Session") -> list[Route]:
        return [
            route for each in self.sessions if self._passes(each, receiver) for route in each.held.values()
        ]

    def _passes(self, sender: "Session", receiver: "Session") -> bool:
        return self.settings.echo or sender.client is not receiver.client

    def take(self, sender: "Session", routes: Sequence[Route]) -> None:
        for route in routes:
            if route.attributes:
                sender.held[key(route)] = route
            else:
                sender.held.pop(key(route), None)
        for each in self.sessions if routes else ():
            if each.fed and self._passes(sender, each):
                each.pass_on(routes)

    def drop(self, sender: "Session") -> None:
        self.take(sender, [replace(route, attributes=None) for route in sender.held.values()])


@lru_cache(maxsize=32)
def _greeting(address: Address, settings: scenario.Reflector, restarted: bool) -> bytes:
    offer = Open(
        ASN,
        0,
        address,
        restart_time=settings.restart_time if settings.graceful_restart else None,
        restart_families=frozenset({EVPN}),
        restarted=restarted,
    )
    return offer.encode() + KEEPALIVE_MESSAGE
