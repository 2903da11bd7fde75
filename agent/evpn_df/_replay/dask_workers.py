"""Partitions run as tasks on a Dask cluster. A task depends on its arguments alone, so Dask may run it again."""

import logging
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from evpn_df._model.address import parse_endpoint
from evpn_df._model.errors import InputError, placed
from evpn_df._replay.job import Job
from evpn_df._replay.partition import Partition
from evpn_df._replay.partitions import Stream, WorkerError, encoded_instalments

_PATIENCE = 15


class DaskWorkers:
    def __init__(self, client: Any, count: int) -> None:
        self._client = client
        self.count = count

    def start(self, job: Job, partition: Partition) -> Stream:
        job = job._replace(files=tuple(path.absolute() for path in job.files))
        return _read(self._client.submit(_work, job, partition, _surroundings(job), pure=False))


def _read(future: Any) -> Stream:
    try:
        compressed = future.result()
    except Exception as error:
        raise WorkerError(f"a Dask worker failed ({error or type(error).__name__})") from None
    finally:
        future.cancel()
    yield from map(zlib.decompress, compressed)


def _surroundings(job: Job) -> tuple[object, ...]:
    return version("evpn-df"), *(
        path.stat().st_size if path.is_file() else path.exists() for path in job.files
    )


def _work(job: Job, partition: Partition, expected: tuple[object, ...]) -> list[bytes]:
    if _surroundings(job) != expected:
        raise WorkerError("it needs the same release of evpn-df, and the same files at the same paths")
    return [zlib.compress(encoded, 1) for encoded in encoded_instalments(job, partition)]


@contextmanager
def dask_workers(address: str, count: int | None) -> Iterator[DaskWorkers]:
    """Without a count, there is a partition for each worker."""
    with placed("--scheduler"):
        parse_endpoint(address.removeprefix("tcp://").removeprefix("tls://"))
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs the dask extra: pip install '.[dask]'") from None
    for name in ("distributed", "tornado"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client: Any = Client(address, timeout=_PATIENCE, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"--scheduler: cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise InputError(f"--scheduler: {address} got no worker within {_PATIENCE} s") from None
        yield DaskWorkers(client, count or len(client.nthreads()))
