"""What the engine is told of the ports."""

from collections.abc import Iterator, Mapping

from evpn_df._engine.engine import Engine
from evpn_df._model.config.election import Config
from evpn_df._model.config.linux import segment_tags
from evpn_df._model.events import AcState, Event, Link, PortLink
from evpn_df._model.tags import ALL_TAGS, ALL_VLANS
from evpn_df._service.linux.kernel.links import speed_mbps
from evpn_df._service.linux.ports import Port


def port_names(config: Config) -> set[str]:
    """Those of the segments, and those that they track."""
    return {name for each in config.segments for name in (each.port, *(t.port for t in each.tracks)) if name}


def absence(port: Port, bridge_needed: bool = True) -> str | None:
    """Why the port can carry nothing, whatever its carrier."""
    if port.link is None:
        return "there is no such link"
    if bridge_needed and not port.bridged:
        return "neither it nor a VLAN device on it is in a bridge"
    return None


class Sensor:
    def __init__(self) -> None:
        self._told: dict[str, tuple[PortLink, Port]] = {}

    def forget(self) -> None:
        self._told.clear()

    def events(self, engine: Engine, ports: Mapping[str, Port], links: Mapping[str, Link]) -> list[Event]:
        """What has changed. Circuits go first, so that a returning port advertises the right ones."""
        config = engine.rules.config
        metered = {
            track.port for each in config.segments for track in each.tracks if track.min_bandwidth_mbps
        }
        events: list[Event] = []
        rewired = {}
        for name, port in ports.items():
            speed = speed_mbps(name) if name in metered and port.carrier else None
            event, told = PortLink(name, links[name], speed), self._told.get(name)
            if not told or told[0] != event:
                events.append(event)
            if port.bridged and not (told and told[1].bridged and told[1].circuits == port.circuits):
                rewired[name] = port
            self._told[name] = event, port
        return [*_circuit_events(engine, rewired), *events]


def _circuit_events(engine: Engine, ports: Mapping[str, Port]) -> Iterator[AcState]:
    config = engine.rules.config
    for segment in config.segments if ports else ():
        port, state = ports.get(segment.port or ""), engine.state(segment.esi)
        if port and state and state.local:
            tags = segment_tags(config, segment)
            # Tags that are only assumed, or are no VLAN IDs, are not missed.
            listed = (segment.tags or config.tags or segment.ac_df) and tags.lowest in ALL_VLANS
            present = engine.rules.services.whole_circuits(port.circuits & tags) if listed else ALL_TAGS
            down, was_down = tags - present, state.local.down_tags
            if was_down - down:
                yield AcState(segment.esi, was_down - down, up=True)
            if down - was_down:
                yield AcState(segment.esi, down - was_down, up=False)
