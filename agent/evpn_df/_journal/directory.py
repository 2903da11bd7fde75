"""Whether a state directory could be used, found out without creating or locking it."""

import errno
import os
import tempfile
from pathlib import Path

from evpn_df._model.errors import InputError

_MADE_BY_SYSTEMD = (Path("/var/lib"), Path("/run"))


def check_directory(directory: Path) -> str | None:
    """Raise InputError if an agent could not keep its journal there. Returns a doubt, if one remains."""
    existing = next(each for each in (directory, *directory.parents) if os.path.lexists(each))
    problem = f"state_dir {directory} cannot be {'written to' if existing == directory else 'created'}"
    if not existing.is_dir():
        raise InputError(f"{problem}: {existing} is not a directory")
    try:
        # Permission bits say nothing of a read-only or full file system, or of what root may do.
        with tempfile.TemporaryFile(dir=existing, buffering=0) as probe:
            probe.write(b"\0")
    except OSError as error:
        if error.errno == errno.EACCES and directory.parent in _MADE_BY_SYSTEMD:
            return f"{problem} by this user. That is no fault if systemd makes it for the agent's own"
        reason = "no file can be made there" if error.errno == errno.ENOENT else error.strerror
        raise InputError(f"{problem}: {existing}: {reason}") from None
    return None
