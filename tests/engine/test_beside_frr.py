"""With `local.advertiser = "frr"` the local PE's result is FRR's own."""

import pytest

from evpn_df._election.summary import summarise
from evpn_df._engine.engine import Engine
from evpn_df._model.config.agent import load_config
from evpn_df._model.events import Batch, Drain, Reconfigure
from support.routes import ESI, es

OWN, OTHER = "10.0.0.2", "10.0.1.1"
HIGHEST = "highest-preference"


@pytest.fixture
def configured(tmp_path):
    def load(more="", advertiser="frr"):
        (tmp_path / "agent.toml").write_text(
            f'local = {{ address = "{OWN}", advertiser = "{advertiser}" }}\n{more}\n'
            f'[[segment]]\nesi = "{ESI}"\ntags = "1-4"\nalgorithm = "{HIGHEST}"\npreference = 200\n'
        )
        return load_config(tmp_path / "agent.toml").election()

    return load


def df_tags(engine, *events):
    assert not engine.apply(Batch(engine.now, "test", events)).refusals
    return summarise(engine.state(ESI)).local.df_tags


def test_the_role_is_taken_with_no_wait_and_follows_the_preference_that_frr_sends(configured):
    engine = Engine(configured(), 0.0)
    assert df_tags(engine, es(OTHER, HIGHEST, 100)) == "1-4"
    assert df_tags(engine, es(OWN, HIGHEST, 50)) == ""
    assert df_tags(engine, es(OWN, HIGHEST, 150)) == "1-4"


@pytest.mark.parametrize(("profile", "tags"), [("rfc", ""), ("frr", ""), ("frr-10.6", "1-4")])
def test_a_tie_goes_as_in_that_release_of_frr(configured, profile, tags):
    """tests/live shows FRR 8.4 at these addresses standing back, where RFC 9785 makes it the DF."""
    engine = Engine(configured(f'pe = [{{ address = "{OWN}", profile = "{profile}" }}]'), 0.0)
    assert df_tags(engine, es(OTHER, HIGHEST, 200)) == tags


def test_it_is_no_df_beside_another_algorithm_and_takes_no_notice_of_capabilities(configured):
    engine = Engine(configured(), 0.0)
    assert df_tags(engine, es(OTHER, "modulo")) == ""
    assert df_tags(engine, es(OTHER, HIGHEST, 100, ac_df=True)) == "1-4"


def test_a_drain_from_before_has_no_effect(configured):
    engine = Engine(configured("timers.wait = 0", advertiser="api"), 0.0)
    assert df_tags(engine, es(OTHER, HIGHEST, 100), Drain(None, True)) == ""
    assert df_tags(engine, Reconfigure(configured())) == "1-4"
