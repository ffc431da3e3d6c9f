"""Takes the snapshots that watchers ask for."""

import math

import numpy as np

from basestation.clocks import Timeliness
from basestation.station import Station
from basestation.statistics.verdicts import Verdict
from protocol.snapshot import GroupRow, Snapshot, UeRow

_MAX_ROWS = 48


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def take_snapshot(station: Station, now: float) -> Snapshot:
    statistics, job, cell = station.statistics, station.job, station.cell
    setup, slots = job.scenario, max(statistics.slots, 1)
    statistics.accumulate()
    reported = statistics.reported
    delays_ms, powers_w = reported.mean_delays_ms, statistics.powers_w
    verdicts = statistics.verdicts
    met, idle = verdicts == Verdict.MET, verdicts == Verdict.NO_PACKETS
    shown = list(range(setup.ues))
    if setup.ues > _MAX_ROWS:
        lateness = np.nan_to_num(delays_ms / statistics.targets_ms)
        lateness[station.registry.absent_ids()] = np.inf
        shown = np.lexsort([-lateness, (met | idle) & np.isfinite(lateness)])[:_MAX_ROWS].tolist()
    numbered = setup.numbered_groups()
    starts = np.array(setup.first_ids)
    delay_history = statistics.history.delays_ms(shown).tolist()
    multiplier_history = statistics.history.multipliers(shown).tolist()
    rows = [
        UeRow(
            id=ue,
            group=numbered[starts.searchsorted(ue, "right") - 1][1].name or "",
            attached=station.registry.is_attached(ue) or ue in reported.outcomes,
            state=cell.last_decision.states[ue],
            bid=cell.radio.rates[cell.last_decision.bids[ue]],
            queue=int(reported.fragments_queued[ue]),
            delay_ms=_known(delays_ms[ue]),
            target_ms=float(statistics.targets_ms[ue]),
            power_w=float(powers_w[ue]),
            multiplier=float(reported.multipliers[ue]),
            share=int(statistics.measured.wins[ue]) / slots,
            delay_history=tuple(delay_history[place]),
            multiplier_history=tuple(multiplier_history[place]),
            is_on_target=bool(met[ue] or idle[ue]),
        )
        for place, ue in enumerate(shown)
    ]
    columns = [met, idle, reported.delay_ms, reported.packets, powers_w]
    sums = np.add.reduceat(columns, starts, axis=1)
    groups = [
        GroupRow(
            name=group.name or "",
            count=group.count,
            met=int(met_count),
            idle=int(idle_count),
            delay_ms=delay_ms / packets if packets else None,
            target_ms=group.delay_ms,
            power_w=power_w / group.count,
        )
        for (_, group), (met_count, idle_count, delay_ms, packets, power_w) in zip(
            numbered[:_MAX_ROWS], sums.T.tolist(), strict=False
        )
    ]
    wire = station.meter.up.slot.zmtp_bytes + station.meter.down.slot.zmtp_bytes
    signalling_w = float(statistics.signalling_powers_w.mean())
    timeliness = station.clock.timeliness or Timeliness()
    return Snapshot(
        run=station.run,
        phase=station.phase,
        policy=setup.cell.policy_name,
        signalling=setup.cell.signalling,
        slot=statistics.slots,
        slots=setup.slots,
        slots_per_s=statistics.slots / max(station.clock.running_s(now), 1e-9),
        latency_p50_ms=statistics.measured.latency_ms(0.5),
        latency_p99_ms=statistics.measured.latency_ms(0.99),
        realtime=job.realtime,
        lag_p99_ms=station.clock.lag_ms(0.99),
        packets_dropped=int(reported.dropped.sum()),
        loss_share=int(reported.dropped.sum())
        / max(int((reported.dropped + reported.packets).sum()), 1),
        failed_share=statistics.measured.failed_share,
        late_bids=timeliness.late_bids,
        overrun_slots=timeliness.overrun_slots,
        kept_pace=station.clock.has_kept_pace(statistics.slots),
        ues=setup.ues,
        attached=station.registry.attached,
        met=int(met.sum()),
        idle=int(idle.sum()),
        carried=int(statistics.measured.sent.sum()) / slots,
        capacity_share=job.capacity_share,
        power_w=float(powers_w.mean()),
        signalling_w=signalling_w if setup.cell.report_power_w else None,
        reports_alone=int(statistics.measured.reports_alone.sum()),
        floor_w=job.floor_w,
        bytes_per_slot=wire / slots,
        states=len(cell.radio.gains),
        winners=tuple(statistics.history.winners),
        groups=tuple(groups),
        rows=tuple(rows),
        events=tuple(station.events.recent),
    )
