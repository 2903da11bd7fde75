"""Every algorithm on the present segments: how evenly it shares them, and what moves when one PE fails."""

from collections.abc import Collection, Sequence
from functools import cache

from msgspec import Struct

from evpn_df._analysis.situation import Situation
from evpn_df._analysis.what_if import Supposition, Trial, forwarding
from evpn_df._election import core
from evpn_df._election.results import load
from evpn_df._model.address import Address, address_order
from evpn_df._model.df_election import Algorithm, algorithm_name
from evpn_df._model.errors import InputError
from evpn_df._model.esi import Esi
from evpn_df._model.state import Result

_COMPARED = (None, Algorithm.MODULO, Algorithm.HRW, Algorithm.HIGHEST_PREFERENCE, Algorithm.LOWEST_PREFERENCE)


class PeScore(Struct):
    """A PE's load, and what its failure alone does. Counts are of (segment, tag) pairs."""

    pe: Address
    load: int = 0
    even_load: float = 0.0
    moved: int = 0
    moved_needlessly: int = 0
    """Those that leave a PE that has not failed."""
    no_df: int = 0


class Score(Struct, frozen=True):
    algorithm: str
    """Or "present", for the segments as they are."""
    imbalance: float
    """The most that any PE has, as a multiple of its even share."""
    no_df: int
    dual_df: int
    pes: list[PeScore]
    notes: list[str]


class Comparison(Struct, frozen=True):
    segment_count: int
    tag_count: int
    algorithms: list[Score]


def compare(situation: Situation, esis: Collection[Esi] = ()) -> Comparison:
    states = [each for each in situation.states(esis) if each.candidates and each.predicted]
    states = [each for each in states if each.esi not in situation.gaps]
    if not states:
        raise InputError("there are no segments with a predicted election to compare the algorithms on")
    trials = [Trial(situation.rules, Supposition(algorithm=algorithm)) for algorithm in _COMPARED]
    tallies = [_Tally() for _ in trials]
    for state in states:
        circuits = situation.circuits(state)
        for trial, tally in zip(trials, tallies, strict=True):
            whole = trial.run(state, circuits)
            failures = [forwarding(state, trial.run(state, circuits, pe)) for pe in state.result.pes]
            tally.add(forwarding(state, whole), whole.prediction.several, failures)
    names = ("present" if each is None else algorithm_name(each) for each in _COMPARED)
    scores = [
        tally.score(name, trial.notes()) for name, tally, trial in zip(names, tallies, trials, strict=True)
    ]
    return Comparison(len(states), sum(len(each.result.df) for each in states), scores)


@cache
def _places_before(failed: int) -> bytes:
    """For each place among the PEs that stay, the place that it had with the failed PE there."""
    return bytes(place + (failed <= place < core.MAX_PES) for place in range(256))


class _Tally:
    def __init__(self) -> None:
        self._pes: dict[Address, PeScore] = {}
        self._no_df = self._dual_df = 0

    def add(self, whole: Result, several: bytes, failures: Sequence[Result]) -> None:
        unserved = whole.df.count(core.NO_PE)
        self._no_df += unserved
        self._dual_df += several.count(1)
        for index, ((pe, held), after) in enumerate(zip(load(whole).items(), failures, strict=True)):
            score = self._pes.setdefault(pe, PeScore(pe))
            changed = core.differing(whole.df, after.df.translate(_places_before(index)))
            left = core.pick(whole.df, changed)
            score.load += held
            score.even_load += len(whole.df) / len(whole.pes)
            score.moved += len(left)
            score.moved_needlessly += len(left) - held - left.count(core.NO_PE)
            score.no_df += core.pick(after.df, changed).count(core.NO_PE)

    def score(self, name: str, notes: list[str]) -> Score:
        pes = [self._pes[pe] for pe in sorted(self._pes, key=address_order)]
        imbalance = max(each.load / each.even_load for each in pes)
        for each in pes:
            each.even_load = round(each.even_load, 1)
        return Score(name, round(imbalance, 3), self._no_df, self._dual_df, pes, notes)
