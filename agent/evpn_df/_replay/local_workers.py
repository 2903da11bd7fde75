"""Partitions run as processes of this machine."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from queue import Queue

from evpn_df._replay.job import Job
from evpn_df._replay.partition import Partition
from evpn_df._replay.partitions import Stream, WorkerError, encoded_instalments

_LEAD = 64
"""How many instalments a worker may be ahead of the reader."""


class LocalWorkers:
    def __init__(self, count: int) -> None:
        self.count = count
        self._processes: set[BaseProcess] = set()

    def start(self, job: Job, partition: Partition) -> Stream:
        # A fork has its modules loaded already. It is safe on Linux, as the reader starts no thread.
        context = multiprocessing.get_context("fork") if sys.platform == "linux" else multiprocessing
        reader, writer = context.Pipe(duplex=False)
        process = context.Process(target=_work, args=(job, partition, writer), daemon=True)
        process.start()
        writer.close()
        self._processes.add(process)
        return self._read(process, reader)

    def _read(self, process: BaseProcess, reader: Connection) -> Stream:
        try:
            while encoded := reader.recv_bytes():
                yield encoded
        except (EOFError, OSError):
            raise WorkerError(f"worker process {process.pid} was lost") from None
        finally:
            reader.close()
            self._end(process)

    def _end(self, process: BaseProcess) -> None:
        process.kill()
        process.join()
        self._processes.discard(process)

    def close(self) -> None:
        for process in list(self._processes):
            self._end(process)


@contextmanager
def local_workers(count: int) -> Iterator[LocalWorkers]:
    workers = LocalWorkers(count)
    try:
        yield workers
    finally:
        workers.close()


def _work(job: Job, partition: Partition, writer: Connection) -> None:
    """Send each instalment, and then an empty message."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    pending: Queue[bytes] = Queue(_LEAD)

    def send() -> None:
        with suppress(OSError):
            while encoded := pending.get():
                writer.send_bytes(encoded)
            writer.send_bytes(b"")
        os._exit(0)

    def leave_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    sender = threading.Thread(target=send, daemon=True)
    sender.start()
    threading.Thread(target=leave_with_parent, daemon=True).start()
    for encoded in encoded_instalments(job, partition):
        pending.put(encoded)
    pending.put(b"")
    sender.join()
