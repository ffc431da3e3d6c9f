"""What a UE process tells of its UEs apart from their bids: counters, and outcomes."""

from msgspec import UNSET, UnsetType

from protocol.delays import quantiles_of
from protocol.errors import RunError
from protocol.messages import Counters, Outcome, WarmupCounters
from ue.device import Device


def counters_of(device: Device) -> list[Counters]:
    multipliers = enumerate(device.learner.multipliers())
    return [_counters(device, ue, multiplier) for ue, multiplier in multipliers]


def warmup_counters(device: Device, ues: slice) -> tuple[WarmupCounters, ...] | UnsetType:
    if not device.groups[0].warmup_slots:
        return UNSET
    slots_done = device.slot + 1
    return tuple(
        (
            queue.arrived - queue.after_warmup.arrived,
            queue.packets_arrived - queue.after_warmup.packets_arrived,
            queue.delay_slots(slots_done) - queue.after_warmup.delay_slots(slots_done),
        )
        for queue in device.queues[ues]
    )


def final_outcomes(device: Device, with_delay_counts: bool) -> list[Outcome]:
    outcomes = []
    for ue, counters in enumerate(counters_of(device)):
        delays = device.queues[ue].after_warmup.packets_by_delay(device.slot + 1)
        steps, counts = device.learner.bid_steps(ue), delays.items() if with_delay_counts else ()
        outcomes.append(Outcome(counters, quantiles_of(delays), steps, tuple(counts)))
    return outcomes


def outcome_so_far(device: Device, ue: int) -> Outcome:
    """For a user who is watching. That must change nothing, and so cannot fail the run."""
    try:
        multiplier, steps = device.learner.multipliers()[ue], device.learner.bid_steps(ue)
    except RunError:
        multiplier, steps = 0.0, ()
    quantiles = quantiles_of(device.queues[ue].packets_by_delay(device.slot + 1))
    return Outcome(_counters(device, ue, multiplier), quantiles, steps)


def _counters(device: Device, ue: int, multiplier: float) -> Counters:
    queue, slots_done = device.queues[ue], device.slot + 1
    target_ms = 0.0
    if device.groups[ue].delay_changes:
        target_ms = queue.pooled_target_ms(slots_done, device.timetable.targets_ms[ue])
    return Counters(
        fragments_arrived=queue.arrived,
        fragments_queued=queue.length,
        packets_arrived=queue.packets_arrived,
        delay_slots=queue.delay_slots(slots_done),
        multiplier=multiplier,
        packets_dropped=queue.dropped,
        fragments_abandoned=queue.abandoned,
        target_ms=target_ms,
    )
