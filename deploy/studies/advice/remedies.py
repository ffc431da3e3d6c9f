"""The changes that may mend a missed target. Each function gives its own, the mildest first."""

import json
from collections.abc import Iterator, Mapping

import numpy as np

from basestation.job import Job
from basestation.policies.catalogue import POLICIES
from deploy.scenario.file import group_key
from deploy.scenario.rounding import round_up
from deploy.scenario.stays import groups_with_ues
from protocol.models import OnOff, Periodic, Poisson, Traffic, Video
from protocol.radio import Radio
from protocol.scenario import Group, Scenario
from protocol.summary import Summary, UeResult
from protocol.targets import BUDGET, DELAY, LOSS, Target

# Scenario keys, as for --set, and their new values.
Remedy = dict[str, object]

_FLAGS = {
    "cell.signalling": "--signalling",
    "group.learner": "--learner",
    "cell.policy": "--policy",
}
# Signalling, learner and policy. A baseline's UEs run `greedy`, whatever the learner.
_NET_VALUE, _STANDING = ("per-slot", "pds", "net-value"), ("standing", "price", "max-value")
_M_LWDF, _FIXED_PRICE = ("per-slot", None, "m-lwdf"), ("per-slot", None, "fixed-price")
_SCHEDULERS = (_NET_VALUE, _STANDING, _M_LWDF)
# A price can say how near a packet is to its budget, so standing bids then come first.
_FOR_BUDGETS = (_STANDING, _NET_VALUE, _FIXED_PRICE, _M_LWDF)
_EXTRA_MARGINS_DB = (2, 4, 7)
_BUFFER_FACTORS = (2, 8)
_PEAK_FACTOR, _HIGHEST_PEAK_W = 2, 1e12
# A longer target is this many times the old one, or these times the delay that was measured.
_TARGET_FACTOR, _DELAY_FACTORS = 2, (1.25, 3)
# A run cannot show that a target is met if it is longer than this share of the run.
_LONGEST_TARGET_SHARE = 0.25
# Of the scenario's load, or of the capacity if that is less.
_LOAD_SHARES = (0.7, 0.35, 0.1)
# Past this, some UE can send next to nothing, and would meet its target only by having no packets.
_HOPELESS_OVERLOAD = 1_000


def as_options(remedy: Mapping[str, object]) -> list[str]:
    """The arguments of `slotbid run`."""
    options = []
    for key, value in remedy.items():
        text = f"{value:.12g}" if isinstance(value, float) else json.dumps(value)
        options += [_FLAGS[key], str(value)] if key in _FLAGS else ["--set", f"{key}={text}"]
    return options


def delay_keys(setup: Scenario, number: int, name: str = "delay_ms") -> dict[str, float]:
    """Each of a group's values of `delay_ms`, or of `budget_ms`, after its key for --set."""
    key, group = group_key(setup, number), setup.group[number]
    values = {f"{key}.{name}": getattr(group.targets_at(0), name)}
    values |= {f"{key}.changes.{n}.{name}": getattr(c, name) for n, c in enumerate(group.changes)}
    return {place: value_ms for place, value_ms in values.items() if value_ms}


def changes_scheduler(remedy: Remedy) -> bool:
    return bool(remedy.keys() & _FLAGS.keys())


def other_schedulers(setup: Scenario) -> Iterator[Remedy]:
    cell, learners = setup.cell, {group.learner for group in setup.group}
    for signalling, learner, policy in _FOR_BUDGETS if setup.has_budget else _SCHEDULERS:
        remedy: Remedy = {}
        if signalling != cell.signalling:
            remedy["cell.signalling"] = signalling
        if learner and not learners <= {"pds", "price"}:
            remedy["group.learner"] = learner
        if POLICIES.find(policy) is not POLICIES.find(cell.policy_name):
            remedy["cell.policy"] = policy
        if remedy:
            yield remedy


def quicker_reports(setup: Scenario) -> Iterator[Remedy]:
    cell = setup.cell
    quickest = cell.scheme.quickest_keys
    changed = {f"cell.{key}": n for key, n in quickest.items() if getattr(cell, key) != n}
    if changed:
        yield dict(changed)


def wider_margins(setup: Scenario) -> Iterator[Remedy]:
    for extra_db in _EXTRA_MARGINS_DB if setup.cell.has_errors else ():
        yield {"cell.margin_db": setup.cell.margin_db + extra_db}


def longer_buffers(setup: Scenario, summary: Summary) -> Iterator[Remedy]:
    """For the groups that missed their loss target, or that missed a budget and dropped packets."""
    buffers = {
        group_key(setup, number): setup.group[number].buffer_packets or 0
        for number, worst in (*_missing(LOSS, setup, summary), *_missing(BUDGET, setup, summary))
        if worst.packets_dropped
    }
    for factor in _BUFFER_FACTORS if buffers else ():
        yield {f"{key}.buffer_packets": factor * packets for key, packets in buffers.items()}


def higher_peaks(setup: Scenario) -> Iterator[Remedy]:
    """The groups' caps go first. Then the peak rises, until it allows every rate in every state."""
    peak_w = setup.cell.peak_power_w
    full_w = round_up(min(float(Radio(setup.cell).radiated_w.max()), _HIGHEST_PEAK_W))
    caps = [
        f"{group_key(setup, number)}.power_cap_w"
        for number, group in enumerate(setup.group)
        if group.power_cap_w
    ]
    if caps:
        yield dict.fromkeys(caps, peak_w)
    if peak_w < full_w:
        for higher_w in (min(round_up(_PEAK_FACTOR * peak_w), full_w), full_w):
            yield dict.fromkeys(["cell.peak_power_w", *caps], higher_w)


def longer_targets(job: Job, summary: Summary) -> Iterator[Remedy]:
    """For the groups that missed a mean target or a budget. Under an overload no target would last.

    If a group's target changes, only its shorter values rise. A longer one would leave a longer
    queue, behind which the packets with the next target wait.
    """
    setup = job.scenario
    steps: list[Remedy] = [{} for _ in range(1 + len(_DELAY_FACTORS))]
    misses = [
        (number, worst, "delay_ms", worst.delay_target_ms, worst.delay_whole_run_ms)
        for number, worst in _missing(DELAY, setup, summary)
    ] + [
        (number, worst, "budget_ms", worst.budget_ms, _budget_needed_ms(worst))
        for number, worst in _missing(BUDGET, setup, summary)
    ]
    for number, worst, name, missed_ms, measured_ms in misses:
        longest_ms = _LONGEST_TARGET_SHARE * worst.slots_present * setup.cell.slot_ms
        targets_ms = [factor * measured_ms for factor in _DELAY_FACTORS]
        targets_ms.insert(0, min(_TARGET_FACTOR * missed_ms, targets_ms[0]))
        for key, own_ms in delay_keys(setup, number, name).items():
            if (job.bounds.capacity_share or 0) < 1 and own_ms < longest_ms:
                for step, target_ms in zip(steps, targets_ms, strict=True):
                    if own_ms < target_ms:
                        step[key] = round_up(min(target_ms, longest_ms))
    yield from filter(None, steps)


def _budget_needed_ms(ue: UeResult) -> float:
    """A delay that enough of its packets kept within."""
    quantile_ms = ue.delay_p99_ms if ue.within_target <= 0.99 else ue.delay_max_ms
    return float(np.fmax(quantile_ms, ue.budget_ms))


def lighter_loads(job: Job) -> Iterator[Remedy]:
    """Every group sends less. One with a trace, whose rate is fixed, has fewer UEs."""
    setup = job.scenario
    overload = max(job.bounds.capacity_share or 0, 1)
    for load_share in _LOAD_SHARES if overload < _HOPELESS_OVERLOAD else ():
        factor = load_share / overload
        remedy: Remedy = {}
        for number in groups_with_ues(setup):
            remedy |= _lighter_group(setup, number, factor)
        if remedy:
            yield remedy


def _lighter_group(setup: Scenario, group_number: int, factor: float) -> Remedy:
    key, group = group_key(setup, group_number), setup.group[group_number]
    traffics: dict[str, Traffic] = {f"{key}.traffic": group.traffic}
    for number, change in enumerate(group.changes):
        if change.traffic:
            traffics[f"{key}.changes.{number}.traffic"] = change.traffic
    remedy: Remedy = {}
    for place, traffic in traffics.items():
        if isinstance(traffic, Periodic):
            remedy[f"{place}.period_ms"] = round_up(traffic.period_ms / factor)
        elif isinstance(traffic, Video):
            remedy[f"{place}.mbps"] = round_up(factor * traffic.mbps)
        elif not isinstance(traffic, Poisson | OnOff):
            # A presence file names UEs by their ids, and would bring them back.
            return {} if setup.presence_file else _fewer_ues(key, group, factor)
        elif traffic.packets_per_ms:
            remedy[f"{place}.packets_per_ms"] = round_up(factor * traffic.packets_per_ms)
    return remedy


def _fewer_ues(key: str, group: Group, factor: float) -> Remedy:
    if group.present is None and not group.presences[1:]:
        return {f"{key}.count": max(int(factor * group.count), 1)} if group.count > 1 else {}
    changes = (number for number, change in enumerate(group.changes) if change.present is not None)
    keys = [f"{key}.present", *(f"{key}.changes.{number}.present" for number in changes)]
    remedy: Remedy = {}
    for place, (_, ues) in zip(keys, group.presences, strict=True):
        if len(kept := ues[: max(int(factor * len(ues)), 1)]) < len(ues):
            remedy[place] = len(kept) if isinstance(kept, range) else kept
    return remedy


def _missing(target: Target, setup: Scenario, summary: Summary) -> Iterator[tuple[int, UeResult]]:
    """The number of each group that missed this target, and its worst UE."""
    ratios = target.ratios(summary.table.figures)
    for number, (ids, _) in enumerate(setup.numbered_groups()):
        if target.is_missed(ratios[worst := max(ids, key=ratios.item)]):
            yield number, summary.ues[worst]
