"""What a UE process tells of its UEs apart from their bids: counters, outcomes and details."""

import contextlib
import math

import numpy as np
from msgspec import UNSET, UnsetType
from msgspec.structs import replace

from protocol.delays import quantiles_of
from protocol.errors import RunError
from protocol.learning import (
    MAX_VALUE,
    MAX_VALUE_POINTS,
    MAX_WORDS,
    Explanation,
    Reasons,
    ValueFunction,
)
from protocol.messages import Counters, Detail, Outcome, Queues, WarmupCounters
from protocol.text import printable
from ue.device import Device
from ue.learners.base import BidSteps

# A value function is shown up to at least this many times the UE's mean queue.
_SPAN_QUEUES = 3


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
        learner, place = device.learner.learner_of(ue)
        steps, counts = learner.bid_steps(place), tuple(delays.items() if with_delay_counts else ())
        values = None
        if ue in device.firsts_of_groups:
            with contextlib.suppress(RunError):  # a missing plot is no reason to fail a run
                values = _value_function(device, ue)
        outcomes.append(Outcome(counters, quantiles_of(delays), steps, counts, values))
    return outcomes


def detail_of(device: Device, ue: int) -> Detail:
    """For a user who is watching. That must change nothing, and so cannot fail the run."""
    learner, place = device.learner.learner_of(ue)
    multiplier, values, explanation = 0.0, None, _explanation(device, ue)
    steps: BidSteps = ()
    try:
        multiplier, steps = learner.multipliers()[place], learner.bid_steps(place)
        values = _value_function(device, ue)
    except RunError as error:
        if explanation:
            reasons = replace(explanation.reasons, remark=_as_remark(error))
            explanation = replace(explanation, reasons=reasons)
    quantiles = quantiles_of(device.queues[ue].packets_by_delay(device.slot + 1))
    outcome = Outcome(_counters(device, ue, multiplier), quantiles, steps, (), values)
    return Detail(ue=ue, slot=device.slot, outcome=outcome, explanation=explanation)


def _as_remark(error: RunError) -> str:
    return f"Not all is shown, since {printable(str(error))}."[:MAX_WORDS]


def queues_of(device: Device) -> Queues:
    """Like a detail. Its slot is −1 if the UEs have already acted on their latest bids."""
    try:
        multipliers = tuple(device.learner.multipliers())
    except RunError:
        multipliers = (0.0,) * device.count
    return Queues(
        slot=-1 if device.open_bids is None else device.slot,
        queues=tuple(queue.length for queue in device.queues),
        multipliers=multipliers,
    )


def _explanation(device: Device, ue: int) -> Explanation | None:
    if device.open_bids is None or not device.timetable.is_present[ue]:
        return None
    seen, (learner, place) = device.observation(ue), device.learner.learner_of(ue)
    try:
        reasons = learner.reasons(place, seen)
    except RunError as error:
        reasons = Reasons(terms={}, remark=_as_remark(error))
    return Explanation(
        state=seen.state,
        arrived=seen.arrived,
        queue=seen.queue,
        rates=seen.rates,
        bid=device.radio.rates[device.open_bids[ue]],
        reasons=reasons,
    )


def _value_function(device: Device, ue: int) -> ValueFunction | None:
    """It spans a power of two, so that a chart's axis seldom moves."""
    queue, slots_done = device.queues[ue], device.slot + 1
    # By Little's law (3), the packets' summed delay is their number in the queue, summed over time.
    packets = queue.delay_slots(slots_done) / max(slots_done, 1)
    mean_queue = packets * queue.arrived / max(queue.packets_arrived, 1)
    longest = max(_SPAN_QUEUES * mean_queue, queue.length, 2 * device.radio.rates[-1])
    span = 2 ** math.ceil(math.log2(longest))
    queues = range(0, span + 1, max(span // (MAX_VALUE_POINTS - 1), 1))
    learner, place = device.learner.learner_of(ue)
    curves = np.clip(learner.queue_values(place, queues), -MAX_VALUE / 2, MAX_VALUE / 2).tolist()
    return ValueFunction(tuple(queues), tuple(map(tuple, curves))) if curves else None


def _counters(device: Device, ue: int, multiplier: float) -> Counters:
    queue, slots_done = device.queues[ue], device.slot + 1
    target_ms = 0.0
    if device.groups[ue].delay_changes:
        target_ms = queue.pooled_target_ms(slots_done, device.timetable.groups[ue].nominal_delay_ms)
    lateness = queue.lateness
    return Counters(
        fragments_arrived=queue.arrived,
        fragments_queued=queue.length,
        packets_arrived=queue.packets_arrived,
        delay_slots=queue.delay_slots(slots_done),
        multiplier=multiplier,
        packets_dropped=queue.dropped,
        fragments_abandoned=queue.abandoned,
        target_ms=target_ms,
        packets_with_budget=lateness.packets(queue.offered) if lateness else 0,
        packets_late=queue.late_packets(slots_done),
        within_millionths=lateness.within_millionths(queue.offered) if lateness else 0,
    )
