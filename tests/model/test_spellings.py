"""What routers print is understood, and what could mean two things is refused with its cause."""

import tomllib

import pytest

from evpn_df._model.address import parse_address
from evpn_df._model.config.agent import AgentConfig, load_config
from evpn_df._model.config.document import from_table
from evpn_df._model.df_election import Algorithm, parse_algorithm
from evpn_df._model.errors import InputError
from evpn_df._model.esi import parse_esi
from evpn_df._model.tags import parse_tags
from evpn_df._model.text import parse_time
from evpn_df._model.vpn import parse_route_target


def config(text):
    return from_table(tomllib.loads(text), AgentConfig)


@pytest.mark.parametrize(
    ("text", "tags"),
    [
        ("vlan 10,20-21", "10,20-21"),
        ("VLAN 10, 20 - 21", "10,20-21"),
        ("10 to 12", "10-12"),
        ("[ 10 20-21 ]", "10,20-21"),
        ("vlan-id-list [ 10 20-21 ];", "10,20-21"),
        ("switchport trunk allowed vlan add 10,12", "10,12"),
        ("port trunk allow-pass vlan 2 to 4 10 20 to 21", "2-4,10,20-21"),
        ("vlan10,vlan20", "10,20"),
        ("10\u201312", "10-12"),
        ("010,020", "10,20"),
        ("1,100", "1,100"),
        ("1-4,100", "1-4,100"),
    ],
)
def test_tag_lists_as_routers_print_them(text, tags):
    assert str(parse_tags(text)) == tags


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1-4,094", "write 4094"),
        ("1-4, 094", "write 4094"),
        ("1-4 094", "write 4094"),
        ("1-4.094", "write 4094"),
        ("1,000-2,000", "write 1000"),
        ("1,100-1,200", "thousands separator"),
        ("12 to 10", "write 10-12"),
        ("switchport trunk allowed vlan except 10", "'except' is not a tag"),
        ("switchport trunk allowed vlan remove 10", "'remove' is not a tag"),
        ("10 to", "not a tag"),
        ("1-2-3", "not a tag"),
        ("vlan", "empty"),
    ],
)
def test_a_tag_list_in_doubt(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_tags(text)


@pytest.mark.parametrize(
    ("text", "seconds"), [("500ms", 0.5), ("3s", 3), ("1.5 min", 90), ("1m30s", 90), ("10 MS", 0.01)]
)
def test_durations(text, seconds):
    assert config(f'[timers]\nwait = "{text}"').timers.wait == seconds


def test_as_numbers_with_a_dot_and_whole_seconds():
    bgp = config(
        '[bgp]\nrouter_id = "192.0.2.9"\nasn = "1.10"\nhold_time = "3min"\n[[bgp.neighbor]]\naddress = "192.0.2.1"'
    ).bgp
    assert (bgp.asn, bgp.hold_time) == (65546, 180)  # RFC 5396 §2
    assert parse_route_target("1.10:7") == parse_route_target("65546L:7") == parse_route_target("65546:7")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[bgp]\nasn = 1.10", 'in quotes, as in "1.10"'),
        ('[bgp]\nasn = "1.65536"', "two parts of up to 65535"),
        ('[bgp]\nasn = 1\nhold_time = "3500ms"', "whole seconds"),
        ('[timers]\nwait = "500"', "a number and a unit"),
        ('[timers]\nwait = "-1s"', "out of range"),
        ("[timers]\nwait = 500ms", "duration that has a unit in quotes"),
        ("[timers]\nwait = 0,5", "fraction with a point"),
        ("[limits]\nsegments = 10,000", "without a thousands separator"),
    ],
)
def test_a_number_in_doubt(text, cause, tmp_path):
    (path := tmp_path / "agent.toml").write_text(text + "\n")
    with pytest.raises(InputError, match=cause):
        load_config(path)


def test_identifiers_pasted_from_a_router():
    assert parse_address("192.0.2.1/32") == "192.0.2.1"
    assert parse_esi("ESI: 0011.2233.4455.6677.8899") == "00:11:22:33:44:55:66:77:88:99"
    assert parse_algorithm("modulus") is Algorithm.MODULO
    with pytest.raises(InputError, match="not an IP address"):
        parse_address("192.0.2.1/24")
    with pytest.raises(InputError, match="a date or Unix seconds"):
        parse_time("20260131")
    with pytest.raises(InputError, match=r"milliseconds: write seconds, 1767225600\.250"):
        parse_time("1767225600250")
