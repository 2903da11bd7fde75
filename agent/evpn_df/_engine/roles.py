"""What an election means for the local PE: the tags it forwards now, and its state as subscribers see it."""

from collections.abc import Iterable

from evpn_df._election import core
from evpn_df._election.results import df_selector, withheld, without
from evpn_df._engine.advertisements import decide
from evpn_df._engine.local import LocalPe
from evpn_df._model.address import address_order
from evpn_df._model.attributes import Attributes
from evpn_df._model.esi import Esi
from evpn_df._model.services import ServiceMap
from evpn_df._model.state import Finding, FsmState, LocalState, Result
from evpn_df._model.tags import ALL_TAGS, NO_TAGS, abridged


def forwarded(pe: LocalPe, elected: Result, rivals: Iterable[Result]) -> Result:
    """The result with no DF where the local PE has won a tag but must not forward it.

    That is every tag in DF_WAIT, and before a carving time the tags that one of `rivals` gives to another PE.
    """
    address = pe.identity.address
    if pe.memory.state is FsmState.DF_WAIT:
        return withheld(elected, df_selector(elected, address))
    for rival in rivals:
        elected = withheld(elected, without(df_selector(elected, address), df_selector(rival, address)))
    return elected


def local_state(
    pe: LocalPe, services: ServiceMap, result: Result, port_mode: bool, remotes: Iterable[Attributes]
) -> LocalState:
    single_active = pe.config.single_active
    vteps = {each.next_hop for each in remotes} - {pe.identity.next_hop or pe.identity.address}
    return LocalState(
        pe.identity.address,
        pe.memory.state,
        pe.waiting_for,
        pe.link,
        pe.administrative,
        pe.drained,
        single_active,
        pe.memory.down_tags,
        NO_TAGS if single_active else services.vpws_tags & pe.tags,
        decide(pe, services, result, port_mode),
        tuple(sorted(vteps, key=address_order)),
    )


def reviewed(findings: list[Finding], local: LocalState, result: Result, esi: Esi) -> list[Finding]:
    """The election's findings, with what only the local PE knows."""
    if not result.pes and local.waiting_for in ("feeds", "boot-timer", "hold-timer"):
        return [each for each in findings if each.kind != "no-df"]
    if local.down_tags:
        up = core.within(result.tags, (ALL_TAGS - (local.down_tags - local.unelected_tags)).packed())
        if tags := core.text(result.tags, without(df_selector(result, local.address), up)):
            message = (
                f"{local.address} is DF for tags {abridged(tags)}, whose attachment circuits are down: "
                "without AC-DF no other PE takes them over"
            )
            return [*findings, Finding("no-df", esi, message, (local.address,), tags)]
    return findings
