"""The agent's processor time for a piece of work, at one size and at ten times that size.

A case is a generator. It yields the configuration and gets the agent, prepares it, yields again, and does the work.
"""

import signal
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from evpn_df.v1.feed_pb2 import Event
from fabrics import memory, wait_until_idle
from figures import Figure, duration, megabytes
from support.messages import ad, es, numbered_esi
from support.process import eventually, serving
from support.routes import ESI, PE1, PE2
from support.scenarios import simulated

_MOST_GROWTH = 15
_ROUNDS = 2
PE = f'local.address = "{PE1}"\ntimers.wait = 0\n'
DOWN, UP = "LINK_DOWN", "LINK_UP"


def tables(name: str, bodies) -> str:
    return "".join(f"[[{name}]]\n{body}\n" for body in bodies)


def segments(count: int, keys=lambda number: "") -> str:
    return tables("segment", (f'esi = "{numbered_esi(n)}"\n{keys(n)}' for n in range(1, count + 1)))


def _bundles(count: int, kind: str = "vlan-bundle") -> str:
    return tables(
        "service", (f'tags = "{2 * n - 1}-{2 * n}"\ntype = "{kind}"\nvni = {n}' for n in range(1, count + 1))
    )


@contextmanager
def configured(text: str, *arguments):
    """An agent, with a `reload(text)` that returns once the new configuration is in force."""
    with tempfile.TemporaryDirectory() as directory:
        config, log = Path(directory, "agent.toml"), Path(directory, "log")
        config.write_text(text)
        with (
            log.open("wb") as errors,
            log.open() as lines,
            serving("--config", config, *arguments, stderr=errors) as agent,
        ):

            def reload(new: str) -> None:
                config.write_text(new)
                lines.seek(0, 2)
                agent.send_signal(signal.SIGHUP)
                eventually(lambda: "configuration reloaded" in lines.read(), seconds=300)

            agent.reload = reload
            yield agent


def _from_peer(number: int, esi: str = ESI) -> Event:
    return Event(es_route={"esi": esi, "originator": PE2, "peer": f"p{number}"})


def publish(agent, events, source: str = "nos") -> None:
    refusals = agent.client.publish(source, events).refusals
    assert not refusals, refusals[0]


def ports(n):
    """the states of {} ports in one batch"""
    agent = yield PE + 'tags = "1-10"\n' + segments(n, lambda number: f'port = "p{number}"')
    yield
    publish(agent, [Event(link={"port": f"p{number + 1}", "state": DOWN}) for number in range(n)])


def peers(n):
    """{} peers of one source go down"""
    agent = yield 'tags = "1-10"'
    publish(agent, [_from_peer(number) for number in range(n)])
    yield
    publish(agent, [Event(peer_down={"peer": f"p{number}"}) for number in range(n)])


def peers_one_by_one(n):
    """the same, a batch each"""
    agent = yield 'tags = "1-10"'
    publish(agent, [_from_peer(number, numbered_esi(number + 1)) for number in range(n)])
    yield
    for number in range(n):
        publish(agent, [Event(peer_down={"peer": f"p{number}"})])


def sources(n):
    """{} sources connect, dump and leave"""
    agent = yield 'tags = "1-10"\nwait_for = ["api:*"]'
    yield
    for number in range(n):
        list(
            agent.client.feed(f"s{number}", [[es(PE2, esi=numbered_esi(number + 1)), Event(end_of_sync={})]])
        )


def link_sources(n):
    """{} sources do so with a port's state each"""
    agent = yield PE + 'tags = "1-10"\n' + segments(n, lambda number: f'port = "p{number}"')
    publish(agent, [es(PE2)], "rr")
    yield
    for number in range(1, n + 1):
        events = [Event(link={"port": f"p{number}", "state": UP}), Event(end_of_sync={})]
        list(agent.client.feed(f"s{number}", [events]))


def bundles(n):
    """half of {} VLAN bundles go down"""
    agent = yield PE + f'[[segment]]\nesi = "{ESI}"\nac_df = true\n' + _bundles(n)
    yield
    publish(agent, [Event(ac={"esi": ESI, "tags": ",".join(map(str, range(1, 2 * n, 4))), "state": DOWN})])


def learned_bundles(n):
    """{} segments learn a bundle each, of as many"""
    agent = yield _bundles(n)
    yield
    esis = {number: numbered_esi(number) for number in range(1, n + 1)}
    publish(agent, [each for n, esi in esis.items() for each in (es(PE2, esi=esi), ad(PE2, 2 * n, esi=esi))])


def circuits(n):
    """{} circuits of one segment go down, an event each"""
    agent = yield PE + f'[[segment]]\nesi = "{ESI}"\nac_df = true\n'
    yield
    publish(
        agent, [Event(ac={"esi": ESI, "tags": str(2 * number + 1), "state": DOWN}) for number in range(n)]
    )


def services(n):
    """a reload that gives {} segments a service each"""
    start = PE + segments(n, lambda number: f'tags = "{2 * number - 1}-{2 * number}"\nac_df = true')
    agent = yield start
    yield
    agent.reload(start + _bundles(n))


def drains(n):
    """{} segments are drained, a call each"""
    agent = yield PE + 'tags = "1-10"\n' + segments(n, lambda _: 'algorithm = "highest-preference"')
    yield
    for number in range(n):
        agent.client.drain(numbered_esi(number + 1))


def exports(n):
    """the state of {} peers' segments is exported"""
    agent = yield 'tags = "1-10"'
    publish(agent, [_from_peer(number, numbered_esi(number + 1)) for number in range(n)])
    yield
    agent.client.export_state()


CASES = {
    ports: 400,
    peers: 1000,
    peers_one_by_one: 400,
    sources: 400,
    link_sources: 200,
    bundles: 200,
    learned_bundles: 200,
    circuits: 200,
    services: 200,
    drains: 400,
    exports: 400,
}


def _cost(case) -> tuple[float, int]:
    """Processor seconds, and the peak memory."""
    with configured(next(case), "--log-level", "info") as agent:
        case.send(agent)
        wait_until_idle(agent.pid)
        # What clock_getcpuclockid(3) gives on Linux.
        clock = ~agent.pid << 3 | 2
        before = time.clock_gettime(clock)
        next(case, None)
        return time.clock_gettime(clock) - before, memory(agent.pid, "VmHWM")


def _best(make, *arguments) -> tuple[float, int]:
    return min(_cost(make(*arguments)) for _ in range(_ROUNDS))


def _failover(own_lists: bool):
    service = '[[service]]\ntags = "1-4094"\nvni_base = 10000\nroute_target_base = "65000:0"\n'
    keys = 'algorithm = "hrw"\nredundancy = "single-active"\ntags = "1-{}"'
    agent = yield PE + service + segments(500, lambda number: keys.format(4094 - number * own_lists))
    publish(agent, [es(PE2, "hrw", esi=numbered_esi(number + 1)) for number in range(500)])
    yield
    publish(agent, [Event(peer_down={})])


def _scenario_cost(events: int) -> float:
    flaps = [{"at": 10 + 5 * n, "pe": "a", "action": ("link-down", "link-up")[n % 2]} for n in range(events)]
    pes = [{"name": "a", "address": PE1}, {"name": "b", "address": PE2}]
    expectations = [{"at": each["at"] + 4, "df": ["b"], "tags": "1"} for each in flaps]
    before = time.process_time()
    simulated({"pe": pes, "segment": [{"esi": ESI, "tags": "1-100"}], "event": flaps, "expect": expectations})
    return time.process_time() - before


def measure() -> Iterator[Figure]:
    for case, size in CASES.items():
        (small, _), (large, _) = _best(case, size), _best(case, 10 * size)
        work = case.__doc__.format(f"{10 * size:,}")
        yield Figure(work, duration(large), duration(small), large / small, at_most=_MOST_GROWTH)
    small, large = (min(_scenario_cost(events) for _ in range(_ROUNDS)) for events in (300, 3000))
    work = "a scenario of 3,000 events and expectations"
    yield Figure(work, duration(large), duration(small), large / small, at_most=_MOST_GROWTH)


def own_tag_lists() -> Iterator[Figure]:
    (shared, little), (own, peak) = _best(_failover, False), _best(_failover, True)
    yield Figure("failover of 500 segments", duration(own), duration(shared), own / shared, at_most=3)
    yield Figure("  the agent's peak memory", megabytes(peak), megabytes(little), peak / little, at_most=2)
