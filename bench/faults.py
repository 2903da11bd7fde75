"""Strike three agents and two FRR reflectors with faults, and time what their data planes forward.

    python bench/faults.py [--faults 1000] [--fabrics 8] [--seed 1] [--keep DIRECTORY]

It needs root and Debian's frr, and sends nothing outside its own network namespaces. Several fabrics share the
faults, since each fault takes seconds of waiting. The exit status is 1 if an acknowledged change was lost, a
fabric did not recover, or a segment that no operator touched had two DFs for longer than the BGP hold time.
"""

import argparse
import json
import random
import shutil
import signal
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from fault_fabric import HOLD_TIME, OPERATED, Fabric
from support.frr import Lab, obstacle

KINDS = "kill", "freeze", "session_drop", "reflector_restart"
OVERLAPPING = 0.25
"""How often a second fault strikes within two seconds of the first."""
RECOVERY_SECONDS = 120
MOST_SECONDS_WITH_TWO = HOLD_TIME
"""No PE can learn of a silent failure sooner."""


def recovers(fabric):
    deadline = time.monotonic() + RECOVERY_SECONDS
    while not fabric.is_sound():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.5)
    return True


def time_lateness(lateness):
    """A busy machine delays agents, reflectors and data planes alike, and so stretches what is measured."""
    while True:
        due = time.monotonic() + 0.05
        time.sleep(0.05)
        lateness.append(time.monotonic() - due)


def strike(fabric, kinds, chance):
    """Operators work for as long as the faults last."""
    for pe in fabric.pes:
        pe.operating.set()
    with ThreadPoolExecutor() as threads:
        struck = []
        for kind in kinds:
            time.sleep(chance.uniform(0, 2 if struck else 0.5))
            struck.append(threads.submit(getattr(fabric, kind), random.Random(chance.random())))
        for each in struck:
            each.result()
    for pe in fabric.pes:
        pe.operating.clear()
    # A fault that nobody has noticed yet looks like a recovery.
    time.sleep(0.5)


def run(waiting, seed, keep):
    """One fabric's rounds, each with its faults and its stretches, and the operators' changes made and lost."""
    chance, rounds, count = random.Random(seed), [], len(waiting)
    lateness = []
    threading.Thread(target=time_lateness, args=(lateness,), daemon=True).start()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with Lab() as lab:
        fabric = Fabric(lab)
        if not (sound := recovers(fabric)):
            raise RuntimeError(f"the fabric did not come up\n{lab.logs()}")
        stretches, to_wall = fabric.forwarding.stretches, time.time() - time.monotonic()
        while waiting and sound:
            kinds = [waiting.pop() for _ in range(min(len(waiting), 1 + (chance.random() < OVERLAPPING)))]
            first, started = len(stretches), time.time()
            lateness.clear()
            strike(fabric, kinds, chance)
            sound = recovers(fabric)
            found = [(dfs, esi, start + to_wall, end - start) for dfs, esi, start, end in stretches[first:]]
            rounds.append(
                {
                    "faults": kinds,
                    "time": started,
                    "recovered": sound,
                    "stretches": found,
                    "late": max(lateness),
                }
            )
            print(
                f"fabric {seed}: {count - len(waiting)} of {count}: {longest(rounds[-1:])}", file=sys.stderr
            )
        # For the operators to read back their last changes.
        time.sleep(3)
        if keep:
            skipped = shutil.ignore_patterns("api", "*.vty")
            shutil.copytree(lab.directory, keep / seed, ignore=skipped)
            (keep / seed / "rounds.json").write_text(json.dumps(rounds))
        return rounds, sum(pe.acknowledged for pe in fabric.pes), sum(pe.lost for pe in fabric.pes)


def longest(rounds, operated=False):
    def seconds(wanted):
        stretches = (stretch for each in rounds for stretch in each["stretches"])
        chosen = (took for dfs, esi, _, took in stretches if (dfs, esi == OPERATED) == (wanted, operated))
        return round(max(chosen, default=0), 3)

    late = round(max((each["late"] for each in rounds), default=0), 3)
    faults = sum(len(each["faults"]) for each in rounds)
    return {
        "faults": faults,
        "two_dfs_seconds": seconds(2),
        "no_df_seconds": seconds(0),
        "machine_late_seconds": late,
    }


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--fabrics", type=int, default=8)
    parser.add_argument(
        "--seed", type=int, default=1, help="draws the faults, but cannot repeat their timing"
    )
    parser.add_argument("--keep", type=Path, help="a new directory for every log, journal and stretch")
    options = parser.parse_args()
    if options.faults < 1 or options.fabrics < 1:
        parser.error("--faults and --fabrics must be at least 1")
    if problem := obstacle():
        parser.error(problem)
    started, fabrics = time.monotonic(), range(min(options.fabrics, options.faults))
    kinds = [KINDS[number % len(KINDS)] for number in range(options.faults)]
    random.Random(options.seed).shuffle(kinds)
    with ProcessPoolExecutor(len(fabrics)) as processes:
        jobs = [
            processes.submit(run, kinds[each :: len(fabrics)], f"{options.seed}.{each}", options.keep)
            for each in fabrics
        ]
        runs, acknowledged, lost = zip(*(job.result() for job in jobs), strict=True)
    rounds = [each for rounds in runs for each in rounds]
    figures = {
        "minutes": round((time.monotonic() - started) / 60, 1),
        "struck": Counter(kind for each in rounds for kind in each["faults"]),
        "all": longest(rounds),
        **{kind: longest([each for each in rounds if each["faults"] == [kind]]) for kind in KINDS},
        "two_at_once": longest([each for each in rounds if len(each["faults"]) > 1]),
        "operated_segment": longest(rounds, operated=True),
        "not_recovered": sum(not each["recovered"] for each in rounds),
        "changes_acknowledged": sum(acknowledged),
        "changes_lost": sum(lost),
    }
    print(json.dumps(figures, indent=2))
    looped = figures["all"]["two_dfs_seconds"] > MOST_SECONDS_WITH_TWO
    return int(bool(looped or sum(lost) or figures["not_recovered"]))


if __name__ == "__main__":
    sys.exit(main())
