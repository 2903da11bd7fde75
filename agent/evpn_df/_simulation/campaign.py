"""Many seeds, each run with the invariants checked."""

import re
from pathlib import Path

from evpn_df._model.errors import InputError, quoted, reason
from evpn_df._simulation.result import Campaign, Failure
from evpn_df._simulation.seeds import draw
from evpn_df._simulation.shrinking import ran, scenario_text, shrink

_MOST_FAILURES = 10


def parse_seeds(text: str) -> range:
    match = re.fullmatch(r"\s*([0-9]{1,18})\s*(?:-\s*([0-9]{1,18})\s*)?", text)
    if not match or int(match[2] or match[1]) < int(match[1]):
        raise InputError(f"{quoted(text)} is no range of seeds: expected such as 7 or 1-1000")
    return range(int(match[1]), int(match[2] or match[1]) + 1)


def check_seeds(seeds: range, directory: Path) -> Campaign:
    """A seed that fails is shrunk, and saved in the directory. It stops at the tenth."""
    failures: list[Failure] = []
    checked = events = split = 0
    slowest = 0.0
    for seed in seeds:
        table = draw(seed)
        fabric = ran(table)
        checked, events = checked + 1, events + len(table["event"])
        if not all(each.met for each in fabric.checks()):
            failures.append(_failure(seed, directory))
        elif fabric.recovery > fabric.bound:
            split += 1
        else:
            slowest = max(slowest, fabric.recovery)
        if len(failures) == _MOST_FAILURES:
            break
    return Campaign(checked, events, round(slowest, 3), split, tuple(failures))


def _failure(seed: int, directory: Path) -> Failure:
    table, path = shrink(draw(seed)), directory / f"seed-{seed}.toml"
    try:
        path.write_text(scenario_text(table))
    except OSError as error:
        raise InputError(f"seed {seed} fails, and {path} cannot be written: {reason(error)}") from None
    return Failure(seed, str(path), tuple(each for each in ran(table).checks() if not each.met))
