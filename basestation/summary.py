"""The summary of a run. `docs/records.md` describes each key."""

import math
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from basestation.station import Station
from protocol.messages import DELAY_QUANTILES, REPORT_BITS
from protocol.text import id_ranges

SUMMARY_FORMAT = 1
Summary = dict[str, Any]

_P95 = DELAY_QUANTILES.index(950)
_UNSENT_SHARE = 0.02


def summarize(station: Station, now: float) -> Summary:
    statistics, job, clock = station.statistics, station.job, station.clock
    setup, radio, slots = job.scenario, station.cell.radio, statistics.slots
    statistics.accumulate()
    running_s = clock.running_s(now)
    power_w = float(statistics.powers_w.mean())
    # The floor is the cost of carrying the whole load, which a cell that lost some has not done.
    floor_w = None if statistics.partial.any() else job.floor_w
    shares = statistics.bid_counts[statistics.bid_counts > 0] / max(statistics.bid_counts.sum(), 1)
    return {
        "format": SUMMARY_FORMAT,
        "complete": station.phase == "done" and slots == setup.slots and not station.failure,
        "failure": station.failure,
        "run": station.run,
        "seed": setup.seed,
        "slots": slots,
        "slots_planned": setup.slots,
        "digest": statistics.digest,
        "policy": setup.cell.policy,
        "slots_per_s": slots / running_s if running_s else 0.0,
        "latency_p50_ms": statistics.latency_ms(0.5),
        "latency_p99_ms": statistics.latency_ms(0.99),
        "targets_met": int(statistics.met.sum()),
        "targets": setup.ues - int(statistics.idle.sum()),
        "power_mean_w": power_w,
        "power_floor_w": floor_w,
        "capacity_share": job.capacity_share,
        "notes": [*job.notes, *_findings(station)],
        "realtime": {
            "on_time_slots": clock.on_time_slots,
            "overrun_slots": clock.overrun_slots,
            "late_bids": clock.late_bids,
        }
        if job.realtime
        else None,
        "losses": station.events.counts["lost"],
        "dropped": dict(station.dropped),
        "wire": {
            "uplink_bytes": station.meter.up.zmtp_bytes,
            "downlink_bytes": station.meter.down.zmtp_bytes,
            "security": station.meter.security,
            "state_bits": radio.state_bits,
            "bid_bits": radio.bid_bits,
            "report_bits": sum(REPORT_BITS[kind] for kind in station.cell.reports),
            "bid_entropy_bits": float((shares * np.log2(1 / shares)).sum()),
            "user_bytes": int(statistics.sent.sum()) * setup.cell.fragment_bits // 8,
            "uplink": msgspec.to_builtins(station.meter.up),
            "downlink": msgspec.to_builtins(station.meter.down),
        },
        "ues": _ues(station),
    }


def count_targets(ues: Sequence[dict[str, Any]]) -> tuple[int, int]:
    """How many of a summary's UEs met their targets, and how many had packets to judge them by."""
    judged = [ue for ue in ues if ue["packets_arrived"] or ue["partial"]]
    return sum(ue["target_met"] for ue in judged), len(judged)


def _ues(station: Station) -> list[dict[str, Any]]:
    statistics, setup = station.statistics, station.job.scenario
    groups = [group for ids, group in setup.numbered_groups() for _ in ids]
    quantiles = {ue: outcome.delay_quantiles for ue, outcome in statistics.outcomes.items()}
    columns = {
        "id": range(setup.ues),
        "group": [group.name for group in groups],
        "learner": [group.learner for group in groups],
        "delay_target_ms": statistics.targets_ms.tolist(),
        "delay_mean_ms": [None if math.isnan(d) else d for d in statistics.mean_delays_ms.tolist()],
        "delay_p95_ms": [
            quantiles[ue][_P95] * setup.cell.slot_ms if len(quantiles.get(ue, ())) > _P95 else None
            for ue in range(setup.ues)
        ],
        "target_met": np.where(
            statistics.idle, np.array(None), statistics.met.astype(bool)
        ).tolist(),
        "power_mean_w": statistics.powers_w.tolist(),
        "multiplier": statistics.multipliers.tolist(),
        "slots_won": statistics.wins.tolist(),
        "packets_arrived": statistics.packets.tolist(),
        "fragments_arrived": statistics.arrived.tolist(),
        "fragments_sent": statistics.sent.tolist(),
        "fragments_queued": statistics.queued.tolist(),
        "fragments_lost": statistics.lost.tolist(),
        "partial": statistics.partial.tolist(),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _findings(station: Station) -> list[str]:
    """What the reader of this result should know, each with what to try."""
    statistics, job, clock = station.statistics, station.job, station.clock
    if station.phase != "done" or not statistics.slots:
        return []
    notes = []
    unsent = int(statistics.queued.sum()) / max(int(statistics.arrived.sum()), 1)
    if job.floor_w and unsent > _UNSENT_SHARE:
        notes.append(
            f"{unsent:.0%} of the fragments are still queued. The floor is the cost of sending "
            "them all, so compare power with it only over more --slots."
        )
    if statistics.partial.any():
        notes.append(
            f"UE {id_ranges(np.flatnonzero(statistics.partial).tolist())} lost a process and its "
            f"queue, of which {statistics.lost.sum()} fragments are known. "
            "Those figures are partial."
        )
    if job.realtime and clock.on_time_slots < 0.99 * statistics.slots:
        notes.append(
            f"The cell did not keep the pace: {clock.on_time_slots / statistics.slots:.1%} of "
            "slots were on time. Use fewer --processes, --keep-awake, or a longer cell.slot_ms."
        )
    return notes
