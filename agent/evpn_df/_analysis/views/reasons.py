"""Why a PE does not count a peer as it should: the evidence, and the change that mends it."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from evpn_df._analysis.routers.testimony import Witness, listed
from evpn_df._analysis.views.deliveries import Inlet
from evpn_df._analysis.views.imports import Foreign
from evpn_df._feeds.tally import Speaker
from evpn_df._model.address import Address, address_order
from evpn_df._model.tags import TagSet, abridged

GOBGP = "GoBGP treats a route with the DF Election community as withdrawn"


class Reason(NamedTuple):
    kind: str
    """Of the finding."""
    peer: Address
    evidence: str
    mend: str
    tags: str = ""
    only_if_it_matters: bool = False
    """It is no fault unless it changes the PE's result."""


def is_gobgp(speaker: Speaker | None) -> bool:
    return speaker is not None and "gobgp" in f"{speaker.software} {speaker.name}".lower()


def not_sent(
    pe: Address,
    peer: Address,
    what: str,
    ways: Sequence[Inlet],
    speakers: Mapping[str, Speaker],
    signals: bool,
) -> Reason:
    """`signals` says that the route has the DF Election community."""
    senders = " or ".join(dict.fromkeys(each.sender for each in ways if each.sender))
    if not senders:
        evidence = f"the tables of {pe} in {ways[0].source} lack the {what} of {peer}"
        return Reason(
            "route-not-received", peer, evidence, "check its import policy, and its reflectors' export"
        )
    mend = f"have {senders} pass on {what}s: check its policy, and any route target filter"
    if signals and any(is_gobgp(speakers.get(each.source)) for each in ways):
        mend = f"use another reflector than {senders}, since {GOBGP}"
    return Reason("route-not-received", peer, f"{senders} did not send {pe} the {what} of {peer}", mend)


def circuits_not_sent(pe: Address, peer: Address, tags: TagSet, ways: Sequence[Inlet]) -> Reason:
    reason = not_sent(pe, peer, "A-D route", ways, {}, signals=False)
    evidence = f"{reason.evidence} for tags {abridged(str(tags))}, so AC-DF prunes that PE there"
    return reason._replace(evidence=evidence, tags=str(tags))


def not_in_table(pe: Address, peer: Address) -> Reason:
    evidence = f"the BGP table of {pe} lacks the ES route of {peer}"
    mend = "check that the reflectors pass on ES routes, and that the ES-Import route targets are equal"
    return Reason("route-not-received", peer, evidence, mend)


def es_import(pe: Address, mine: bytes, peer: Address, theirs: bytes) -> Reason:
    first, second = (f"{each} has {value.hex(':')}" for each, value in sorted(((pe, mine), (peer, theirs))))
    evidence = f"the ES-Import route targets differ: {first} and {second}"
    return Reason("es-import-mismatch", peer, evidence, "configure one ES-Import route target on every PE")


def no_ad_routes(pe: Address, peer: Address, what: str) -> Reason:
    evidence = f"{pe} (FRR) does not count {peer}, of which there is no {what}"
    mend = (
        "have each PE advertise both kinds of A-D route, which FRR does only for a bond in a VLAN-aware bridge. "
        "If only the feed leaves them out, add the routers' own output"
    )
    return Reason("route-not-received", peer, evidence, mend)


def ghost(
    pe: Address, peer: Address, hops: Collection[Address], ghosts: Collection[Address], counted: bool
) -> Reason:
    evidence = (
        f"the ES route of {peer} has next hop {listed(hops)} and its A-D routes {listed(ghosts) or 'differ'}, "
        f"so {pe} (FRR) {'sees a ghost' if counted else 'does not count it'}"
    )
    return Reason(
        "next-hop-mismatch", peer, evidence, f"have {peer} advertise all its routes from one VTEP address"
    )


def rewritten(pe: Address, peer: Address, hop: Address, shared: bool) -> Reason:
    evidence = f"the routes of {peer} have next hop {hop}, which {pe} (FRR) takes for the peer's address"
    mend = f"make the originator address of {peer} its VTEP's, or give each PE a different preference"
    if shared:
        mend = f"keep the next hop of EVPN routes unchanged on {hop}"
    return Reason("next-hop-mismatch", peer, evidence, mend, only_if_it_matters=not shared)


def foreign(peer: Address, found: Foreign) -> Reason:
    evidence = (
        f"the A-D per {'ES' if found.per_es else 'EVI'} routes of {peer} for tags {abridged(str(found.tags))} lack "
        f"the service's route target ({abridged(','.join(found.sent))} in place of {found.wanted}), "
        "so no peer imports them"
    )
    mend = "export the service's route target there, or correct it in the [[service]]"
    return Reason("route-target-mismatch", peer, evidence, mend, str(found.tags))


def not_listed(
    witness: Witness, peer: Address, pes: Collection[Address], others: Mapping[Address | None, Witness]
) -> Reason:
    """From the router's output alone."""
    segment, said = witness.segment, f"by its own output {witness.label}"
    cut = (
        f" (unless {witness.router.file} is cut off at line {segment.open_end})"
        if segment.open_end and segment.pes - {witness.pe}
        else ""
    )
    if witness.router.vendor == "frr":
        ghosts = [pe for pe, lack in segment.uncounted.items() if lack == "ES" and pe not in pes]
        if ghosts and peer in pes:
            evidence = (
                f"{said} does not count {peer}, and has A-D routes but no ES route from {listed(ghosts)}"
            )
            return Reason(
                "next-hop-mismatch",
                peer,
                evidence,
                f"have {peer} advertise all its routes from one VTEP address",
            )
        shared = segment.pes & others[peer].segment.pes - others.keys() if peer in others else set()
        if len(segment.pes) == 1 and shared:
            hop = min(shared, key=address_order)
            evidence = f"{said} counts {hop} in place of {peer}, which looks like a rewritten next hop"
            return Reason(
                "next-hop-mismatch", peer, evidence, f"keep the next hop of EVPN routes unchanged on {hop}"
            )
    if segment.uncounted.get(peer) == "A-D":
        evidence = f"{said} has the ES route of {peer}, but not both kinds of its A-D routes"
        mend = "check that they are advertised, with the same next hop and a route target that is imported"
    elif peer in segment.uncounted:
        evidence = f"{said} has A-D routes of {peer}, but not its ES route"
        mend = "check that the reflectors pass on ES routes, and that the ES-Import route targets are equal"
    else:
        evidence = f"{said} does not count {peer}{cut}"
        mend = "check that its BGP table has the peer's ES and A-D routes, and that it imports their route targets"
    return Reason("route-not-received", peer, evidence, mend)


def phantom(witness: Witness, peer: Address) -> Reason:
    evidence = f"by its own output {witness.label} counts {peer}, which has no ES route in the feeds"
    mend = "check that the output and the feeds are of one moment, and that the feeds see every PE"
    return Reason("verdict-mismatch", peer, evidence, mend)
