"""What the hub counts for the metrics. It runs for every batch, so it is plain arithmetic."""

from bisect import bisect_left
from collections import Counter

LATENCY_BOUNDS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1.0, 2.5)


class Activity:
    def __init__(self) -> None:
        self.events: Counter[str] = Counter()
        """By the kind of source, which is its name up to the colon."""
        self.refusals = 0
        self.latencies = [0] * (len(LATENCY_BOUNDS) + 1)
        """How many of the batches that changed a segment took up to each bound, or longer."""
        self.latency_sum = 0.0

    def count(self, source: str, events: int, refusals: int, changes: int, seconds: float) -> None:
        self.events[source.partition(":")[0]] += events
        self.refusals += refusals
        if changes:
            self.latencies[bisect_left(LATENCY_BOUNDS, seconds)] += 1
            self.latency_sum += seconds
