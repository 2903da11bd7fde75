"""Fabrics of Linux bridges with enforcing agents, for the tests and the bench."""

import ctypes.util
import fcntl
import os
import shutil
import socket
import struct
import time
from array import array
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib.util import find_spec
from types import MappingProxyType

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from evpn_df._model.errors import InputError
from evpn_df._model.tags import TagSet
from evpn_df._service.linux.lab.fabric import Fabric
from evpn_df._service.linux.lab.namespace import Namespace
from evpn_df._service.linux.lab.traffic import BROADCAST, Flow, Traffic
from evpn_df.client import AgentError, Client
from support.messages import es
from support.process import COMMAND, answers

IN_GUEST = "EVPN_DF_GUEST" in os.environ
"""There all is ten times slower, and nothing may be skipped."""
PATIENCE = 600 if IN_GUEST else 60
HOLD_TIME = 24 if IN_GUEST else 3
TIMERS = "wait = 3, lease = 12, startup = 600" if IN_GUEST else "wait = 0.3"
_ETHTOOL, _SET_TX_CHECKSUMS = 0x8946, 0x17
_PROBES = {
    "vxlan": "link add x type vxlan id 1 dstport 4789",
    "bonds": "link add x type bond",
    "aware": "link add x type bridge vlan_filtering 1",
    "device-per-vni": "link add x type bridge vlan_filtering 1",
    "vlan-devices": "link add x type veth\nlink add link x name y type vlan id 1",
}


@cache
def obstacle(feature="vxlan"):
    """Why this machine cannot run a fabric with that feature, or None."""
    if os.geteuid() != 0:
        return "network namespaces need root"
    if not (shutil.which("ip") and shutil.which("nft") and ctypes.util.find_library("nftables")):
        return "iproute2 or nftables is not installed"
    if not find_spec("pyroute2"):
        return "the linux extra is not installed"
    try:
        with ExitStack() as stack:
            Namespace(stack).ip(_PROBES.get(feature, _PROBES["vxlan"]))
    except (OSError, InputError) as error:
        assert not IN_GUEST, error
        return f"this kernel lacks {feature}: tests/guest runs the test"
    return None


def soon(look, expected=True):
    deadline = time.monotonic() + PATIENCE
    while (seen := look()) != expected:
        assert time.monotonic() < deadline, f"expected {expected}, but saw {seen}"
        time.sleep(0.5 if IN_GUEST else 0.02)


class Lab(Fabric):
    def __enter__(self):
        super().__enter__()
        self.traffic = Traffic(self)
        self.clients = {}
        return self

    def add_node(self, name):
        """A veth passes an offloaded checksum on unchecked, and so would hide a wrong one."""
        node = super().add_node(name)
        setting = array("I", (_SET_TX_CHECKSUMS, 0))
        with node.inside(), socket.socket() as control:
            fcntl.ioctl(control, _ETHTOOL, struct.pack("16sP16x", b"eth0", setting.buffer_info()[0]))
        return node

    def start(self, pe, configuration=None, *options, wait=True, **more):
        self.start_agent(pe, configuration, *options, **more)
        self.clients[pe] = self.enter_context(Client(self.api(pe)))
        if wait:
            self.await_agent(pe)

    def await_agent(self, pe):
        soon(lambda: self.agents[pe].poll() is not None or answers(self.clients[pe]))
        assert self.agents[pe].poll() is None, self.logs()

    def start_all(self, configure):
        for pe in self.segment_pes:
            self.start(pe, configure(pe), wait=False)
        for pe in self.segment_pes:
            self.await_agent(pe)

    def start_alone(self, segment=lambda pe: "", timers=TIMERS):
        self.start_all(lambda pe: self.configuration(pe, segment(pe), timers, HOLD_TIME))

    def only(self, pe):
        """What `forwarders` gives when one PE has every tag."""
        return {tag: [pe] for tag in self.tags}

    def end(self, pe, signal):
        self.agents[pe].send_signal(signal)
        return self.agents[pe].wait(PATIENCE)

    def installed(self, pe, host="a"):
        """The rules of a host's segments on one PE."""
        esis = {self.esi(host, tag) for tag in self.tags}
        return [each for each in self.clients[pe].enforcement().segments if each.esi in esis]

    def forwarders(self, host="a", pes=None):
        """For each tag, the PEs whose rules forward it."""
        found = {tag: [] for tag in self.tags}
        for pe in pes or self.hosts[host]:
            try:
                segments = self.installed(pe, host)
            except AgentError:
                continue
            for tag in TagSet.parse(",".join(each.forwarded_tags for each in segments)):
                found[tag].append(pe)
        return found

    def await_modulo(self, host, pes):
        """The election of RFC 7432 §8.5 among these PEs."""
        soon(lambda: self.forwarders(host, pes), {tag: [pes[tag % len(pes)]] for tag in self.tags})

    def assert_one_copy(self, without=()):
        """From every host through every PE: soon, and then again."""
        flows = self.traffic.floods(without)
        soon(lambda: self.traffic.faults(flows) or self.traffic.faults(flows), {})

    def command(self, pe, *arguments, wrapper=()):
        return self.pes[pe].attempt(*wrapper, COMMAND, *arguments)

    def nft(self, pe, commands):
        return self.pes[pe].run("nft", "-f", "-", stdin=commands)

    def is_healthy(self, pe):
        with grpc.insecure_channel(self.api(pe)) as channel:
            answer = health_pb2_grpc.HealthStub(channel).Check(
                health_pb2.HealthCheckRequest(), timeout=PATIENCE
            )
        return answer.status == answer.SERVING


@contextmanager
def lab_or_skip(layout="trunk", kind=Lab, **options):
    for feature in ("vxlan", layout, *["bonds"] * options.get("bonds", False)):
        if reason := obstacle(feature):
            pytest.skip(reason)
    with kind(layout, **options) as lab:
        try:
            yield lab
        finally:
            print(lab.logs())  # pytest shows it after a failure


def by_preference(pe):
    return f'algorithm = "highest-preference"\npreference = {400 - 100 * int(pe[2:])}'


def fabrics(*cases):
    return pytest.mark.parametrize(
        ("layout", "ipv6", "bonds"),
        [
            pytest.param(layout, "6" in traits, "bonds" in traits, id=each, marks=[pytest.mark.guest] * guest)
            for each in cases
            for layout, *traits in [each.replace("ipv", "").split()]
            for guest in [layout in ("aware", "vlan-devices") or "bonds" in traits]
        ],
    )


class OnePe:
    """pe1 alone runs an agent, and is told of pe2 through the API. Host a is reached through pe1 only.

    Under modulo pe1 is the DF for tags 100 and 102. What t floods comes from the segment's other PE.
    """

    HOSTS = MappingProxyType({"a": ("pe1", "pe2"), "s": ("pe1",), "t": ("pe2",), "r": ("pe4",)})

    def __init__(self, lab):
        self.lab, self.node = lab, lab.pes["pe1"]
        self.path = lab.directory / "pe1.toml"
        lab.set_link("a", "pe2", up=False)

    def configuration(self, segment="", top="", lease=30):
        head = (
            f'linux.enforce = true\nlocal.address = "192.0.2.1"\ntimers = {{ wait = 0, lease = {lease} }}\n'
        )
        return f"{head}{top}\n" + "".join(self.lab.segment_tables("pe1", segment))

    def start(self, configuration=None, *options, peer=True, **more):
        self.lab.start("pe1", configuration or self.configuration(), *options, **more)
        self.client = self.lab.clients["pe1"]
        if peer:
            self.tell()
        return self

    def tell(self, *arguments, esi=None, **election):
        route = es("192.0.2.2", *arguments, esi=esi or self.lab.esi("a"), **election)
        assert not self.client.publish("test", [route]).refusals

    def reaching(self, host="r", destination=BROADCAST, tags=None, receiver="a"):
        """The copies of one frame of each tag."""
        flows = [Flow(host, self.HOSTS[host][0], tag, destination) for tag in tags or self.lab.tags]
        return [each.get(receiver, 0) for each in self.lab.traffic.copies(flows).values()]

    def local(self):
        return self.client.get_segment(self.lab.esi("a")).local

    def rules(self):
        return self.node.run("nft", "list", "ruleset")


@contextmanager
def one_pe(layout="trunk", **options):
    with lab_or_skip(layout, hosts=OnePe.HOSTS, **options) as lab:
        yield OnePe(lab)
