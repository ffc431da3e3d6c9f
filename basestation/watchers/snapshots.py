"""Takes the snapshots that watchers ask for."""

import math
from collections.abc import Sequence

import numpy as np

from basestation.clocks import Timeliness
from basestation.peers.registry import Peer
from basestation.station import Station
from basestation.statistics.timeline import Point
from basestation.watchers.auction import latest_auctions
from basestation.watchers.ue_table import UeTable
from protocol.arrays import Floats
from protocol.messages import REVISION
from protocol.query import MAX_CHARTED_GROUPS, Page, Query, SortKey
from protocol.snapshot import GroupCurve, ProcessRow, Snapshot

# What a watcher gets that has no query.
_USUAL_ROWS = 48
_MAX_CHANGES, _MAX_LEARNERS = 100, 4
# The pace is judged after this time. A process is silent if it has owed an answer for as long.
_FIRST_S = _SILENT_S = 1.0


def take_snapshot(station: Station, now: float, query: Query | None = None) -> Snapshot:
    statistics, job, clock = station.statistics, station.job, station.clock
    setup, slots, reported = job.scenario, max(statistics.slots, 1), statistics.reported
    query = query or _usual_query(setup.ues)
    totals, table = station.totals(now), UeTable(station)
    matching = table.matching(query)
    points = _timeline_points(station, query)
    peers = station.registry.peers
    dropped = int(reported.dropped.sum())
    timeliness = clock.timeliness or Timeliness()
    opened_ue = query.opened_ue
    periods = [each for each in job.periods if each.slot <= station.change_slot][-_MAX_CHANGES:]
    has_whole_load = totals.attached == setup.ues and not statistics.inferred.partial.any()
    return Snapshot(
        revision=REVISION,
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
        latency_p50_ms=statistics.measured.latency_ms(0.5),
        latency_p99_ms=statistics.measured.latency_ms(0.99),
        realtime=job.realtime,
        lag_p99_ms=clock.lag_ms(0.99),
        packets_dropped=dropped,
        loss_share=dropped / max(dropped + int(reported.packets.sum()), 1),
        failed_share=statistics.measured.failed_share,
        late_bids=timeliness.late_bids,
        overrun_slots=timeliness.overrun_slots,
        kept_pace=_has_kept_pace(station, now),
        silent_ues=sum(len(peer.ids) for peer in peers if _is_silent(peer, now)),
        ues=setup.ues,
        attached=totals.attached,
        met=int(table.is_met.sum()),
        idle=int(table.is_idle.sum()),
        carried=int(statistics.measured.sent.sum()) / slots,
        capacity_share=periods[-1].capacity_share,
        power_w=totals.energy / slots,
        signalling_w=float(statistics.signalling_powers_w.mean())
        if setup.cell.report_power_w
        else None,
        floor_w=job.floor_w if has_whole_load else None,
        no_floor_reason=job.no_floor_reason,
        floors_w=tuple((each.slot, each.floor_w) for each in periods),
        change_slots=tuple(each.slot for each in periods if each.slot),
        bytes_per_slot=(totals.up.slot_bytes + totals.down.slot_bytes) / slots,
        states=len(setup.cell.states_db),
        states_db=setup.cell.states_db,
        top_rate=setup.cell.rates[-1],
        winners=tuple(
            decision.transmissions[0].ue if decision.transmissions else -1
            for _, decision in statistics.history.decisions
        ),
        totals=totals,
        timeline=tuple(point.totals for point in points),
        curves=_group_curves(station, points, query.first_charted_group),
        group_count=len(setup.group),
        groups=table.groups(query.groups),
        matching_ues=len(matching),
        rows=table.rows(matching[query.ues.of(len(matching))], query.with_histories),
        opened=table.opened(opened_ue) if opened_ue is not None and opened_ue < setup.ues else None,
        auction=latest_auctions(station, query.auction) if query.auction.count else None,
        process_count=len(peers),
        processes=_processes(peers, query.processes, statistics.slots, now),
        events=tuple(station.events.recent),
    )


def _usual_query(ues: int) -> Query:
    page = Page(0, _USUAL_ROWS)
    sort: SortKey = "id" if ues <= _USUAL_ROWS else "status"
    return Query(groups=page, ues=page, sort=sort, with_histories=True)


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
    if not page.count:
        return ()
    peers = sorted(peers, key=lambda p: (bool(p.route), not _is_silent(p, now), p.ues.start))
    rows = []
    for peer in (peers[place] for place in page.of(len(peers))):
        log = peer.log
        row = ProcessRow(
            host=log.host,
            first_id=log.ids.start,
            count=len(log.ids),
            status="lost" if not peer.route else "silent" if _is_silent(peer, now) else "up",
            round_trip_p50_ms=log.round_trip_ms(0.5),
            round_trip_p99_ms=log.round_trip_ms(0.99),
            late=log.late,
            outages=len(log.outages),
            slots_lost=log.slots_lost(slots),
        )
        rows.append(row)
    return tuple(rows)
