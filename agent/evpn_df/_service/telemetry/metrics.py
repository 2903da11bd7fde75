"""Prometheus metrics. No label is per tag, and `[limits]` bounds the segments and sources that the others name."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from importlib.metadata import version
from itertools import accumulate

from prometheus_client import Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

from evpn_df._election.results import load
from evpn_df._model.esi import Esi
from evpn_df._model.names import Names
from evpn_df._model.state import HOLDING_BACK, SegmentState, SourceState
from evpn_df._model.tags import count_tags
from evpn_df._service.api.linux_service import Reporter
from evpn_df._service.feeds.board import DOWN
from evpn_df._service.hub import Hub
from evpn_df._service.telemetry.activity import LATENCY_BOUNDS
from evpn_df._service.telemetry.decisions import Decisions, has_fallen_back
from evpn_df._service.telemetry.health import awaited, is_stale
from evpn_df._service.telemetry.logs import dropped_lines
from evpn_df.v1.linux_pb2 import GetEnforcementResponse

_OF_HALF_A_TABLE = ("no-df", "dual-df", "other-df")

_Samples = float | Mapping[str, float] | Mapping[tuple[str, str], float]


def _family(name: str, meaning: str, samples: _Samples, *labels: str) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"evpn_df_{name}", meaning, labels=labels)
    if isinstance(samples, Mapping):
        for key, value in samples.items():
            family.add_metric((key,) if isinstance(key, str) else key, value)
    else:
        family.add_metric((), samples)
    return family


class Scrape:
    """Made on the event loop. `collect` may then run on any thread, since states never change."""

    def __init__(
        self,
        hub: Hub,
        decisions: Decisions,
        subscribers: int,
        config_accepted: bool,
        enforcement: Reporter | None,
    ) -> None:
        self._enforcement = enforcement and enforcement()
        self._states = hub.engine.states()
        self._loading = hub.engine.loading(hub.clock.now())
        self._names = hub.feeds.names
        self._families = [
            _family("build_info", "The release.", {version("evpn-df"): 1}, "version"),
            _family("subscribers", "Open subscriptions.", subscribers),
            _family("config_accepted", "0 if the last reload was refused.", config_accepted),
            _family("log_lines_dropped_total", "Log lines that were not written.", dropped_lines()),
            *_feed_families(hub),
            *_decision_families(hub, decisions),
        ]
        if recorder := hub.recorder:
            self._families += (
                _family("journal_recording", "1 while the journal is being written.", not recorder.problem),
                _family("journal_bytes", "The size of the journal's files.", recorder.disk_bytes),
            )

    def collect(self) -> Iterable[Metric]:
        return (
            *self._families,
            *_segment_families(self._states, self._loading),
            *_name_families(self._names),
            *(_linux_families(self._enforcement()) if self._enforcement else ()),
            *ProcessCollector(registry=None).collect(),
        )


def _feed_families(hub: Hub) -> Iterator[Metric]:
    sources = hub.engine.sources()
    yield _family(
        "stale", "1 while any route or link state is stale, or every feed is lost.", is_stale(hub.engine)
    )
    yield _family(
        "awaited_feeds", "Feeds that must sync before this PE takes part.", len(awaited(hub.engine))
    )
    waits = hub.engine.holding_back()
    held: dict[str, float] = {each: waits[each] for each in HOLDING_BACK}
    yield _family(
        "holding_back_segments", "Segments on which this PE takes no new role.", held, "waiting_for"
    )
    states = {
        (each.name, str(state)): each.state == state
        for each in hub.feeds.statuses()
        for state in (*SourceState, DOWN)
    }
    yield _family("feed_state", "1 for the state that a feed is in.", states, "source", "state")
    yield _family(
        "feed_routes", "The routes of a feed.", {each.name: each.routes for each in sources}, "source"
    )
    stale = {each.name: each.stale_routes for each in sources}
    yield _family("feed_stale_routes", "Those of them that are stale.", stale, "source")
    yield _family("events_total", "Events taken in, by kind of feed.", hub.activity.events, "feed")
    yield _family("refused_events_total", "Events that were refused.", hub.activity.refusals)


def _decision_families(hub: Hub, decisions: Decisions) -> Iterator[Metric]:
    yield _family("df_changes_total", "Decisions that changed the DF of some tag.", decisions.df_changes)
    yield _family("moved_tags_total", "Tags whose DF changed.", decisions.moved_tags)
    yield _family("role_changes_total", "Tags for which this PE took a role.", decisions.role_changes, "role")
    yield _family("fallbacks_total", "Times that a segment fell back to modulo.", decisions.fallbacks)
    bounds = (*map(str, LATENCY_BOUNDS), "+Inf")
    yield HistogramMetricFamily(
        "evpn_df_election_seconds",
        "From a batch of events to its decisions, for batches that changed a segment.",
        buckets=list(zip(bounds, accumulate(hub.activity.latencies), strict=True)),
        sum_value=hub.activity.latency_sum,
    )


def _name_families(names: Names) -> Iterator[Metric]:
    yield _family("pe_info", "The name of a PE.", dict.fromkeys(names.pes.items(), 1), "pe", "name")
    yield _family(
        "segment_info", "The name of a segment.", dict.fromkeys(names.segments.items(), 1), "esi", "name"
    )


def _linux_families(report: GetEnforcementResponse) -> Iterator[Metric]:
    yield _family("linux_rules_in_force", "0 while the rules cannot be written.", not report.problem)
    yield _family("linux_lease_seconds", "What is left of the lease in the kernel.", report.lease_seconds)
    yield _family("linux_transactions_total", "Transactions with nftables.", report.transactions)
    yield _family("linux_restorations_total", "Times that the tables were put back.", report.restorations)
    yield _family("linux_netlink_overflows_total", "Times that netlink messages were lost.", report.overflows)
    segments = {(each.esi, each.port): each for each in report.segments}
    for name, meaning, samples in (
        (
            "port_up",
            "1 while the port can carry traffic.",
            {k: v.port_state == "up" for k, v in segments.items()},
        ),
        (
            "forwarded_tags",
            "Tags that the rules forward as the DF.",
            {k: count_tags(v.forwarded_tags) for k, v in segments.items()},
        ),
        (
            "split_horizon_vteps",
            "VTEPs that the rules keep off the segment.",
            {k: len(v.split_horizon) for k, v in segments.items()},
        ),
    ):
        yield _family(f"linux_{name}", meaning, samples, "esi", "port")
    drops = {
        (each.esi, reason): count for each in report.segments for reason, count in each.dropped_frames.items()
    }
    yield _family("linux_dropped_frames_total", "Frames that the rules dropped.", drops, "esi", "reason")


def _segment_families(states: list[SegmentState], loading: set[Esi]) -> Iterator[Metric]:
    yield _family("loading_segments", "Segments that a first table is still filling.", len(loading))
    yield _family("segments", "Segments being elected.", len(states))
    yield _family("stale_segments", "Segments with a stale state.", sum(each.stale for each in states))
    yield _family("fallback_segments", "Segments fallen back to modulo.", sum(map(has_fallen_back, states)))
    drained = sum(each.local.drained for each in states if each.local)
    yield _family("drained_segments", "Segments on which this PE is drained.", drained)
    findings: Counter[tuple[str, str]] = Counter(
        (each.esi, finding.kind)
        for each in states
        for finding in each.findings
        if not (each.esi in loading and finding.kind in _OF_HALF_A_TABLE)
    )
    yield _family("findings", "Open findings.", findings, "esi", "kind")
    tags: dict[tuple[str, str], float] = {
        (each.esi, pe): count for each in states for pe, count in load(each.result).items()
    }
    yield _family("df_tags", "Tags of a segment for which a PE is the DF.", tags, "esi", "pe")
