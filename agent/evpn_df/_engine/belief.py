"""How far the local PE may trust its election on one segment, and what it does about that.

A wrong claim loops a network, and a late one drops broadcasts for a while. So in doubt a PE keeps the roles that it
has and takes no new one.
"""

from collections.abc import Iterator
from typing import NamedTuple

from evpn_df._election import core
from evpn_df._election.results import df_selector, without
from evpn_df._model.address import Address
from evpn_df._model.esi import Esi
from evpn_df._model.state import Finding, FsmState, LocalState, Result
from evpn_df._model.tags import NO_TAGS, TagSet


class Belief(NamedTuple):
    """Each text says what the PE waits for."""

    doubt: str = ""
    """It takes no new role."""
    unseen: str = ""
    """The other PEs cannot see it, so it has no role."""
    unconfirmed: str = ""
    """It leaves tags to a PE that only a lost feed shows."""
    late: str = ""
    """It does not start."""
    stale_links: bool = False


SURE = Belief()


def not_taken(own: Address, elected: Result, held: Result | None, declined: TagSet) -> TagSet:
    """The tags that a PE in doubt has won and does not take: those that it did not hold before.

    Without `held` a withdrawal has moved the tags, which is no guess. Only those `declined` earlier then remain so.
    """
    won = df_selector(elected, own)
    if held is None:
        new = without(won, without(won, core.within(elected.tags, declined.packed()))) if declined else b""
    else:
        had = df_selector(held, own)
        new = without(won, had if held.tags == elected.tags else core.align(held.tags, had, elected.tags, 0))
    return TagSet.parse(core.text(elected.tags, new)) if 1 in new else NO_TAGS


def findings(belief: Belief, local: LocalState, declined: TagSet, esi: Esi) -> Iterator[Finding]:
    own, started = local.address, local.state is not FsmState.INIT
    if belief is SURE or local.waiting_for == "link":
        return
    for consequence, awaited, tags in (
        ("takes no new role", belief.doubt, str(declined)),
        ("takes no part", "" if started or belief.doubt else belief.late, ""),
        ("is no DF", belief.unseen if started else "", ""),
        ("may be leaving tags to a dead PE", "" if belief.doubt or not started else belief.unconfirmed, ""),
    ):
        if awaited:
            yield Finding("holding-back", esi, f"{own} {consequence}, and waits for {awaited}", (own,), tags)
