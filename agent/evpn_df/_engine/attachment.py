"""What a segment's A-D routes say: which PE has which circuit (RFC 8584 §4), and which tags exist."""

from bisect import bisect_left
from collections.abc import Collection, Mapping, Sequence

from evpn_df._election import core
from evpn_df._election.layout import TAG_WIDTH, pack, unpack
from evpn_df._election.results import selecting
from evpn_df._engine.holdings import NO_SERVICE, WHOLE_SEGMENT, Holdings, Identity, Sender, identify, owner
from evpn_df._model.address import Address, address_order
from evpn_df._model.config.election import Local
from evpn_df._model.services import ServiceMap
from evpn_df._model.state import Cause, Finding
from evpn_df._model.tags import TagSet, abridged

_NOT_CIRCUITS = frozenset({WHOLE_SEGMENT, NO_SERVICE})
_MOST_NAMED = 64


class Attachment:
    """A segment's A-D routes, tied to the PEs that have ES routes."""

    def __init__(self, holdings: Holdings, local: Local | None) -> None:
        self._holdings = holdings
        self._local = local
        self._identities: Sequence[Identity] | None = None
        self._owners: dict[Sender, Address | None] = {}

    def owner(self, sender: Sender) -> Address | None:
        if sender not in self._owners:
            if len(self._owners) > len(self._holdings.presences) + core.MAX_PES:
                self._owners.clear()
            if self._identities is None:
                self._identities = identify(self._holdings.es_routes.values(), self._local)
            self._owners[sender] = owner(sender, self._identities)
        return self._owners[sender]

    def circuits(self) -> dict[Address, Collection[int]]:
        """For each PE with an A-D per ES route, the circuits that it has routes for."""
        found: dict[Address, Collection[int]] = {}
        for sender, presence in self._holdings.presences.items():
            if pe := self.owner(sender):
                found[pe] = {*found[pe], *presence.copies} if pe in found else presence.copies
        return {pe: circuits for pe, circuits in found.items() if WHOLE_SEGMENT in circuits}

    def arrays(self) -> dict[Address, bytes]:
        """The same as `circuits`, as the election takes it."""
        arrays: dict[Address, bytes] = {}
        on_segment = set()
        for sender, presence in self._holdings.presences.items():
            if pe := self.owner(sender):
                copies = presence.copies
                if presence.array is None:
                    # The two stand-ins for a circuit sort before every tag.
                    presence.array = pack(
                        sorted(copies)[(WHOLE_SEGMENT in copies) + (NO_SERVICE in copies) :]
                    )
                arrays[pe] = core.union(arrays[pe], presence.array) if pe in arrays else presence.array
                if WHOLE_SEGMENT in copies:
                    on_segment.add(pe)
        return {pe: array for pe, array in arrays.items() if pe in on_segment}

    def causes(self, flips: Mapping[Sender, list[int]], explained: Collection[str]) -> list[Cause]:
        """What came and went, apart from the routes of PEs whose change is already explained."""
        found = []
        for sender in sorted(flips, key=_sender_order) if len(flips) > 1 else flips:
            pe, flipped = self.owner(sender) or sender[0], flips[sender]
            if pe in explained:
                continue
            presence = self._holdings.presences.get(sender)
            present = presence.copies if presence else {}
            if WHOLE_SEGMENT in flipped:
                verb = "advertised" if WHOLE_SEGMENT in present else "withdrew"
                found.append(Cause("ad-per-es", f"{pe} {verb} its A-D per ES route", pe))
            circuits = set(flipped) - _NOT_CIRCUITS
            came = present.keys() & circuits
            for verb, tags in (("advertised", came), ("withdrew", circuits - came)):
                if tags:
                    text = abridged(core.text(pack(sorted(tags))))
                    found.append(Cause("ad-per-evi", f"{pe} {verb} A-D per EVI routes for tags {text}", pe))
        # A PE is several senders when its routes come by several next hops.
        return list(dict.fromkeys(found))

    def unmatched(self) -> list[Finding]:
        senders = [sender for sender, each in self._holdings.presences.items() if NO_SERVICE in each.copies]
        if not senders:
            return []
        pes = sorted({self.owner(sender) or sender[0] for sender in senders}, key=address_order)[:_MOST_NAMED]
        message = (
            f"A-D per EVI routes from {', '.join(pes)} fit no service, so AC-DF "
            "cannot count them: add a [[service]] with their route target, VNI or EVI"
        )
        return [Finding("unmatched-route", self._holdings.esi, message, tuple(pes))]


def _sender_order(sender: Sender) -> tuple[object, ...]:
    return address_order(sender[0]), sender[1] or ""


def learn(tags: bytes, holdings: Holdings, changed: set[int], services: ServiceMap) -> bytes:
    """The tags that some A-D per EVI route stands for, given what they were before these circuits changed."""
    changed = changed - _NOT_CIRCUITS
    gone = changed
    for presence in holdings.presences.values():
        gone = gone and gone.difference(presence.copies)
    present = changed - gone if gone else changed
    if gone:
        kept = selecting(core.within(tags, services.whole_circuits(TagSet.of(gone)).packed()), 0)
        tags = core.pick(tags, kept, TAG_WIDTH)
    if present and services.bundles:
        return core.union(tags, core.expand(services.whole_circuits(TagSet.of(present)).packed()))
    known = unpack(tags)
    if (
        len(present) == 1
        and (at := bisect_left(known, tag := min(present))) < len(known)
        and known[at] == tag
    ):
        return tags
    return core.union(tags, pack(sorted(present))) if present else tags
