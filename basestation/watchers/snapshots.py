"""Takes the snapshots that watchers ask for."""

import math
from collections.abc import Iterable

from msgspec.structs import asdict

from basestation.peers.registry import Peer
from basestation.station import Station
from basestation.statistics.timeline import Sample, points_of
from basestation.watchers.auction import latest_auctions
from basestation.watchers.rows import UeRows, targets_so_far
from protocol.query import MAX_CHARTED_GROUPS, Page, Query
from protocol.snapshot import GroupCurve, ProcessRow, Snapshot

_MAX_CHANGES, _MAX_LEARNERS = 100, 4
# The pace is judged after this time. A process is silent if it has owed an answer for as long.
_FIRST_S = _SILENT_S = 1.0


def take_snapshot(station: Station, now: float, query: Query) -> Snapshot:
    statistics, job, clock = station.statistics, station.job, station.clock
    setup, totals, rows = job.scenario, station.totals(now), UeRows(station)
    matching = rows.matching(query)
    timeline = station.timeline
    samples = [*(timeline.latest if query.timeline == "latest" else timeline.whole_run)]
    samples = samples if query.timeline else []
    charted = Page(query.first_charted_group, MAX_CHARTED_GROUPS if samples else 0)
    peers = station.registry.peers
    opened_ue = query.opened_ue
    starts = [slot for slot in job.periods if slot <= station.change_slot][-_MAX_CHANGES:]
    has_whole_load = not (
        rows.lost or station.phase == "joining" or statistics.inferred.partial.any()
    )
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
        silent_ues=sum(int(rows.is_present[p.ues].sum()) for p in peers if _is_silent(p, now)),
        ues=setup.ues,
        attached=totals.attached,
        present=int(rows.is_present.sum()),
        lost=rows.lost,
        is_open=job.is_open,
        turnovers=tuple(station.membership.recent),
        change_slots=_change_slots(station),
        cell=rows.table.cell(),
        capacity_share=job.periods[starts[-1]].finite_capacity_share,
        floor_w=job.bounds.floor_w if has_whole_load else None,
        no_floor_reason=job.bounds.no_floor_reason,
        floors_w=tuple((slot, job.periods[slot].floor_w) for slot in starts),
        states_db=setup.cell.states_db,
        rates=setup.cell.rates,
        totals=totals,
        timeline=tuple(sample.totals for sample in samples),
        curves=tuple(_curve(station, n, samples) for n in charted.of(len(setup.group))),
        group_count=len(setup.group),
        groups=rows.groups(query.groups),
        matching_ues=len(matching),
        rows=rows.ues(matching[query.ues.of(len(matching))], query.with_histories),
        opened=rows.opened(opened_ue) if opened_ue is not None and opened_ue < setup.ues else None,
        auction=latest_auctions(station, query.auction, now) if query.auction.count else None,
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


def _change_slots(station: Station) -> tuple[int, ...]:
    slots = {
        change.slot
        for group in station.job.scenario.group
        for change in group.changes
        if change.slot <= station.change_slot and change.is_more_than_presence
    }
    return tuple(sorted(slots)[-_MAX_CHANGES:])


def _curve(station: Station, number: int, samples: Iterable[Sample]) -> GroupCurve:
    group = station.job.scenario.group[number]
    targets_ms = targets_so_far(group, station)
    return GroupCurve(number, str(group.name), targets_ms, points_of(samples, number))


def _is_silent(peer: Peer, now: float) -> bool:
    return peer.asked_at is not None and now - peer.asked_at > _SILENT_S


def _processes(peers: list[Peer], page: Page, slots: int, now: float) -> tuple[ProcessRow, ...]:
    """Those that are lost or silent come first."""
    peers = sorted(peers, key=lambda p: (bool(p.route), not _is_silent(p, now), p.ues.start))
    return tuple(
        ProcessRow(
            status="lost" if not peer.route else "silent" if _is_silent(peer, now) else "up",
            round_trip_p99_ms=peer.log.round_trips.known_quantile_ms(0.99),
            **asdict(peer.log.result(slots)) | peer.log.all_faults(slots)._asdict(),
        )
        for peer in (peers[place] for place in page.of(len(peers)))
    )
