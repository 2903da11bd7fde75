import asyncio
import json
import logging
import os
import subprocess
import sys

import grpc
import pytest
import trustme
from pygnmi.spec.v080 import gnmi_pb2

from evpn_df._election.summary import summarise
from evpn_df._feeds.tally import Tally
from evpn_df._model.config.agent import load_config
from evpn_df._model.errors import InputError
from evpn_df._model.events import Link
from evpn_df._replay.recording import read_recordings
from evpn_df._service.agent import check_start
from support import gnmi, wire
from support.feeds import OUTSIDE, needs_outside
from support.gnmi import SYNC, as_leaves, delete, srl_pes, update
from support.process import COMMAND, run_json
from support.wire import ESI

A, B, C = "192.0.2.1", "192.0.2.2", "192.0.2.3"
PASSWORD = "s3cret-Pa55"
DROP = grpc.StatusCode.UNAVAILABLE


def pe(address=A, esi=ESI, more="preference = 300"):
    return f"""
        local.address = "{address}"
        timers = {{wait = 0, boot = 0, hold = 0}}
        [[segment]]
        esi = "{esi}"
        tags = "100"
        algorithm = "highest-preference"
        {more}
    """


def dfs(agent):
    """The DFs that the segment has had, in order."""
    each = [change.after and summarise(change.after).elections[0].df for change in agent.changes]
    return [df for number, df in enumerate(each) if each[number - 1 : number] != [df]]


async def test_on_change_follows_updates_and_deletes(router, start):
    target = await router(srl_pes({A: 100, B: 200}))
    agent = await start(target.port)
    await agent.until(agent.df, B)
    assert [(each.name, each.state, each.routes) for each in agent.engine.sources()] == [
        (f"gnmi:127.0.0.1:{target.port}", "synced", 2)
    ]
    (request,) = target.requests
    assert (request.mode, request.encoding) == (gnmi_pb2.SubscriptionList.STREAM, gnmi_pb2.JSON_IETF)
    assert {each.mode for each in request.subscription} == {gnmi_pb2.ON_CHANGE}
    target.send(*gnmi.as_entries(srl_pes({C: 300})))
    await agent.until(agent.df, C)
    target.send(delete(gnmi.srl_es_path(C), gnmi.srl_es_path(B)))
    await agent.until(agent.df, A)


async def test_openconfig_with_ac_df(router, start):
    attributes = {n: (pe, wire.df_election(2, n, ac_df=True)) for n, pe in ((1, A), (2, B))}
    routes = [gnmi.oc_es(A, 1), gnmi.oc_es(B, 2)]
    for n, pe in ((1, A), (2, B)):
        routes += gnmi.oc_ad(f"{pe}:0", n), gnmi.oc_ad(f"{pe}:1", n, tag=100)
    target = await router(gnmi.openconfig(routes, attributes), as_leaves)
    agent = await start(target.port, model="openconfig")
    await agent.until(agent.df, B)
    (request,) = target.requests
    assert (request.encoding, {each.path.origin for each in request.subscription}) == (
        gnmi_pb2.PROTO,
        {"openconfig"},
    )
    target.send(delete(f"{gnmi.OC_ROUTES}/route-distinguisher[route-distinguisher={B}:1]"))
    await agent.until(agent.df, A)
    assert agent.segment().candidates == (A, B)


async def test_samples_bring_changes_and_age_routes_out_without_losing_the_feed(router, start):
    target = await router(srl_pes({A: 100, B: 200}))
    agent = await start(target.port, 'mode = "sample"\nsample_interval = 0.1')
    await agent.until(agent.df, B)
    assert {each.sample_interval for each in target.requests[0].subscription} == {100_000_000}
    target.state = srl_pes({A: 100, B: 200, C: 300})
    await agent.until(agent.df, C)
    target.state = srl_pes({A: 100})
    await agent.until(agent.df, A)
    target.state = {}
    await agent.until(agent.df, None)
    assert dfs(agent) == [B, C, A, None]
    assert not any(change.after and change.after.stale for change in agent.changes)


async def test_samples_that_stop_age_nothing_out(router, start):
    target = await router(srl_pes({A: 100, B: 200}))
    agent = await start(target.port, 'mode = "sample"\nsample_interval = 0.1\ntimeout = 1')
    await agent.until(agent.df, B)
    target.state, target.ending = {}, []
    await agent.until(agent.feed, "lost")
    assert dfs(agent) == [B]


async def test_a_lost_feed_is_stale_and_only_a_whole_dump_sweeps(router, start, caplog):
    target = await router(srl_pes({A: 100, B: 200}))
    agent = await start(target.port)
    await agent.until(agent.df, B)
    target.state, target.ending = srl_pes({A: 100}), [DROP]
    target.send(DROP)
    await agent.until(lambda: len(target.requests) >= 2)
    target.ending = [gnmi.raw_update(gnmi.SRL_RIB, json_ietf_val=b"<xml/>"), SYNC]
    await agent.until(lambda: "is not JSON" in caplog.text)
    assert (agent.feed(), agent.df(), agent.engine.state(ESI).stale) == ("lost", B, True)
    target.ending = [SYNC]
    await agent.until(agent.feed, "synced")
    assert (dfs(agent), agent.engine.state(ESI).stale) == ([B, A], False)


async def test_a_target_that_returns_empty_sweeps_only_after_the_restart_hold(router, start):
    target = await router(srl_pes({A: 100, B: 200}))
    agent = await start(target.port, before="timers.restart_hold = 0.5")
    await agent.until(agent.df, B)
    target.state = {}
    target.send(DROP)
    await agent.until(agent.df, None)
    assert "the restart hold of gnmi:" in agent.changes[-1].causes[0].message


async def test_a_server_that_speaks_no_gnmi_is_named_without_a_traceback(start, stack, caplog):
    async def subscribe(requests, context):
        yield b"\xff\xff\xff"

    methods = {"Subscribe": grpc.stream_stream_rpc_method_handler(subscribe)}
    server = grpc.aio.server(handlers=[grpc.method_handlers_generic_handler("gnmi.gNMI", methods)])
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    stack.push_async_callback(server.stop, None)
    agent = await start(port)
    await agent.until(lambda: "no SubscribeResponse" in caplog.text)
    assert (agent.feed(), "Traceback" in caplog.text) == (None, False)


async def test_a_half_open_connection_is_noticed_and_a_quiet_one_is_kept(router, start, stack, caplog):
    target, passing = await router(srl_pes({A: 100, B: 200})), asyncio.Event()

    async def copy(reader, writer):
        while data := await reader.read(1 << 16):
            if passing.is_set():
                writer.write(data)
        writer.close()

    async def relay(reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", target.port)
        await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer), return_exceptions=True)

    passing.set()
    server = await asyncio.start_server(relay, "127.0.0.1", 0)
    stack.callback(server.close)
    agent = await start(server.sockets[0].getsockname()[1], "timeout = 1.5")
    await agent.until(lambda: target.probes >= 2 and agent.feed() == "synced")
    passing.clear()
    await agent.until(agent.feed, "lost")
    assert "no longer answers" in caplog.text
    passing.set()
    await agent.until(agent.feed, "synced")
    assert dfs(agent) == [B]


async def test_a_pe_waits_for_the_dump_and_follows_its_link(router, start):
    target = await router(srl_pes({B: 200}, segments=[gnmi.srl_segment("down")]))
    target.ending = []
    agent = await start(target.port, before=pe())
    await agent.until(lambda: bool(target.requests))
    assert agent.engine.awaited == [f"gnmi:127.0.0.1:{target.port}"]
    target.send(SYNC)
    await agent.until(agent.feed, "synced")
    assert agent.engine.state(ESI).local.link is Link.DOWN
    assert A not in dfs(agent)
    target.send(update(gnmi.SRL_SEGMENT, {"oper-state": "up"}))
    await agent.until(agent.df, A)
    target.send(delete(gnmi.SRL_SEGMENT))
    await agent.until(agent.df, B)


async def test_the_links_of_another_router_are_not_taken(router, start):
    target = await router(srl_pes({B: 200}, segments=[gnmi.srl_segment("down")]))
    agent = await start(target.port, "link_state = false", pe())
    await agent.until(agent.df, A)


async def test_a_segment_added_by_a_reload_gets_its_link_state(router, start, configure):
    target = await router(srl_pes({B: 200}, segments=[gnmi.srl_segment("down")]))
    agent = await start(target.port, before=pe(esi="01" * 10))
    await agent.until(agent.feed, "synced")
    assert agent.agent.reload(load_config(configure(target.port, before=pe()))) == []
    await agent.until(lambda: agent.engine.state(ESI).local.link, Link.DOWN)


async def test_a_message_over_the_limit_is_refused_with_advice(router, start, caplog):
    target = await router(srl_pes({A: 100}))
    agent = await start(target.port, before="limits.message_bytes = 65536")
    await agent.until(agent.feed, "synced")
    target.send(update(gnmi.srl_es_path(A), {"remark": "x" * 70_000}))
    await agent.until(lambda: "limits.message_bytes" in caplog.text)
    assert dfs(agent) == [A]


@pytest.fixture
def tls(tmp_path):
    """The credentials of a router that wants a client certificate. The agent's files are beside its configuration."""
    authority = trustme.CA()
    own, client = authority.issue_cert("leaf1.example"), authority.issue_cert("agent.example")
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other-ca.pem")
    client.cert_chain_pems[0].write_to_path(tmp_path / "agent.pem")
    client.private_key_pem.write_to_path(tmp_path / "agent.key")
    pair = own.private_key_pem.bytes(), own.cert_chain_pems[0].bytes()
    return grpc.ssl_server_credentials([pair], authority.cert_pem.bytes(), require_client_auth=True)


TLS = 'tls_ca = "ca.pem"\ntls_server_name = "leaf1.example"\ntls_cert = "agent.pem"\ntls_key = "agent.key"\n'
LOGIN = 'username = "admin"\npassword_file = "password"\n'


async def test_a_wrong_password_is_never_logged_and_its_file_is_read_again(
    router, start, tls, tmp_path, caplog
):
    caplog.set_level(logging.INFO)
    target = await router(srl_pes({A: 100}), credentials=tls)
    target.password = "another"
    (tmp_path / "password").write_text(f"{PASSWORD}\r\n")
    agent = await start(target.port, TLS + LOGIN)
    await agent.until(lambda: "UNAUTHENTICATED" in caplog.text)
    assert target.logins[0] == ("admin", PASSWORD)
    (tmp_path / "password").write_text("another")
    await agent.until(agent.df, A)
    assert PASSWORD not in caplog.text


@pytest.mark.parametrize("keys", [TLS.replace("ca.pem", "other-ca.pem"), TLS.replace("leaf1", "leaf2")])
async def test_a_router_that_fails_verification_gets_no_password(router, start, tls, tmp_path, caplog, keys):
    target = await router(srl_pes({A: 100}), credentials=tls)
    (tmp_path / "password").write_text(PASSWORD)
    agent = await start(target.port, keys + LOGIN)
    await agent.until(lambda: "UNAVAILABLE" in caplog.text)
    assert (target.logins, agent.feed()) == ([], None)


async def test_the_command_over_tls_journals_the_routes_and_not_the_password(
    router, configure, tls, tmp_path
):
    target = await router(srl_pes({A: 100, B: 200}, segments=[gnmi.srl_segment(red=[B, A])]), credentials=tls)
    target.password = PASSWORD
    path = configure(target.port, TLS + 'username = "admin"\npassword_env = "SECRET"', 'state_dir = "state"')
    process = await asyncio.create_subprocess_exec(
        COMMAND, "serve", "--config", path, stderr=subprocess.PIPE, env=os.environ | {"SECRET": PASSWORD}
    )
    log = b""
    try:
        async with asyncio.timeout(60):
            while B.encode() not in log:
                line = await process.stderr.readline()
                assert line, log
                log += line
    finally:
        process.terminate()
        log += (await process.communicate())[1]
    assert process.returncode == 0
    (segment,) = run_json("replay", tmp_path / "state")["segments"]
    assert segment["elections"][0]["df"] == B
    records = repr(list(read_recordings([tmp_path / "state"], Tally()))).encode()
    assert PASSWORD.encode() not in log + records


@needs_outside
async def test_we_elect_as_a_real_sr_linux_did(router, start):
    rib, segment = (
        json.loads((OUTSIDE / f"srl-25.10.1-recovered-{n}.json").read_text()) for n in ("bgp-rib", "es")
    )
    target = await router(gnmi.srlinux(rib=rib, segments=[segment]))
    agent = await start(target.port, before="compatibility.ignore_capability_mismatch = true")
    await agent.until(lambda: agent.df(segment["esi"]), "10.0.123.1")
    assert agent.segment(segment["esi"]).algorithm == "highest-preference"
    assert agent.engine.sources()[0].routes == 6


TARGET = '[[gnmi]]\nmodel = "srlinux"\naddress = "127.0.0.1:57400"\n'
REMOTE = TARGET.replace("127.0.0.1", "192.0.2.1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (REMOTE, "gnmi.1.: 192.0.2.1:57400 is not a loopback address .* insecure = true"),
        (TARGET * 2, "is in 2 "),
        (pe() + TARGET + TARGET.replace("57400", "57401"), "link_state = false"),
        (TARGET + f'password = "{PASSWORD}"', "unknown key 'password'; the nearest known key is 'password_"),
        (TARGET + 'password_env = "A"', "needs a username"),
        (TARGET + 'username = "a"\npassword_env = "EVPN_DF_UNSET"', "gnmi.1.: .* is not set"),
        (TARGET + LOGIN, "one line of printable ASCII"),
        (TARGET + 'tls_ca = "password"', "holds no certificate"),
        (TARGET + 'tls_ca = "ca.pem"\ninsecure = true', "not both"),
        (TARGET + 'tls_server_name = "leaf1"', "need tls_ca"),
        (TARGET + 'tls_ca = "ca.pem"\ntls_cert = "agent.pem"', "together"),
    ],
)
def test_what_stops_a_start(tmp_path, text, message):
    (tmp_path / "password").write_text(f"{PASSWORD}\nsecond line")
    (tmp_path / "agent.toml").write_text(text)
    with pytest.raises(InputError, match=message) as refusal:
        check_start(load_config(tmp_path / "agent.toml"))
    assert PASSWORD not in str(refusal.value)


def test_plaintext_beyond_loopback_can_be_asked_for(tmp_path):
    (tmp_path / "agent.toml").write_text(REMOTE + "insecure = true")
    assert load_config(tmp_path / "agent.toml").gnmi[0].source == "gnmi:192.0.2.1:57400"


def test_without_the_extra_there_is_one_message(configure):
    script = "import sys; sys.modules['pygnmi'] = None; from evpn_df._cli.main import main; main()"
    command = [sys.executable, "-c", script, "serve", "--config", configure(57400)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "pip install '.[gnmi]'" in done.stderr
