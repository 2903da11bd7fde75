"""The names that routers give themselves, and what `status` says of each feed."""

import re
import socket
import time

import pytest

from support import wire
from support.process import FABRIC, eventually, free_port, run, run_json, serving
from support.routes import ESI, PE1, PE2

HOSTILE = "\x1b[2J$(reboot)\nx"


def hello(router_id, name):
    """With the capability of draft-walton-bgp-hostname-capability: a host name, and an empty domain."""
    return wire.open_message(
        router_id=router_id, more=[wire.capability(73, bytes([len(name)]) + name.encode() + b"\0")]
    )


def route(pe):
    return wire.announce(wire.es_nlri(originator=pe), next_hop=pe)


def bmp(own_name, peers_name):
    """PE1 reports PE2, with which it peers over another address."""
    session = wire.peer_up("10.9.9.2", wire.open_message(router_id=PE1), hello(PE2, peers_name))
    return (
        wire.initiation(own_name)
        + session
        + b"".join(wire.monitoring("10.9.9.2", route(pe)) for pe in (PE1, PE2))
    )


def replayed(tmp_path, data, *options):
    (path := tmp_path / "recording").write_bytes(data)
    return run_json("replay", path, *options).get("names"), run("replay", path, *options).stdout


def test_a_bmp_recording_names_its_router_and_that_routers_peers(tmp_path):
    names, text = replayed(tmp_path, bmp("leaf1", "leaf2"), "--pe", "leaf2")
    assert names == {PE1: "leaf1", PE2: "leaf2", "10.9.9.2": "leaf2"}
    assert f"PEs: leaf1 ({PE1}), leaf2 ({PE2})" in text


def test_a_capture_and_an_mrt_file_name_those_that_open_a_session(tmp_path):
    tcp = wire.Tcp((PE1, 40000))
    packets = tcp.handshake() + tcp.send(hello(PE1, "leaf1") + route(PE1))
    mrt = wire.bgp4mp(1, PE1, hello(PE1, "leaf1")) + wire.bgp4mp(2, PE1, route(PE1))
    assert [replayed(tmp_path, each)[0] for each in (wire.pcap(packets), mrt)] == [{PE1: "leaf1"}] * 2


def test_a_configured_name_wins_and_cannot_be_claimed(tmp_path):
    (config := tmp_path / "names.toml").write_text(f'pe = [{{ address = "{PE1}", name = "core" }}]')
    assert replayed(tmp_path, bmp("leaf1", "CORE"), "--config", config)[0] == {PE1: "core"}


@pytest.mark.parametrize("names", [("frr", "FRR"), ("localhost", PE1)])
def test_a_name_that_tells_nothing_apart_is_not_used(tmp_path, names):
    assert replayed(tmp_path, bmp(*names))[0] is None


def test_frr_routers_that_share_a_host_have_no_names():
    assert "names" not in run_json("replay", FABRIC / "rr2.bmp", "--final")


def test_a_hostile_name_stays_text(tmp_path):
    _, text = replayed(tmp_path, bmp("leaf1", HOSTILE))
    assert ("\x1b" in text, "$(reboot)\n" in text, "$(reboot)" in text) == (False, False, True)


def test_status_says_since_when_and_why_and_a_live_agent_takes_names(tmp_path):
    station, listener, closed = free_port(), free_port(), free_port()
    (config := tmp_path / "agent.toml").write_text(
        f"""
        bmp.listen = "127.0.0.1:{station}"
        [bgp]
        asn = 65000
        router_id = "192.0.2.50"
        listen = "127.0.0.1:{listener}"
        neighbor = [
            {{ address = "127.0.0.2", port = {closed} }},
            {{ address = "127.0.0.3", passive = true }},
            {{ address = "127.0.0.4", passive = true }},
        ]
        """
    )

    def feeds():
        return {each["name"]: each for each in run_json("status", "--agent", agent.address)["feeds"]}

    def bgp(address, data):
        session = socket.create_connection(("127.0.0.1", listener), source_address=(address, 0))
        session.sendall(data)
        return session

    with serving("--config", config, "--log-level", "error") as agent:
        assert (feeds()["bmp:*"]["state"], feeds()["bgp:127.0.0.3"]["problem"]) == (
            "down",
            "it has not connected yet",
        )
        with (
            socket.create_connection(("127.0.0.1", station)) as router,
            bgp("127.0.0.3", hello("192.0.2.101", "rr1") + wire.KEEPALIVE + wire.END_OF_RIB) as good,
            bgp("127.0.0.4", wire.open_message(asn=65001)),
        ):
            router.sendall(bmp("leaf1", "leaf2"))
            eventually(lambda: [len(each.pe_names) for each in agent.client.list_segments()], [2])
            eventually(lambda: feeds()["bgp:127.0.0.3"]["state"], "synced")
            assert [each.esi for each in agent.client.list_segments(pes="leaf2")] == [ESI]
            before = time.time()
            good.sendall(wire.notification())
            eventually(lambda: feeds()["bgp:127.0.0.3"]["state"], "lost")
        eventually(lambda: feeds()["bmp:127.0.0.1/leaf1"]["problem"], "the router closed the connection")
        found, text = feeds(), run("status", "--agent", agent.address).stdout
    assert found["bgp:127.0.0.2"]["since"] < before - 0.001 <= found["bgp:127.0.0.3"]["since"]
    assert f"bgp:127.0.0.2 is down: cannot connect to port {closed}: Connection refused" in text
    assert re.search(r"^bgp:127.0.0.3 \(rr1\) is lost: .*(?i:shut)", text, re.M)
    assert re.search(r"^bgp:127.0.0.4 is down: .*65001", text, re.M)
    assert "bmp:*" not in found
