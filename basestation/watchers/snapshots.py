"""Takes the snapshots that watchers ask for."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import asdict

from basestation.peers.registry import Peer
from basestation.station import Station
from basestation.statistics.timeline import Point
from basestation.watchers.auction import latest_auctions
from basestation.watchers.rows import UeRows
from protocol.arrays import Floats
from protocol.query import MAX_CHARTED_GROUPS, Page, Query
from protocol.snapshot import GroupCurve, ProcessRow, Snapshot

_MAX_CHANGES, _MAX_LEARNERS = 100, 4
# The pace is judged after this time. A process is silent if it has owed an answer for as long.
_FIRST_S = _SILENT_S = 1.0


def take_snapshot(station: Station, now: float, query: Query) -> Snapshot:
    statistics, job, clock = station.statistics, station.job, station.clock
    setup, totals, rows = job.scenario, station.totals(now), UeRows(station)
    matching = rows.matching(query)
    points = _timeline_points(station, query)
    peers = station.registry.peers
    opened_ue = query.opened_ue
    starts = [slot for slot in job.periods if slot <= station.change_slot][-_MAX_CHANGES:]
    has_whole_load = totals.attached == setup.ues and not statistics.inferred.partial.any()
    return Snapshot(
        query=query,
        run=station.run,
        scenario=job.name,
        phase=station.phase,
        is_paused_by_user=station.is_paused_by_user,
        has_control=job.has_control,
        learners=tuple(dict.fromkeys(group.learner for group in setup.group))[:_MAX_LEARNERS],
        policy=setup.cell.policy_name,
        signalling=setup.cell.signalling,
        slot=statistics.slots,
        slots=setup.slots,
        slot_ms=setup.cell.slot_ms,
        slots_per_s=statistics.slots / totals.running_s if totals.running_s else 0.0,
        speed=None if clock.speed == math.inf else clock.speed,
        latency_p50_ms=statistics.measured.latencies.known_quantile_ms(0.5),
        latency_p99_ms=statistics.measured.latencies.known_quantile_ms(0.99),
        realtime=clock.timeliness,
        lag_p99_ms=clock.lag_ms(0.99),
        kept_pace=_has_kept_pace(station, now),
        silent_ues=sum(len(peer.ids) for peer in peers if _is_silent(peer, now)),
        ues=setup.ues,
        attached=totals.attached,
        cell=rows.table.cell(),
        capacity_share=job.periods[starts[-1]].capacity_share,
        floor_w=job.bounds.floor_w if has_whole_load else None,
        no_floor_reason=job.bounds.no_floor_reason,
        floors_w=tuple((slot, job.periods[slot].floor_w) for slot in starts),
        states_db=setup.cell.states_db,
        top_rate=setup.cell.rates[-1],
        totals=totals,
        timeline=tuple(point.totals for point in points),
        curves=_group_curves(station, points, query.first_charted_group),
        group_count=len(setup.group),
        groups=rows.groups(query.groups),
        matching_ues=len(matching),
        rows=rows.ues(matching[query.ues.of(len(matching))], query.with_histories),
        opened=rows.opened(opened_ue) if opened_ue is not None and opened_ue < setup.ues else None,
        auction=latest_auctions(station, query.auction) if query.auction.count else None,
        process_count=len(peers),
        processes=_processes(peers, query.processes, statistics.slots, now),
        events=tuple(station.events.recent),
    )


def _has_kept_pace(station: Station, now: float) -> bool | None:
    clock, slots = station.clock, station.statistics.slots
    if clock.running_s(now) < _FIRST_S:
        return None
    if station.phase == "running" and clock.is_behind(slots, now):
        return False
    return clock.has_kept_pace(slots)


def _timeline_points(station: Station, query: Query) -> Sequence[Point]:
    if query.timeline is None:
        return []
    return station.timeline.whole_run if query.timeline == "run" else list(station.timeline.latest)


def _group_curves(station: Station, points: Sequence[Point], first: int) -> tuple[GroupCurve, ...]:
    if not points:
        return ()
    groups = station.job.scenario.group
    delay_ms = np.array([point.delay_ms for point in points]).T  # [group, point]
    packets = np.array([point.packets for point in points]).T
    return tuple(
        GroupCurve(
            number=number,
            name=groups[number].name or "",
            target_ms=groups[number].delay_ms,
            recent_ms=_means(np.diff(delay_ms[number]), np.diff(packets[number])),
            so_far_ms=_means(delay_ms[number, 1:], packets[number, 1:]),
        )
        for number in Page(first, MAX_CHARTED_GROUPS).of(len(groups))
    )


def _means(sums: Floats, counts: Floats) -> tuple[float | None, ...]:
    pairs = zip(sums.tolist(), counts.tolist(), strict=True)
    return tuple(total / count if count > 0 else None for total, count in pairs)


def _is_silent(peer: Peer, now: float) -> bool:
    return peer.asked_at is not None and now - peer.asked_at > _SILENT_S


def _processes(peers: list[Peer], page: Page, slots: int, now: float) -> tuple[ProcessRow, ...]:
    """Those that are lost or silent come first."""
    peers = sorted(peers, key=lambda p: (bool(p.route), not _is_silent(p, now), p.ues.start))
    return tuple(
        ProcessRow(
            status="lost" if not peer.route else "silent" if _is_silent(peer, now) else "up",
            round_trip_p99_ms=peer.log.round_trips.known_quantile_ms(0.99),
            outages=len(peer.log.outages),
            **asdict(peer.log.result(slots)),
        )
        for peer in (peers[place] for place in page.of(len(peers)))
    )
