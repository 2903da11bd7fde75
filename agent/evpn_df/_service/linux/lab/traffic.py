"""The hosts of a fabric: a packet socket on each link. Like a LAG they send on one link and receive on all."""

import select
import socket
import struct
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count
from threading import Event
from typing import NamedTuple

from evpn_df._service.linux.lab.fabric import Fabric

BROADCAST = "ff:ff:ff:ff:ff:ff"
FLOODED = {"broadcast": BROADCAST, "multicast": "01:00:5e:01:01:01", "unknown unicast": "02:00:00:00:ee:ee"}

_ETHERTYPE = 0x88B5
"""For local experiments."""
_MAGIC = b"evpn-df"
_SERIAL = struct.Struct("!Q")
_EVERY_PROTOCOL, _SO_RCVBUFFORCE = 3, 33
_QUIET = 0.03


class Flow(NamedTuple):
    host: str
    pe: str
    tag: int
    destination: str = BROADCAST


class Harm(NamedTuple):
    """In frames, for the flow and receiver that fared worst."""

    lost: int = 0
    duplicated: int = 0
    echoed: int = 0


class Traffic:
    def __init__(self, fabric: Fabric) -> None:
        self._fabric = fabric
        self._serials = count()
        self._sockets: dict[str, socket.socket] = {}
        self._hosts: dict[socket.socket, str] = {}
        for host, pes in fabric.hosts.items():
            for name in {fabric.host_link(host, pe, tag) for pe in pes for tag in fabric.tags}:
                self.plug(host, name)

    def plug(self, host: str, name: str) -> None:
        with self._fabric.edge.inside():
            link = self._fabric.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
        link.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 1 << 24)
        link.bind((name, _EVERY_PROTOCOL))
        link.setblocking(False)
        self._sockets[name], self._hosts[link] = link, host

    def close(self) -> None:
        for link in self._hosts:
            link.close()

    def _send(self, flow: Flow) -> int | None:
        """The frame's number, or None if the link is down. Tag 0 is untagged."""
        fabric, serial = self._fabric, next(self._serials)
        header = bytes.fromhex((flow.destination + fabric.mac(flow.host)).replace(":", ""))
        if flow.tag and fabric.layout != "port-per-vlan":
            header += struct.pack("!HH", 0x8100, flow.tag)
        frame = (header + _ETHERTYPE.to_bytes(2) + _MAGIC + _SERIAL.pack(serial)).ljust(64, b"\0")
        link = self._sockets[fabric.host_link(flow.host, flow.pe, flow.tag)]
        # The socket keeps the error of a link that was down, and gives it once.
        for _ in range(2):
            with suppress(OSError):
                link.send(frame)
                return serial
        return None

    def _receive(self, quiet: float) -> Iterator[tuple[int, str]]:
        while ready := select.select(list(self._hosts), (), (), quiet)[0]:
            for link in ready:
                with suppress(OSError):
                    frame = link.recv(256)
                    if (start := frame.find(_MAGIC)) > 0:
                        yield _SERIAL.unpack_from(frame, start + len(_MAGIC))[0], self._hosts[link]

    def copies(self, flows: Sequence[Flow]) -> dict[Flow, dict[str, int]]:
        """Send a frame of each flow, and count its copies at each host that gets any."""
        sent = {self._send(flow): flow for flow in flows}
        found: dict[Flow, dict[str, int]] = {flow: {} for flow in flows}
        for (serial, host), times in Counter(self._receive(_QUIET)).items():
            if serial in sent:
                found[sent[serial]][host] = times
        return found

    def floods(self, without: Sequence[tuple[str, str]] = ()) -> list[Flow]:
        """Every kind of flooded frame, on every tag, from every host through each of its PEs."""
        return [
            Flow(host, pe, tag, destination)
            for host, pes in self._fabric.hosts.items()
            for pe in pes
            if (host, pe) not in without
            for tag in self._fabric.tags
            for destination in FLOODED.values()
        ]

    def faults(self, flows: Sequence[Flow]) -> dict[Flow, dict[str, int]]:
        """The flows that did not give one copy at every other host and none at their own."""
        return {
            flow: copies
            for flow, copies in self.copies(flows).items()
            if copies != {host: 1 for host in self._fabric.hosts if host != flow.host}
        }

    def stream(
        self, event: Callable[[], object], flows: Sequence[Flow], receivers: Sequence[str]
    ) -> dict[tuple[Flow, str], list[int]]:
        """Send 1,000 frames a second of each flow while `event` runs. Gives the copies of each at each receiver."""
        stop = Event()
        with ThreadPoolExecutor(1) as thread:
            sending = thread.submit(self._stream, flows, stop)
            try:
                time.sleep(0.1)
                event()
            finally:
                stop.set()
        sent, seen = sending.result()
        return {
            (flow, host): [seen[each, host] for each in sent[flow]] for flow in flows for host in receivers
        }

    def during(self, event: Callable[[], object], flows: Sequence[Flow], receivers: Sequence[str]) -> Harm:
        harms = [
            Harm(echoed=len(copies) - copies.count(0))
            if host == flow.host
            else Harm(copies.count(0), sum(each > 1 for each in copies))
            for (flow, host), copies in self.stream(event, flows, receivers).items()
        ]
        return Harm(*map(max, zip(*harms, strict=True)))

    def _stream(
        self, flows: Sequence[Flow], stop: Event
    ) -> tuple[dict[Flow, list[int]], Counter[tuple[int, str]]]:
        sent: dict[Flow, list[int]] = {flow: [] for flow in flows}
        seen: Counter[tuple[int, str]] = Counter()
        due = time.monotonic()
        while not stop.is_set():
            for flow in flows:
                # A host moves off a link that is down.
                for pe in (flow.pe, *self._fabric.hosts[flow.host]):
                    if (serial := self._send(flow._replace(pe=pe))) is not None:
                        sent[flow].append(serial)
                        break
            seen.update(self._receive(0))
            due += 0.001
            time.sleep(max(due - time.monotonic(), 0))
        seen.update(self._receive(_QUIET))
        return sent, seen
