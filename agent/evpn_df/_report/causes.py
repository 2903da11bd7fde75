"""The causes of a change, as a report words them."""

from collections.abc import Sequence

from evpn_df._model.text import printable

_MOST = 8


def shortened(messages: Sequence[str]) -> list[str]:
    if len(messages) > _MOST:
        messages = [*messages[: _MOST - 1], f"and {len(messages) - _MOST + 1:,} more"]
    return [printable(message) for message in messages]
