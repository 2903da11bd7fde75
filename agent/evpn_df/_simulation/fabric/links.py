"""The true state of a PE's links and circuits, whatever its agent has been told."""

from collections.abc import Iterable, Iterator

from evpn_df._model import events as ev
from evpn_df._model.config.election import Config
from evpn_df._model.esi import Esi
from evpn_df._model.services import service_map
from evpn_df._model.tags import ALL_VLANS, NO_TAGS


class Links:
    def __init__(self, config: Config) -> None:
        self.down_tags = {each.esi: NO_TAGS for each in config.segments}
        self._links: dict[Esi, ev.Link] = {}
        self._ports: dict[str, ev.PortLink] = {}
        self.configure(config)

    def configure(self, config: Config) -> None:
        self.segments = {each.esi: each for each in config.segments}
        self._services = service_map(config.services)

    def apply(self, events: Iterable[ev.Event]) -> None:
        for event in events:
            if isinstance(event, ev.SegmentLink):
                self._links[event.esi] = event.link
            elif isinstance(event, ev.PortLink):
                self._ports[event.port] = event
            elif isinstance(event, ev.AcState):
                down, tags = self.down_tags[event.esi], self._services.whole_circuits(event.tags)
                self.down_tags[event.esi] = down - tags if event.up else down | tags

    def is_up(self, esi: Esi) -> bool:
        segment = self.segments[esi]
        port = self._ports.get(segment.port or "")
        link = self._links.get(esi, ev.Link.UP if segment.up else ev.Link.DOWN)
        if segment.virtual and not (segment.tags or ALL_VLANS) - self.down_tags[esi]:
            return False
        return ev.Link.DOWN not in (link, port and port.link)

    def failures(self) -> Iterator[ev.Event]:
        """A whole table. It leaves out what is as configured, as a router may."""
        yield from self._ports.values()
        for esi, link in self._links.items():
            if link is not ev.Link.UP or not self.segments[esi].up:
                yield ev.SegmentLink(esi, link)
        for esi, tags in self.down_tags.items():
            if tags:
                yield ev.AcState(esi, tags & (self.segments[esi].tags or ALL_VLANS), False)
