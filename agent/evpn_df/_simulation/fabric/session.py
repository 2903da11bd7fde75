"""One BGP session between a PE and a reflector, with the faults that it can have.

Messages arrive in order, as over TCP. Keepalives are not sent one by one: when a session falls silent, each end's
hold timer is set to what would be left of it.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Protocol

from evpn_df._feeds.bgp.update_encoder import END_OF_RIB, UpdateEncoder
from evpn_df._model.routes import Route
from evpn_df._simulation.fabric.agenda import Agenda
from evpn_df._simulation.fabric.reflector import ASN, Key, Reflector
from evpn_df._simulation.scenario import Bgp

LONGEST_RETRY = 10.0
"""Seconds from when a session could be made until it is."""


class Client(Protocol):
    """A PE."""

    def can_dial(self, session: "Session") -> bool: ...

    def opened(self, session: "Session", greeting: bytes, restarted: bool) -> None: ...

    def received(self, session: "Session", data: bytes, routes: Sequence[Route], is_table: bool) -> None: ...

    def closed(self, session: "Session") -> None: ...

    def when_reading(self, session: "Session", action: Callable[..., None], *arguments: object) -> None: ...


class Session:
    """Each connection has a number. `near` and `far` hold the one that the PE and the reflector believe in, or 0."""

    def __init__(
        self,
        agenda: Agenda,
        bgp: Bgp,
        delay: float,
        client: Client,
        reflector: Reflector,
        sends: bool,
        hears: bool,
    ) -> None:
        self.client, self.reflector, self.sends, self.hears = client, reflector, sends, hears
        self.near = self.far = 0
        self.established = self.fed = False
        self.held: dict[Key, Route] = {}
        """What the reflector has from the PE."""
        self.upstream = self.downstream = 0
        """How much news is on its way to the reflector and to the PE. A hold timer that will run out is news."""
        self.down_until = self.silent_until = self.slow_until = self.congested_until = self.empty_until = 0.0
        self.slowness = 0.0
        self._agenda, self._bgp, self._delay = agenda, bgp, bgp.delay + delay
        self._connections = 0
        self._dialling = False
        self._last_up = self._last_down = 0.0

    def _arrival(self, departure: float) -> float:
        slowness = self.slowness if departure < self.slow_until else 0.0
        jitter = self._agenda.random.random() * self._bgp.jitter
        return max(departure, self.silent_until) + self._delay + slowness + jitter

    def _to_reflector(
        self, time: float, number: int, action: Callable[..., None], *arguments: object
    ) -> None:
        self.upstream += 1
        self._agenda.at(time, self._at_reflector, number, action, arguments)

    def _at_reflector(self, number: int, action: Callable[..., None], arguments: Sequence[object]) -> None:
        self.upstream -= 1
        if self.far == number:
            action(*arguments)

    def _to_pe(self, time: float, number: int, action: Callable[..., None], *arguments: object) -> None:
        self.downstream += 1
        self._agenda.at(time, self.client.when_reading, self, self._at_pe, number, action, arguments)

    def _at_pe(self, number: int, action: Callable[..., None], arguments: Sequence[object]) -> None:
        self.downstream -= 1
        if self.near == number:
            action(*arguments)

    def _send_up(self, number: int, action: Callable[..., None], *arguments: object) -> None:
        self._last_up = max(self._last_up, self._arrival(max(self._agenda.now, self.congested_until)))
        self._to_reflector(self._last_up, number, action, *arguments)

    def _send_down(self, number: int, action: Callable[..., None], *arguments: object) -> None:
        self._last_down = max(self._last_down, self._arrival(self._agenda.now))
        self._to_pe(self._last_down, number, action, *arguments)

    def dial(self, longest_pause: float = LONGEST_RETRY) -> None:
        if not (self._dialling or self.near):
            self._dialling = True
            possible = max(self._agenda.now, self.down_until, self.silent_until, self.reflector.down_until)
            # Most attempts come early in their back-off.
            self._agenda.at(possible + longest_pause * self._agenda.random.random() ** 3, self._connect)

    def _connect(self) -> None:
        now, reflector, self._dialling = self._agenda.now, self.reflector, False
        if not self.client.can_dial(self):
            return
        if now < max(self.down_until, self.silent_until, reflector.down_until):
            self.dial()
            return
        self._end_far()
        self._connections += 1
        self.near = self.far = self._connections
        self._last_up = self._last_down = now
        restarted = reflector.settings.graceful_restart and now < reflector.restarting_until
        self._send_down(self.far, self._establish, restarted)
        if self.hears:
            self._agenda.at(max(reflector.quiet_until, self.empty_until), self._feed, self.far)

    def _establish(self, restarted: bool) -> None:
        self.established = True
        self.client.opened(self, self.reflector.greeting(restarted), restarted)

    def _feed(self, number: int) -> None:
        if self.far == number:
            self.fed = True
            routes = self.reflector.table(self)
            data = _encoded(tuple(routes)) + END_OF_RIB * self.reflector.settings.graceful_restart
            self._send_down(number, self.client.received, self, data, routes, True)

    def pass_on(self, routes: Sequence[Route]) -> None:
        self._send_down(self.far, self.client.received, self, _encoded(tuple(routes)), routes, False)

    def send(self, routes: Sequence[Route]) -> None:
        if routes and self.sends and self.established:
            self._send_up(self.near, self.reflector.take, self, routes)

    def _end_near(self) -> None:
        was, self.near, self.established = self.established, 0, False
        if was:
            self.client.closed(self)
        self.dial()

    def _end_far(self) -> None:
        self.far, self.fed = 0, False
        self.reflector.drop(self)

    def close(self) -> None:
        """The PE ends it."""
        if self.near:
            self._send_up(self.near, self._end_far)
            self._end_near()

    def reset(self) -> None:
        """The reflector ends it."""
        if self.far:
            self._send_down(self.far, self._end_near)
            self._end_far()

    def _hold_expiry(self) -> float:
        """The last keepalive came up to a third of the hold time ago."""
        return self._agenda.now + self._bgp.hold_time * (1 - self._agenda.random.random() / 3)

    def mute_pe(self, until: float) -> None:
        if self.far and (expiry := self._hold_expiry()) < until:
            self._to_reflector(expiry, self.far, self.reset)

    def mute_reflector(self, until: float) -> None:
        if self.near and (expiry := self._hold_expiry()) < until:
            self._to_pe(expiry, self.near, self.close)

    def lose_pe(self) -> None:
        """It has lost its power, and says nothing."""
        self.mute_pe(float("inf"))
        self._end_near()

    def lose_reflector(self, silently: bool) -> None:
        self.held.clear()
        if silently:
            self.mute_reflector(float("inf"))
            self._end_far()
        else:
            self.reset()


_ENCODER = UpdateEncoder(ASN)


@lru_cache(maxsize=1 << 10)
def _encoded(routes: tuple[Route, ...]) -> bytes:
    return b"".join(_ENCODER.encode(routes))
