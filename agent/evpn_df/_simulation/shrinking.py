"""From a seed that breaks an invariant to the smallest scenario file that still does."""

import json
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

from evpn_df._model.config.document import from_table
from evpn_df._model.errors import InputError
from evpn_df._simulation.fabric.fabric import Fabric
from evpn_df._simulation.scenario import Scenario
from evpn_df._simulation.seeds import Table

_REQUIRED = frozenset({"name", "address", "esi", "tags", "at", "action", "pe", "seed", "duration"})


def ran(table: Table) -> Fabric:
    fabric = Fabric(from_table(table, Scenario))
    fabric.run()
    return fabric


def _broken(table: Table) -> set[int]:
    """The invariants that it breaks, by number."""
    try:
        return {number for number, check in enumerate(ran(table).checks()) if not check.met}
    except InputError:
        return set()


def shrink(table: Table) -> Table:
    broken = _broken(table)
    while broken and (smaller := next((each for each in _simpler(table) if _broken(each) & broken), None)):
        table = smaller
    return table


def _simpler(table: Table) -> Iterator[Table]:
    """The table without one of its parts, the largest parts first."""
    for kind in ("pe", "reflector", "segment"):
        for each in table[kind] if len(table[kind]) > 1 else ():
            yield _without(table, kind, each["name"])
    for size in (2, 1):
        for start in range(len(table["event"]) - size + 1):
            yield table | {"event": table["event"][:start] + table["event"][start + size :]}
    for number, part in enumerate(_parts(table)):
        for key in [key for key in part if key not in _REQUIRED]:
            copy = deepcopy(table)
            del _parts(copy)[number][key]
            yield copy


def _parts(table: Table) -> list[Table]:
    members = [member for segment in table["segment"] for member in segment["pe"]]
    return [table["bgp"], *table["reflector"], *table["pe"], *table["segment"], *members, *table["event"]]


def _without(table: Table, kind: str, name: str) -> Table:
    table = deepcopy(table)
    table[kind] = [each for each in table[kind] if each["name"] != name]
    table["event"] = [each for each in table["event"] if each.get(kind) != name]
    for segment in table["segment"]:
        segment["pe"] = [each for each in segment["pe"] if each["name"] != name]
    return table


def scenario_text(table: Table) -> str:
    """As TOML, with a line for each PE, segment and event."""
    lines: list[str] = []
    for key, value in table.items():
        if isinstance(value, list):
            lines += (f"{key} = [", *(f"    {_inline(each)}," for each in value), "]")
        else:
            lines.append(f"{key} = {_inline(value)}")
    return "\n".join(lines) + "\n"


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(each)}" for key, each in value.items()) + " }"
    return f"[{', '.join(map(_inline, value))}]" if isinstance(value, list) else json.dumps(value)
