"""Which of a router's BGP neighbors a BMP message or an MRT record is about.

A link-local address names no neighbor: it can be the same on many links, and when a link fails FRR has forgotten
it before it reports the loss. So such a neighbor is also known by its AS, BGP identifier and interface, as far
as the format has them.
"""

from collections.abc import Callable, Collection, Hashable
from typing import NamedTuple

from evpn_df._feeds.bgp.messages import Open
from evpn_df._model.errors import InputError

MAX_NEIGHBORS = 1 << 16
MAX_AT_ONE_ADDRESS = 1 << 10

_UNSPECIFIED = ("0.0.0.0", "::")


class Identity(NamedTuple):
    """A field that the message lacks is empty or zero."""

    address: str
    instance: str = ""
    asn: int = 0
    router_id: str = ""
    interface: int = 0

    def fits(self, other: "Identity") -> bool:
        return all(one == two or not one or not two for one, two in zip(self[2:], other[2:], strict=True))

    def __str__(self) -> str:
        text = f"{self.address}@{self.instance}" if self.instance else self.address
        if not (is_link_local(self.address) or self.address in _UNSPECIFIED):
            return text
        marks = (f"AS {self.asn}", self.router_id, f"interface {self.interface}")
        known = ", ".join(mark for mark, value in zip(marks, self[2:], strict=True) if value)
        return f"{text} ({known})" if known else text


def is_link_local(address: str) -> bool:
    return address.startswith(("fe80:", "169.254."))


class Neighbor:
    def __init__(self, identity: Identity, name: str) -> None:
        self.identity = identity
        self.name = name
        self.sessions = 0
        """More than one for parallel links that the format cannot tell apart."""
        self.is_implied = False
        """Its messages show a session whose start was not reported."""
        self.links: set[Hashable] = set()
        """Those that came up since one last went down."""
        self.received: Open | None = None
        self.sent: Open | None = None
        self.restarting = False


class _Doubt:
    """So many sessions of these neighbors have ended."""

    def __init__(self) -> None:
        self.ended = 0
        self.suspects: list[Neighbor] = []


class Neighbors:
    """Where it is unclear whose session ended, all keep their routes until the living have spoken again.

    `on_doubt` must see to it that the next message of a neighbor reaches `heard`.
    """

    def __init__(self, warn: Callable[[str], None], on_doubt: Callable[[Neighbor], None]) -> None:
        self._warn, self._on_doubt = warn, on_doubt
        self._by_address: dict[tuple[str, str], list[Neighbor]] = {}
        self._up: dict[int, dict[Neighbor, None]] = {}
        """By AS."""
        self._names: set[str] = set()
        self._doubts: dict[Identity, _Doubt] = {}
        self._suspected: dict[Neighbor, Identity] = {}

    def known(self, identity: Identity) -> list[Neighbor]:
        """Those that it could be, with those that are up first."""
        found = self._by_address.get(identity[:2], [])
        if is_link_local(identity.address):
            found = [each for each in found if each.identity == identity] or [
                each for each in found if each.identity.fits(identity)
            ]
        return sorted(found, key=lambda each: not each.sessions)

    def get(self, identity: Identity, apart_from: Collection[Neighbor] = ()) -> Neighbor:
        """A list of peers gives `apart_from` those that it has named already."""
        for neighbor in self.known(identity):
            if neighbor not in apart_from or not is_link_local(identity.address):
                was_up = self._up.get(neighbor.identity.asn, {}).pop(neighbor, True) is None
                known = (new or old for new, old in zip(identity, neighbor.identity, strict=True))
                neighbor.identity = Identity._make(known)
                if was_up:
                    self._up.setdefault(neighbor.identity.asn, {})[neighbor] = None
                return neighbor
        namesakes = self._by_address.setdefault(identity[:2], [])
        if len(self._names) >= MAX_NEIGHBORS or len(namesakes) >= MAX_AT_ONE_ADDRESS:
            raise InputError(
                f"more than {MAX_NEIGHBORS:,} peers, or {MAX_AT_ONE_ADDRESS:,} at one address, the most that are read"
            )
        name = str(identity) if identity.address not in _UNSPECIFIED else str(Identity(*identity[:2]))
        namesakes.append(Neighbor(identity, f"{name} #{len(namesakes) + 1}" if name in self._names else name))
        self._names.add(namesakes[-1].name)
        return namesakes[-1]

    def up(self, neighbor: Neighbor, link: Hashable = None) -> bool:
        """A session has begun. Returns whether that shows its last to be the one that ended.

        `link` tells parallel sessions apart, where their identities do not.
        """
        was_down = False
        if doubted := self._suspected.get(neighbor):
            self._doubts[doubted].ended -= 1
            self._clear(neighbor)
            was_down = self._lose_session(neighbor)
        if neighbor.is_implied:
            neighbor.is_implied = False
        elif link not in neighbor.links and (link or not neighbor.sessions):
            self._gain_session(neighbor)
        if len(neighbor.links) < MAX_AT_ONE_ADDRESS:
            neighbor.links.add(link)
        return was_down

    def heard(self, neighbor: Neighbor) -> list[Neighbor]:
        """It sent a message, so it is up. Returns those that this shows to be down."""
        if not neighbor.sessions:
            self._gain_session(neighbor)
            neighbor.is_implied = True
        doubted = self._suspected.get(neighbor)
        if doubted is None or neighbor.sessions > 1:
            return []
        self._clear(neighbor)
        return self._settle(doubted)

    def down(self, identity: Identity, *, is_loc_rib: bool = False) -> list[Neighbor]:
        """A session has ended. Returns the neighbors that are left with none."""
        if identity.address in _UNSPECIFIED and not is_loc_rib:
            suspects = [
                each
                for each in self._up.get(identity.asn, ())
                if each.identity.instance == identity.instance
                and each.identity.fits(identity)
                and each.identity.address not in _UNSPECIFIED
            ]
            suspects = [each for each in suspects if is_link_local(each.identity.address)] or suspects
        else:
            # One that was never heard of may have routes in the recording before this one.
            found = self.known(identity) or [self.get(identity)]
            suspects = [each for each in found if each.sessions] or found[:1]
        if len(suspects) != 1:
            return self._doubt(identity, suspects) if suspects else []
        (neighbor,) = suspects
        others = self.heard(neighbor)
        if self._lose_session(neighbor):
            return [*others, neighbor]
        self._warn(
            f"one of several sessions with {neighbor.name} ended. Their routes cannot be told apart, "
            "so all are kept until the last one ends"
        )
        return others

    def _gain_session(self, neighbor: Neighbor) -> None:
        neighbor.sessions += 1
        self._up.setdefault(neighbor.identity.asn, {})[neighbor] = None

    def _lose_session(self, neighbor: Neighbor) -> bool:
        neighbor.sessions -= 1
        neighbor.links.clear()
        neighbor.is_implied = False
        if not neighbor.sessions:
            del self._up[neighbor.identity.asn][neighbor]
        return not neighbor.sessions

    def _doubt(self, identity: Identity, suspects: list[Neighbor]) -> list[Neighbor]:
        for neighbor in suspects:
            if self._suspected.get(neighbor, identity) != identity:
                self._clear(neighbor)
        doubt = self._doubts.setdefault(identity, _Doubt())
        doubt.ended += 1
        doubt.suspects = suspects
        self._suspected.update(dict.fromkeys(suspects, identity))
        if gone := self._settle(identity):
            return gone
        for neighbor in suspects:
            self._on_doubt(neighbor)
        names = ", ".join(each.name for each in suspects[:4]) + ", ..." * (len(suspects) > 4)
        self._warn(
            f"the session with {identity} ended, which could be any of {names}. "
            "Their routes are kept until the others have spoken"
        )
        return []

    def _clear(self, neighbor: Neighbor) -> None:
        doubted = self._suspected.pop(neighbor)
        doubt = self._doubts[doubted]
        doubt.suspects.remove(neighbor)
        if not (doubt.ended and doubt.suspects):
            for other in self._doubts.pop(doubted).suspects:
                del self._suspected[other]

    def _settle(self, doubted: Identity) -> list[Neighbor]:
        doubt = self._doubts.get(doubted)
        if doubt is None or doubt.ended < sum(each.sessions for each in doubt.suspects):
            return []
        del self._doubts[doubted]
        for neighbor in doubt.suspects:
            del self._suspected[neighbor]
            neighbor.sessions = 1
            self._lose_session(neighbor)
        return doubt.suspects
