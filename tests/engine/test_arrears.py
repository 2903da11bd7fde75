"""An engine that puts elections off ends where one that does not would."""

import pytest

from evpn_df._engine.engine import Engine
from evpn_df._engine.table import RouteTable
from evpn_df._model import events as ev
from support.messages import numbered_esi
from support.routes import PE1, PE2, Bench, ad, config, es, gone

ESIS = [numbered_esi(number) for number in range(1, 6)]


def configuration(esis=ESIS, address=PE1, vni_base=100, keys="ac_df = true"):
    return config(
        f'local.address = "{address}"\ntags = "1-4"\ntimers.wait = 0\n'
        f'[[service]]\ntags = "1-4"\nvni_base = {vni_base}\n'
        + "".join(f'[[segment]]\nesi = "{esi}"\nport = "p"\n{keys}\n' for esi in esis)
    )


def started():
    routes = [
        (es(PE2, ac_df=True, esi=esi), ad(PE2, esi=esi), ad(PE2, 0, label=103, esi=esi)) for esi in ESIS
    ]
    return Bench(configuration()).send(*(route for each in routes for route in each)).engine


def apply(engine, *events, paced=True):
    """With the least work that a batch can do: one segment."""
    outcome = engine.apply(ev.Batch(0.0, "feed", events), (lambda: True) if paced else None)
    assert outcome.refusals == []
    return [change.esi for change in outcome.changes]


def catch_up(engine):
    return [esi for _ in ESIS if engine.arrears for esi in apply(engine)]


@pytest.mark.parametrize(
    "event",
    [
        ev.PeerDown(""),
        ev.PortLink("p", ev.Link.DOWN),
        ev.Drain(None, True),
        ev.Reconfigure(configuration(vni_base=102)),
        ev.Reconfigure(configuration(address="192.0.2.9")),
        ev.Reconfigure(configuration(keys='algorithm = "hrw"')),
        ev.Reconfigure(configuration(ESIS[:2])),
    ],
    ids=["peer", "port", "drain", "services", "address", "keys", "fewer"],
)
@pytest.mark.parametrize(
    "meanwhile", [(), (gone(ad(PE2, 0, esi=ESIS[4])),), (ev.PortLink("p", ev.Link.STANDBY),)]
)
def test_the_states_are_the_same_in_the_end(event, meanwhile):
    paced, whole = started(), started()
    for events in ((event,), meanwhile):
        apply(paced, *events)
        apply(whole, *events, paced=False)
        assert paced.arrears
    restored = Engine.restore(paced.checkpoint())
    catch_up(paced)
    assert not paced.arrears
    assert paced.states() == whole.states() == restored.states() != started().states()


def test_a_failover_goes_before_the_rest_of_a_reload():
    engine = started()
    apply(engine, ev.Reconfigure(configuration(vni_base=102)))
    assert apply(engine, *(gone(es(PE2, esi=esi)) for esi in ESIS[3:])) == [ESIS[3]]
    assert catch_up(engine) == [ESIS[4], ESIS[1], ESIS[2]]


def test_a_pe_that_is_cut_off_gives_up_every_role_at_once():
    assert apply(started(), ev.CoreState(False)) == ESIS


def test_a_health_check_does_not_hurry_a_reload(monkeypatch):
    engine = started()
    apply(engine, ev.Reconfigure(configuration(vni_base=102)))
    monkeypatch.delattr(RouteTable, "resolve_again")
    assert (engine.holding_back(), engine.has_stale_links) == ({}, False)
