"""Short ways to run scenarios."""

from evpn_df._model.config.document import from_table, read_document
from evpn_df._model.tags import TagSet
from evpn_df._simulation.run import simulate
from evpn_df._simulation.scenario import Scenario
from support.process import ROOT

EXAMPLES = ROOT / "examples" / "scenarios"


def simulated(scenario):
    """A file, or the table that a file would hold."""
    read = from_table if isinstance(scenario, dict) else read_document
    return simulate(read(scenario, Scenario))


def impacts(simulation, time):
    """{segment: impact} of the events at this time."""
    (fault,) = (each for each in simulation.faults if each.time == time)
    return {impact.segment: impact for impact in fault.impacts}


def forwarding(timeline, time=float("inf")):
    """{tag: the PEs that forward it}."""
    moment = [each for each in timeline.moments if each.time <= time][-1]
    return {tag: each.pes for each in moment.forwarding for tag in TagSet.parse(each.tags)}
