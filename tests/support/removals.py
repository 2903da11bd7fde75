"""Each safety rule, taken out of the agent. `python tests/support/removals.py` finds the seeds that catch them."""

import sys
from unittest import mock

from msgspec.structs import replace

from evpn_df._engine import awaiting, link_reports, sightings, sources, withdrawals
from evpn_df._engine.engine import Engine
from evpn_df._engine.local import LocalPe
from evpn_df._journal.pulse import Pulse
from evpn_df._model.config.election import Timers
from evpn_df._simulation.fabric import node
from evpn_df._simulation.fabric.disk import Disk
from evpn_df._simulation.seeds import draw
from evpn_df._simulation.shrinking import ran


def _then(owner, name, change):
    """Alter what a function returns."""
    real = getattr(owner, name)
    return mock.patch.object(owner, name, lambda *arguments: change(real(*arguments)))


def _instead(owner, name, result=None):
    return mock.patch.object(owner, name, lambda *arguments: result)


def _always(owner, name, value):
    return mock.patch.object(owner, name, property(lambda self: value))


def _pulse_despite_a_gap(disk, boot, now):
    disk.pulse = Pulse(str(boot), now, 0)


REMOVALS = {
    "1: no new role in doubt": _then(awaiting, "outlook", lambda outlook: outlook._replace(doubt="")),
    "1: End-of-RIB is awaited": _then(node, "source_up", lambda up: replace(up, promised=False)),
    "1: input is read first": _instead(Engine, "_allow_for_stall"),
    "1: no start without a table": _always(Timers, "starts_without_feeds", True),
    "2: the Restart State bit": _then(node, "source_up", lambda up: replace(up, restarted=False)),
    "2: none of its routes": mock.patch.object(
        sources, "_is_doubted", lambda sync: sync.held or sync.restarted
    ),
    "3: a withdrawal beats a stale route": _instead(withdrawals, "_overrule"),
    "4: the same boot": mock.patch.object(
        Pulse, "age", lambda self, boot, uptime, position: uptime - self.uptime
    ),
    "4: a short stop": _then(Pulse, "age", lambda age: age and 0.0),
    "4: no gap": mock.patch.object(Disk, "beat", _pulse_despite_a_gap),
    "4: a table replaces link states": _instead(link_reports, "sweep", ()),
    "5: an unseen PE is no DF": _instead(sightings, "_missing_echo", ""),
    "5: the routes leave first": _always(LocalPe, "has_unsent_routes", False),
    "6: a role is a lease": _instead(Timers, "lease_within", float("inf")),
}


def fails(table):
    return not all(check.met for check in ran(table).checks())


if __name__ == "__main__":
    seeds = range(1, 1 + int(sys.argv[1]) if sys.argv[1:] else 1001)
    for rule, removal in REMOVALS.items():
        with removal:
            caught = [seed for seed in seeds if fails(draw(seed))]
        print(f"{rule:40} {len(caught):4} of {len(seeds)} seeds fail: {caught[:8]}", flush=True)
