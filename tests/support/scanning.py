"""Holding the C scanner to the Python decoders. The tests and the fuzzer share this."""

from collections import defaultdict
from functools import partial
from pathlib import Path
from unittest.mock import patch

from evpn_df._feeds.bgp.session import BgpSession, State, own_open
from evpn_df._feeds.inlet import Inlet
from evpn_df._feeds.recording_file import STANDARD_INPUT, RecordingFile
from evpn_df._feeds.tally import Tally
from evpn_df._model.errors import InputError
from evpn_df._model.events import Batch, single_events
from evpn_df._model.routes import AdRoute, EsRoute, Peer
from evpn_df._replay.recording import format_of
from support import wire

ESTABLISHING = wire.open_message(router_id="192.0.2.254") + wire.KEEPALIVE


class PlainInlet(Inlet):
    """The reference: every message goes to the Python decoders, and no route is held."""

    def scan(self, walk, data, start, *arguments):
        return start

    def _hold(self, source, route):
        return False


def _pieces(data, size):
    return (data[start : start + size] for start in range(0, len(data), size))


def recording(data, tally, new_inlet, size):
    file = RecordingFile(Path(STANDARD_INPUT), tally)
    file.new_inlet = partial(new_inlet, tally)
    file.head, file.chunks = data[:512], _pieces(data, size)
    yield from format_of(file).read(file)


def session(tally):
    return BgpSession(
        own_open(65000, "192.0.2.1", 90), Peer("192.0.2.254"), 65000, tally, 0, lambda theirs: None
    )


def live_bgp(data, tally, new_inlet, size):
    ours = session(tally)
    with patch("evpn_df._feeds.bgp.session.Inlet", lambda tally, room: new_inlet(tally)):
        for piece in _pieces(data, size):
            yield Batch(0, "", ours.receive(piece, 1.0))
    if ours.state is State.ESTABLISHED:
        ours.inlet.flush()
        yield Batch(0, "", ours.inlet.take_events())
    if ours.ending:
        raise InputError(f"{ours.ending} {ours.take_output().hex()}")


def outcome(read, new_inlet, size):
    """Each table's routes for each segment in order, between the events that bear on all, and all else reported."""
    warnings, error = [], None
    tally = Tally(warnings.append)
    stretches, others = [defaultdict(list)], []
    try:
        for batch in read(tally, new_inlet, size):
            for event in single_events(batch.events):
                if isinstance(event, AdRoute | EsRoute):
                    stretches[-1][batch.source, event.peer, event.esi].append(event)
                else:
                    others.append((batch.time, batch.source, event))
                    stretches.append(defaultdict(list))
    except InputError as raised:
        error = str(raised)
    counts = tally.packets, tally.messages, tally.routes, dict(tally.skipped)
    return {"routes": stretches, "others": others, "counts": counts, "warnings": warnings, "error": error}


def compare(read, size, room=16):
    """In one piece, and in pieces of this size with a scanner that keeps running full."""
    expected = outcome(read, PlainInlet, 1 << 30)
    for new_inlet, piece in ((Inlet, 1 << 30), (partial(Inlet, room=room), size)):
        found = outcome(read, new_inlet, piece)
        for part, value in expected.items():
            assert found[part] == value, (part, found[part], value)
    return expected
