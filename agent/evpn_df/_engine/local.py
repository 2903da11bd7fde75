"""The local PE on one segment: its state machine, its timers and what its ES route signals."""

from collections.abc import Mapping, Sequence

from evpn_df._election.rules import Rules, in_address_order, opposite_direction
from evpn_df._engine import carving, preference
from evpn_df._engine.belief import SURE
from evpn_df._engine.fsm import FRAMEWORK_DRAFT, RFC_8584, FsmEvent
from evpn_df._engine.preference import HIGHEST, LOWEST, Directions
from evpn_df._model.address import Address
from evpn_df._model.carving_time import carving_time_at, seconds_until
from evpn_df._model.checkpoint import LocalMemory, PeMemory
from evpn_df._model.config.election import Local, SegmentConfig
from evpn_df._model.df_election import (
    AC_DF,
    DONT_PREEMPT,
    PORT_ACTIVE,
    PREFERENCE_ALGORITHMS,
    TIME_SYNC,
    Algorithm,
    DfElection,
    algorithm_name,
)
from evpn_df._model.errors import InputError
from evpn_df._model.events import Link, SetPreference
from evpn_df._model.state import Candidate, Cause, FsmState, Pair, Wait
from evpn_df._model.tags import ALL_VLANS, NO_TAGS, TagSet


class LocalPe:
    def __init__(
        self, rules: Rules, identity: Local, config: SegmentConfig, pe: PeMemory, memory: LocalMemory
    ) -> None:
        self.identity = identity
        self.config = config
        self.memory = memory
        self.belief = SURE
        tags = rules.configured_tags(config.esi)
        self.tags, self.has_tags = tags or ALL_VLANS, tags is not None
        self._rules = rules
        self._pe = pe
        self._timers = rules.config.timers
        self._compatibility = rules.config.compatibility
        self._signalled = rules.signalled_algorithm(config)
        self._directions = self._directions_in_use()

    def _directions_in_use(self) -> Directions:
        """The segment's own preference direction first, then the other if some tags are overridden to it."""
        algorithm: Algorithm | None = self.config.algorithm
        if algorithm is Algorithm.EXPERIMENTAL:
            algorithm = self._compatibility.experimental_algorithm
        if algorithm is None or algorithm not in PREFERENCE_ALGORITHMS:
            return ()
        other = opposite_direction(algorithm)
        both = self.config.tags_electing(other) & self.tags and not self.config.port_active
        return (algorithm, other) if both else (algorithm,)

    def succeed(self, old: "LocalPe") -> None:
        """Carry on from the same segment under the previous configuration. A changed key beats a live change."""
        memory, was, now = self.memory, old.config, self.config
        if was.preference != now.preference:
            memory.preference = memory.borrowed = None
        if was.dont_preempt != now.dont_preempt:
            memory.dont_preempt = memory.borrowed = None
        if old._directions != self._directions:
            memory.borrowed = memory.drain_preference = None
        if was.up != now.up:
            reported_down = memory.link_report is not None and memory.link_report.down
            memory.link = Link.UP if now.up and not reported_down else Link.DOWN
        if old.identity.address != self.identity.address:
            # To the others it is a new PE. Its links and its operator are the same.
            self._stop()
            memory.sent = False
        # A tag that was taken out and put back has the circuit that it had.
        for report in memory.circuit_reports:
            memory.down_tags |= report.tags
        memory.down_tags = self.whole_circuits(memory.down_tags)
        if old.tags != self.tags or old._rules.services is not self._rules.services:
            self._fire(FsmEvent.VLAN_CHANGE)

    @property
    def link(self) -> Link:
        """The worse of the segment's own link and its port."""
        port = self._pe.ports.get(self.config.port or "")
        links = (self.memory.link, port.link if port else Link.UP)
        # RFC 9784: a virtual segment goes down with its last EVC.
        if Link.DOWN in links or (self.config.virtual and self.memory.down_tags == self.tags):
            return Link.DOWN
        return Link.STANDBY if Link.STANDBY in links else Link.UP

    @property
    def drained(self) -> bool:
        return (self.memory.drained or self._pe.drained) and self.identity.advertiser != "frr"

    @property
    def administrative(self) -> Pair:
        memory, config = self.memory, self.config
        return Pair(
            config.preference if memory.preference is None else memory.preference,
            config.dont_preempt if memory.dont_preempt is None else memory.dont_preempt,
        )

    def _after_policy(self) -> Pair:
        own = self.administrative
        if not self._directions:
            return own
        return Pair(
            preference.worsened(own.preference, self.memory.penalty, self._directions[0]), own.dont_preempt
        )

    def candidate(self) -> Candidate:
        """The local PE as its ES route shows it."""
        memory, config = self.memory, self.config
        pair = memory.borrowed or self._after_policy()
        if memory.drain_preference is not None:
            pair = Pair(memory.drain_preference, False)
        capabilities = DONT_PREEMPT * pair.dont_preempt | TIME_SYNC * config.fast_recovery
        # RFC 9786 §3.5: A is never sent with P.
        capabilities |= PORT_ACTIVE if config.port_active else AC_DF * config.ac_df
        return Candidate(
            self.identity.address, DfElection.signalling(self._signalled, capabilities, pair.preference)
        )

    @property
    def waiting_for(self) -> Wait | None:
        memory = self.memory
        if memory.state is FsmState.INIT:
            if self.link is Link.DOWN:
                return "link"
            if not self._pe.core_up:
                return "core"
            if memory.deadline is None:
                return "feeds"
            return "boot-timer" if memory.booting else "hold-timer"
        if self.belief.unseen:
            return "echo"
        if memory.state is FsmState.DF_WAIT and (memory.deadline is not None or memory.unseen):
            return "wait-timer"
        if memory.carve_at is not None:
            return "carving-time"
        return "feeds" if self.belief.doubt else None

    @property
    def has_unsent_routes(self) -> bool:
        waits = self._pe.advertising and self._timers.wait > 0
        return waits and not self.memory.sent and self.memory.state is not FsmState.INIT

    @property
    def deadline(self) -> float | None:
        memory = self.memory
        return carving.deadline(memory, self._timers.skew) if memory.deadline is None else memory.deadline

    def whole_circuits(self, tags: TagSet) -> TagSet:
        return self._rules.services.whole_circuits(tags) & self.tags if tags else tags

    def set_circuits(self, tags: TagSet, up: bool) -> None:
        if unknown := tags - self.tags:
            raise InputError(f"segment {self.config.esi} has no tags {unknown}")
        tags = self.whole_circuits(tags)
        self.memory.down_tags = self.memory.down_tags - tags if up else self.memory.down_tags | tags
        self._fire(FsmEvent.AC_CHANGE)

    def set_preference(self, change: SetPreference) -> None:
        if not self._directions:
            raise InputError(
                f"segment {self.config.esi} is configured for {algorithm_name(self.config.algorithm)}, "
                "which has no preference"
            )
        memory = self.memory
        if change.reset:
            memory.preference = memory.dont_preempt = None
        if change.preference is not None:
            memory.preference = change.preference
        if change.dont_preempt is not None:
            memory.dont_preempt = change.dont_preempt
        # RFC 9785 §4.1 d: an operator's change moves the DF whatever DP says.
        memory.borrowed = None

    def stop_if_down(self) -> bool:
        """Raise ES_DOWN if it is due. It is called after each event, so that no flap within a batch is missed."""
        if self.link is not Link.DOWN and self._pe.core_up:
            return False
        memory = self.memory
        memory.booting = memory.booting and memory.state is FsmState.INIT and self.link is not Link.DOWN
        self._stop()
        return True

    def _stop(self) -> None:
        memory = self.memory
        self._fire(FsmEvent.ES_DOWN)
        memory.deadline = memory.borrowed = memory.carving_time = None
        memory.held = memory.unseen = False
        memory.declined = NO_TAGS
        carving.clear(memory)

    def boot(self) -> None:
        """Start as a PE that returns. What the operator did is kept."""
        self._stop()
        self.memory.booting = True

    def restart_timers(self, now: float) -> None:
        """Nothing was heard while the agent was stopped, so that time does not count."""
        memory = self.memory
        if memory.deadline is not None and memory.state is FsmState.DF_WAIT:
            memory.deadline = now + self._timers.wait
            self._set_carving_time(now)
        elif memory.deadline is not None:
            memory.deadline = now + self._hold_time()

    def put_off_timers(self, until: float) -> bool:
        """Take no role by a timer before this time, and say if one was due. Tags are still released on time."""
        memory, due = self.memory, self.deadline
        if memory.deadline is not None:
            memory.deadline = max(memory.deadline, until)
        if memory.carve_at is not None and memory.carve_at < until:
            memory.carve_at, memory.released = until, memory.state is not FsmState.DF_WAIT
        return due is not None and due < until

    def _set_carving_time(self, now: float) -> None:
        if self.config.fast_recovery:
            self.memory.carving_time = carving_time_at(now + self._pe.clock_offset + self._timers.wait)

    def _hold_time(self) -> float:
        return self._timers.boot if self.memory.booting else self._timers.hold

    def _fire(self, event: FsmEvent) -> None:
        transitions = FRAMEWORK_DRAFT if self._compatibility.draft_fsm else RFC_8584
        self.memory.state = transitions.get((self.memory.state, event), self.memory.state)

    def step(
        self,
        now: float,
        remotes: tuple[Candidate, ...],
        events: Sequence[FsmEvent],
        carving_times: Mapping[Address, carving.Notice],
        causes: list[Cause],
    ) -> None:
        """Move on to `now`, given the other PEs, what their routes did, and the carving times that are new."""
        peers = tuple(
            each for each in remotes if each.df_election and each.df_election.algorithm == self._signalled
        )
        self._follow_policy(peers, causes)
        memory = self.memory
        if self.stop_if_down():
            memory.sent = False
            return
        before = memory.state
        for event in events:
            self._fire(event)
        if before is FsmState.INIT:
            self._start(now, peers, causes)
        elif memory.borrowed and preference.leads(self.candidate(), peers, self._references()):
            memory.borrowed = None
            causes.append(
                Cause("non-revertive", "this PE now leads, so it advertises its own preference again")
            )
        if memory.state is FsmState.INIT:
            memory.sent = False
            return
        if memory.state is FsmState.DF_WAIT and before is not FsmState.DF_WAIT:
            memory.deadline = now + self._timers.wait
            carving.clear(memory)
        self._follow_visibility(now, causes)
        self._follow_carving_times(now, remotes, carving_times, causes)
        if memory.state is FsmState.DF_WAIT and memory.deadline is not None and memory.deadline <= now:
            memory.deadline = None
            causes.append(Cause("timer", "the wait timer ran out"))
        if memory.deadline is None and memory.carve_at is None:
            if not (memory.unseen or self.belief.doubt):
                if memory.state is FsmState.DF_WAIT and memory.carving_time is not None:
                    memory.recovered_at = now
                self._fire(FsmEvent.DF_TIMER)
            self._fire(FsmEvent.CALCULATED)

    def _follow_visibility(self, now: float, causes: list[Cause]) -> None:
        """A PE that the others cannot see is no DF, and its wait timer is their time to hear of it."""
        memory = self.memory
        if self.belief.unseen or self.has_unsent_routes:
            if memory.state is not FsmState.DF_WAIT:
                causes.append(Cause("feed", "the feeds no longer show this PE's own ES route"))
                self._fire(FsmEvent.ES_DOWN)
                self._fire(FsmEvent.ES_UP)
                carving.clear(memory)
            memory.unseen, memory.deadline = True, None
        elif memory.unseen:
            memory.unseen, memory.deadline = False, now + self._remaining_wait(now)

    def _remaining_wait(self, now: float) -> float:
        """The others release tags at the carving time, so it stands if the routes left well before it."""
        wait, carving_time = self._timers.wait, self.memory.carving_time
        if self.config.fast_recovery and carving_time is not None:
            ahead = seconds_until(carving_time, now + self._pe.clock_offset)
            if wait / 2 <= ahead <= wait:
                return ahead
        return wait

    def _references(self) -> Directions:
        """Which reference PEs count. The drafts always took both."""
        if self._compatibility.draft_non_revertive or len(self._directions) == 2:
            return HIGHEST, LOWEST
        return self._directions

    def _borrow(self, peers: tuple[Candidate, ...]) -> Pair | None:
        strict = self._compatibility.draft_non_revertive
        return preference.borrow(self._after_policy(), peers, self._references(), strict)

    def _follow_policy(self, peers: tuple[Candidate, ...], causes: list[Cause]) -> None:
        memory = self.memory
        if not self._directions:
            return
        penalty = preference.penalty(self.config.tracks, self._pe.ports)
        if penalty != memory.penalty:
            memory.penalty = penalty
            # A worse preference must not end a loan and so preempt the DF.
            memory.borrowed = memory.borrowed and self._borrow(peers)
            causes.append(
                Cause("policy", f"tracked ports make the preference {self._after_policy().preference}")
            )
        if not self.drained:
            memory.drain_preference = None
        elif memory.drain_preference is None:
            # Chosen once per drain: two drained PEs that followed each other would pass the DF to and fro.
            own = self.identity.address
            memory.drain_preference = preference.losing_preference(own, peers, self._directions)
        if memory.drain_preference is not None:
            memory.borrowed = None

    def _start(self, now: float, peers: tuple[Candidate, ...], causes: list[Cause]) -> None:
        """Leave INIT, once the feeds have synced and any boot or hold timer has run (RFC 9785 §4.3 step 5)."""
        memory = self.memory
        non_revertive = bool(self._directions) and self.administrative.dont_preempt
        if non_revertive and not memory.held:
            if memory.deadline is None:
                memory.deadline = now + self._hold_time()
            if now < memory.deadline:
                return
            causes.append(Cause("timer", f"the {'boot' if memory.booting else 'hold'} timer ran out"))
        memory.deadline, memory.held = None, True
        # A PE that advertises gets here in doubt only during a restart hold, which its routes help to end.
        if self._pe.awaited or (self.belief.doubt and not self._pe.advertising):
            return
        if non_revertive and memory.drain_preference is None:
            memory.borrowed = self._borrow(peers)
        if memory.borrowed:
            causes.append(
                Cause("non-revertive", f"preference {memory.borrowed.preference} is borrowed, without DP")
            )
        self._set_carving_time(now)
        memory.booting = False
        self._fire(FsmEvent.ES_UP)

    def _recovery_is_put_off(self) -> bool:
        recovered_at, carve_at = self.memory.recovered_at, self.memory.carve_at
        return bool(recovered_at and carve_at and carving.puts_off(carve_at, recovered_at, self._timers))

    def _follow_carving_times(
        self,
        now: float,
        remotes: tuple[Candidate, ...],
        times: Mapping[Address, carving.Notice],
        causes: list[Cause],
    ) -> None:
        memory = self.memory
        if not times and memory.carve_at is None:
            return
        everyone = in_address_order((self.candidate(), *remotes))
        if self._rules.agreement(self.config.esi, everyone).capabilities & TIME_SYNC:
            for pe, notice in times.items():
                carving.receive(memory, pe, notice, now, self._pe.clock_offset, self._timers, causes)
            if times and memory.state is not FsmState.DF_WAIT and self._recovery_is_put_off():
                causes.append(
                    Cause("carving-time", "a later carving time was on its way, so this PE waits for it")
                )
                self._fire(FsmEvent.ES_DOWN)
                self._fire(FsmEvent.ES_UP)
            carving.advance(memory, [each.address for each in remotes], now, self._timers.skew, causes)
        else:
            # RFC 9722 §4: beside a PE without T, nobody delays.
            carving.clear(memory)
