"""Reading recordings in tests, and asking tshark about them."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from msgspec.structs import replace

from evpn_df._feeds.bgp.update import AddPath
from evpn_df._feeds.tally import Tally
from evpn_df._model.events import PeerDown, single_events
from evpn_df._model.routes import AdRoute, EsRoute
from evpn_df._replay.recording import read_recordings
from evpn_df._replay.replay import Replay

FRR = Path(__file__).parents[1] / "data" / "frr-fabric"
LAB = FRR.with_name("feeds")
OUTSIDE = Path(__file__).parents[3] / "shared" / "data" / "outside"

needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
needs_outside = pytest.mark.skipif(not OUTSIDE.is_dir(), reason="the third-party recordings are absent")


def spelled_out(batches):
    """With each A-D route as an event of its own."""
    return [replace(batch, events=list(single_events(batch.events))) for batch in batches]


class Reading:
    """All that comes of some recordings, each given as a path or as its content."""

    def __init__(self, *recordings, add_path=AddPath.AUTO):
        self.warnings = []
        self.tally = Tally(self.warnings.append)
        with tempfile.TemporaryDirectory() as directory:
            paths = list(recordings)
            for number, recording in enumerate(recordings):
                if isinstance(recording, bytes):
                    paths[number] = Path(directory, f"recording-{number}")
                    paths[number].write_bytes(recording)
            self.batches = spelled_out(read_recordings(paths, self.tally, add_path))
        self.events = [event for batch in self.batches for event in batch.events]
        self.routes = [event for event in self.events if isinstance(event, AdRoute | EsRoute)]
        self.labels = [route.label for route in self.routes if isinstance(route, AdRoute)]

    def pes(self, until=None):
        """The last octet of each PE on the one segment after a replay, and then "stale" if it is."""
        replay = Replay(until=until)
        list(replay.run(self.batches))
        (state,) = replay.states() or [None]
        if state is None:
            return []
        return [int(each.address.rpartition(".")[2]) for each in state.candidates] + ["stale"] * state.stale

    def sources(self, kind):
        """The source of each event of one class."""
        return [batch.source for batch in self.batches for event in batch.events if isinstance(event, kind)]

    def table(self, until=float("inf")):
        """The routes that stand at a time, by source, table and key."""
        held = {}
        for batch in self.batches:
            for event in batch.events if batch.time <= until else ():
                if isinstance(event, PeerDown):
                    gone = batch.source, event.name
                    held = {key: route for key, route in held.items() if (key[0], key[1].name) != gone}
                elif isinstance(event, AdRoute | EsRoute):
                    last = event.originator if isinstance(event, EsRoute) else event.ethernet_tag
                    held[batch.source, event.peer, event.esi, event.rd, last, event.path_id] = event
        return {key: route for key, route in held.items() if route.attributes}


def tshark(capture, *fields, options=()):
    """For each field, its values in all packets."""
    columns = [word for field in fields for word in ("-e", field)]
    command = ["tshark", "-n", "-r", str(capture), *options, "-T", "fields", "-E", "aggregator=|", *columns]
    output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    rows = [line.split("\t") for line in output.splitlines()]
    return [
        [value for row in rows for value in row[index].split("|") if value] for index in range(len(fields))
    ]
