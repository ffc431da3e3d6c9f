"""The changes that may mend a missed target. Each function gives its own, the mildest first."""

import json
from collections.abc import Iterator, Mapping

from basestation.job import Job
from basestation.policies.catalogue import POLICIES
from deploy.scenario.file import group_key
from deploy.scenario.rounding import round_up
from protocol.radio import Radio
from protocol.scenario import Group, OnOff, Periodic, Poisson, Scenario, Traffic
from protocol.summary import Summary
from protocol.targets import DELAY, LOSS, Target

# Scenario keys, as for --set, and their new values.
Remedy = dict[str, object]

_FLAGS = {
    "cell.signalling": "--signalling",
    "group.learner": "--learner",
    "cell.policy": "--policy",
}
# Signalling, learner and policy. A baseline's UEs run `greedy`, whatever the learner.
_SCHEDULERS = (
    ("per-slot", "pds", "net-value"),
    ("standing", "price", "max-value"),
    ("per-slot", None, "m-lwdf"),
)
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


def changes_scheduler(remedy: Remedy) -> bool:
    return bool(remedy.keys() & _FLAGS.keys())


def other_schedulers(setup: Scenario) -> Iterator[Remedy]:
    cell, learners = setup.cell, {group.learner for group in setup.group}
    for signalling, learner, policy in _SCHEDULERS:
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
    """For the groups that missed their loss target."""
    buffers = {key: group.buffer_packets or 0 for key, group, _ in _missing(LOSS, setup, summary)}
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
    """For the groups that missed their delay target. Under an overload no target would last."""
    setup = job.scenario
    steps: list[Remedy] = [{} for _ in range(1 + len(_DELAY_FACTORS))]
    longest_ms = _LONGEST_TARGET_SHARE * setup.slots * setup.cell.slot_ms
    for key, group, delay_ms in _missing(DELAY, setup, summary):
        if (job.bounds.capacity_share or 0) < 1 and group.delay_ms < longest_ms:
            targets_ms = [factor * delay_ms for factor in _DELAY_FACTORS]
            targets_ms.insert(0, min(_TARGET_FACTOR * group.delay_ms, targets_ms[0]))
            for step, target_ms in zip(steps, targets_ms, strict=True):
                step[f"{key}.delay_ms"] = round_up(min(target_ms, longest_ms))
    yield from filter(None, steps)


def lighter_loads(job: Job) -> Iterator[Remedy]:
    """Every group sends less. One with a trace, whose rate is fixed, has fewer UEs."""
    setup = job.scenario
    overload = max(job.bounds.capacity_share or 0, 1)
    for load_share in _LOAD_SHARES if overload < _HOPELESS_OVERLOAD else ():
        factor = load_share / overload
        remedy: Remedy = {}
        for number, group in enumerate(setup.group):
            remedy |= _lighter_group(group_key(setup, number), group, factor)
        if remedy:
            yield remedy


def _lighter_group(key: str, group: Group, factor: float) -> Remedy:
    traffics: dict[str, Traffic] = {f"{key}.traffic": group.traffic}
    for number, change in enumerate(group.changes):
        if change.traffic:
            traffics[f"{key}.changes.{number}.traffic"] = change.traffic
    remedy: Remedy = {}
    for place, traffic in traffics.items():
        if isinstance(traffic, Periodic):
            remedy[f"{place}.period_ms"] = round_up(traffic.period_ms / factor)
        elif not isinstance(traffic, Poisson | OnOff):
            return {f"{key}.count": max(int(factor * group.count), 1)} if group.count > 1 else {}
        elif traffic.packets_per_ms:
            remedy[f"{place}.packets_per_ms"] = round_up(factor * traffic.packets_per_ms)
    return remedy


def _missing(
    target: Target, setup: Scenario, summary: Summary
) -> Iterator[tuple[str, Group, float]]:
    """Each group that missed this target, after its key and before its worst UE's figure."""
    ratios = target.ratios(summary.table.figures)
    for number, (ids, group) in enumerate(setup.numbered_groups()):
        if target.is_missed(ratios[worst := max(ids, key=ratios.item)]):
            yield group_key(setup, number), group, target.measured_and_limit(summary.ues[worst])[0]
