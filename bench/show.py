"""Reading and auditing `show` output, at one size and at ten times that size."""

import time
from collections.abc import Iterator

from evpn_df._analysis.audit import audit
from evpn_df._analysis.routers.hearing import from_output_alone
from evpn_df._feeds.show.reading import read_show
from evpn_df._model.config.election import Config
from figures import Figure, duration
from support.messages import numbered_esi
from support.routes import PE1, PE2
from support.show import eos, zebra

_MOST_GROWTH = 15


def _eos(segments: int) -> str:
    dfs, esis = (
        {vlan: (PE1, PE2)[vlan % 2] for vlan in range(10, 20)},
        [numbered_esi(n + 1) for n in range(segments)],
    )
    return "".join(eos(host, pe, dfs, [PE1, PE2], esis=esis) for host, pe in (("leaf1", PE1), ("leaf2", PE2)))


def _frr(segments: int) -> str:
    return "".join(
        zebra("leaf1", True, 200, {PE2: 100}, esi=esi) + zebra("leaf2", False, 100, {PE1: 200}, esi=esi)
        for esi in map(numbered_esi, range(1, segments + 1))
    )


def _cost(log: str) -> float:
    start = time.process_time()
    assert not audit(from_output_alone(read_show(log.encode(), "log", print), Config(), None)).findings
    return time.process_time() - start


def measure() -> Iterator[Figure]:
    for work, make, size in (("EOS, 500 segments of 10 VLANs", _eos, 50), ("FRR, 2,000 segments", _frr, 200)):
        logs = make(size), make(10 * size)
        small, large = (min(_cost(log) for _ in range(2)) for log in logs)
        work = f"{work}, two PEs, {len(logs[1]) / 1e6:.1f} MB"
        yield Figure(work, duration(large), duration(small), large / small, at_most=_MOST_GROWTH)
