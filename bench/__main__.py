"""Every speed figure, beside its baseline from the same run: `python bench [NAME...]`."""

import argparse
import compileall
import os
import platform
import re
import sys
from pathlib import Path

sys.path.insert(1, str(Path(__file__).parents[1] / "tests"))

import advertising
import bgp
import core
import events
import evpn_df
import failover
import growth
import holds
import latency
import linux_events
import linux_rules
import replay
import show


def _at_scale():
    yield from replay.at_scale()
    yield from failover.at_scale()


BENCHMARKS = {
    "core": ("DF and BDF for 4,094 tags through cffi, beside a scalar C loop", core.measure),
    "failover": ("One PE lost, until a subscriber has the last change, beside that loop", failover.measure),
    "replay": ("Replay of a capture, beside tshark", replay.measure),
    "bgp": ("Live BGP and BMP, beside FRR's bgpd", bgp.measure),
    "advertising": (
        "A link comes up, until its routes are on the wire, beside the allowance",
        advertising.measure,
    ),
    "events": ("202,000 events over gRPC, beside a loop that only stores them", events.measure),
    "latency": ("One withdrawal until the subscriber has it, p99, beside a grpc.aio echo", latency.measure),
    "jobs": ("Replay on two processes, beside one", replay.in_parallel),
    "scale": ("Ten times the size, beside the size itself", _at_scale),
    "growth": ("Processor time at ten times the size, beside the size itself", growth.measure),
    "lists": ("A tag list for each segment, beside one for all", growth.own_tag_lists),
    "holds": ("The longest that a failover waits for other work, beside the allowance", holds.measure),
    "show": ("An audit of ten times the `show` output, beside the size itself", show.measure),
    "linux": ("Frames lost/duplicated/echoed at 1,000 a second, beside FRR alone", linux_events.measure),
    "linux-ports": ("A failover until the kernel has it, beside the allowance", linux_rules.failover),
    "linux-rate": ("64-byte frames through one Linux PE, beside one with no rules", linux_rules.forwarding),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python bench", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"{', '.join(BENCHMARKS)}; the default is all"
    )
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")
    # pip does this for a wheel. Without it, each process of an editable install may compile the package anew.
    compileall.compile_dir(Path(evpn_df.__file__).parent, quiet=1)
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    )
    print(f"{'ours':>72}{'baseline':>12}{'ratio':>8}  target")
    for name in names:
        title, measure = BENCHMARKS[name]
        print(title)
        for figure in measure():
            print(figure, flush=True)


if __name__ == "__main__":
    main()
