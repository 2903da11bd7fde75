"""One PE: its links, its router, and its agent, which is the real engine behind real BGP decoding and a real journal.

The router reports link states to the agent as the feed `api:router`. Beside an agent that listens, it also advertises
what the agent last decided, and withdraws that by itself when a link fails.
"""

from collections.abc import Callable, Sequence
from math import inf
from typing import Protocol

from msgspec.structs import replace

from evpn_df._engine.advertisements import advertised, route_changes
from evpn_df._engine.engine import Engine
from evpn_df._engine.restart import restart_events
from evpn_df._feeds.bgp.messages import Open
from evpn_df._feeds.bgp.session import BgpSession, own_open
from evpn_df._feeds.bgp.standing import source_up
from evpn_df._feeds.tally import Tally
from evpn_df._model import events as ev
from evpn_df._model.config.bgp import SOURCE_PREFIX
from evpn_df._model.config.election import Config, Local
from evpn_df._model.esi import Esi
from evpn_df._model.routes import Peer, Route
from evpn_df._model.state import Advertised, Cause, SegmentState
from evpn_df._simulation.fabric.agenda import Agenda
from evpn_df._simulation.fabric.disk import Disk
from evpn_df._simulation.fabric.links import Links
from evpn_df._simulation.fabric.reflector import ASN, Reflector
from evpn_df._simulation.fabric.session import Session
from evpn_df._simulation.fabric.witness import Witness
from evpn_df._simulation.scenario import Bgp, Pe

_ROUTER = "api:router"
_READING_SECONDS = 0.005
"""After a freeze, timers get their turn this long before the input that waits."""
_NOTICED_STALL = 0.75
_FIRST_RETRY = 0.25


class Onlooker(Protocol):
    def observe(self, node: "Node", esi: Esi, causes: tuple[Cause, ...]) -> None:
        """The roles that the PE acts on may have changed."""


class Node:
    def __init__(
        self,
        pe: Pe,
        config: Config,
        epoch: float,
        agenda: Agenda,
        onlooker: Onlooker,
        bgp: Bgp,
        reflectors: list[Reflector],
    ) -> None:
        self.pe = pe
        self.config = replace(
            config, wait_for=(_ROUTER, *(SOURCE_PREFIX + each.address for each in reflectors))
        )
        self.links = Links(config)
        self.disk = Disk()
        self.powered = False
        self.engine: Engine | None = None
        self.roles: dict[Esi, SegmentState | None] = {each.esi: None for each in config.segments}
        """What the data plane acts on."""
        self.routes: dict[Esi, Advertised | None] = dict.fromkeys(self.roles)
        """What the PE advertises."""
        sides = [(True, True)] if pe.advertise else [(False, True), (True, False)]
        self.sessions = [
            Session(agenda, bgp, pe.delay, self, each, *side) for side in sides for each in reflectors
        ]
        for session in self.sessions:
            session.reflector.sessions.append(session)
        self._feeds = [each for each in self.sessions if each.hears]
        self.witness = Witness(agenda, pe, config.timers, self._feeds)
        self._agenda, self._onlooker, self._bgp, self._epoch = agenda, onlooker, bgp, epoch
        self.clock_offset = epoch + pe.clock_offset
        self._decoders: dict[Session, BgpSession] = {}
        self._boots = self._runs = 0
        self._dead_until = self._frozen_since = 0.0
        self._unread: list[tuple[Callable[..., None], Sequence[object]]] | None = None
        """While the agent is frozen."""
        self._timer = inf
        self._router_connected = False

    # The machine and the process.

    def power_on(self) -> None:
        self.powered, self._dead_until = True, 0.0
        self._boots += 1
        self._start()

    def power_off(self) -> None:
        self.powered = False
        self._stop(Cause("link", "the PE is down"))
        if self.disk.lose_power(self._agenda.now):
            self.witness.journal_fell_behind()
        self.routes = dict.fromkeys(self.routes)
        for session in self.sessions:
            session.lose_pe()

    def kill(self, until: float) -> None:
        self._stop(Cause("link", "the agent is dead"))
        if self.pe.advertise:
            self.routes = dict.fromkeys(self.routes)
        for session in self._feeds:
            session.close()
        self._dead_until = max(self._dead_until, until)
        self._agenda.at(self._dead_until, self._start)

    def _stop(self, cause: Cause) -> None:
        if engine := self.engine:
            alive = self._agenda.now if self._unread is None else self._frozen_since
            self.disk.beat(self._boots, alive)
            self.witness.stopped(engine, self.disk.recording, self._boots, alive)
            self.engine, self._timer, self._router_connected = None, inf, False
            self._runs += 1
            self._lapse(cause)
            unread, self._unread = self._unread, None
            for action, arguments in unread or ():
                action(*arguments)

    def _start(self) -> None:
        now = self._agenda.now
        if self.engine or not self.powered or now < self._dead_until:
            return
        recovered, stopped_for = self.disk.recover(self._boots, now)
        self.witness.started(recovered, self._boots)
        engine = self.engine = recovered or Engine(self.config, now)
        events: list[ev.Event] = [ev.ClockOffset(self.clock_offset), ev.Advertising(self.pe.advertise)]
        if recovered:
            events = restart_events(engine, self.config, stopped_for, self.pe.advertise, self.clock_offset)
        self._submit(ev.AGENT, events, snapshot=True)
        self._agenda.at(now + self.pe.link_delay, self._in_run, self._runs, self._connect_router)
        for session in self.sessions:
            session.dial(_FIRST_RETRY)

    def _in_run(self, run: int, action: Callable[..., None], *arguments: object) -> None:
        """Let the agent do something as soon as it can, unless it has died since."""
        if run != self._runs or not self.engine:
            return
        if self._unread is None:
            action(*arguments)
        else:
            self._unread.append((self._in_run, (run, action, *arguments)))

    @property
    def is_frozen(self) -> bool:
        return self._unread is not None

    def freeze(self, until: float) -> None:
        if not self.engine or self._unread is not None:
            return
        now, timers = self._agenda.now, self.config.timers
        self._unread, self._frozen_since = [], now
        lease = timers.lease_within(self._bgp.hold_time if self.pe.advertise else inf)
        self.witness.frozen(self._bgp.hold_time)
        if now + lease < until:
            self._agenda.at(now + lease, self._end_lease, self._runs)
        for session in self._feeds:
            session.mute_pe(until)
        self._agenda.at(until, self._thaw, self._runs)

    def _end_lease(self, run: int) -> None:
        if run == self._runs:
            self._lapse(Cause("link", "the agent is frozen, and the lease has run out"))

    def _thaw(self, run: int) -> None:
        if run != self._runs or not self.engine:
            return
        away = self._agenda.now - self._frozen_since
        self.witness.has_unread_input = away > _NOTICED_STALL and bool(self._unread)
        self.witness.thawed(self._frozen_since)
        if away > _NOTICED_STALL:
            self._submit(ev.AGENT, (ev.Stalled(away),))
        self._submit(ev.AGENT, (), snapshot=True)
        self._agenda.at(self._agenda.now + _READING_SECONDS, self._read_on, run, away)

    def _read_on(self, run: int, away: float) -> None:
        if run != self._runs:
            return
        unread, self._unread, self.witness.has_unread_input = self._unread, None, False
        for action, arguments in unread or ():
            action(*arguments)
        for session in self._feeds:
            if away >= self._bgp.hold_time:
                session.close()
            session.dial(_FIRST_RETRY)
        self._submit(ev.AGENT, ())

    # What the scenario does to it.

    def change_links(self, events: Sequence[ev.Event]) -> None:
        self.links.apply(events)
        if self._router_connected:
            self._in_run(self._runs, self._submit, _ROUTER, events)
        for esi, state in self.roles.items():
            if not self.pe.advertise and not self.links.is_up(esi):
                self._advertise(esi, None)
            elif state and self._unread is None:
                self._advertise(esi, advertised(state))
            self._onlooker.observe(self, esi, ())

    def _connect_router(self) -> None:
        self._router_connected = True
        self._submit(_ROUTER, (ev.SourceUp(), *self.links.failures(), ev.EndOfSync()), snapshot=True)

    def command(self, event: ev.Event) -> None:
        if isinstance(event, ev.Reconfigure):
            self.config = event.config
            self.links.configure(event.config)
        self._in_run(self._runs, self._submit, ev.AGENT, (event,), False, True)

    def set_clock(self, offset: float) -> None:
        self.clock_offset = self._epoch + offset
        self._in_run(self._runs, self._submit, ev.AGENT, (ev.ClockOffset(self.clock_offset),))

    def fill_disk(self, until: float) -> None:
        self.disk.full_until = max(self.disk.full_until, until)

    # Its sessions.

    def can_dial(self, session: Session) -> bool:
        return self.engine is not None and self._unread is None if session.hears else self.powered

    def when_reading(self, session: Session, action: Callable[..., None], *arguments: object) -> None:
        if session.hears and self._unread is not None:
            self._unread.append((action, arguments))
        else:
            action(*arguments)

    def opened(self, session: Session, greeting: bytes, restarted: bool) -> None:
        session.send([route for routes in self.routes.values() for route in route_changes(None, routes)])
        if session.hears and self.engine:
            now, address, opens = self._agenda.now, session.reflector.address, list[Open]()
            own = own_open(ASN, Local(address=self.pe.address).identifier, 0)
            decoder = self._decoders[session] = BgpSession(
                own, Peer(address), ASN, Tally(), now, opens.append
            )
            decoder.receive(greeting, now)
            self.witness.opened(session, restarted)
            self._submit(SOURCE_PREFIX + address, (source_up(opens[0], self.pe.advertise),))

    def received(self, session: Session, data: bytes, routes: Sequence[Route], is_table: bool) -> None:
        if self.engine:
            self.witness.received(session, routes, is_table)
            if events := self._decoders[session].receive(data, self._agenda.now):
                self._submit(SOURCE_PREFIX + session.reflector.address, events)
            self.witness.is_reading_withdrawal = False

    def closed(self, session: Session) -> None:
        if session.hears:
            self.witness.closed(session)
            source, decoder = SOURCE_PREFIX + session.reflector.address, self._decoders.pop(session, None)
            if self.pe.advertise and decoder and isinstance(parting := decoder.parting(), ev.PeerLost):
                self._submit(source, (parting,))
            self._submit(source, (ev.SourceDown(),))

    # The agent's hub.

    def _submit(
        self, source: str, events: Sequence[ev.Event], snapshot: bool = False, sync: bool = False
    ) -> None:
        if not (engine := self.engine):
            return
        batch = ev.Batch(self._agenda.now, source, events)
        causes: dict[Esi, tuple[Cause, ...]] = dict.fromkeys(self.roles, ()) if snapshot else {}
        for change in engine.apply(batch).changes:
            causes[change.esi] = causes.get(change.esi, ()) + change.causes
        if self.disk.record(batch, engine, sync):
            self.witness.synced(engine)
        for esi, why in causes.items():
            state = self.roles[esi] = engine.state(esi)
            self._advertise(esi, advertised(state) if self.pe.advertise or self.links.is_up(esi) else None)
            self._onlooker.observe(self, esi, why)
        if engine.unsent:
            self._report_sent()
        self._arm(engine)

    def _arm(self, engine: Engine) -> bool:
        """Wake up for the engine's next timer, and say whether none is due yet."""
        deadline = engine.deadline()
        if deadline is not None and deadline < self._timer:
            self._timer = deadline
            self._agenda.at(deadline, self._tick, self._runs, deadline)
        return deadline is None or deadline > self._agenda.now

    def _tick(self, run: int, deadline: float) -> None:
        if run == self._runs and deadline == self._timer:
            self._timer = inf
            if self.engine and self._unread is None and not self._arm(self.engine):
                self._submit(ev.AGENT, ())

    def _report_sent(self) -> None:
        if not (engine := self.engine) or not engine.unsent:
            return
        synced = (each for each in self._feeds if engine.is_synced(SOURCE_PREFIX + each.reflector.address))
        departure = min((each.congested_until for each in synced), default=inf)
        if departure <= self._agenda.now:
            self._submit(ev.AGENT, (ev.RoutesSent(tuple(sorted(engine.unsent))),))
        elif departure < inf:
            self._agenda.at(departure, self._in_run, self._runs, self._report_sent)

    def _advertise(self, esi: Esi, routes: Advertised | None) -> None:
        before, self.routes[esi] = self.routes[esi], routes
        if update := route_changes(before, routes):
            if before is None:
                self.witness.began_to_advertise(esi)
            for session in self.sessions:
                session.send(update)

    def _lapse(self, cause: Cause) -> None:
        for esi in self.roles:
            self.roles[esi] = None
            self._onlooker.observe(self, esi, (cause,))
