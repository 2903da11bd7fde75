import pytest

from evpn_df._model.config.agent import AgentConfig
from evpn_df._model.config.document import from_table
from evpn_df._model.errors import InputError
from evpn_df._model.names import Names, offered_name

FIRST, SECOND, THIRD = (f"00:11:22:33:44:55:66:77:{end}" for end in ("88:99", "01:f4", "02:f4"))
NAMES = Names({"192.0.2.1": "leaf1", "2001:db8::1": "Leaf6", "10.0.0.1": "leaf1"}, {FIRST: "server-a"})


@pytest.mark.parametrize(
    ("text", "esi"),
    [
        ("Server-A ", FIRST),
        ("0011.2233.4455.6677.8899", FIRST),
        ("99", FIRST),
        ("88:99", FIRST),
        ("6677.8899", FIRST),
        ("...:01:F4", SECOND),
        ("1f4", SECOND),
        ("2:f4", THIRD),
        ("77:1:f4", SECOND),
    ],
)
def test_a_segment_is_found_by_name_or_by_its_end(text, esi):
    assert NAMES.esi(text, [SECOND, THIRD]) == esi


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f4", f"fits {SECOND}, {THIRD}: give the whole ESI"),
        ("77", "no known ESI ends so"),
        ("9", "no known ESI ends so"),
        ("server-b", "the nearest is 'server-a'"),
        ("", "is not an ESI"),
    ],
)
def test_a_segment_that_cannot_be_told_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        NAMES.esi(text, [SECOND, THIRD])


def test_of_a_routers_addresses_the_one_that_is_a_pe_is_meant():
    assert NAMES.address("leaf6") == "2001:db8::1"
    assert NAMES.address("LEAF1", ["192.0.2.1"]) == "192.0.2.1"
    assert NAMES.address("192.0.2.7") == "192.0.2.7"
    with pytest.raises(InputError, match=r"fits 192\.0\.2\.1, 10\.0\.0\.1"):
        NAMES.address("leaf1")


@pytest.mark.parametrize(
    ("message", "named"),
    [
        ("192.0.2.1 left.", "leaf1 (192.0.2.1) left."),
        ("192.0.2.1: it is 192.0.2.1.", "leaf1 (192.0.2.1): it is leaf1."),
        (f"2001:db8::1, on {FIRST}", f"Leaf6 (2001:db8::1), on server-a ({FIRST})"),
        ("leaf1 (192.0.2.1) left", "leaf1 (192.0.2.1) left"),
        ("192.0.2.10, 192.0.2.1:7, bgp:192.0.2.1 and 192.0.2.1/32", None),
    ],
)
def test_names_go_into_a_message(message, named):
    assert NAMES.in_text(message) == (named or message)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["a", "A"], "two .* have the name 'A'"),
        (["192.0.2.9"], "would be read as an address"),
        (["a\nb"], "printable"),
        (["x" * 65], "up to 64"),
    ],
)
def test_a_configured_name_must_be_usable(names, message):
    pes = [{"address": f"192.0.2.{number}", "name": name} for number, name in enumerate(names, 1)]
    with pytest.raises(InputError, match=message):
        from_table({"pe": pes}, AgentConfig)


def test_an_offered_name_is_printable_and_short():
    assert offered_name("leaf1\x1b[2J\n") == "leaf1\\x1b[2J"
    assert offered_name("x" * 1000) == "x" * 64
    assert offered_name("192.0.2.1") == offered_name("localhost") == ""
