"""Where a report goes. It is checked before the work starts, and replaced only by a whole page."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from evpn_df._model.errors import InputError


class Destination:
    def __init__(self, path: Path, inputs: Iterable[Path]) -> None:
        """Among `inputs`, Path("-") is standard input."""
        self._given = path
        self._path = Path(os.path.realpath(path))
        if str(path) == "-":
            raise self._refusal("a report is a file: give a name such as report.html")
        with self._staging() as staged:
            if path.exists():
                self._check_replaceable(inputs)
            staged.touch(exist_ok=False)

    def _check_replaceable(self, inputs: Iterable[Path]) -> None:
        if not self._given.is_file():
            raise self._refusal("not a regular file: give a name such as report.html")
        status = self._path.stat()
        for each in inputs:
            with suppress(OSError):
                if os.path.samestat(status, os.fstat(0) if str(each) == "-" else each.stat()):
                    raise self._refusal("this is an input: give the report another name")
        # `--report a.bmp b.bmp` lacks the report's name, and must not cost a recording.
        if status.st_size and self._given.suffix.lower() not in (".html", ".htm"):
            raise self._refusal("this file exists, and only one named .html is replaced")
        if not os.access(self._path, os.W_OK):
            raise self._refusal("this file is read-only")

    def write(self, page: str) -> None:
        with self._staging() as staged:
            with staged.open("xb") as file:
                with suppress(FileNotFoundError):
                    staged.chmod(self._path.stat().st_mode & 0o777)
                file.write(page.encode())
                file.flush()
                os.fsync(file.fileno())
            staged.replace(self._path)

    @contextmanager
    def _staging(self) -> Iterator[Path]:
        staged = self._path.parent / f".evpn-df-{secrets.token_hex(8)}.tmp"
        try:
            yield staged
        except OSError as error:
            raise self._refusal(f"cannot be written: {error.strerror}") from None
        finally:
            with suppress(OSError):
                staged.unlink()

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"--report: {self._given}: {reason}")
