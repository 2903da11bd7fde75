"""Finding where a BGP or BMP message starts in a stream that was joined midway, or that has a hole."""

import re

from evpn_df._feeds.bgp.messages import MARKER, BgpError, message_length
from evpn_df._feeds.bmp import decoder as bmp

# A message may end in 0xff, so the marker is the last 16 of a run.
_BGP_HEADER = re.compile(rb"\xff{16}[^\xff].[\x01-\x05]", re.DOTALL)
_BMP_HEADER = re.compile(rb"\x03(?=\x00[\x00\x01]..[\x00-\x06])", re.DOTALL)
_EMBEDDED_MESSAGE_AT = {bmp.ROUTE_MONITORING: 48, bmp.PEER_DOWN: 49, bmp.ROUTE_MIRRORING: 52, bmp.PEER_UP: 68}
_LONGEST_CHAIN = 32


def find_bgp(data: bytes) -> int | None:
    for match in _BGP_HEADER.finditer(data):
        try:
            message_length(data, match.start())
        except BgpError:
            continue
        return match.start()
    return None


def find_bmp(data: bytes) -> int | None:
    return next((match.start() for match in _BMP_HEADER.finditer(data) if _is_bmp(data, match.start())), None)


def _is_bmp(data: bytes, start: int) -> bool:
    """Six octets prove little, so the lengths must lead to a BGP marker in its place, or to the very end."""
    for _ in range(_LONGEST_CHAIN):
        if not bmp.starts_message(data, start):
            return False
        embedded = _EMBEDDED_MESSAGE_AT.get(data[start + 5])
        if embedded and data.startswith(MARKER, start + embedded):
            return True
        start += int.from_bytes(data[start + 1 : start + 5])
        if start == len(data):
            return True
    return True
