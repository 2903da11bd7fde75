"""`evpn-df replay` as a whole process. Baselines: `tshark -r` printing one field, and a single process."""

import hashlib
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from evpn_df._replay.synthetic import Fabric
from evpn_df._replay.writers import WRITERS
from fabrics import fabric, realistic
from figures import Figure, duration, megabytes
from support.process import COMMAND


class Usage(NamedTuple):
    seconds: float
    peak: int
    output: bytes
    """A digest."""


def _run(*command) -> Usage:
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=subprocess.DEVNULL)
        # A child's ru_maxrss starts at its parent's, so the peak is read while it runs.
        peak = 0
        with open(f"/proc/{process.pid}/status", "rb", buffering=0) as status:
            while process.poll() is None:
                fields = os.pread(status.fileno(), 4096, 0).partition(b"VmHWM:")[2].split()
                peak = 1024 * int(fields[0]) if fields else peak
                time.sleep(0.005)
        seconds = time.perf_counter() - start
        assert process.returncode == 0, command
        output.seek(0)
        return Usage(seconds, peak, hashlib.file_digest(output, "sha256").digest())


def _best(*commands: tuple, rounds: int = 3) -> list[Usage]:
    """They take turns, so that a busy machine slows them alike."""
    runs = [[_run(*command) for command in commands] for _ in range(rounds)]
    return [min(each) for each in zip(*runs, strict=True)]


def _side_by_side(*command) -> float:
    with ThreadPoolExecutor() as pool:
        return max(pool.map(lambda _: _run(*command).seconds, range(2)))


def _write(path: Path, content: Fabric, routes_per_packet: int = 12) -> int:
    """In the format of its suffix. Gives the number of UPDATEs."""
    counts = []
    history = (
        (when, routes)
        for when, routes in content.history(routes_per_packet)
        if not counts.append(len(routes))
    )
    with path.open("wb") as file:
        file.writelines(WRITERS[path.suffix[1:]](history))
    return sum(counts)


def measure() -> Iterator[Figure]:
    if not shutil.which("tshark"):
        yield Figure("skipped: tshark is not installed", "")
        return
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "fabric.pcap")
        for what, content, per_packet, target in (
            ("realistic", realistic(faults=3), 12, 50),
            ("A-D only", fabric(), 1, 20),
            ("A-D only", fabric(), 12, 20),
        ):
            count = _write(path, content, per_packet)
            others = [path.with_suffix(suffix) for suffix in (".bmp", ".mrt") if content.other_routes]
            for other in others:
                _write(other, content)
            ours = _best(*((COMMAND, "replay", each) for each in (path, *others)), rounds=5)
            tshark = _run("tshark", "-r", path, "-T", "fields", "-e", "bgp.evpn.nlri.rt").seconds
            works = (
                f"{what}, {count:,} UPDATEs, {per_packet} to a packet",
                "  as a BMP file",
                "  as an MRT file",
            )
            for work, usage in zip(works, ours, strict=False):
                yield Figure(work, duration(usage.seconds), duration(tshark), tshark / usage.seconds, target)


def in_parallel() -> Iterator[Figure]:
    """The target is 85% of the gain of two whole replays at once."""
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "fabric.pcap")
        for what, content in (
            ("a realistic table", realistic(4)),
            ("an A-D table", fabric(2500)),
            ("2,000 faults", fabric(faults=2000)),
        ):
            count = _write(path, content)
            one, two = _best((COMMAND, "replay", path), (COMMAND, "replay", path, "--jobs", 2))
            assert one.output == two.output
            each = min(_side_by_side(COMMAND, "replay", path) for _ in range(3)) / 2
            gain, best = one.seconds / two.seconds, one.seconds / each
            work = f"--jobs 2, {what}, {count:,} UPDATEs"
            yield Figure(work, duration(two.seconds), duration(one.seconds), gain, round(0.85 * best, 2))
            yield Figure("  two whole replays at once, each", duration(each), duration(one.seconds), best)


def at_scale() -> Iterator[Figure]:
    def replayed(content: Fabric) -> tuple[int, Usage]:
        with tempfile.TemporaryDirectory() as directory:
            path = Path(directory, "fabric.pcap")
            return _write(path, content), _run(COMMAND, "replay", path)

    for what, contents in (
        ("replay of a table", (fabric(), fabric(2500))),
        ("replay of faults", (fabric(faults=800), fabric(faults=9000))),
    ):
        (few, small), (many, large) = map(replayed, contents)
        work = f"{what}: {many / 1e6:.1f} M events, to {few / 1e6:.1f} M"
        yield Figure(work, duration(large.seconds), duration(small.seconds), large.seconds / small.seconds)
        yield Figure("  peak memory", megabytes(large.peak), megabytes(small.peak), large.peak / small.peak)
