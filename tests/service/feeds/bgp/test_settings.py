"""`[bgp]` as an operator may get it wrong, and TCP MD5."""

import asyncio
import socket

import pytest

from evpn_df._model.config.agent import load_config
from evpn_df._model.errors import InputError
from evpn_df._service.agent import check_start
from support.process import ROOT
from support.routes import PE1
from support.speaker import es_route, until

BGP = '[bgp]\nasn = 65000\nrouter_id = "192.0.2.50"\n'
NEIGHBOR = '[[bgp.neighbor]]\naddress = "192.0.2.101"\n'


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        (BGP, "bgp: there is no neighbor"),
        (f"[bgp]\nasn = 65000\n{NEIGHBOR}", "bgp: the key 'router_id' is missing"),
        (f'[bgp]\nasn = 1\nrouter_id = "::1"\n{NEIGHBOR}', "router_id ::1 must be an IPv4 address"),
        (f"[bgp]\nasn = 0\n{NEIGHBOR}", "bgp.asn: 0 is out of range"),
        (f"{BGP}hold_time = 2\n{NEIGHBOR}", "hold_time 2 is too short"),
        (f"{BGP}advertise = true\n{NEIGHBOR}", "bgp.advertise needs a [local] table"),
        (f'{BGP}listen = "router:179"\n{NEIGHBOR}', "must have an IP address"),
        (f"{BGP}{NEIGHBOR}{NEIGHBOR}", "192.0.2.101 is in 2 [[bgp.neighbor]] tables"),
        (f"{BGP}{NEIGHBOR}passive = true", "is passive, so listen must be set"),
        (f'{BGP}listen = "[::1]:179"\n{NEIGHBOR}passive = true', "to an IPv4 address"),
        (
            f'{BGP}{NEIGHBOR}local_address = "2001:db8::1"',
            "bgp.neighbor[1]: local_address 2001:db8::1 must be IPv4",
        ),
        (f'{BGP}[[bgp.neighbor]]\naddress = "0.0.0.0"', "is not that of one router"),
        (f'{BGP}[[bgp.neighbor]]\naddress = "fe80::1"', "is link-local"),
        (f'{BGP}[[bgp.neighbor]]\naddress = "::ffff:192.0.2.1"', "as 192.0.2.1"),
        (f'{BGP}[[bgp.neighbour]]\naddress = "192.0.2.1"', "the nearest known key is 'neighbor'"),
        (f'{BGP}{NEIGHBOR}password = "hunter2"', "the nearest known key is 'password_"),
        (f'{BGP}{NEIGHBOR}password_file = "absent"', "absent: No such file"),
        (f'{BGP}{NEIGHBOR}password_file = "long"', "bgp.neighbor[1]: the password is longer than 80"),
        (f'{BGP}{NEIGHBOR}password_env = "EVPN_DF_UNSET"', "'EVPN_DF_UNSET' is not set"),
    ],
)
def test_a_mistake_is_named_and_no_secret_is(tmp_path, toml, message):
    (tmp_path / "long").write_text("hunter2" * 12)
    (tmp_path / "agent.toml").write_text(toml)
    with pytest.raises(InputError) as caught:
        check_start(load_config(tmp_path / "agent.toml"))
    assert message in str(caught.value)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("name", ["bgp-observer.toml", "bgp-pe.toml"])
def test_the_examples_are_valid(name):
    config = load_config(ROOT / "examples" / name)
    check_start(config)
    assert (config.bgp.advertise, config.warnings()) == (name == "bgp-pe.toml", [])


async def test_a_port_in_use_is_named(start):
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(InputError, match="cannot listen for BGP"),
    ):
        await start(listen=f"127.0.0.1:{taken.getsockname()[1]}")


async def test_a_password_shuts_out_unsigned_connections_of_that_neighbor_alone(start, monkeypatch):
    monkeypatch.setenv("EVPN_DF_SECRET", "hunter2")
    neighbors = """neighbor = [
        { address = "127.0.0.2", passive = true },
        { address = "127.0.0.3", passive = true, password_env = "EVPN_DF_SECRET" },
    ]"""
    try:
        agent = await start(neighbors=neighbors)
    except InputError as error:
        assert "TCP MD5" in str(error)
        pytest.skip(str(error))
    unsigned = asyncio.create_task(agent.connect("127.0.0.3"))
    await agent.session(es_route(PE1))
    await until(agent.candidates, [PE1])
    assert unsigned.cancel()
