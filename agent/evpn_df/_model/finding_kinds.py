"""Every kind of finding. docs/findings.md has a row for each."""

from evpn_df._model.errors import InputError, nearest, quoted

KINDS = (
    "no-df",
    "dual-df",
    "route-not-received",
    "es-import-mismatch",
    "next-hop-mismatch",
    "route-target-mismatch",
    "missing-circuit",
    "verdict-mismatch",
    "not-ready",
    "holding-back",
    "algorithm-mismatch",
    "capability-mismatch",
    "redundancy-mismatch",
    "dp-mismatch",
    "carving-time",
    "flapping",
    "single-pe",
    "hrw-tie",
    "lopsided",
    "other-df",
    "unknown-pe",
    "no-segment",
    "stale",
    "unmatched-route",
    "unsupported",
    "limit-exceeded",
    "not-predicted",
    "not-compared",
)
"""The gravest first: lost or duplicated traffic, then faulty settings, then what could not be checked."""

_RANKS = {kind: rank for rank, kind in enumerate(KINDS)}


def rank(kind: str) -> int:
    """A sort key, with the gravest first. A kind from a later release comes last."""
    return _RANKS.get(kind, len(KINDS))


def parse_kind(text: str) -> str:
    kind = text.strip().lower().replace("_", "-")
    if kind not in KINDS:
        raise InputError(f"{quoted(text)} is not a kind of finding; the nearest is {nearest(kind, KINDS)!r}")
    return kind
