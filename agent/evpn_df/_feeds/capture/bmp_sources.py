"""The routers behind a capture's BMP connections."""

from evpn_df._feeds.bgp.update import AddPath
from evpn_df._feeds.bmp.decoder import BmpDecoder
from evpn_df._feeds.capture.packets import Flow
from evpn_df._feeds.inlet import Inlet
from evpn_df._model.errors import InputError
from evpn_df._model.events import SourceDown, SourceUp

_MAX_ROUTERS = 1 << 16


class BmpSources:
    def __init__(self, inlet: Inlet, add_path: AddPath) -> None:
        self._inlet, self._add_path = inlet, add_path
        self._names: dict[tuple[str, str, str], str] = {}
        self._routers: dict[str, int] = {}
        self._sources: dict[BmpDecoder, str] = {}
        self._current: dict[str, BmpDecoder] = {}
        """By source: the connection whose routes it holds. The end of any other changes nothing."""

    def decoder(self, flow: Flow, from_start: bool) -> BmpDecoder:
        def name_source(decoder: BmpDecoder) -> str:
            if decoder not in self._sources:
                self._sources[decoder] = self._name(flow, decoder.system_name)
                self._current[self._sources[decoder]] = decoder
            if decoder.initiations or from_start:
                self._inlet.put(self._sources[decoder], (SourceUp(router=True),))
            return self._sources[decoder]

        # The capture's clock is finer and steadier than the router's stamps.
        return BmpDecoder(self._inlet, self._add_path, name_source)

    def _name(self, flow: Flow, system_name: str) -> str:
        """By address. Routers that share one, and one router's several collectors, are numbered."""
        address, collector = flow.sender.host, flow.receiver.host
        key = address, collector, system_name
        if key not in self._names:
            if len(self._names) >= _MAX_ROUTERS:
                raise InputError(f"more than {_MAX_ROUTERS:,} BMP routers, the most that are read")
            # A connection joined midway had no name to give.
            source = self._names.pop((address, collector, ""), None)
            if source is None:
                number = self._routers[address] = self._routers.get(address, 0) + 1
                source = f"bmp:{address}" if number == 1 else f"bmp:{address}/{number}"
            self._names[key] = source
        return self._names[key]

    def heard(self, decoder: BmpDecoder, time: float, evpn_routes: int) -> None:
        if source := self._sources.get(decoder):
            speaker = self._inlet.tally.speakers[source]
            speaker.heard = time
            speaker.carried_evpn |= evpn_routes > 0

    def end(self, decoder: BmpDecoder) -> None:
        source = self._sources.pop(decoder, "")
        if self._current.get(source) is decoder:
            del self._current[source]
            self._inlet.put(source, (SourceDown(),))
