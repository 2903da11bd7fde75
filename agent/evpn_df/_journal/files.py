"""Finding a journal's files."""

import re
from pathlib import Path

from evpn_df._feeds.recording_file import RecordingFile
from evpn_df._journal.frames import MAGIC
from evpn_df._model.errors import InputError

_NAME = re.compile(r"([0-9]{8,18})\.journal")


def journal_path(directory: Path, number: int) -> Path:
    return directory / f"{number:08}.journal"


def journal_files(directory: Path) -> dict[int, Path]:
    """By number, oldest first."""
    try:
        matches = [(_NAME.fullmatch(path.name), path) for path in directory.iterdir()]
    except OSError as error:
        raise InputError(f"{directory}: {error.strerror}") from None
    return dict(sorted((int(match[1]), path) for match, path in matches if match))


def is_journal(file: RecordingFile) -> bool:
    return bool(journal_files(file.path)) if file.is_directory else file.head.startswith(MAGIC)
