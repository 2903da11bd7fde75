"""TLS, rights, Unix sockets, and what needs an explicit flag."""

import socket
import stat
from contextlib import AsyncExitStack

import grpc
import pytest
import trustme

from evpn_df._model.access import read_secret, remote_address
from evpn_df._model.config.agent import load_config
from evpn_df._model.errors import InputError
from evpn_df._service.agent import check_start, running
from evpn_df.v1 import control_pb2, feed_pb2, state_pb2
from support.process import free_port, run, serving

TLS = 'tls_cert = "agent.pem"\ntls_key = "agent.key"\n'
MUTUAL = TLS + 'tls_client_ca = "ca.pem"\n'
WATCHING, CHANGING = {"StateService"}, {"FeedService", "ControlService"}


class Site:
    """A directory with an authority, the agent's certificate and its configuration."""

    def __init__(self, directory):
        self.directory = directory
        self.renew()

    def renew(self):
        self.authority = trustme.CA()
        self.authority.cert_pem.write_to_path(self.directory / "ca.pem")
        self.issue("127.0.0.1", "agent")

    def issue(self, name, stem):
        issued = self.authority.issue_cert(name)
        issued.cert_chain_pems[0].write_to_path(self.directory / f"{stem}.pem")
        issued.private_key_pem.write_to_path(self.directory / f"{stem}.key")

    def credentials(self, name=None, signer=None):
        issued = name and (signer or self.authority).issue_cert(name)
        pair = (issued.private_key_pem.bytes(), issued.cert_chain_pems[0].bytes()) if issued else ()
        return grpc.ssl_channel_credentials(self.authority.cert_pem.bytes(), *pair)

    def config(self, toml):
        (self.directory / "agent.toml").write_text(toml)
        return load_config(self.directory / "agent.toml")


@pytest.fixture
def site(tmp_path_factory):
    # A short path, for the sake of sockets.
    return Site(tmp_path_factory.mktemp("s"))


@pytest.fixture
async def start(site):
    async with AsyncExitStack() as stack:
        yield lambda keys, listen="127.0.0.1:0": stack.enter_async_context(
            running(site.config(f'[grpc]\nlisten = "{listen}"\n{keys}'))
        )


async def open_services(address, credentials=None):
    """The services whose RPCs let the caller in. Each RPC that the API defines is tried."""
    options = [("grpc.use_local_subchannel_pool", 1)]
    admitted, refused = set(), set()
    async with (
        grpc.aio.secure_channel(address, credentials, options)
        if credentials
        else grpc.aio.insecure_channel(address, options)
    ) as channel:
        for module in (state_pb2, feed_pb2, control_pb2):
            (service,) = module.DESCRIPTOR.services_by_name.values()
            for method in service.methods:
                call = channel.unary_stream(f"/{service.full_name}/{method.name}")(b"", timeout=30)
                try:
                    await call.read()
                    code = None
                except grpc.aio.AioRpcError as error:
                    code = error.code()
                call.cancel()
                shut = code in (grpc.StatusCode.PERMISSION_DENIED, grpc.StatusCode.UNAVAILABLE)
                (refused if shut else admitted).add(service.name)
    assert not admitted & refused
    return admitted


async def test_tls_refuses_plaintext(site, start):
    agent = await start(TLS)
    assert await open_services(agent.grpc, site.credentials()) == WATCHING | CHANGING
    assert await open_services(agent.grpc) == set()


async def test_with_mutual_tls_a_certificate_may_watch_and_nobody_may_change(site, start):
    agent = await start(MUTUAL)
    assert await open_services(agent.grpc, site.credentials("anyone.example")) == WATCHING
    assert await open_services(agent.grpc, site.credentials()) == set()
    assert await open_services(agent.grpc, site.credentials("anyone.example", trustme.CA())) == set()


async def test_watching_and_changing_are_granted_apart(site, start):
    agent = await start(MUTUAL + 'watch = ["noc.example"]\nchange = ["nos.example"]')
    for name, services in (("noc.example", WATCHING), ("nos.example", CHANGING), ("other.example", set())):
        assert await open_services(agent.grpc, site.credentials(name)) == services


async def test_a_reload_renews_certificates_and_rights_but_cannot_turn_tls_off(site, start):
    agent = await start(MUTUAL)
    old = site.credentials("nos.example")
    site.renew()
    assert (
        agent.reload(site.config(f'[grpc]\nlisten = "127.0.0.1:0"\n{MUTUAL}change = ["nos.example"]')) == []
    )
    assert await open_services(agent.grpc, site.credentials("nos.example")) == WATCHING | CHANGING
    assert await open_services(agent.grpc, old) == set()
    assert "grpc.tls_client_ca" in agent.reload(site.config('grpc.listen = "127.0.0.1:0"'))
    assert await open_services(agent.grpc, site.credentials("other.example")) == WATCHING


async def test_the_socket_has_every_right_while_the_port_only_watches(site, start):
    agent = await start('change = []\nsocket = "control"')
    assert await open_services(agent.grpc) == WATCHING
    assert await open_services(f"unix:{site.directory}/control") == WATCHING | CHANGING
    assert stat.S_IMODE((site.directory / "control").stat().st_mode) == 0o660


async def test_a_dead_agents_socket_is_taken_over_and_a_living_ones_is_not(site, start):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(site.directory / "api"))
    agent = await start("", "unix:api")
    for name, problem in (("api", "in use"), ("ca.pem", "in the way"), ("none/api", "No such file")):
        with pytest.raises(InputError, match=problem):
            await start("", f"unix:{name}")
    assert await open_services(agent.grpc) == WATCHING | CHANGING


def test_the_commands_use_mutual_tls(site):
    address, here = f"127.0.0.1:{free_port()}", site.directory
    site.config(f'[grpc]\n{MUTUAL}socket = "control"')
    site.issue("noc.example", "noc")
    tls = (
        "--agent",
        address,
        "--tls-ca",
        here / "ca.pem",
        "--tls-cert",
        here / "noc.pem",
        "--tls-key",
        here / "noc.key",
    )
    with serving("--config", here / "agent.toml", "--grpc", address, address=f"unix:{here}/control"):
        assert run("status", *tls).returncode == 0
        refused = run("drain", "--all", *tls)
    assert (refused.returncode, "'noc.example' has no right to change" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("toml", "problem", "remedy"),
    [
        ('[grpc]\nlisten = "192.0.2.1:8584"\n', "API in plaintext", "insecure = true"),
        (f'[grpc]\nlisten = "[::]:8584"\n{TLS}', "without authentication", 'tls_client_ca = "ca.pem"'),
        ('[metrics]\nlisten = "0.0.0.0:9584"\n', "metrics in plaintext", "insecure = true"),
        ('[bmp]\nlisten = "agent.example:11019"\n', "open to anyone", 'allow = ["192.0.2.0/24"]'),
    ],
)
def test_open_access_beyond_loopback_must_be_asked_for(site, toml, problem, remedy):
    with pytest.raises(InputError, match=problem):
        check_start(site.config(toml))
    check_start(site.config(toml + remedy))


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ('tls_cert = "agent.pem"', "go together"),
        ('tls_client_ca = "ca.pem"', "needs tls_cert"),
        ('change = ["nos.example"]', "only by a certificate"),
        ('tls_cert = "ca.pem"\ntls_key = "agent.key"', "agent.key is not the key of .*ca.pem"),
        ('tls_cert = "agent.key"\ntls_key = "agent.pem"', "agent.key holds no certificate"),
        (TLS + 'tls_client_ca = "missing.pem"', "missing.pem: No such file"),
        (f'listen = "unix:/{"x" * 200}"', "cannot name a socket"),
    ],
)
def test_unusable_settings_are_named_and_no_key_is_shown(site, keys, problem):
    with pytest.raises(InputError, match=problem) as raised:
        check_start(site.config(f"[grpc]\n{keys}"))
    assert "PRIVATE" not in str(raised.value)


def test_a_secret_comes_from_a_file_or_the_environment(tmp_path, monkeypatch):
    (tmp_path / "secret").write_bytes(b" two words\r\n")
    monkeypatch.setenv("GIVEN", "word")
    assert read_secret("password", tmp_path / "secret", None) == " two words"
    assert (read_secret("password", None, "GIVEN"), read_secret("password", None, None)) == ("word", None)
    with pytest.raises(InputError, match=r"password_env: .*'NOT_GIVEN' is not set"):
        read_secret("password", None, "NOT_GIVEN")


def test_a_router_has_one_address_however_it_connects():
    assert (remote_address("::ffff:192.0.2.1"), remote_address("fe80::1%eth0")) == ("192.0.2.1", "fe80::1")
