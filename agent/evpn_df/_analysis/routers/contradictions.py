"""Where a router's output contradicts its own algorithm, the routes, or the other routers' settings."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import permutations

from evpn_df._analysis.routers.numbers import WORDS, Inference, Trial, expected_numbers
from evpn_df._analysis.routers.testimony import Testimony, Witness, label, listed
from evpn_df._election.agreement import request
from evpn_df._election.ballot import preferred
from evpn_df._feeds.show.statements import Carving, Condition
from evpn_df._model.address import Address
from evpn_df._model.df_election import PREFERENCE_ALGORITHMS, DfElection, algorithm_name
from evpn_df._model.esi import Esi
from evpn_df._model.profiles import PROFILES
from evpn_df._model.state import Candidate, Finding
from evpn_df._model.tags import TagSet, abridged

_ITSELF = Address("0.0.0.0")
"""In place of the address of a router that does not print it."""
_MOST_PAIRED = 16


def _finding(kind: str, witness: Witness, message: str, tags: str = "") -> Finding:
    return Finding(kind, witness.segment.esi, message, (witness.pe,) if witness.pe else (), tags)


def absences(esi: Esi, testimony: Testimony, pes: Collection[Address], evidence: str) -> Iterator[Finding]:
    """`pes` are the segment's candidates, and `evidence` says why they are."""
    for pe in pes:
        router = testimony.by_address.get(pe)
        segment = router and router.segments.get(esi)
        if router and segment and segment.condition is Condition.REMOTE:
            # EOS and Junos list a segment as remote in each instance that lacks it.
            said = "has the segment as remote only" if router.all_segments or not segment.service else ""
        else:
            said = "does not have the segment" if router and router.all_segments and not segment else ""
        if said and router:
            message = (
                f"by {router.file}, {label(router)} {said}, though {evidence}: check the ESI on its interface"
            )
            yield Finding("verdict-mismatch", esi, message, (pe,))


def unreadiness(
    witness: Witness, pes: Collection[Address], evidence: str, has_routes: bool
) -> Iterator[Finding]:
    segment = witness.segment
    if witness.lists_itself:
        message = f"{witness.router.file} lists {witness.pe} as a peer, so it is not from that PE"
        yield _finding("verdict-mismatch", witness, message)
    elif segment.condition in (Condition.DOWN, Condition.NOT_READY):
        state = f"{witness.label} takes no part in the election ({segment.wording})"
        if witness.pe in pes:
            message = f"{state}, though {evidence}. Any tag that the others leave to it has no DF"
            yield _finding("verdict-mismatch", witness, message)
        elif segment.condition is Condition.NOT_READY:
            yield _finding("not-ready", witness, f"{state}: complete its EVPN configuration for this port")
        elif not has_routes:
            yield _finding("not-ready", witness, f"{state}: bring its link to the segment up")


def against_preferences(witness: Witness, known: Mapping[Address, DfElection]) -> Iterator[Finding]:
    """`known` holds what other output shows of the PEs' signals. Any PE of the best preference may win a tie."""
    segment, own = witness.segment, witness.pe or _ITSELF
    if not witness.is_up or segment.algorithm not in PREFERENCE_ALGORITHMS or witness.lists_itself:
        return
    signals = {**known, **segment.signals, **({own: segment.own_signal} if segment.own_signal else {})}
    results = {(each.df, each.is_df, each.pes): each for each in segment.carvings}
    for carving in results.values():
        pes = set(carving.pes) or segment.pes | ({own} if not carving.df else set())
        candidates = tuple(Candidate(pe, signals[pe]) for pe in pes if pe in signals)
        winner = carving.df or own
        if winner not in signals or any(request(each).algorithm != segment.algorithm for each in candidates):
            continue
        best = preferred(segment.algorithm, candidates or (Candidate(winner, signals[winner]),))
        top, held = request(best).preference, signals[winner].preference
        leaders = [each.address for each in candidates if request(each).preference == top]
        rule = f"its algorithm is {algorithm_name(segment.algorithm)}"
        if carving.is_df is not False and top != held:
            who = "itself" if winner == own else winner
            message = (
                f"{witness.label} makes {who} DF with preference {held}, but {rule} and {best.address} has {top}: "
                "check for a setting that reverses the order, or for a stuck election"
            )
            yield _finding("verdict-mismatch", witness, message, str(carving.vlans))
        elif carving.is_df is False and segment.all_pes and len(candidates) == len(pes) and leaders == [own]:
            message = f"{witness.label} says that it is not DF, but {rule} and its {held} is the best"
            yield _finding("verdict-mismatch", witness, message)


def _described(carving: Carving) -> str:
    if carving.vlans or carving.evis:
        return f"{'VLAN' if carving.vlans else 'EVI'} {abridged(str(carving.vlans or carving.evis))}"
    return carving.name


def is_refuted(trial: Trial, inference: Inference) -> bool:
    """Whether no number that this router may elect on gives the result."""
    router, carving = trial.witness.router, trial.carving
    # Which of an instance's VLANs are on the segment, and so which is the lowest, Junos does not print.
    uncertain = carving.bundled and carving.vlans.count > 1
    misses = all(trial.fits.get(kind) is False for kind in expected_numbers(router, carving))
    return misses and not uncertain and not inference.fitting and PROFILES[router.vendor].number_known


def against_modulo(esi: Esi, inference: Inference) -> Iterator[Finding]:
    wrong = [each for each in inference.trials.get(esi, ()) if is_refuted(each, inference)]
    if not wrong:
        return
    witness, carving, fits = wrong[0]
    said = (
        f"names {carving.df} as DF"
        if carving.df
        else f"says that it is {'DF' if carving.is_df else 'not DF'}"
    )
    message = (
        f"{witness.label} {said} for {_described(carving)}, which modulo among {listed(witness.candidates)} gives "
        f"on no number that is known ({', '.join(WORDS[kind] for kind, fit in fits.items() if not fit)})"
    )
    tags = TagSet.from_ranges(span for each in wrong for span in each.carving.vlans.ranges)
    yield _finding("verdict-mismatch", witness, message, str(tags))


def against_itself(inference: Inference) -> Iterator[Finding]:
    """Modulo takes no ESI, so one service has one DF on all the segments of the same PEs, whatever its number."""
    first: dict[object, Trial] = {}
    for trial in (each for trials in inference.trials.values() for each in trials):
        witness, carving, _ = trial
        if carving.df and not (carving.bundled or "bundle" in carving.name):
            other = first.setdefault((carving.name, frozenset(carving.pes or witness.candidates)), trial)
            if (
                other.carving.df != carving.df
                and not is_refuted(trial, inference)
                and not is_refuted(other, inference)
            ):
                message = (
                    f"{witness.label} names {carving.df} as DF for {_described(carving)}, but {other.carving.df} on "
                    f"{other.witness.segment.esi}: among the same PEs, modulo gives one answer"
                )
                yield _finding("verdict-mismatch", witness, message, str(carving.vlans))


def differing_settings(esi: Esi, witnesses: Sequence[Witness]) -> Iterator[Finding]:
    pes = tuple(each.pe for each in witnesses if each.pe)
    modes = defaultdict(list)
    for each in witnesses:
        modes[each.segment.single_active].append(each.label)
    if modes[True] and modes[False]:
        message = (
            f"single-active is configured on {', '.join(modes[True])} and all-active on {', '.join(modes[False])}: "
            "configure one mode on every PE"
        )
        yield Finding("redundancy-mismatch", esi, message, pes)
    for sender, receiver in permutations(witnesses[:_MOST_PAIRED], 2):
        imports = {each.name: each.imports for each in receiver.segment.carvings if each.imports}
        lost = [
            each
            for each in sender.segment.carvings
            if each.exports and each.exports.isdisjoint(imports.get(each.name, each.exports))
        ]
        if lost:
            message = (
                f"{sender.label} exports {lost[0].name} with {', '.join(sorted(lost[0].exports))}, but "
                f"{receiver.label} imports {', '.join(sorted(imports[lost[0].name]))}, so it lacks those A-D and "
                "MAC routes: configure one route target for the service"
            )
            tags = TagSet.from_ranges(span for each in lost for span in each.vlans.ranges)
            yield Finding(
                "route-target-mismatch",
                esi,
                message,
                tuple(filter(None, (sender.pe, receiver.pe))),
                str(tags),
            )


def strangers(esi: Esi, witnesses: Sequence[Witness]) -> Iterator[Finding]:
    """What views cannot tell, for want of a router's address: that it misses another which has the segment up."""
    up = [each for each in witnesses if each.is_up]
    for each in up:
        unplaced = [other.label for other in up if other is not each and not (each.pe and other.pe)]
        if each.is_alone and unplaced:
            message = (
                f"{each.label} counts no peer, though {', '.join(unplaced)} has the segment up too. To mend it, "
                "check that its BGP table has the peer's ES and A-D routes"
            )
            yield _finding("route-not-received", each, message)
        elif not each.pe and each.segment.uncounted:
            lacks = (f"it has no {lack} route of {pe}" for pe, lack in each.segment.uncounted.items())
            message = (
                f"{each.label} does not count every peer that it knows: {'; '.join(lacks)}. To mend it, check that "
                "those routes are sent, with one next hop"
            )
            yield _finding("route-not-received", each, message)
