"""Ties the engine to the kernel, in both directions."""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from time import monotonic

from evpn_df._election.results import df_selector
from evpn_df._model.config.agent import AgentConfig
from evpn_df._model.config.election import Config
from evpn_df._model.config.linux import Mode
from evpn_df._model.esi import Esi
from evpn_df._model.events import Link
from evpn_df._model.state import Change, SegmentState, SourceState
from evpn_df._service.hub import AGENT, Hub
from evpn_df._service.linux import lock, roles, standby
from evpn_df._service.linux.kernel import links, netlink
from evpn_df._service.linux.kernel.addresses import Addresses, Entry
from evpn_df._service.linux.plan import Plan
from evpn_df._service.linux.ports import Port, Survey, tunnel_ports
from evpn_df._service.linux.roles import Role
from evpn_df._service.linux.rules import Rules, standby_link, tag_set
from evpn_df._service.linux.ruleset import Key
from evpn_df._service.linux.sensing import Sensor, absence, port_names
from evpn_df._service.linux.writer import Writer

_NEWS_SECONDS = 3.0
"""How long a new ES route may take to reach the other PEs: the default wait timer of RFC 7432."""
_SETS_AT_ONCE = 4
"""Segments that need further sets of tags wait for the next transaction, so that the lease and others need not."""

log = logging.getLogger(__name__)


class Enforcer:
    def __init__(self, hub: Hub, config: AgentConfig) -> None:
        self.mode, self._settings = config.mode, config.linux
        self.hub = hub
        signature = f"evpn-df {hub.instance_id}"
        self.plan = Plan(Rules(self.mode, config.linux.mark_mask, config.linux.labels(config), signature))
        self.writer = Writer(self.plan.rules, self.plan.ruleset, self)
        self.ports: dict[str, Port] = {}
        self.link_states: dict[str, Link] = {}
        self.installed: dict[Esi, SegmentState] = {}
        """The states that the rules in the kernel were made from."""
        self.inherited = False
        """An earlier agent's rules stay, until this one knows better."""
        self.mirror = netlink.Mirror(links.GROUP, links.Links.read, self._links_read, self._links_changed)
        self.addresses = Addresses(self._address_moved)
        self._links = links.Links()
        self._survey, self._sensor = Survey(), Sensor()
        self._standby = standby.Standby(self._standby_changed)
        self._config: Config | None = None
        self._outdated: set[Esi] = set()
        self._prepared: dict[Esi, SegmentState] = {}
        self._unforeseen: dict[Esi, roles.Share] = {}
        self._advertised_at: dict[Esi, float] = {}
        self._news: set[Esi] = set()
        self._absent: dict[str, str | None] = {}
        self._powerless = self._started = False

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            for close in (
                self.writer.close,
                self._standby.close,
                self.mirror.close,
                self.addresses.mirror.close,
            ):
                stack.callback(close)
            stack.enter_context(lock.exclusive())
            stack.enter_context(self.hub.listening(self._follow))
            await self._start()
            writing = asyncio.create_task(self.writer.run())
            try:
                yield
            finally:
                self.writer.stop()
                await writing

    async def _start(self) -> None:
        """Nothing is written before the links and addresses are known, so a restart leaves no gap."""
        left: set[int] = set()
        await self.writer.call(lambda nftables: left.update(standby.recorded(nftables)))
        self._standby.inherit(left)
        if self.mode is Mode.BESIDE_FRR and self.hub.engine.awaited:
            renewal = self.plan.rules.renewal(self._settings.open_after)
            self.inherited = await self.writer.call(lambda nftables: nftables.run(renewal))
        await self.mirror.read_again()
        await self.addresses.mirror.read_again()
        self._started = True
        await self.writer.write()

    async def _links_read(self, current: links.Links) -> None:
        self._links = current
        self.review()

    def _links_changed(self, messages: list[netlink.Message]) -> None:
        if messages:
            self._links.update(messages)
            self.review()

    def _standby_changed(self) -> None:
        self.mirror.catch_up()
        self.review()

    def _address_moved(self, entry: Entry, link: int) -> None:
        self.plan.locate(entry, link)
        self.writer.wake()

    def review(self) -> None:
        """Look at the ports again, after a change of the links or of the configuration."""
        config = self.hub.engine.rules.config
        if config is not self._config:
            self._config = config
            self.plan.configure(config)
            self._sensor.forget()
        self.ports = self._survey.ports(self._links, port_names(config))
        before = self.plan.all_active_links
        rewired = self.plan.wire(self.ports, tunnel_ports(self._links))
        self._outdated.update(each.esi for name in rewired for each in self.plan.on_port[name])
        if changed := {link for link, _ in before.items() ^ self.plan.all_active_links.items()}:
            for entry, link in self.addresses.ports.items():
                if link in changed:
                    self.plan.locate(entry, link)
            if self.addresses.watch(self.plan.all_active_links) and self._started:
                self.addresses.mirror.read_again()
        self.writer.wake()
        self.link_states = {name: self._link_state(name, port) for name, port in self.ports.items()}
        if events := self._sensor.events(self.hub.engine, self.ports, self.link_states):
            for refusal in self.hub.submit(AGENT, events):
                log.error("the engine refused the state of a port: %s", refusal.reason)

    def _link_state(self, name: str, port: Port) -> Link:
        has_segment = name in self.plan.on_port
        why = absence(port, has_segment)
        if why and why != self._absent.get(name):
            log.warning("a port counts as down: %s", why, extra={"port": name})
        self._absent[name] = why
        if why or (has_segment and self._powerless):
            return Link.DOWN
        if self._standby.excuses(name, port):
            return Link.STANDBY
        # FRR goes by the carrier alone.
        return Link.UP if port.carrier and (port.serving or self.mode is Mode.BESIDE_FRR) else Link.DOWN

    def _follow(self, changes: Sequence[Change]) -> None:
        for change in changes:
            self._outdated.add(change.esi)
            if not (change.after and change.after.local and roles.is_advertised(change.after.local)):
                self._advertised_at.pop(change.esi, None)
        self.writer.wake()

    def tick(self) -> None:
        now = monotonic()
        if old := {esi for esi in self._news if self._advertised_at.get(esi, 0) + _NEWS_SECONDS < now}:
            self._news -= old
            self._outdated |= old
        # Until the lease ends the old rules forward, so withdrawing sooner would make duplicates.
        powerless = (
            bool(self.writer.problem) and self.writer.lease_end < now and self.mode is not Mode.BESIDE_FRR
        )
        if powerless != self._powerless or self._standby.waking:
            self._powerless = powerless
            self.review()

    def prepare(self) -> bool:
        engine = self.hub.engine
        if engine.rules.config is not self._config:
            self.review()
        self.inherited = self.inherited and bool(engine.awaited)
        outdated, self._outdated = self._outdated, set()
        installed, loading = self.plan.ruleset.installed, set[Key]()
        for esi in outdated:
            state = engine.state(esi)
            if state and esi in self.plan.roles:
                role = self._role(state)
                missing = {key for key in tag_set(role.share) if key not in installed} - loading
                if missing and installed and len(loading) >= _SETS_AT_ONCE:
                    self._outdated.add(esi)
                    self.writer.wake()
                    continue
                loading |= missing
                self._unforeseen.setdefault(esi, self.plan.roles[esi].share)
                self.plan.assign(esi, role)
                self._prepared[esi] = state
            else:
                for kept in (self._prepared, self.installed, self._unforeseen):
                    kept.pop(esi, None)
        self._decide_standby()
        return not self.inherited

    def _role(self, state: SegmentState) -> Role:
        local, now = state.local, monotonic()
        assert local
        advertised = roles.is_advertised(local)
        established = advertised and self._advertised_at.setdefault(state.esi, now) + _NEWS_SECONDS < now
        if advertised and not established:
            self._news.add(state.esi)
        native = self.plan.wiring_of(state.esi).native
        share = roles.share(state.result.tags, roles.forwarded(state.result, local), native)
        return Role(share, local.peer_vteps, advertised, established)

    def _decide_standby(self) -> None:
        ours = [each for each in self.hub.engine.rules.config.segments if each.port_active and each.port]
        if ours or self._standby.record:
            idle = {each.port or "" for each in ours if self.plan.roles[each.esi].share == roles.Share()}
            self._standby.decide({each.port or "": self.ports[each.port or ""] for each in ours}, idle)
        self.plan.ruleset.put("standby", {standby_link(each): "" for each in self._standby.record})

    def foresee(self) -> bool:
        """The sets for a segment's likely next elections, and for its last."""
        if not self._unforeseen:
            return False
        esi, last = self._unforeseen.popitem()
        state = self.hub.engine.state(esi)
        if state and state.local and esi in self.plan.roles:
            spare, native = tag_set(last), self.plan.wiring_of(esi).native
            for result in self.hub.engine.prospects(esi):
                spare |= tag_set(roles.share(result.tags, roles.forwarded(result, state.local), native))
            self.plan.ruleset.keep_spare(esi, spare)
        return True

    def lease(self) -> float | None:
        if self.mode is not Mode.BESIDE_FRR:
            return self.hub.lease
        engine = self.hub.engine
        # Blocking on a view that is not FRR's could leave the segment with no forwarder.
        states = {each.state for each in engine.sources()}
        blind = engine.awaited or (states and SourceState.SYNCED not in states)
        return None if blind else self._settings.open_after

    def written(self) -> None:
        for esi, state in self._prepared.items():
            if (before := self.installed.get(esi)) and _lost_single_active_tags(before, state):
                self._forget_addresses(esi)
        self.installed |= self._prepared
        self._prepared = {}
        self._standby.carry_out(self._links.by_number)

    def _forget_addresses(self, esi: Esi) -> None:
        """Otherwise the bridge would go on sending the hosts' unicast into the port that now drops it."""
        if esi in self.plan.roles:
            wiring = self.plan.wiring_of(esi)
            numbers = (*wiring.links, *(number for number, _ in wiring.devices))
            asyncio.get_running_loop().run_in_executor(None, _flush, numbers)


def _flush(numbers: Sequence[int]) -> None:
    for number in numbers:
        # It may be gone, or in no bridge.
        with suppress(OSError):
            links.forget_addresses(number)


def _lost_single_active_tags(before: SegmentState, after: SegmentState) -> bool:
    if not (after.local and after.local.single_active):
        return False
    had, has = (int.from_bytes(df_selector(each.result, after.local.address)) for each in (before, after))
    return bool(had & ~has)
