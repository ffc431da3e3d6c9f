"""Makes the summary of a station's run so far."""

import math
from collections import Counter
from copy import deepcopy

import numpy as np
from msgspec.structs import replace

from basestation.station import Station
from protocol.delays import DELAY_QUANTILES, quantiles_of
from protocol.figures import QUANTILE_FIGURES
from protocol.summary import GroupResult, Lag, LiveTraffic, SignallingCounts, Summary, UeTable, Wire


def summarize(station: Station, now: float) -> Summary:
    """It has no notes yet."""
    statistics, job, clock = station.statistics, station.job, station.clock
    up, down = station.up.totals(), station.down.totals()
    setup, radio, slots = job.scenario, station.cell.radio, statistics.slots
    table, measured = statistics.table(), statistics.measured
    signalling, after = statistics.signalling, statistics.after_warmup
    reports_alone, warmup_slots, warmup_reports_alone = int(signalling.standalone.sum()), 0, 0
    if after and (later_table := statistics.without_warmup(table, after)):
        table, warmup_slots = later_table, after.first_slot
        warmup_reports_alone = reports_alone - after.standalone_reports
    cell, running_s = table.cell(), clock.running_s(now)
    planned = slots if job.is_endless else setup.slots
    # The floor is the cost of carrying the whole load, which a cell that lost some has not done.
    has_lost_floor = bool(job.bounds.floor_w and statistics.inferred.partial.any())
    up_bits, down_bits = (int(bits.sum()) for bits in signalling.bits(measured.wins))
    ue_slots = max(int(measured.bid_counts.sum()), 1)
    return Summary(
        complete=station.phase == "done" and slots == planned and not station.failure,
        failure=station.failure,
        run=station.run,
        seed=setup.seed,
        slots=slots,
        slots_planned=planned,
        warmup_slots=warmup_slots,
        digest=statistics.digest.hexdigest()[:32],
        policy=setup.cell.policy_name,
        slots_per_s=slots / running_s if running_s else 0.0,
        latency_p50_ms=measured.latencies.known_quantile_ms(0.5),
        latency_p99_ms=measured.latencies.known_quantile_ms(0.99),
        targets_met=cell.targets_met,
        targets=cell.targets,
        power_mean_w=cell.power_mean_w,
        power_signalling_w=cell.power_signalling_w,
        power_radiated_w=cell.power_radiated_w,
        failed_share=cell.transmissions_failed / max(cell.slots_won, 1),
        padding_share=cell.fragments_padded / max(cell.fragments_padded + cell.fragments_sent, 1),
        packets_dropped=int(cell.packets_dropped),
        power_floor_w=None if has_lost_floor else job.bounds.floor_w,
        no_floor_reason="a process was lost" if has_lost_floor else job.bounds.no_floor_reason,
        capacity_share=job.bounds.finite_capacity_share,
        notes=[],
        realtime=deepcopy(clock.timeliness),
        paced=Lag(*(clock.lag_ms(share) or 0.0 for share in (0.5, 0.99, 1))) if job.paced else None,
        live=_live(station),
        signalling=SignallingCounts(
            scheme=setup.cell.signalling,
            uplink_bits=up_bits / ue_slots,
            downlink_bits=down_bits / ue_slots,
            reports_with_data=int(signalling.piggybacked.sum()),
            reports_alone=reports_alone,
            warmup_reports_alone=warmup_reports_alone,
        ),
        processes=[log.result(slots) for log in station.registry.logs],
        losses=station.events.counts["lost"],
        dropped=dict(station.dropped),
        wire=Wire(
            uplink_bytes=up.zmtp_bytes,
            downlink_bytes=down.zmtp_bytes,
            security=station.up.security,
            state_bits=radio.state_bits,
            bid_bits=radio.bid_bits,
            report_bits=station.cell.queue_field_bits,
            bid_entropy_bits=measured.bid_entropy_bits,
            user_bytes=int(cell.fragments_sent) * setup.cell.fragment_bits // 8,
            uplink=up,
            downlink=down,
        ),
        group_list=_groups(station, table),
        ues=statistics.results(table, np.arange(setup.ues)),
    )


def _groups(station: Station, table: UeTable) -> list[GroupResult]:
    """Quantiles are pooled where the UEs have sent their counts of packets by delay."""
    setup, groups = station.job.scenario, []
    for group, delays in zip(table.groups(setup.members), delays_by_group(station), strict=True):
        # A UE's own are not known either, if the run ended in its warm-up.
        if delays and not math.isnan(group.delay_max_ms):
            slots = dict(zip(DELAY_QUANTILES, quantiles_of(delays), strict=True))
            pooled = {name: slots[at] * setup.cell.slot_ms for name, at in QUANTILE_FIGURES.items()}
            group = replace(group, **pooled)
        groups.append(group)
    return groups


def delays_by_group(station: Station) -> list[Counter[int]]:
    """Each group's packets by their delay in slots. It is empty where that is not known."""
    members = station.job.scenario.members.values()
    return list(map(station.statistics.reported.packets_by_delay, members))


def _live(station: Station) -> LiveTraffic | None:
    if (gateway := station.gateway) is None:
        return None
    # A packet is read at a period's end, and is let out at the end of the period of its grant.
    slot_ms, timing = station.job.wall_slot_ms, station.job.scenario.cell.report_timing
    return LiveTraffic(
        way_back_ms=slot_ms,
        period_wait_ms=(timing.period_slots - 1) * slot_ms,
        packets_lost_on_way_back=gateway.lost_on_way_back,
        ues=deepcopy(list(gateway.counts.values())),
    )
