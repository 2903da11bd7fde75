"""A progress bar for a long replay."""

import sys
import time
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from rich.progress import Progress

_QUIET_SECONDS = 1.0
_REFRESH_SECONDS = 0.2


class ProgressBar:
    """It shows on standard error, only if that is a terminal and only once the work has taken a while."""

    def __init__(self) -> None:
        self._due = time.monotonic() + _QUIET_SECONDS if sys.stderr.isatty() else float("inf")
        self._bar: Progress | None = None

    def show(self, done: int, total: int | None) -> None:
        """In bytes of the files. A pipe has no total."""
        if time.monotonic() < self._due:
            return
        if self._bar is None:
            self._bar = _start(done, total)
        self._bar.update(self._bar.task_ids[0], completed=done, total=total, refresh=True)
        self._due = time.monotonic() + _REFRESH_SECONDS

    def hide(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.hide()


def _start(done: int, total: int | None) -> "Progress":
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        "Replaying",
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.DownloadColumn(),
        progress.TimeRemainingColumn(),
        "left",
        console=Console(stderr=True),
        # No thread, since worker processes are forked from this one.
        auto_refresh=False,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    bar.add_task("", total=total, completed=done)
    bar.start()
    return bar
