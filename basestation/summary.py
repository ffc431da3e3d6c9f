"""The summary of a run. `docs/records.md` describes each key."""

import math
from typing import Any

import msgspec
import numpy as np

from basestation.policies.catalogue import POLICIES
from basestation.station import Station
from basestation.statistics import MET_WITHIN
from protocol.messages import DELAY_QUANTILES, REPORT_BITS
from protocol.scenario import Poisson, Scenario
from protocol.text import id_ranges

SUMMARY_FORMAT = 1
Summary = dict[str, Any]

_P95 = DELAY_QUANTILES.index(950)
# Below this many packets a UE's mean delay says little about its learner.
_FEW_PACKETS = 500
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
        "target_met": statistics.met.astype(bool).tolist(),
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
    missed = np.flatnonzero((statistics.met == 0) & (statistics.packets > 0))
    if len(missed):
        notes.append(
            f"UE {id_ranges(missed.tolist())} missed the delay target by more than "
            f"{MET_WITHIN - 1:.0%}. {_remedy(station, int(np.median(statistics.packets[missed])))}"
        )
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


def _turns_needed(setup: Scenario) -> float:
    """The least share of slots in which some UE must send.

    A UE with Poisson arrivals at rate a that sends k packets a turn keeps them waiting at least
    (k − 1)/2a on average. So a target D needs a/(1 + 2aD) turns a slot.
    """
    return sum(
        g.count * setup.cell.slot_ms * a / (1 + 2 * a * g.delay_ms)
        for g in setup.group
        if isinstance(g.traffic, Poisson) and not g.changes and (a := g.traffic.packets_per_ms)
    )


def _remedy(station: Station, packets: int) -> str:
    setup = station.job.scenario
    if (station.job.capacity_share or 0) >= 1:
        return "No scheduler can carry this load: lower it."
    if _turns_needed(setup) > 1:
        return (
            "One UE sends in a slot, so no scheduler can reach this many within their targets: "
            "lengthen the targets, or use fewer UEs."
        )
    if station.events.counts["lost"]:
        return "Time spent lost counts as delay."
    if POLICIES.find(setup.cell.policy).learner or any(g.learner == "literal" for g in setup.group):
        return "Try --policy max-rate --learner pds."
    if packets < _FEW_PACKETS:
        return (
            f"With some {packets} packets each they have had little to learn from: raise --slots."
        )
    if setup.cell.policy == "max-rate":
        return (
            "Try --policy surplus, which serves UEs whose bids the peak power caps; "
            "or more --slots, or a longer target."
        )
    return "Try more --slots, a higher peak power or a longer target."
