"""Serves a cell's figures to Prometheus, and a health check. Each request takes one snapshot."""

import contextlib
import math
import re
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar
from wsgiref.types import StartResponse, WSGIEnvironment

from prometheus_client import CollectorRegistry, make_wsgi_app, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric
from prometheus_client.registry import Collector

from deploy.results.dashboard.feed import Feed
from protocol.errors import InputError, RunError
from protocol.figures import Figure, Place, shown_in
from protocol.keys import join_address
from protocol.query import MAX_ROWS, Page, Query
from protocol.snapshot import Flow, GroupRow, ProcessRow, Snapshot, Totals, UeRow
from protocol.summary import Timeliness

_ALL = Page(0, MAX_ROWS)
_QUERY = Query(groups=_ALL, ues=_ALL, filter="present", processes=_ALL)
_ANSWER_S = 3.0
_PLAIN_TEXT = ("Content-Type", "text/plain")
_Row = TypeVar("_Row")
# By name: what a metric is, and how to get it. It is a counter if its name ends in `_total`. A
# value that is not known is left out.
_Metrics = dict[str, tuple[str, Callable[[_Row], float | None]]]


def _seconds(time_ms: float | None) -> float | None:
    return None if time_ms is None else time_ms / 1e3


def _figure_metrics(prefix: str) -> _Metrics[Any]:
    """The dashboard's figures, with the names and the base units that Prometheus asks for."""

    def metric(figure: Figure) -> tuple[str, Callable[[GroupRow | UeRow], float]]:
        scale = 1e3 if figure.unit == "ms" else 1
        return f"The summary's {figure.name}, so far.", lambda row: figure.of(row.result) / scale

    def name(figure: Figure) -> str:
        stem = figure.name.replace("_mean", "")
        return re.sub("_ms$", "_seconds", re.sub("_w$", "_watts", stem))

    return {f"{prefix}_{name(figure)}": metric(figure) for figure in shown_in(Place.DASHBOARD)}


_CELL: _Metrics[Snapshot] = {
    "slots_total": ("Slots that have passed.", lambda s: s.slot),
    "paused": ("1 while a user has paused the cell.", lambda s: s.is_paused_by_user),
    "ues": ("UEs of the scenario.", lambda s: s.ues),
    "ues_attached": ("UEs whose process can be reached.", lambda s: s.attached),
    "ues_present": ("UEs that are in the cell.", lambda s: s.present),
    "ues_lost": ("UEs that are in the cell, and whose process is lost.", lambda s: s.lost),
    "targets": ("Present UEs that have had a packet.", lambda s: s.cell.targets),
    "targets_met": ("UEs that meet their targets so far.", lambda s: s.cell.targets_met),
    "power_watts": (
        "Mean power of a UE so far.",
        lambda s: s.cell.power_mean_w if s.totals.ue_slots else None,
    ),
    "power_floor_watts": (
        "Least mean power for the present load and channels.",
        lambda s: s.present_floor_w,
    ),
    "load_ratio": ("Offered load over the capacity.", lambda s: s.capacity_share),
    "packets_dropped_total": (
        "Packets that found a buffer full.",
        lambda s: s.cell.packets_dropped,
    ),
    "slot_latency_p50_seconds": ("Median slot latency.", lambda s: _seconds(s.latency_p50_ms)),
    "slot_latency_p99_seconds": ("Slot latency at p99.", lambda s: _seconds(s.latency_p99_ms)),
    "pace_kept": ("1 if the cell keeps to the wall clock.", lambda s: s.kept_pace),
    "lag_p99_seconds": ("How late paced slots begin, at p99.", lambda s: _seconds(s.lag_p99_ms)),
}
_REAL_TIME: _Metrics[Timeliness] = {
    "late_bids_total": ("Bids that missed their slot in real time.", lambda t: t.late_bids),
    "overrun_slots_total": ("Slots that were skipped in real time.", lambda t: t.overrun_slots),
}
_TOTALS: _Metrics[Totals] = {
    "slot_power_watts_total": ("Sum over slots of the mean UE's power.", lambda t: t.energy),
    "grants_total": ("Transmissions that were scheduled.", lambda t: t.grants),
    "reports_alone_total": ("Standalone reports.", lambda t: t.reports_alone),
    "reports_with_data_total": ("Piggybacked reports.", lambda t: t.reports_with_data),
}
_FLOW: _Metrics[Flow] = {
    "information_bytes_total": ("Bits of signalling information, over 8.", lambda f: f.bits / 8),
    "wire_bytes_total": (
        "ZMTP bytes between the UEs and the base station.",
        lambda f: f.slot_bytes + f.telemetry_bytes + f.join_bytes,
    ),
}
_GROUP: _Metrics[GroupRow] = {
    "group_ues_present": ("UEs that are in the cell.", lambda g: g.present),
    "group_targets_met": ("UEs that meet their targets so far.", lambda g: g.result.targets_met),
    **_figure_metrics("group"),
}
_UE: _Metrics[UeRow] = {
    **_figure_metrics("ue"),
    "ue_queue_fragments": ("Queue at the latest sample.", lambda u: u.queue),
    "ue_multiplier": ("Multiplier at the latest sample.", lambda u: u.multiplier),
}
_PROCESS: _Metrics[ProcessRow] = {
    "process_up": ("1 unless the process is silent or lost.", lambda p: p.status == "up"),
    "process_round_trip_seconds": ("Median round trip.", lambda p: _seconds(p.round_trip_ms)),
    "process_late_answers_total": ("Answers that were late.", lambda p: p.late),
    "process_slots_lost_total": ("Slots that ran while it was lost.", lambda p: p.slots_lost),
}


def _families(
    metrics: _Metrics[_Row], labels: list[str], rows: Sequence[tuple[list[str], _Row]]
) -> Iterator[Metric]:
    """Each row comes after its values of the labels."""
    for name, (meaning, value_of) in metrics.items():
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"slotbid_{name}", meaning, labels=labels)
        for label_values, row in rows:
            if (value := value_of(row)) is not None and not math.isnan(value):
                family.add_metric(label_values, value)
        if family.samples:
            yield family


def metrics_of(now: Snapshot) -> Iterator[Metric]:
    about = {"run": now.run, "scenario": now.scenario, "policy": now.policy}
    yield InfoMetricFamily("slotbid_run", "What runs.", about | {"signalling": now.signalling})
    yield from _families(_CELL, [], [([], now)])
    yield from _families(_REAL_TIME, [], [([], now.realtime or Timeliness())])
    yield from _families(_TOTALS, [], [([], totals := now.totals)])
    yield from _families(_FLOW, ["direction"], [(["up"], totals.up), (["down"], totals.down)])
    yield from _families(_GROUP, ["group"], [([row.result.name], row) for row in now.groups])
    ues = [([str(row.result.id), row.result.group], row) for row in now.rows]
    yield from _families(_UE, ["ue", "group"], ues)
    processes = [([process.host, str(process.first_id)], process) for process in now.processes]
    yield from _families(_PROCESS, ["host", "first_ue"], processes)


class Exporter(Collector):
    """Takes its port at once, and counts the base station as down until it has a feed to follow.

    The system chooses the port if it is 0.
    """

    def __init__(self, host: str, port: int) -> None:
        self._feed: Feed | None = None
        self._lock = threading.Lock()
        registry = CollectorRegistry()
        registry.register(self)
        self._metrics = make_wsgi_app(registry)
        try:
            self._server, _ = start_http_server(port, host, registry)
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"cannot serve Prometheus on port {port} of {host}: "
                f"{getattr(error, 'strerror', error)}; give --prometheus another port or address"
            ) from None
        self._server.set_app(self._answer)
        # A client that resets its connection would leave a traceback in the log.
        self._server.handle_error = lambda *_: None  # type: ignore[method-assign]
        address = join_address(host, str(self._server.server_port))
        self.url = f"{address.replace('tcp', 'http', 1)}/metrics"

    def follow(self, feed: Feed) -> None:
        self._feed = feed

    def collect(self) -> Iterable[Metric]:
        snapshot = self._snapshot(_QUERY)
        yield GaugeMetricFamily("slotbid_up", "1 if the base station answered.", bool(snapshot))
        yield from metrics_of(snapshot) if snapshot else ()

    def _answer(self, request: WSGIEnvironment, respond: StartResponse) -> Iterable[bytes]:
        if request["PATH_INFO"] not in ("/healthz", "/health"):
            page: Iterable[bytes] = self._metrics(request, respond)
            return page
        # A large cell answers ordinary requests too seldom to pass for healthy.
        snapshot = self._snapshot(Query(), is_urgent=True)
        respond("200 OK" if snapshot else "503 Service Unavailable", [_PLAIN_TEXT])
        return [b"ok\n" if snapshot else b"the base station does not answer\n"]

    def _snapshot(self, query: Query, is_urgent: bool = False) -> Snapshot | None:
        """Requests take turns. None of them waits for long, however many there are."""
        if self._lock.acquire(timeout=_ANSWER_S):
            try:
                with contextlib.suppress(RunError):
                    if feed := self._feed:
                        feed.take()  # an answer that came too late for its own request
                        feed.ask(query, is_urgent)
                        return feed.wait_for(Snapshot, _ANSWER_S)
            finally:
                self._lock.release()
        return None

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
        feed, self._feed = self._feed, None
        with self._lock:
            if feed:
                feed.close()
