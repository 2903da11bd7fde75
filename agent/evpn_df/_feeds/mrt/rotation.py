"""Which MRT files are one router's. MRT names no router, so this goes by times, peers and local addresses."""

from collections.abc import Sequence
from contextlib import suppress
from math import inf
from os.path import commonprefix

from evpn_df._feeds import scanner
from evpn_df._feeds.bgp.update import UpdateDecoder
from evpn_df._feeds.inlet import NO_TIME, Inlet
from evpn_df._feeds.mrt.records import HEADER, Record, Records, read_ends, read_peer_index
from evpn_df._feeds.neighbors import MAX_NEIGHBORS, is_link_local
from evpn_df._feeds.recording_file import RecordingFile
from evpn_df._feeds.tally import Tally
from evpn_df._model.errors import InputError
from evpn_df._model.routes import NO_PEER


class _Traits:
    """What one or more files show of the router that wrote them."""

    def __init__(self, file: RecordingFile) -> None:
        self.files = [file]
        self.start = float(HEADER.unpack_from(file.head)[0])
        self.first_update, self.last_update = inf, -inf
        self.dumps: set[float] = set()
        self.collectors: set[tuple[str, bytes]] = set()
        self.peers: set[str] = set()
        self.local_addresses: dict[tuple[str, int], set[str]] = {}
        """By peer and interface."""
        self.own: set[str] = set()

    def note(self, record: Record, inlet: Inlet) -> None:
        if record.begins_dump:
            index = read_peer_index(record)
            self.dumps.add(record.time)
            self.peers.update(peer.address for peer in index.peers)
            if index.collector:
                self.collectors.add((index.collector, index.view))
                self.own.add(index.collector)
        elif record.is_of_session and record.time != NO_TIME:
            ends = read_ends(record)
            inlet.now, self.first_update = record.time, min(self.first_update, record.time)
            inlet.admit(0, ends.header, "", UpdateDecoder(NO_PEER, inlet.tally))
            self.peers.add(ends.peer.address)
            if ends.local_address:
                self.local_addresses.setdefault((ends.peer.address, ends.peer.interface), set()).add(
                    ends.local_address
                )
            if ends.local_address and not is_link_local(ends.local_address):
                self.own.add(ends.local_address)
        self.peers -= {"0.0.0.0", "::"}

    def excludes(self, later: "_Traits") -> bool:
        shared = self.local_addresses.keys() & later.local_addresses.keys()
        return bool(
            later.first_update < self.last_update
            or self.dumps & later.dumps
            or (self.collectors and later.collectors and self.collectors.isdisjoint(later.collectors))
            or any(
                self.local_addresses[peer].isdisjoint(later.local_addresses[peer])
                for peer in shared
                if peer[1] or not is_link_local(peer[0])
            )
            or (self.own - self.peers) & (later.peers - later.own)
            or (later.own - later.peers) & (self.peers - self.own)
            # A dump replaces all that came before, so it needs something in common with that.
            or (
                later.dumps
                and later.peers
                and self.peers
                and not (self.peers & later.peers or self.own & later.own)
            )
        )

    def likeness(self, later: "_Traits") -> tuple[bool, bool, int]:
        name = later.files[0].name
        common = max(len(commonprefix((each.name, name))) for each in self.files[-4:])  # noqa: RUF071
        return bool(self.own & later.own), bool(self.peers & later.peers), common

    def add(self, later: "_Traits") -> None:
        self.files += later.files
        self.last_update = max(self.last_update, later.last_update)
        self.dumps |= later.dumps
        self.collectors |= later.collectors
        self.peers |= later.peers
        self.own |= later.own
        self.local_addresses |= later.local_addresses


def by_router(files: Sequence[RecordingFile]) -> list[list[RecordingFile]]:
    """Each router's files, oldest first."""
    if len(files) == 1:
        return [list(files)]
    routers: list[_Traits] = []
    surveyed = map(_survey, files)
    for each in sorted(
        surveyed, key=lambda each: (each.start, not each.dumps, each.last_update, each.files[0].name)
    ):
        if possible := [router for router in routers if not router.excludes(each)]:
            max(possible, key=lambda router: router.likeness(each)).add(each)
        else:
            routers.append(each)
    return [router.files for router in routers]


def _survey(file: RecordingFile) -> _Traits:
    """Damage is left for the reading proper to report. Of a pipe, only the head is seen."""
    traits, inlet = _Traits(file), Inlet(Tally())
    records = Records(file.preview())
    with suppress(InputError):
        while len(traits.peers) + len(traits.local_addresses) < 2 * MAX_NEIGHBORS and records.read_on():
            while record := records.scan(inlet, 0, scanner.MRT_SURVEY):
                with suppress(InputError):
                    traits.note(record, inlet)
                records.pass_over()
    if traits.first_update < inf:
        traits.last_update = inlet.now if file.size is not None else inf
    return traits
