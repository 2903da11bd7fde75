"""A replay shared out by ESI, and put together again so that it equals one process's."""

from collections.abc import Callable, Generator, Iterator, Sequence
from itertools import chain, islice
from operator import attrgetter
from typing import Protocol

import msgspec

from evpn_df._replay.job import Instalment, Job, instalments
from evpn_df._replay.partition import Partition

Stream = Generator[bytes, None, None]


class WorkerError(Exception):
    """A worker cannot finish its partition."""


class Workers(Protocol):
    count: int
    """How many partitions they run at once."""

    def start(self, job: Job, partition: Partition) -> Stream:
        """Begin at once, and give what `encoded_instalments` gives. Reading it may raise `WorkerError`."""


def encoded_instalments(job: Job, partition: Partition) -> Iterator[bytes]:
    """A worker's whole task. It reads the files itself, and decodes only its own segments' routes."""
    return map(msgspec.msgpack.encode, instalments(job, partition))


def spread(
    jobs: Sequence[Job], workers: Workers, warn: Callable[[str], None]
) -> Iterator[Iterator[Instalment]]:
    """Each job's instalments, in order. Later jobs run while earlier ones are read."""
    total = max(workers.count // len(jobs), 1)
    started = (
        (job, [workers.start(job, Partition(number, total)) for number in range(total)]) for job in jobs
    )
    running = list(islice(started, workers.count // total))
    while running:
        yield _joined(*running.pop(0), warn)
        running += islice(started, 1)


def _joined(job: Job, streams: list[Stream], warn: Callable[[str], None]) -> Iterator[Instalment]:
    """Where the partitions cannot vouch for the result, this process takes over from that point."""
    decode = msgspec.msgpack.Decoder(Instalment).decode
    given = 0
    try:
        for encoded in zip(*streams, strict=False):
            parts = list(map(decode, encoded))
            if len(parts) > 1 and any(part.at_limit for part in parts):
                raise WorkerError("a partition reached its share of a limit")
            if any(part.reading != parts[0].reading for part in parts):
                raise WorkerError("the partitions differ in what they read, or in when a feed ended its dump")
            yield _merged(parts)
            given += 1
        return
    except WorkerError as error:
        warn(f"{error}, so the replay goes on in one process, with the same result")
    finally:
        for stream in streams:
            stream.close()
    yield from islice(instalments(job), given, None)


def _merged(parts: Sequence[Instalment]) -> Instalment:
    changes = chain.from_iterable(part.changes for part in parts)
    segments = chain.from_iterable(part.segments or () for part in parts)
    return Instalment(
        parts[0].reading,
        sorted(changes, key=lambda each: (each[0], each[1].time, each[1].esi)),
        any(part.any_segment for part in parts),
        parts[0].at_limit,
        None if parts[0].segments is None else sorted(segments, key=attrgetter("esi")),
        max(part.end for part in parts),
    )
