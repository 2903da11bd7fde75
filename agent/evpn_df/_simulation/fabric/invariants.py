"""Never two DFs, and in the end exactly one. docs/safety.md says which histories are excused, and why."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

from evpn_df._election import core
from evpn_df._election.layout import TAG_WIDTH, tag_array
from evpn_df._election.results import df_selector
from evpn_df._model.esi import Esi
from evpn_df._model.events import Link
from evpn_df._model.tags import TagSet, abridged
from evpn_df._simulation.fabric.agenda import Agenda
from evpn_df._simulation.fabric.node import Node


class SegmentWatch:
    """A set of tags is a number with an octet per tag."""

    def __init__(
        self, agenda: Agenda, esi: Esi, label: str, tags: TagSet, elected: TagSet, pes: Sequence[Node]
    ) -> None:
        self.esi, self.label, self.pes = esi, label, pes
        self.duplicated = 0
        self.carving_until = 0.0
        """Till then a Service Carving Time may be pending on some PE."""
        self._agenda = agenda
        self._tags = tag_array(tags)
        self._all = self._mask(elected)
        self._claims = dict.fromkeys(pes, 0)
        """What each last claimed. A role that lapses and is rightly resumed is no new one."""
        self._acting = dict.fromkeys(pes, 0)
        self._forwarded = dict.fromkeys(pes, 0)
        self._unfounded: dict[Node, tuple[int, str]] = {}
        self._resting: set[Node] = set()

    def _mask(self, tags: TagSet) -> int:
        return int.from_bytes(core.within(self._tags, tags.packed())) if tags else 0

    def _text(self, mask: int) -> str:
        return abridged(core.text(self._tags, mask.to_bytes(len(self._tags) // TAG_WIDTH)))

    def follow(self, node: Node) -> None:
        state = node.roles[self.esi]
        claimed = int.from_bytes(df_selector(state.result, node.pe.address)) & self._all if state else 0
        if state:
            if node in self._resting and not node.witness.may_resume:
                self._claims[node] = 0
            self._resting.discard(node)
            gained, self._claims[node] = claimed & ~self._claims[node], claimed
            unfounded, why = self._unfounded.pop(node, (0, ""))
            if gained and (objection := node.witness.objection(self.esi)):
                unfounded, why = (
                    unfounded | gained,
                    f"{node.pe.name} took them at {self._agenda.now:.3f} s {objection}",
                )
            if unfounded & claimed:
                self._unfounded[node] = unfounded & claimed, why
        elif not node.engine:
            self._resting.add(node)
        self._acting[node] = claimed if node.links.is_up(self.esi) else 0
        self._forwarded[node] = self._acting[node] & ~self._mask(node.links.down_tags[self.esi])
        once = self.duplicated = 0
        for mask in self._forwarded.values():
            self.duplicated |= once & mask
            once |= mask

    def unexcused(self) -> str:
        """Why the tags that have two DFs should not. Empty if they may."""
        claimants = [each for each in self.pes if self._forwarded[each] & self.duplicated]
        names = " and ".join(each.pe.name for each in claimants)
        why = self._fault(claimants)
        return why and f"{self.label}: {names} forward tags {self._text(self.duplicated)}: {why}"

    def _fault(self, claimants: Sequence[Node]) -> str:
        for node in claimants:
            unfounded, why = self._unfounded.get(node, (0, ""))
            if unfounded & self.duplicated:
                return why
            if self._agenda.now >= node.witness.given_up_at:
                return f"the agent of {node.pe.name} is frozen, and its roles outlast its sessions"
        if any(each.upstream for node in self.pes for each in node.sessions) or any(
            each.downstream for node in claimants for each in node.sessions if each.hears
        ):
            return ""
        # It acts on its lease, and cannot give tags up even at a carving time.
        if any(node.is_frozen for node in claimants):
            return ""
        for node in claimants:
            if node.witness.should_stand_down(self.esi):
                return f"{node.pe.name} has been told that the others cannot see it"
        if not all(map(self._sees_all, claimants)) or self._agenda.now < self.carving_until:
            return ""
        return "no news is on its way, and they see the same PEs"

    def _sees_all(self, node: Node) -> bool:
        others = {each.pe.address for each in self.pes if each is not node and each.routes[self.esi]}
        return node.witness.is_up_to_date and others <= node.witness.sees(self.esi)

    def unserved(self) -> str:
        """What keeps the segment from having exactly one DF for each tag that has a live PE."""
        live = [each for each in self.pes if each.powered and each.links.is_up(self.esi)]
        if not live:
            return ""
        if self.duplicated:
            return f"{self.label}: tags {self._text(self.duplicated)} have two DFs"
        for node in live:
            local = (state := node.roles[self.esi]) and state.local
            if (
                not local
                or local.link is Link.DOWN
                or self._mask(local.down_tags - node.links.down_tags[self.esi])
            ):
                return f"{self.label}: {node.pe.name} keeps out, though its link and circuits are up"
        configs = [each.links.segments[self.esi] for each in live]
        if (
            all(each.ac_df and not each.port_active for each in configs)
            and len({each.algorithm for each in configs}) == 1
        ):
            wanted = reduce(or_, (self._all & ~self._mask(each.links.down_tags[self.esi]) for each in live))
            served = reduce(or_, self._forwarded.values())
        else:
            # Without AC-DF a DF whose circuit is down stays the DF.
            wanted, served = self._all, reduce(or_, self._acting.values())
        return f"{self.label}: tags {self._text(wanted & ~served)} have no DF" if wanted & ~served else ""
