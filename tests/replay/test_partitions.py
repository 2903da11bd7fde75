"""A replay that is shared out must equal one process's, byte for byte."""

import json
import os
import signal
import subprocess
from pathlib import Path
from random import Random

import pytest
from distributed import Client, LocalCluster

from evpn_df._model.tags import TagSet
from evpn_df._replay.job import Job, instalments
from evpn_df._replay.partition import Partition
from evpn_df._replay.partitions import encoded_instalments, spread
from evpn_df._replay.synthetic import Fabric
from evpn_df._replay.writers import WRITERS
from support import wire
from support.process import COMMAND, DATA, FABRIC, eventually, run
from support.routes import config


def recording(path, segments=30, tags="1-40", faults=25):
    fabric = Fabric(segments=segments, pes=3, racks=2, tags=TagSet.parse(tags), ac_df=True, faults=faults)
    path.write_bytes(b"".join(WRITERS[path.suffix[1:]](fabric.history())))
    return path


class InThisProcess:
    count = 3

    def start(self, job, partition):
        yield from encoded_instalments(job, partition)


def shared_out(job):
    """The warnings of a replay in three partitions, which has to equal the whole."""
    warnings = []
    (parts,) = map(list, spread([job], InThisProcess(), warnings.append))
    assert parts == list(instalments(job))
    assert any(part.changes for part in parts)
    return warnings


@pytest.mark.parametrize("name", ["a.pcap", "a.bmp", "a.mrt", "a.jsonl"])
def test_synthetic_fabrics(tmp_path, name):
    assert shared_out(Job((recording(tmp_path / name),))) == []


@pytest.mark.parametrize("names", ["rr2.bmp", "pe1.bmp", "rr2.mrt", "rr2-bgp.pcap", "rr2-bmp.pcap pe1.bmp"])
def test_real_recordings(names):
    assert shared_out(Job(tuple(FABRIC / name for name in names.split()))) == []


def test_a_pe_with_timers():
    esis = json.loads((FABRIC / "expected.json").read_text())["checkpoints"][0]["df"]
    segments = "".join(f'[[segment]]\nesi = "{esi}"\nalgorithm = "highest-preference"\n' for esi in esis)
    assert shared_out(Job((FABRIC / "pe1.bmp",), config(f'local.address = "192.0.2.9"\n{segments}'))) == []


def test_a_journal():
    shared_out(Job((DATA / "journal-v1",)))


def test_a_limit_is_that_of_the_whole(tmp_path):
    job = Job((recording(tmp_path / "a.bmp"),), config("limits.routes_per_source = 3000"))
    assert "share of a limit" in shared_out(job)[0]


def test_damage_ends_the_replay_at_the_same_place(tmp_path):
    path = recording(tmp_path / "a.mrt")
    path.write_bytes(path.read_bytes() + b"\xee" * 40)
    assert shared_out(Job((path,))) == []


@pytest.mark.parametrize("seed", range(30))
def test_reconnections_views_and_sweeps(tmp_path, seed):
    """These are what one segment's routes can do to another's."""
    random, time, messages = Random(seed), 1000, [wire.initiation()]
    for _ in range(150):
        time += random.choice((0, 0, 1, 4, 12))
        peer, pe = f"192.0.2.{random.randint(101, 102)}", f"192.0.2.{random.randint(1, 3)}"
        route = wire.es_nlri(random.randint(1, 5).to_bytes(10).hex(":"), pe)
        header = {"time": time, "flags": random.choice((0, 0, 0, 0x40))}
        choices = {
            wire.monitoring(peer, wire.announce(route, next_hop=pe), **header): 20,
            wire.monitoring(peer, wire.withdraw(route), **header): 4,
            wire.monitoring(peer, wire.withdraw(), **header): 4,
            wire.peer_up(peer, time=time): 1,
            wire.peer_down(peer, time=time): 1,
            wire.initiation(): 1,
        }
        messages += random.choices(list(choices), list(choices.values()))
    (tmp_path / "a.bmp").write_bytes(b"".join(messages))
    shared_out(Job((tmp_path / "a.bmp",), tags=TagSet.parse("1-4")))


def test_partitions_are_even():
    esis = Fabric(segments=4000, pes=1, tags=TagSet()).esis(0)
    sizes = [sum(map(Partition(number, 4).owns, esis)) for number in range(4)]
    assert sum(sizes) == 4000
    assert min(sizes) > 900


def printed(*arguments):
    done = run("replay", *arguments)
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize("options", [(), ("--json",), ("--final", "--until", 1767225700)])
def test_jobs(tmp_path, options):
    path = recording(tmp_path / "a.pcap")
    assert printed(path, *options, "--jobs", 3) == printed(path, *options)


def test_separately(tmp_path):
    files = [FABRIC / "rr2.bmp", tmp_path / "missing.bmp", recording(tmp_path / "a.mrt"), FABRIC / "rr2.mrt"]
    status, output, errors = alone = printed(*files, "--separately", "--json")
    assert printed(*files, "--separately", "--json", "--jobs", 2) == alone
    assert (status, "missing.bmp: No such file" in errors) == (2, True)
    del files[1]
    assert list(map(json.loads, output.splitlines())) == [
        {"file": str(file), **json.loads(printed(file, "--json")[1])} for file in files
    ]


def test_a_pipe_is_replayed_in_one_process():
    with (FABRIC / "rr2.bmp").open() as file:
        done = run("replay", "-", "--jobs", 2, stdin=file)
    assert "only once" in done.stderr
    assert done.stdout == printed(FABRIC / "rr2.bmp")[1]


@pytest.fixture(scope="module")
def long_recording(tmp_path_factory):
    """Its output is more than the workers and the pipes hold, so they stay until it is read."""
    return recording(tmp_path_factory.mktemp("long") / "a.bmp", segments=4, tags="1-2000", faults=150)


def start_on_two(path):
    command = [COMMAND, "replay", path, "--jobs", "2"]
    process = subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True
    )
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
    eventually(lambda: len(children.read_text().split()), 2)
    first = os.read(process.stdout.fileno(), 10)
    return process, first, list(map(int, children.read_text().split()))


def test_a_killed_worker_changes_nothing(long_recording):
    process, first, workers = start_on_two(long_recording)
    os.kill(workers[0], signal.SIGKILL)
    output, errors = process.communicate(timeout=120)
    assert b"was lost" in errors
    assert (process.returncode, (first + output).decode()) == printed(long_recording)[:2]


def test_ctrl_c_stops_every_process(long_recording):
    process, _, workers = start_on_two(long_recording)
    os.killpg(process.pid, signal.SIGINT)
    _, errors = process.communicate(timeout=120)
    assert (process.returncode, errors.count(b"\n"), errors[:20]) == (130, 1, b"evpn-df: interrupted")
    assert not any(Path(f"/proc/{worker}").exists() for worker in workers)


def test_a_dask_cluster_that_loses_a_worker(long_recording):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options, scheduler_port=0) as cluster, Client(cluster) as client:
        on_cluster = ("--scheduler", cluster.scheduler_address)
        assert printed(FABRIC / "rr2.bmp", *on_cluster) == printed(FABRIC / "rr2.bmp")
        pids = client.run(os.getpid)
        command = [COMMAND, "replay", long_recording, "--json", *on_cluster]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            busy = []
            eventually(
                lambda: (
                    busy.extend(each for each, tasks in client.processing().items() if tasks) or bool(busy)
                )
            )
            os.kill(pids[busy[0]], signal.SIGKILL)
            output, errors = process.communicate(timeout=120)
        assert (process.returncode, output, errors) == printed(long_recording, "--json")


def test_a_scheduler_address_that_is_none():
    status, _, errors = printed(FABRIC / "rr2.bmp", "--scheduler", "tcp://127.0.0.1")
    assert (status, errors.count("\n"), "HOST:PORT" in errors) == (2, 1, True)
