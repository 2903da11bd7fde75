"""A segment's election in the terms that a packet filter has."""

from typing import NamedTuple

from evpn_df._election import core
from evpn_df._election.layout import TAG_WIDTH, spans
from evpn_df._election.results import df_selector, selecting
from evpn_df._model.address import Address
from evpn_df._model.state import LocalState, Result
from evpn_df._model.tags import TagSet


class Share(NamedTuple):
    """The frames that the PE forwards: all or none, but for some VLAN IDs.

    A frame that has none of the segment's tags goes the way of one that has, so that it too has one forwarder.
    """

    by_default: bool = False
    exceptions: bytes = b""


class Role(NamedTuple):
    share: Share = Share()
    peers: tuple[Address, ...] = ()
    """The VTEPs whose flooded frames have been on the segment already."""
    advertised: bool = False
    """The other PEs leave it to this one to deliver its own hosts' frames (local bias, RFC 8365 §8.3.1)."""
    established: bool = False
    """They have had the time to hear of that."""


def is_advertised(local: LocalState) -> bool:
    """A route that the feeds have stopped showing does not reach the other PEs."""
    return local.advertised is not None and local.waiting_for != "echo"


def forwarded(result: Result, local: LocalState) -> bytes:
    """An octet per tag: 1 where the PE forwards."""
    selector = df_selector(result, local.address)
    if local.unelected_tags and local.advertised:
        selector = core.where(
            core.within(result.tags, local.unelected_tags.packed()), b"\1" * len(selector), selector
        )
    return selector


def share(tags: bytes, selector: bytes, native: int) -> Share:
    """The default is the role for the `native` VLAN, or without such a tag for the lowest."""
    position = next((span.start for span in spans(tags, TagSet(((native, native),))) if span), 0)
    default = selector[position]
    return Share(bool(default), core.pick(tags, selecting(selector, 1 - default), TAG_WIDTH))
