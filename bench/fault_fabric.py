"""Three advertising agents and two FRR reflectors, each in a network namespace, and the faults that strike them."""

import random
import signal
import threading
import time
from collections import defaultdict
from contextlib import suppress

from evpn_df._model.tags import TagSet
from evpn_df.client import AgentError, Client
from evpn_df.v1.state_pb2 import SOURCE_STATE_LOST
from support.process import COMMAND

PES, REFLECTORS = (1, 2, 3), (101, 102)
TAGS = range(1, 13)
HOLD_TIME = 3

_PREFERRED = 'algorithm = "highest-preference"\npreference = {number}00'
_UNTOUCHED = (
    'algorithm = "modulo"',
    'algorithm = "hrw"',
    'algorithm = "hrw"\nac_df = true',
    'algorithm = "hrw"\nport_active = true',
    'algorithm = "modulo"\nfast_recovery = true',
    _PREFERRED,
    _PREFERRED + "\ndont_preempt = true",
)
SEGMENTS = {
    f"00:00:00:00:00:00:{index:02x}:00:00:01": keys for index, keys in enumerate((*_UNTOUCHED, _PREFERRED), 1)
}
OPERATED = list(SEGMENTS)[-1]
"""The segment whose preferences and drains keep changing."""


class Forwarding:
    """What the three data planes forward, and every stretch in which a tag had no DF or several."""

    def __init__(self):
        self.stretches = []
        """(DFs, ESI, start, end), where DFs is 0 or 2."""
        self._lock = threading.Lock()
        self._dfs = {(esi, tag): set() for esi in SEGMENTS for tag in TAGS}
        self._since = dict.fromkeys(self._dfs, time.monotonic())

    def set(self, pe, esi, tags):
        with self._lock:
            now, ended = time.monotonic(), set()
            for tag in TAGS:
                dfs = self._dfs[esi, tag]
                before = min(len(dfs), 2)
                (dfs.add if tag in tags else dfs.discard)(pe)
                if min(len(dfs), 2) != before:
                    if before != 1:
                        ended.add((before, esi, self._since[esi, tag], now))
                    self._since[esi, tag] = now
            self.stretches += ended

    def is_sound(self):
        with self._lock:
            return all(len(dfs) == 1 for dfs in self._dfs.values())


class Pe:
    """An agent, with a data plane that follows it as the manual says and an operator who keeps changing it."""

    def __init__(self, lab, number, forwarding):
        self.number, self.node = number, lab.node(f"pe{number}", number)
        self.acknowledged = self.lost = 0
        self.operating = threading.Event()
        self._forwarding, self._stopped = forwarding, False
        self._address = f"unix:{self.node.directory}/api"
        (self.node.directory / "pe.toml").write_text(self._configuration())
        self.start()
        self.client = lab.enter_context(Client(self._address))
        lab.callback(setattr, self, "_stopped", True)
        for work in (self._forward, self._operate):
            threading.Thread(target=work, daemon=True).start()

    def _configuration(self):
        return "\n".join(
            (
                f'state_dir = "state"\ntags = "{TAGS[0]}-{TAGS[-1]}"\nlocal.address = "{self.node.address}"',
                f'grpc.listen = "{self._address}"',
                '[[service]]\ntags = "1-4094"\nvni_base = 10000\nroute_target_base = "65000:0"',
                f"[bgp]\nasn = 65000\nadvertise = true\nhold_time = {HOLD_TIME}",
                *(f'[[bgp.neighbor]]\naddress = "192.0.2.{each}"' for each in REFLECTORS),
                *(
                    f'[[segment]]\nesi = "{esi}"\n{keys}'.format(number=self.number)
                    for esi, keys in SEGMENTS.items()
                ),
            )
        )

    def start(self):
        self.process = self.node.spawn("agent", COMMAND, "serve", "--config", self.node.directory / "pe.toml")

    def is_up(self):
        """Whether it has both sessions, and takes part on every segment."""
        with suppress(AgentError):
            sources = [each for each in self.client.status().sources if each.name.startswith("bgp:")]
            connected = sum(each.state != SOURCE_STATE_LOST for each in sources)
            return connected == len(REFLECTORS) and all(
                len(each.candidates) == len(PES) and not each.local.waiting_for
                for each in self.client.list_segments()
            )
        return False

    def _forward(self):
        def block():
            for esi in SEGMENTS:
                self._forwarding.set(self.number, esi, ())

        while not self._stopped:
            with suppress(AgentError, ValueError):
                for response in self.client.watch_segments(on_lost=block):
                    for update in response.updates:
                        self._forwarding.set(
                            self.number, update.esi, TagSet.parse(update.segment.local.df_tags)
                        )
            time.sleep(0.1)

    def _operate(self):
        """Each change is read back before the next, and after a restart. One without an answer may be made or not."""
        possible, checked = {(self.number * 100, False)}, None
        while not self._stopped:
            time.sleep(random.uniform(0, 1.5))
            if checked is self.process and not self.operating.is_set():
                continue
            with suppress(AgentError, ValueError):
                process, local = self.process, self.client.get_segment(OPERATED).local
                preference, drained = found = local.administrative.preference, local.drained
                self.lost += found not in possible
                possible = {found}
                if not self.operating.is_set():
                    checked = process
                    continue
                checked = None
                if random.random() < 0.2:
                    possible.add(wanted := (preference, not drained))
                    (self.client.undrain if drained else self.client.drain)(OPERATED)
                else:
                    possible.add(wanted := (random.randrange(1, 1 << 16), drained))
                    self.client.set_preference(OPERATED, wanted[0])
                possible = {wanted}
                self.acknowledged += 1


class Reflector:
    def __init__(self, lab, number):
        self.number, self.node = number, lab.node(f"rr{number}", number)
        self.start()

    def start(self, more=""):
        clients = [f"192.0.2.{each}" for each in PES]
        (other,) = (f"192.0.2.{each}" for each in REFLECTORS if each != self.number)
        lines = (
            f"router bgp 65000\n bgp router-id {self.node.address}\n no bgp default ipv4-unicast\n{more}",
            *(f" neighbor {each} remote-as 65000" for each in (*clients, other)),
            *(f" neighbor {each} passive" for each in clients),
            f" neighbor {other} timers 1 {HOLD_TIME}\n neighbor {other} timers connect 1",
            " address-family l2vpn evpn",
            *(f"  neighbor {each} activate" for each in (*clients, other)),
            *(f"  neighbor {each} route-reflector-client" for each in clients),
        )
        self.process = self.node.bgpd("\n".join(lines) + "\n")


class Fabric:
    """A fault is a method that returns once the fault is mended. No two strike one machine at a time."""

    def __init__(self, lab):
        self.forwarding = Forwarding()
        self.reflectors = [Reflector(lab, number) for number in REFLECTORS]
        self.pes = [Pe(lab, number, self.forwarding) for number in PES]
        self._locks = defaultdict(threading.Lock)

    def is_sound(self):
        return self.forwarding.is_sound() and all(pe.is_up() for pe in self.pes)

    def kill(self, chance):
        """For a moment, for a few seconds, or for longer than the journal's roles last."""
        pe = chance.choice(self.pes)
        with self._locks[pe]:
            pe.process.kill()
            pe.process.wait()
            time.sleep(chance.choice((0, 0, chance.uniform(0, 4), chance.uniform(0, 4), 11)))
            pe.start()

    def freeze(self, chance):
        """An agent or, less often, a reflector: within the lease, within the hold time, or beyond both."""
        victim = chance.choice((*self.pes, *self.pes, *self.reflectors))
        with self._locks[victim]:
            victim.process.send_signal(signal.SIGSTOP)
            time.sleep(chance.uniform(0.2, 2 * HOLD_TIME))
            victim.process.send_signal(signal.SIGCONT)

    def session_drop(self, chance):
        """One session or both of a PE are reset, or one loses every packet for a while."""
        pe, reflector = chance.choice(self.pes), chance.choice(self.reflectors)
        if chance.random() < 0.5:
            for each in chance.choice(([reflector], self.reflectors)):
                with self._locks[each]:
                    each.node.vtysh(f"clear bgp {pe.node.address}")
            return
        with self._locks[pe, reflector]:
            ways = (pe.node, reflector.node), (reflector.node, pe.node)
            for node, other in ways:
                node.ip(f"route add blackhole {other.address}")
            time.sleep(chance.uniform(1, 2 * HOLD_TIME))
            for node, other in ways:
                node.ip(f"route delete blackhole {other.address}")

    def reflector_restart(self, chance):
        """It returns plainly, with graceful restart, or holding its routes back for a while."""
        reflector = chance.choice(self.reflectors)
        with self._locks[reflector]:
            reflector.process.kill()
            reflector.process.wait()
            time.sleep(chance.uniform(0, 3))
            reflector.start(chance.choice(("", " bgp graceful-restart", " update-delay 15")))
