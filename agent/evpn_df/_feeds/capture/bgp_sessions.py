"""The life of a capture's BGP sessions. Each direction is a source, with its sender as the one peer."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from math import inf

from evpn_df._feeds.bgp.messages import NOTIFICATION, OPEN, UPDATE, Notification, Open
from evpn_df._feeds.bgp.path_attributes import Session
from evpn_df._feeds.bgp.restart import parting, returning
from evpn_df._feeds.bgp.update import AddPath, UpdateDecoder
from evpn_df._feeds.capture.packets import Flow
from evpn_df._feeds.inlet import Inlet
from evpn_df._feeds.neighbors import MAX_AT_ONE_ADDRESS, is_link_local
from evpn_df._model.errors import InputError
from evpn_df._model.events import PeerLost
from evpn_df._model.routes import Peer

_USUAL_HOLD_TIME = 180


class BgpSide:
    """One direction of a connection. `stop` has its packets passed over from then on."""

    reverse: "BgpSide"

    def __init__(self, key: bytes, connection: int, stop: Callable[[], None]) -> None:
        self.key, self.connection, self.stop = key, connection, stop
        self.flow = sender, receiver = Flow.of(key)
        # On loopback only the ports tell the two directions apart.
        ends = self.flow if sender.host == receiver.host else (sender.host, receiver.host)
        self.source = self.plain_source = "bgp:{}->{}".format(*ends)
        self.open: Open | None = None
        self.updates: UpdateDecoder | None = None
        self.has_routes = self.ended = self.carried_evpn = False
        self.heard: float | None = None

    @property
    def router_id(self) -> str:
        return self.open.router_id if self.open else ""


class BgpSessions:
    """`recall` takes a connection back from the scanner."""

    def __init__(self, inlet: Inlet, add_path: AddPath, recall: Callable[[bytes], None]) -> None:
        self._inlet, self._add_path, self._recall = inlet, add_path, recall
        self._current: dict[str, BgpSide] = {}
        """By source: the connection whose routes it holds. The end of any other changes nothing."""
        self._restarting: dict[str, str] = {}
        """The BGP identifiers of the sources whose routes are kept, stale."""
        self._rivals: list[tuple[float, int, float, BgpSide]] = []
        """A heap of sessions that a later one may have replaced: by when and since when they must have spoken."""
        self._order = count()

    def read(self, side: BgpSide, message: bytes) -> None:
        """Raises BgpError for a message that must be skipped."""
        if message[18] == UPDATE:
            side.updates = side.updates or self._decoder(side)
            if (events := side.updates.decode(message)) and not side.has_routes:
                self._take_over(side)
            self._inlet.admit(
                side.connection, b"", side.source, side.updates, await_route=not side.has_routes
            )
            self._inlet.put(side.source, events)
        elif message[18] == OPEN:
            side.updates = None
            self._inlet.scanner.bar(side.connection, b"")
            side.open = Open.decode(message)
            self._inlet.tally.host_names.offer(side.open.router_id, side.open.host_name, side.flow[0].host)
            if side.reverse.open and not side.has_routes:
                self._choose_sources(side)
                self._resume(side)
        elif message[18] == NOTIFICATION:
            self.end(side, Notification.decode(message))

    def heard(self, side: BgpSide, time: float, evpn_routes: int) -> None:
        side.heard = time
        side.carried_evpn |= evpn_routes > 0
        if self._current.get(side.source, side) is side and (side.has_routes or not side.ended):
            speaker = self._inlet.tally.speakers[side.source]
            speaker.heard, speaker.whole = time, side.open is not None
            speaker.carried_evpn |= side.carried_evpn
            if side.open:
                speaker.name, speaker.software = side.open.host_name, side.open.software
                speaker.identifier = side.open.router_id

    def _decoder(self, side: BgpSide) -> UpdateDecoder:
        session, declared = Session(), False
        if (own := side.open) and (other := side.reverse.open):
            session = Session(own.asn != other.asn, own.four_octet_as and other.four_octet_as)
            declared = own.sends_path_ids_to(other)
        peer = Peer(side.flow.sender.host)
        return UpdateDecoder(peer, self._inlet.tally, self._add_path, declared=declared, session=session)

    def _take_over(self, side: BgpSide) -> None:
        """Two addresses have one EVPN session, so an earlier one has ended even if the capture missed that."""
        for rival in self._choose_sources(side):
            opens = rival.open, rival.reverse.open
            if hold_time := min((each.hold_time for each in opens if each), default=_USUAL_HOLD_TIME):
                now = self._inlet.now
                heappush(self._rivals, (now + hold_time, next(self._order), now, rival))
                self._inlet.wake_after(self._rivals[0][0])
        if earlier := self._current.get(side.source):
            self._recall(earlier.key)
            self.end(earlier)
        self._resume(side)
        for each in (side, side.reverse):
            each.has_routes = True
            self._current[each.source] = each
            self._inlet.scanner.bar(each.connection, b"")

    def _choose_sources(self, side: BgpSide) -> list[BgpSide]:
        """Link-local addresses recur on other links, so such sessions are numbered. Gives those to the same router."""
        if not is_link_local(side.flow.sender.host):
            return []
        rivals = []
        free: list[str] = []
        for number in range(1, MAX_AT_ONE_ADDRESS + 1):
            suffix = f"/{number}" * (number > 1)
            source = side.plain_source + suffix
            if other := self._current.get(source):
                pairs = (side.router_id, other.router_id), (side.reverse.router_id, other.reverse.router_id)
                if all(one == two or not (one and two) for one, two in pairs):
                    rivals.append(other)
            elif self._restarting.get(source) == side.router_id:
                free.insert(0, suffix)
            elif source not in self._restarting:
                free.append(suffix)
                if source not in self._inlet.tally.speakers:
                    break
        if not free:
            raise InputError(
                f"more than {MAX_AT_ONE_ADDRESS:,} sessions {side.plain_source}, the most that are read"
            )
        if side.source == side.plain_source or side.source in self._current:
            for each in (side, side.reverse):
                each.source = each.plain_source + free[0]
        return rivals

    def _resume(self, side: BgpSide) -> None:
        for each in (side, side.reverse):
            if self._restarting.pop(each.source, None) is not None:
                self._inlet.put(each.source, returning(each.flow.sender.host, each.open))

    def advance(self, time: float) -> None:
        """End the sessions that a later one has replaced, as their hold time shows."""
        while self._rivals and self._rivals[0][0] < time:
            self._inlet.now, _, since, rival = heappop(self._rivals)
            self._inlet.wake_after(self._rivals[0][0] if self._rivals else inf)
            if self._is_silent(rival, since):
                self.end(rival, Notification(4))

    def _is_silent(self, side: BgpSide, since: float) -> bool:
        self._recall(side.key)
        return not side.ended and any(
            each.heard is not None and each.heard <= since for each in (side, side.reverse)
        )

    def finish(self) -> None:
        for _, _, since, rival in sorted(self._rivals):
            if self._is_silent(rival, since):
                self._inlet.tally.warn(
                    f"{rival.flow}: a later session has the same link-local addresses, and the capture ends before it "
                    "shows whether that is on a parallel link or replaced this one. The routes of both are kept"
                )

    def withdraw(self, side: BgpSide, notification: Notification | None = None) -> None:
        for each in (side, side.reverse):
            each.has_routes = False
            self._current.pop(each.source, None)
            event = parting(each.flow.sender.host, each.open, each.reverse.open, notification)
            if isinstance(event, PeerLost):
                self._restarting[each.source] = each.router_id
            self._inlet.put(each.source, (event,))

    def end(self, side: BgpSide, notification: Notification | None = None) -> None:
        if side.ended:
            return
        # The routes of a session joined midway may be in the file before this one. The loser of a
        # collision has none.
        midway = not (side.open or side.reverse.open or side.source in self._current)
        if side.has_routes or midway:
            self.withdraw(side, notification)
        for each in (side, side.reverse):
            each.ended = True
            each.stop()
