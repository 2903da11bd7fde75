"""A PE whose routes FRR advertises. FRR elects by itself, and the agent arrives at the same result."""

from evpn_df._election.ballot import Ballot
from evpn_df._election.results import df_selector, withheld
from evpn_df._election.rules import Rules
from evpn_df._engine.local import LocalPe
from evpn_df._model import events as ev
from evpn_df._model.errors import InputError
from evpn_df._model.routes import EsRoute
from evpn_df._model.state import Cause, Result


def follow_preference(pe: LocalPe, own: EsRoute | None, causes: list[Cause]) -> None:
    """The other PEs elect on the preference that FRR sends, whatever the agent's configuration has."""
    election = own and own.attributes and own.attributes.df_election
    if election and election.has_preference and election.preference != pe.administrative.preference:
        pe.memory.preference = election.preference
        causes.append(Cause("policy", f"FRR advertises the preference {election.preference}"))


def frr_result(pe: LocalPe, rules: Rules, ballot: Ballot, result: Result) -> Result:
    """With FRR's way to break a tie, and no role beside a PE that signals another algorithm."""
    own = pe.identity.address
    for conclusion in rules.vendors.conclusions(ballot, result, lambda: None) if rules.vendors else ():
        if conclusion.pe == own:
            return conclusion.result if conclusion.ballot else withheld(result, df_selector(result, own))
    return result


def refuse(event: ev.Event) -> None:
    """FRR would go on advertising the old preference, and so no other PE would take over."""
    draining = isinstance(event, ev.Drain) and event.drained
    if draining or (isinstance(event, ev.SetPreference) and event != ev.SetPreference(event.esi, reset=True)):
        raise InputError(
            "FRR advertises for this PE, so the other PEs would not hear of it and the segment could be left "
            "without a DF: change `evpn mh es-df-pref` in FRR instead"
        )
