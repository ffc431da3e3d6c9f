"""The summary of a run. `docs/records.md` describes each key."""

import math
from collections.abc import Sequence
from typing import Any

import msgspec

from basestation.station import Station
from basestation.statistics.process import ProcessLog
from basestation.statistics.verdicts import MAX_UNSENT_SHARE, Verdict
from protocol.messages import DELAY_QUANTILES

SUMMARY_FORMAT = 1
Summary = dict[str, Any]

_P95 = DELAY_QUANTILES.index(950)
# Keeps the ratio to a loss target of 0 finite.
_MIN_LOSS = 1e-12
_LAGS = {"p50": 0.5, "p99": 0.99, "max": 1.0}


def summarize(station: Station, now: float, notes: Sequence[str] = ()) -> Summary:
    statistics, job, clock = station.statistics, station.job, station.clock
    setup, radio, slots = job.scenario, station.cell.radio, statistics.slots
    statistics.accumulate()
    verdicts = statistics.verdicts
    planned = slots if setup.is_open_ended else setup.slots
    running_s = clock.running_s(now)
    power_w = float(statistics.powers_w.mean())
    # The floor is the cost of carrying the whole load, which a cell that lost some has not done.
    floor_w = None if statistics.inferred.partial.any() else job.floor_w
    lags_ms = {f"lag_{name}_ms": clock.lag_ms(share) for name, share in _LAGS.items()}
    return {
        "format": SUMMARY_FORMAT,
        "complete": station.phase == "done" and slots == planned and not station.failure,
        "failure": station.failure,
        "run": station.run,
        "seed": setup.seed,
        "slots": slots,
        "slots_planned": planned,
        "digest": statistics.digest.text(),
        "policy": setup.cell.policy_name,
        "slots_per_s": slots / running_s if running_s else 0.0,
        "latency_p50_ms": statistics.measured.latency_ms(0.5),
        "latency_p99_ms": statistics.measured.latency_ms(0.99),
        "targets_met": int((verdicts == Verdict.MET).sum()),
        "targets": int((verdicts != Verdict.NO_PACKETS).sum()),
        "power_mean_w": power_w,
        "power_signalling_w": float(statistics.signalling_powers_w.mean()),
        "power_radiated_w": float(statistics.radiated_w.mean()),
        "failed_share": statistics.measured.failed_share,
        "padding_share": statistics.measured.padding_share,
        "packets_dropped": int(statistics.reported.dropped.sum()),
        "power_floor_w": floor_w,
        "no_floor_reason": "a process was lost"
        if job.floor_w and not floor_w
        else job.no_floor_reason,
        "capacity_share": job.capacity_share,
        "notes": list(notes),
        "realtime": msgspec.to_builtins(clock.timeliness),
        "paced": lags_ms if job.paced else None,
        "live": _live(station),
        "signalling": _signalling(station),
        "processes": [_process(log, slots) for log in station.registry.logs],
        "losses": station.events.counts["lost"],
        "dropped": dict(station.dropped),
        "wire": {
            "uplink_bytes": station.meter.up.zmtp_bytes,
            "downlink_bytes": station.meter.down.zmtp_bytes,
            "security": station.meter.security,
            "state_bits": radio.state_bits,
            "bid_bits": radio.bid_bits,
            "report_bits": station.signalling.extra_bid_bits,
            "bid_entropy_bits": statistics.measured.bid_entropy_bits,
            "user_bytes": int(statistics.measured.sent.sum()) * setup.cell.fragment_bits // 8,
            "uplink": msgspec.to_builtins(station.meter.up),
            "downlink": msgspec.to_builtins(station.meter.down),
        },
        "ues": _ues(station),
    }


def count_targets(ues: Sequence[dict[str, Any]]) -> tuple[int, int]:
    """How many of a summary's UEs met their targets, and how many had packets to judge them by."""
    judged = [ue for ue in ues if ue["packets_arrived"] or ue["partial"]]
    return sum(bool(ue["target_met"]) for ue in judged), len(judged)


def loss_share(ues: Sequence[dict[str, Any]]) -> float:
    """Of some of a summary's UEs together. Records of the first release have no drops."""
    dropped = sum(ue.get("packets_dropped", 0) for ue in ues)
    return float(dropped / max(dropped + sum(ue["packets_arrived"] for ue in ues), 1))


def unsent_share(ues: Sequence[dict[str, Any]]) -> float:
    arrived = sum(ue["fragments_arrived"] for ue in ues)
    return float(sum(ue["fragments_queued"] for ue in ues) / max(arrived, 1))


def miss_ratio(ue: dict[str, Any]) -> float:
    """How far a summary's UE is from its targets: above 1 by the one that it misses most."""
    ratios = [(ue["delay_mean_ms"] or 0) / ue["delay_target_ms"]]
    if ue.get("loss_share"):
        ratios.append(ue["loss_share"] / max(ue["loss_target"], _MIN_LOSS))
    if ue.get("unsent_share", 0) > MAX_UNSENT_SHARE:
        ratios.append(ue["unsent_share"] / MAX_UNSENT_SHARE)
    return float(max(ratios))


def _ues(station: Station) -> list[dict[str, Any]]:
    statistics, setup = station.statistics, station.job.scenario
    groups = setup.groups_by_ue
    verdicts = list(map(Verdict, statistics.verdicts.tolist()))
    quantiles = {
        ue: outcome.delay_quantiles for ue, outcome in statistics.reported.outcomes.items()
    }
    columns = {
        "id": range(setup.ues),
        "group": [group.name for group in groups],
        "learner": [group.learner for group in groups],
        "delay_target_ms": statistics.targets_ms.tolist(),
        "delay_mean_ms": [
            None if math.isnan(d) else d for d in statistics.reported.mean_delays_ms.tolist()
        ],
        "delay_p95_ms": [
            quantiles[ue][_P95] * setup.cell.slot_ms if len(quantiles.get(ue, ())) > _P95 else None
            for ue in range(setup.ues)
        ],
        "target_met": [verdict.target_met for verdict in verdicts],
        "verdict": [verdict.name.lower() for verdict in verdicts],
        "loss_target": [group.loss if group.buffer_packets else None for group in groups],
        "loss_share": statistics.reported.loss_shares.tolist(),
        "unsent_share": statistics.unsent_shares.tolist(),
        "power_mean_w": statistics.powers_w.tolist(),
        "power_signalling_w": statistics.signalling_powers_w.tolist(),
        "power_radiated_w": statistics.radiated_w.tolist(),
        "power_true_w": statistics.true_powers_w.tolist(),
        "below_gain_share": statistics.true_gains.below_gain_shares.tolist(),
        "multiplier": statistics.reported.multipliers.tolist(),
        "slots_won": statistics.measured.wins.tolist(),
        "transmissions_failed": statistics.measured.failures.tolist(),
        "packets_dropped": statistics.reported.dropped.tolist(),
        "packets_arrived": statistics.reported.packets.tolist(),
        "fragments_arrived": statistics.arrived.tolist(),
        "fragments_sent": statistics.measured.sent.tolist(),
        "fragments_queued": statistics.queued.tolist(),
        "fragments_lost": statistics.inferred.lost.tolist(),
        "fragments_padded": statistics.measured.padding.tolist(),
        "partial": statistics.inferred.partial.tolist(),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _signalling(station: Station) -> dict[str, Any]:
    """Bits of information for one UE and slot."""
    measured = station.statistics.measured
    up_bits, down_bits = station.signalling.total_bits(measured)
    ue_slots = max(int(measured.bid_counts.sum()), 1)
    return {
        "scheme": station.job.scenario.cell.signalling,
        "uplink_bits": up_bits / ue_slots,
        "downlink_bits": down_bits / ue_slots,
        "reports_with_data": measured.reports_with_data,
        "reports_alone": int(measured.reports_alone.sum()),
    }


def _process(log: ProcessLog, slots: int) -> dict[str, Any]:
    return {
        "host": log.host,
        "first_id": log.ids.start,
        "count": len(log.ids),
        "round_trip_ms": log.round_trip_ms(0.5),
        "late": log.late,
        "slots_lost": log.slots_lost(slots),
    }


def _live(station: Station) -> dict[str, Any] | None:
    if (gateway := station.gateway) is None:
        return None
    # A packet is read at a period's end, and is let out at the end of the period of its grant.
    slot_ms, timing = station.job.wall_slot_ms, station.job.scenario.cell.report_timing
    period_wait_ms = (timing.period_slots - 1) * slot_ms
    return {
        "way_back_ms": slot_ms,
        "period_wait_ms": period_wait_ms,
        "packets_lost_on_way_back": gateway.lost_on_way_back,
        "ues": msgspec.to_builtins(list(gateway.counts.values())),
    }
