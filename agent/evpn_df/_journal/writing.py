"""Writing the journal.

A batch reaches the kernel before anyone hears of its effects, so the death of the process loses nothing.
What may block on the disk is left to one thread, which does it in order.
"""

import asyncio
import logging
import os
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from time import perf_counter

from evpn_df._engine.engine import Engine
from evpn_df._journal import pulse
from evpn_df._journal.files import journal_files, journal_path
from evpn_df._journal.records import JournalEncoder
from evpn_df._model.backoff import Backoff
from evpn_df._model.errors import reason
from evpn_df._model.events import Batch

_SYNC_SECONDS = 1.0
_SETTLE_SECONDS = 0.1
"""The batch that fills a file is often a failover. Subscribers hear of it before the checkpoint is taken."""
_MOST_SETTLING = 100
_MOST_BATCH_BYTES = 16 << 20
_MOST_BATCH_SECONDS = 3.0
"""A restart applies a file's batches again, so a file also ends once they have cost the engine this much."""
_BLOCK = 4096
_FAILURES = (OSError, ValueError, OverflowError)
"""Of the disk, or of a value that cannot be stored. Neither may reach the election."""

log = logging.getLogger(__name__)


class Recorder:
    def __init__(self, directory: Path, descriptor: int, engine: Engine, position: int) -> None:
        self.problem: str | None = None
        """Why a restart would not find the present state. None while it would."""
        self._directory, self._directory_descriptor = directory, descriptor
        self._engine = engine
        self._position = self._first_position = position
        self._encoder = JournalEncoder()
        self._disk = ThreadPoolExecutor(1, "journal")
        files = journal_files(directory)
        self._number = max(files, default=0)
        self._sizes = {path: path.lstat().st_size for path in files.values()}
        """Of the files before the present one, oldest first."""
        self._file: int | None = None
        self._pieces: Iterator[bytes] | None = None
        """What is left of the present file's checkpoint."""
        self._checkpoint_bytes = self._batch_bytes = self._most_bytes = 0
        self._batch_seconds = self._most_seconds = 0.0
        self._unsynced = False
        self._due = asyncio.Event()

    @property
    def disk_bytes(self) -> int:
        return sum(self._sizes.values()) + self._checkpoint_bytes + self._batch_bytes

    def record(self, batch: Batch, seconds: float) -> None:
        """Append a batch that the engine has just applied, in that many seconds."""
        self._position += 1
        if self._file is None:
            return
        try:
            self._batch_bytes += self._write(self._encoder.batch(batch))
            self._batch_seconds += seconds
            if self._batch_bytes > self._most_bytes or self._batch_seconds > self._most_seconds:
                self._due.set()
                # A reader must hold the batches that precede a checkpoint's end.
                while self._batch_bytes > _MOST_BATCH_BYTES and self._write_piece():
                    pass
        except _FAILURES as error:
            self._stop(error)
        if self._position == self._first_position + 1:
            self._beat()

    async def sync(self) -> None:
        """Wait until every batch so far is on the disk, or `problem` says why not."""
        if (file := self._file) is not None:
            self._unsynced = False
            try:
                await asyncio.shield(asyncio.wrap_future(self._disk.submit(os.fsync, file)))
            except OSError as error:
                self._stop(error)

    @asynccontextmanager
    async def recording(self) -> AsyncIterator[None]:
        await self._begin_file()
        upkeep = asyncio.create_task(self._keep_up())
        try:
            yield
        finally:
            upkeep.cancel()
            await asyncio.wait((upkeep,))
            await self.sync()
            self._beat()
            self._end_file()
            self._disk.shutdown()

    async def _keep_up(self) -> None:
        retries = Backoff(1.0, 30.0)
        while True:
            if self.problem:
                await asyncio.sleep(retries.pause())
                await self._begin_file()
                continue
            self._beat()
            with suppress(TimeoutError):
                async with asyncio.timeout(_SYNC_SECONDS):
                    await self._due.wait()
            if self._due.is_set():
                for _ in range(_MOST_SETTLING):
                    await asyncio.sleep(_SETTLE_SECONDS)
                    if not self._engine.arrears:
                        break
                await self._begin_file()
            elif self._unsynced:
                await self.sync()
            if not self.problem:
                retries.reset()

    def _beat(self) -> None:
        # Until this run's first batch, the journal still has the last run's roles, which may have expired.
        if not self.problem and self._position > self._first_position:
            pulse.beat(self._directory, self._position)

    async def _begin_file(self) -> None:
        """Go on in a new file, and write its checkpoint a piece at a time while batches keep coming."""
        syncs = []
        try:
            if self._file is not None:
                # An operator's change in the new file must not outlast, on a power cut, what came before it.
                syncs.append(self._disk.submit(os.fsync, self._file))
            self._end_file()
            path = journal_path(self._directory, self._number + 1)
            self._file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o640)
            self._number += 1
            syncs.append(self._disk.submit(os.fsync, self._directory_descriptor))
            started = perf_counter()
            self._pieces = self._encoder.checkpoint(self._engine.checkpoint(), self._position)
            self._most_seconds = max(_MOST_BATCH_SECONDS, 50 * (perf_counter() - started))
            while self._write_piece():
                await asyncio.sleep(0)
            if (file := self._file) is not None:
                syncs.append(self._disk.submit(os.fsync, file))
            for each in syncs:
                await asyncio.shield(asyncio.wrap_future(each))
        except _FAILURES as error:
            self._stop(error)
        if self._file is not None:
            if self.problem:
                log.warning("the journal is recording again", extra={"file": str(path)})
            self.problem = None
            self._make_room()

    def _make_room(self) -> None:
        """Set how far the present file may grow, and delete the oldest so that it and the next will fit."""
        allowed = self._engine.rules.config.limits.journal_bytes
        self._most_bytes = max(min(allowed // 8, _MOST_BATCH_BYTES), self._checkpoint_bytes)
        self._due.clear()
        used = sum(size + _BLOCK for size in self._sizes.values())
        while self._sizes and used + 2 * (self._checkpoint_bytes + self._most_bytes) > allowed:
            oldest = next(iter(self._sizes))
            used -= self._sizes.pop(oldest) + _BLOCK
            self._disk.submit(oldest.unlink)

    def _write_piece(self) -> bool:
        piece = next(self._pieces, None) if self._pieces else None
        if piece is None:
            self._pieces = None
        else:
            self._checkpoint_bytes += self._write(piece)
        return piece is not None

    def _write(self, data: bytes) -> int:
        assert self._file is not None
        self._unsynced = True
        written = os.write(self._file, data)
        while written < len(data):
            written += os.write(self._file, data[written:])
        return written

    def _end_file(self) -> None:
        if self._file is None:
            return
        path = journal_path(self._directory, self._number)
        self._disk.submit(os.close, self._file)
        # Without its checkpoint, a file is of use only for batches that carry on from the one before.
        if self._pieces and (self.problem or not self._batch_bytes):
            self._disk.submit(path.unlink)
        else:
            self._sizes[path] = self._checkpoint_bytes + self._batch_bytes
        self._file = self._pieces = None
        self._checkpoint_bytes = self._batch_bytes = 0
        self._batch_seconds = 0.0

    def _stop(self, error: Exception) -> None:
        pulse.end(self._directory)
        self._end_file()
        problem = reason(error)
        if self.problem is None:
            log.error(
                "the journal has stopped recording, and elections go on: %s",
                problem,
                extra={"directory": str(self._directory)},
            )
        self.problem = problem
