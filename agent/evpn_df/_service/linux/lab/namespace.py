"""A network namespace without a name. The kernel removes it with its last process and socket, however they end."""

import ctypes
import os
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from evpn_df._model.errors import InputError

_NETWORK = 0x40000000
"""CLONE_NEWNET."""
_OWN = "/proc/thread-self/ns/net"
_libc = ctypes.CDLL(None, use_errno=True)


def _check(result: int) -> None:
    if result:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


@contextmanager
def _returning() -> Iterator[None]:
    with open(_OWN) as home:
        try:
            yield
        finally:
            _check(_libc.setns(home.fileno(), _NETWORK))


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()


class Namespace:
    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        with _returning():
            _check(_libc.unshare(_NETWORK))
            self._descriptor = os.open(_OWN, os.O_RDONLY)
        stack.callback(os.close, self._descriptor)
        self.path = f"/proc/{os.getpid()}/fd/{self._descriptor}"
        self.ip("link set lo up")
        # Or every link would send frames of its own.
        self.set("ipv6/conf/default/disable_ipv6", 1)

    @contextmanager
    def inside(self) -> Iterator[None]:
        """The sockets that this thread opens within the block, and the processes it starts, belong here."""
        with _returning():
            _check(_libc.setns(self._descriptor, _NETWORK))
            yield

    def set(self, setting: str, value: int) -> None:
        with self.inside():
            if (path := Path("/proc/sys/net", setting)).exists():
                path.write_text(str(value))

    def attempt(self, *command: object, stdin: str = "") -> subprocess.CompletedProcess[str]:
        with self.inside():
            return subprocess.run(
                list(map(str, command)), input=stdin, capture_output=True, text=True, timeout=300, check=False
            )

    def run(self, *command: object, stdin: str = "") -> str:
        done = self.attempt(*command, stdin=stdin)
        if done.returncode:
            raise InputError(f"{command[0]} failed: {' '.join((done.stderr or done.stdout).split())}")
        return done.stdout

    def ip(self, *commands: str) -> None:
        self.run("ip", "-batch", "-", stdin="".join(f"{each}\n" for each in commands))

    def bridge(self, *commands: str) -> None:
        self.run("bridge", "-batch", "-", stdin="".join(f"{each}\n" for each in commands))

    def spawn(self, log: Path, *command: object) -> subprocess.Popen[bytes]:
        """A process that Ctrl-C does not reach, and that ends with the lab or with this thread."""
        with log.open("a") as output, self.inside():
            process = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", *map(str, command)],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                process_group=0,
            )
        self._stack.callback(_stop, process)
        return process
