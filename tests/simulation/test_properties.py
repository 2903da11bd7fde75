"""What must hold after any schedule of faults, with any message delays. The exceptions are in conformance/cases."""

from random import Random

import pytest

from evpn_df._election.summary import in_use
from evpn_df._model.config.document import from_table
from evpn_df._model.tags import TagSet
from evpn_df._simulation.network import Network
from evpn_df._simulation.scenario import Scenario
from support import reference
from support.routes import ESI
from support.scenarios import forwarding, impacts, simulated

SEEDS = range(50)
TAGS = range(1, 25)
ALGORITHMS = ["modulo", "hrw", "highest-preference", "lowest-preference"]
ESI_OCTETS = bytes.fromhex(ESI.replace(":", ""))
PREFERENCES = [0, 100, 100, 101, 200, 300, 65535]
SETTLED = 30


class Schedule:
    """A random network and random events, with its own account of what is up."""

    def __init__(self, seed, algorithms=ALGORITHMS, **segment):
        self.random = random = Random(seed)
        self.names = [f"PE{number}" for number in range(random.randint(2, 5))]
        hosts = random.sample(range(1, 255), len(self.names))
        forms = ["192.0.2.{}", "192.0.2.{}", "2001:db8::{}"]
        self.addresses = {
            pe: random.choice(forms).format(host) for pe, host in zip(self.names, hosts, strict=True)
        }
        self.algorithm = random.choice(algorithms)
        self.by_preference = self.algorithm.endswith("preference")
        self.overridden = range(13, 25) if self.by_preference and random.random() < 0.4 else range(0)
        self.segment = {
            "name": "es",
            "esi": ESI,
            "tags": list(TAGS),
            "algorithm": self.algorithm,
            "ac_df": random.random() < 0.5,
            "port_active": random.random() < 0.2,
            "fast_recovery": random.random() < 0.4,
            "redundancy": random.choice(["all-active", "single-active"]),
            "pe": [{"name": pe, "preference": random.choice(PREFERENCES)} for pe in self.names],
        } | segment
        if self.overridden:
            self.segment["override"] = [{"tags": list(self.overridden), "algorithm": self.opposite}]
        self.table = {
            "bgp": {
                "jitter": random.choice([0, 0.05, 1]),
                "detection": random.choice([0, 0.3, 9]),
                "seed": seed,
            },
            "pe": [
                {"name": pe, "address": address, "delay": random.choice([0, 0.02, 0.3])}
                for pe, address in self.addresses.items()
            ],
            "segment": [self.segment],
            "service": [{"tags": list(TAGS), "vni_base": 1000}],
            "event": [],
        }
        self.time = SETTLED
        self.down = {"pe": set(), "link": set()}
        self.down_tags = {pe: set() for pe in self.names}

    @property
    def opposite(self):
        return ALGORITHMS[5 - ALGORITHMS.index(self.algorithm)]

    @property
    def live(self):
        return [pe for pe in self.names if pe not in self.down["pe"] | self.down["link"]]

    def add(self, pe, action, **keys):
        self.table["event"].append({"at": self.time, "pe": pe, "action": action, **keys})

    def toggle(self, pe, kind):
        self.down[kind] ^= {pe}
        self.add(pe, f"{kind}-down" if pe in self.down[kind] else f"{kind}-up")

    def churn(self, kinds):
        """Events that overlap each other's timers and messages. It ends once things have had time to settle."""
        random = self.random
        for _ in range(random.randint(1, 20)):
            self.time += random.choice([0, 0.004, 0.5, 1, 2.996, 3, 7])
            pe, kind = random.choice(self.names), random.choice(kinds)
            if kind in self.down:
                self.toggle(pe, kind)
            elif kind == "ac" and self.segment["ac_df"] and not self.segment["port_active"]:
                tags, up = set(random.sample(TAGS, 8)), random.random() < 0.4
                self.down_tags[pe] = self.down_tags[pe] - tags if up else self.down_tags[pe] | tags
                self.add(pe, "ac-up" if up else "ac-down", tags=sorted(tags))
            elif kind == "operator" and self.by_preference:
                action = random.choice(["drain", "undrain", "set-preference"])
                self.add(pe, action, **{"preference": random.choice(PREFERENCES)} if "set" in action else {})
        self.time = round(self.time + SETTLED)

    def elect(self, tag, pes, pairs=None):
        """(DF, BDF) among these PEs, by the reference."""
        port = self.segment["port_active"]
        algorithm = self.opposite if tag in self.overridden and not port else self.algorithm
        candidates = [reference.Pe(self.addresses[pe], *(pairs[pe] if pairs else ())) for pe in pes]
        allowed = [index for index, pe in enumerate(pes) if tag not in self.down_tags[pe]]
        found = reference.elect(
            ALGORITHMS.index(algorithm), ESI_OCTETS, candidates, None if port else tag, allowed
        )
        return [() if index is None else (pes[index],) for index in found]


@pytest.mark.parametrize("seed", SEEDS)
def test_all_pes_agree_and_every_tag_with_a_live_candidate_has_one_df(seed):
    schedule = Schedule(seed)
    random = schedule.random
    drafts = ("draft_fsm", "draft_non_revertive", "draft_lowest_preference")
    schedule.table["compatibility"] = {key: random.random() < 0.2 for key in drafts}
    for pe, member in zip(schedule.table["pe"], schedule.segment["pe"], strict=True):
        pe["clock_offset"] = random.choice([0, 0, 0.02, -1, 100])
        member["dont_preempt"] = random.random() < 0.6
    schedule.churn(["pe", "link", "ac", "ac", "operator"])

    states = {each.pe: each.state for each in Network(from_table(schedule.table, Scenario)).run()}
    live = schedule.live
    assert [states[pe].local.state for pe in live] == ["DF_DONE"] * len(live)
    assert len({(states[pe].candidates, states[pe].result) for pe in live}) <= 1
    pairs = {pe: ((sent := in_use(states[pe].local)).preference, sent.dont_preempt) for pe in live}
    assert forwarding(simulated(schedule.table).segments[0]) == {
        tag: schedule.elect(tag, live, pairs)[0] for tag in TAGS
    }


@pytest.mark.parametrize("seed", SEEDS)
def test_under_hrw_only_the_lost_pes_tags_move_and_each_to_its_bdf(seed):
    schedule = Schedule(seed, ["hrw"])
    schedule.churn(["pe", "link", "ac"])
    for kind, pes in schedule.down.items():
        for pe in sorted(pes)[seed % 2 :]:
            schedule.toggle(pe, kind)
    schedule.time += SETTLED
    before = {tag: schedule.elect(tag, schedule.live) for tag in TAGS}
    lost = schedule.random.choice(schedule.live or schedule.names)
    schedule.add(lost, "link-down" if lost in schedule.down["pe"] or seed % 3 else "pe-down")

    simulation = simulated(schedule.table)
    (timeline,) = simulation.segments
    assert forwarding(timeline) == {tag: bdf if df == (lost,) else df for tag, (df, bdf) in before.items()}
    moments = [each for each in timeline.moments if each.time >= schedule.time]
    touched = {tag for each in moments for move in each.handovers for tag in TagSet.parse(move.tags)}
    assert touched == {tag for tag, (df, _) in before.items() if df == (lost,)}


@pytest.mark.parametrize("seed", SEEDS)
def test_with_dp_everywhere_a_returning_pe_moves_no_tag(seed):
    schedule = Schedule(seed, ALGORITHMS[2:], dont_preempt=True)
    schedule.churn(["pe", "link"])
    stays, returns = schedule.random.sample(schedule.names, 2)
    for kind, pes in schedule.down.items():
        for pe in sorted(pes & {stays, returns}):
            schedule.toggle(pe, kind)
    kind = schedule.random.choice(["pe", "link"])
    for _ in ("down", "up"):
        schedule.time += SETTLED
        schedule.toggle(returns, kind)

    simulation = simulated(schedule.table)
    assert {len(pes) for pes in forwarding(simulation.segments[0]).values()} == {1}
    assert impacts(simulation, schedule.time) == {}


@pytest.mark.parametrize("seed", SEEDS)
def test_with_right_clocks_recoveries_never_overlap_and_cost_only_skews(seed):
    """Jitter within the skew. Recoveries are far enough from a carving time for all PEs to hear of them."""
    schedule = Schedule(seed, fast_recovery=True)
    schedule.table["bgp"] |= {"jitter": 0.004, "detection": 0}
    for pe in schedule.table["pe"]:
        pe["delay"] = 0
    returning = schedule.names[1:]
    for pe in returning:
        schedule.toggle(pe, "link")
    first = schedule.time = 2 * SETTLED
    for pe in returning:
        schedule.toggle(pe, "link")
        schedule.time += schedule.random.choice([0, 0.7, 1.9, 4.1])

    faults = [each for each in simulated(schedule.table).faults if each.time >= first]
    hits = [impact for fault in faults for impact in fault.impacts]
    assert [each.dual_df.count for each in hits] == [0] * len(hits)
    assert sum(each.no_df.seconds for each in hits) <= len(returning) * 0.0101
