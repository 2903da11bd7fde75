"""A label that names a frame's segment in its outer header, as an ESI label does under MPLS.

It is in the IP header alone, because nft cannot keep a UDP checksum right under every kind of offload.
Between the bridge and the IP stack it travels as the packet's priority.
"""

from binascii import crc_hqx
from collections.abc import Iterable

from evpn_df._model.esi import Esi, esi_octets

ANY_PRIORITY = "meta priority df00:0-df00:ffff"
MAY_BE_LABELLED = "ip ttl 192-223", "ip6 flowlabel & 0xf0000 == 0xd0000"
"""A TTL starts at 64, 128 or 255, so these are not met otherwise."""


def _number(esi: Esi) -> int:
    """Every PE derives the same. With a CRC it differs for ESIs that differ only in two adjacent octets."""
    return crc_hqx(esi_octets(esi), 0)


def priority(esi: Esi) -> str:
    return f"df00:{_number(esi):x}"


def writing(esis: Iterable[Esi]) -> tuple[str, ...]:
    return tuple(
        f"meta priority {priority(esi)} {edit}"
        for esi in esis
        for edit in (
            f"ip id set {_number(esi)} ip ttl set 223",
            # `ip6 flowlabel set` writes from the second octet on, which Linux 7.3 passes over in silence.
            f"meta nfproto ipv6 @nh,0,32 set @nh,0,32 & 0xfff00000 | {0xD0000 | _number(esi):#x}",
        )
    )


def reading(esis: Iterable[Esi]) -> tuple[str, ...]:
    return tuple(
        f"{match} meta priority set {priority(esi)}"
        for esi in esis
        for match in (f"ip id {_number(esi)}", f"ip6 flowlabel {0xD0000 | _number(esi)}")
    )
