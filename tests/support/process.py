"""The installed command, run as a user runs it."""

import itertools
import json
import os
import pty
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from evpn_df.client import AgentError, Client

COMMAND = str(Path(sys.executable).with_name("evpn-df"))
ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
FABRIC = DATA / "frr-fabric"
# Each pytest worker has its own ports, below those that Linux gives to outgoing connections and to port 0.
FIRST_PORT = 20_000 + 500 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw")) % 24)
PORTS = itertools.cycle(range(FIRST_PORT, FIRST_PORT + 500))


def run(*arguments, **options):
    return subprocess.run(
        [COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=120, check=False, **options
    )


def run_json(*arguments):
    done = run(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def on_terminal(columns, *arguments):
    ours, theirs = pty.openpty()
    environment = os.environ | {"COLUMNS": str(columns), "NO_COLOR": "1"}
    output = b""
    with subprocess.Popen([COMMAND, *arguments], stdout=theirs, env=environment):
        os.close(theirs)
        with suppress(OSError):
            while data := os.read(ours, 4096):
                output += data
    os.close(ours)
    return output.decode().splitlines()


def free_port():
    """A port that no other test is given, and that the kernel gives to nobody before the caller binds it."""
    for port in itertools.islice(PORTS, 500):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError(f"none of the 500 ports from {FIRST_PORT} is free")


def eventually(look, expected=True, seconds=30):
    """Wait until `look()` gives what is expected."""
    deadline = time.monotonic() + seconds
    while (seen := look()) != expected and time.monotonic() < deadline:
        time.sleep(0.02)
    assert seen == expected


def answers(client):
    try:
        client.status()
    except AgentError:
        return False
    return True


@contextmanager
def serving(*arguments, address=None, stderr=None):
    """`evpn-df serve` on loopback. Gives the process, with its gRPC `address` and a `client`."""
    address = address or f"127.0.0.1:{free_port()}"
    process = subprocess.Popen([COMMAND, "serve", "--grpc", address, *map(str, arguments)], stderr=stderr)
    try:
        with Client(address) as client:
            eventually(lambda: process.poll() is not None or answers(client))
            assert process.poll() is None
            process.address, process.client = address, client
            yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        finally:
            process.kill()
