"""The `evpn-df` command starts here, so that Ctrl-C is quiet before anything slow is imported."""

import gc
import os
import signal
import sys

_INTERRUPTED = 130


def _leave(*_: object) -> None:
    os._exit(_INTERRUPTED)


def _is_interrupt(error: BaseException | None) -> bool:
    """An extension that is being imported wraps it in another error."""
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def _unraisable(report: "sys.UnraisableHookArgs") -> None:
    """In a finalizer, Python would print the interrupt and carry on."""
    if _is_interrupt(report.exc_value):
        _leave()
    sys.__unraisablehook__(report)


def main() -> None:
    usual = signal.getsignal(signal.SIGINT)
    # A shell has its background jobs ignore the signal.
    at_once = usual if usual is signal.SIG_IGN else _leave
    signal.signal(signal.SIGINT, at_once)
    sys.unraisablehook = _unraisable
    # Modules and routes make hardly any garbage. Looking for some among them takes a tenth of a command's time.
    gc.set_threshold(200_000)
    from evpn_df._cli import main as commands

    try:
        try:
            signal.signal(signal.SIGINT, usual)
            commands.main()
        finally:
            signal.signal(signal.SIGINT, at_once)
            gc.freeze()
    except (Exception, KeyboardInterrupt) as error:
        if not _is_interrupt(error):
            raise
        sys.exit(_INTERRUPTED)


if __name__ == "__main__":
    main()
