"""How every command reads its arguments and ends when its output cannot be written."""

import os
import sys
from collections import Counter
from typing import Any

import typer
from typer.core import TyperCommand

from evpn_df._cli.text.terminal import warn
from evpn_df._model.errors import InputError

_READER_GONE = 141
"""What a shell reports for a death by SIGPIPE. Typer's own status, 1, means here that a check failed."""
_OVERRIDDEN = ("--agent", "--tls-", "--grpc", "--bmp", "--metrics", "--state-dir", "--log-")
"""A wrapper script or a service unit gives these first, so that its user can give them again."""


class Command(TyperCommand):
    # The context's class is Click's or Typer's own, depending on the release of Typer.
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        *_, given = self.make_parser(ctx).parse_args(list(args))
        for option, times in Counter(given).items():
            if times > 1 and not option.multiple and not ctx.resilient_parsing:
                self._check_repeats(ctx, args, option)
        return super().parse_args(ctx, args)

    def _check_repeats(self, ctx: Any, args: list[str], option: Any) -> None:
        """Left alone, the last value would win without a word."""
        option.multiple = True
        try:
            values = self.make_parser(ctx).parse_args(list(args))[0][option.name]
        finally:
            option.multiple = False
        if len(set(values)) > 1:
            name = "/".join((option.opts[0], *option.secondary_opts))
            if name.startswith(_OVERRIDDEN):
                warn(f"{name} is given {len(values)} times: only the last counts, {values[-1]}")
                return
            advice = ", as one list such as 1-100,200" if name == "--tags" else ""
            raise InputError(f"{name} is given {len(values)} times: give it once{advice}")

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [piece.strip("{}") for piece in super().collect_usage_pieces(ctx)]

    def invoke(self, ctx: Any) -> None:
        try:
            try:
                super().invoke(ctx)
            finally:
                if sys.stdout:
                    sys.stdout.flush()
        except OSError as error:
            # Python flushes again as it exits, and would complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
            if isinstance(error, BrokenPipeError):
                raise typer.Exit(_READER_GONE) from None
            reason = error.strerror or str(error)
            raise InputError(f"{error.filename}: {reason}" if error.filename else reason) from None
