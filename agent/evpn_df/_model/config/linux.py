"""`[linux]`: enforcing the election on this machine's bridges."""

from collections import defaultdict
from enum import StrEnum
from typing import Annotated

from msgspec import Meta, Struct

from evpn_df._model.config.beside_frr import is_frr
from evpn_df._model.config.election import Config, Seconds, SegmentConfig
from evpn_df._model.errors import InputError, placed, quoted
from evpn_df._model.tags import ALL_VLANS, TagSet, abridged

_LONGEST_NAME = 15
_FEWEST_MARK_BITS = 4


class Mode(StrEnum):
    """Who advertises the PE's routes, and so what the other PEs make of a dead agent."""

    ALONE = "alone"
    THROUGH_API = "api"
    BESIDE_FRR = "frr"


class LinuxConfig(Struct, frozen=True, kw_only=True):
    enforce: bool = False
    mark_mask: Annotated[int, Meta(ge=1, le=0xFFFFFFFF)] = 0x00FF0000
    """The bits of the packet mark that the rules may use."""
    label_frames: bool | None = None
    """Whether a segment's frames carry a label while the other PEs may not know of this one. Only agents read it,
    so None is on unless a `[[pe]]` names a vendor's router."""
    open_after: Annotated[Seconds, Meta(ge=1)] = 10.0
    """Beside FRR: for how long a non-DF goes on blocking without a word from the agent."""

    def __post_init__(self) -> None:
        bits = f"{self.mark_mask:b}".rstrip("0")
        if "0" in bits or len(bits) < _FEWEST_MARK_BITS:
            raise InputError(
                f"mark_mask {self.mark_mask:#x} must be {_FEWEST_MARK_BITS} or more adjacent bits, "
                "such as 0x00ff0000"
            )

    def labels(self, config: Config) -> bool:
        if self.label_frames is None:
            return all(pe.profile_name == "rfc" or is_frr(pe) for pe in config.pes)
        return self.label_frames


def segment_tags(config: Config, segment: SegmentConfig) -> TagSet:
    return segment.tags or config.tags or ALL_VLANS


def check_enforceable(config: Config) -> None:
    """Refuse what no Linux bridge can carry out."""
    if config.local is None:
        raise InputError("linux.enforce needs a [local] table: an observer has no role to enforce")
    if config.local.encapsulation != "vxlan":
        raise InputError('linux.enforce needs encapsulation = "vxlan": a Linux bridge has no EVPN over MPLS')
    by_port = defaultdict(list)
    for segment in config.segments:
        with placed(f"segment {segment.esi}"):
            if not segment.port:
                raise InputError("linux.enforce needs its port: give the name of a bridge port")
            for name in (segment.port, *(track.port for track in segment.tracks)):
                _check_name(name)
            tags = segment_tags(config, segment)
            if (tags.count > 1 or segment.virtual) and (beyond := tags - ALL_VLANS):
                raise InputError(
                    f"tags {abridged(str(beyond))} are no VLAN IDs, so linux.enforce cannot tell their frames "
                    "apart: expected 1-4094, or one tag for the whole port"
                )
        by_port[segment.port].append(segment)
    for port, segments in by_port.items():
        if len(segments) > 1:
            with placed(f"{len(segments)} segments are on port {quoted(port)}"):
                _check_sharing(config, segments)


def _check_name(name: str) -> None:
    if (
        not 0 < len(name.encode(errors="replace")) <= _LONGEST_NAME
        or name in (".", "..")
        or any(each in "/:\0" or each.isspace() for each in name)
    ):
        raise InputError(
            f"{quoted(name)} cannot name a Linux link: expected 1 to {_LONGEST_NAME} bytes, "
            "without a space, / or :"
        )


def _check_sharing(config: Config, segments: list[SegmentConfig]) -> None:
    if any(each.port_active for each in segments):
        raise InputError("port_active takes the whole link down, so it needs a port of its own")
    if len({each.single_active for each in segments}) > 1:
        raise InputError("give them all the same redundancy")
    taken = TagSet()
    for segment in segments:
        tags = segment_tags(config, segment)
        if unclear := tags & taken | tags - ALL_VLANS:
            raise InputError(
                f"give each its own VLAN IDs, not tags {abridged(str(unclear))}, so that a frame has one segment"
            )
        taken |= tags
