"""An agent's state directory, in memory. The bytes, and the reading of them, are the real journal's."""

from functools import cache

from evpn_df._engine.engine import Engine
from evpn_df._feeds.recording_file import STANDARD_INPUT, RecordingFile
from evpn_df._feeds.tally import Tally
from evpn_df._journal.pulse import Pulse
from evpn_df._journal.reading import History
from evpn_df._journal.records import JournalEncoder
from evpn_df._journal.recovery import rebuilt
from evpn_df._model.events import Batch

_SYNC_SECONDS = 1.0
_BATCHES_PER_FILE = 40
"""Far fewer than in a real file, so that checkpoints are taken in all sorts of states."""

_encoder = cache(JournalEncoder)


class Disk:
    def __init__(self) -> None:
        self.full_until = 0.0
        self.recording = False
        self.pulse: Pulse | None = None
        self._pieces: list[bytes] = []
        self._synced = self._position = self._batches = 0
        self._last_sync = 0.0

    def record(self, batch: Batch, engine: Engine, sync: bool) -> bool:
        """Append a batch that the engine has just applied, and say if all is now synced."""
        self._position += 1
        self._batches += 1
        if batch.time < self.full_until:
            self.recording, self.pulse = False, None
        elif not self.recording or self._batches > _BATCHES_PER_FILE:
            self._pieces = list(_encoder().checkpoint(engine.checkpoint(), self._position))
            self.recording, self._batches, sync = True, 0, True
        else:
            if batch.time >= self._last_sync + _SYNC_SECONDS:
                self._synced, self._last_sync = len(self._pieces), batch.time
            self._pieces.append(_encoder().batch(batch))
        if sync and self.recording:
            self._synced = len(self._pieces)
        return sync and self.recording

    def beat(self, boot: int, now: float) -> None:
        if self.recording:
            self.pulse = Pulse(str(boot), now, self._position)

    def lose_power(self, now: float) -> bool:
        """Tear off what was not synced, and say if there was any."""
        if now >= self._last_sync + _SYNC_SECONDS or self._synced == len(self._pieces):
            return False
        self._pieces[self._synced :] = [self._pieces[self._synced][:20]]
        return True

    def recover(self, boot: int, now: float) -> tuple[Engine | None, float | None]:
        """The engine, and for how long it was stopped."""
        file = RecordingFile(STANDARD_INPUT, Tally())
        file.load(iter((b"".join(self._pieces),)))
        history = History(file.tally)
        engine = rebuilt(history.read(file)) if self._pieces else None
        self.recording, self._position = False, history.position or 0
        return engine, self.pulse.age(str(boot), now, self._position) if self.pulse else None
