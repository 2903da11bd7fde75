"""The state directory at a start: taking it, and recovering the engine from its journal."""

import fcntl
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from evpn_df._engine.engine import Engine
from evpn_df._feeds.tally import Tally
from evpn_df._journal.files import journal_files
from evpn_df._journal.reading import History, has_checkpoint
from evpn_df._model.checkpoint import Checkpoint
from evpn_df._model.errors import InputError
from evpn_df._model.events import Batch

log = logging.getLogger(__name__)


@contextmanager
def holding(directory: Path) -> Iterator[int]:
    """Create and lock the directory, and give its descriptor. The lock ends with the process, however that ends."""
    try:
        directory.mkdir(0o750, parents=True, exist_ok=True)
        descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    except FileExistsError:
        raise InputError(f"the state directory {directory} is a file: expected a directory") from None
    except OSError as error:
        raise InputError(f"the state directory {directory} cannot be used: {error.strerror}") from None
    try:
        if not os.access(directory, os.W_OK | os.X_OK):
            raise InputError(f"the state directory {directory} cannot be written to")
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"the state directory {directory} is in use by another agent: give each its own"
            ) from None
        except OSError as error:
            raise InputError(f"the state directory {directory} cannot be locked: {error.strerror}") from None
        yield descriptor
    finally:
        os.close(descriptor)


def rebuilt(records: Iterable[Checkpoint | Batch]) -> Engine | None:
    engine = None
    for record in records:
        if isinstance(record, Checkpoint):
            engine = Engine.restore(record)
        elif engine:
            engine.apply(record)
    return engine


def recover(directory: Path) -> tuple[Engine | None, int]:
    """The engine as it was after the last recorded batch, if there is one, and the journal's position."""
    paths = list(journal_files(directory).values())
    history = History(Tally(log.warning))
    try:
        first = next((index for index in reversed(range(len(paths))) if has_checkpoint(paths[index])), 0)
        engine = rebuilt(history.read_files(paths[first:]))
    except InputError as error:
        # Starting from what precedes the damage could silently undo a drain.
        raise InputError(
            f"{error}. To start without what that file holds, operator changes included, move it away"
        ) from None
    return engine, history.position or 0
