"""A BMP stream saved as it arrived, such as `nc -l 11019 > router.bmp` writes."""

from collections.abc import Iterator

from evpn_df._feeds.bmp.decoder import BmpDecoder, starts_message
from evpn_df._feeds.recording_file import RecordingFile
from evpn_df._model.events import Batch, SourceUp


def is_bmp(file: RecordingFile) -> bool:
    return starts_message(file.head)


def read_bmp(file: RecordingFile) -> Iterator[Batch]:
    inlet = file.new_inlet()

    def name_source(decoder: BmpDecoder) -> str:
        source = f"bmp:{decoder.system_name}" if decoder.system_name else "bmp"
        if decoder.initiations:
            inlet.flush()
            inlet.put(source, (SourceUp(router=True),))
            inlet.flush()
        return source

    decoder = BmpDecoder(inlet, file.add_path, name_source, stamped=True)
    yield from inlet.drain(map(decoder.feed, file.chunks))
    decoder.finish()
