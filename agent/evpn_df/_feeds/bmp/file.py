"""A BMP stream saved as it arrived, such as `nc -l 11019 > router.bmp` writes."""

from collections.abc import Iterator

from evpn_df._feeds.bmp.decoder import BmpDecoder, starts_message
from evpn_df._feeds.other_routes import OtherRoutes
from evpn_df._feeds.recording_file import NO_TIME, RecordingFile
from evpn_df._model.events import Batch, PeerDown, PeerUp, SourceUp


def is_bmp(file: RecordingFile) -> bool:
    return starts_message(file.head)


def read_bmp(file: RecordingFile) -> Iterator[Batch]:
    decoder = BmpDecoder(file.tally, file.add_path)
    source = "bmp"
    routes_seen, other_routes = False, OtherRoutes()
    for chunk in file.chunks:
        for time, events in decoder.feed(chunk):
            if not events:
                source = f"bmp:{decoder.system_name}" if decoder.system_name else "bmp"
                routes_seen = False
                yield Batch(NO_TIME, source, [SourceUp()])
                continue
            # The Peer Ups and Downs that open a connection tell of the past: FRR gives its boot time.
            routes_seen = routes_seen or not all(isinstance(event, PeerUp | PeerDown) for event in events)
            yield Batch(time if time and routes_seen else NO_TIME, source, events)
        if other_routes.have_come(file.tally):
            yield Batch(decoder.time or NO_TIME, source, [])
    decoder.finish()
