"""Which learners and policies can work with which signalling scheme, and the scheme's defaults."""

from collections.abc import Iterable

from msgspec.structs import replace

from basestation.policies.catalogue import POLICIES
from deploy.scenario import notes as kinds
from deploy.scenario.notes import ScenarioNote
from protocol.errors import InputError
from protocol.messages import REPORT_BITS, Report
from protocol.scenario import CellSettings, Group, Scenario, Scheme
from protocol.timing import BsrTimers
from ue.learners.catalogue import LEARNERS

# Under standing bids, the report delay and period are this share of the shortest target, up to a
# limit.
_TARGETS_PER_DELAY, _MAX_DEFAULT_SLOTS = 20, 20
# A short buffer fills while its report is on the way, so it shortens them too.
_BUFFER_PACKETS_PER_DELAY_SLOT = 2
# In LTE, a UE sends this many subframes after its grant (TS 36.213, 8.0).
_BSR_DELAY_SLOTS = 4
# What a policy can read of each UE, beside its state and its bid.
_READABLE: dict[Scheme, tuple[Report, ...]] = {
    "per-slot": tuple(REPORT_BITS),
    "standing": (),
    "bsr": ("queue", "head_age"),
}
# The delay that signalling adds is pointed out when it is more than this share of a target.
_TOLERATED_TARGET_SHARE = 0.5


def why_not_policy(name: str, scheme: Scheme) -> str | None:
    policy = POLICIES.find(name)
    if lacking := [report for report in policy.reports if report not in _READABLE[scheme]]:
        return f"needs each UE's {', '.join(lacking)} in every slot"
    if scheme != "standing" and policy.needs_prices:
        return "needs the UEs' prices, which only standing bids report"
    return None


def _can_learn(name: str, scheme: Scheme) -> bool:
    """Whether the learner has a say in its UE's bids."""
    if scheme == "bsr":
        return name.lower() == "greedy"
    return scheme == "per-slot" or LEARNERS.find(name).has_price()


def can_work(scheme: Scheme, policy: str | None, learners: Iterable[str | None]) -> bool:
    """None stands for one that is not yet chosen."""
    if policy and why_not_policy(policy, scheme):
        return False
    return all(_can_learn(learner, scheme) for learner in learners if learner)


def can_stand(setup: Scenario) -> bool:
    """Whether its policy and its learners work with standing bids, where `price` replaces `pds`."""
    learners = {group.learner for group in setup.group if group.learner.lower() != "pds"}
    return can_work("standing", setup.cell.policy_name, learners)


def with_signalling(setup: Scenario) -> tuple[Scenario, list[ScenarioNote]]:
    """Fill in what the scheme decides, and refuse what cannot work with it."""
    cell, notes = setup.cell, list[ScenarioNote]()
    if reason := why_not_policy(cell.policy_name, cell.signalling):
        other = "standing" if POLICIES.find(cell.policy_name).needs_prices else "per-slot"
        raise InputError(
            f"the policy {cell.policy_name} {reason}; use --signalling {other}, "
            f"or --policy {replace(cell, policy=None).policy_name}"
        )
    if cell.signalling != "bsr" and any(getattr(cell, key) for key in BsrTimers._fields):
        notes.append(kinds.BsrTimersUnused())
    learners = {group.learner.lower() for group in setup.group}
    match cell.signalling:
        case "per-slot" if cell.report_timing != (0, 1):
            notes.append(kinds.ReportTimingUnused())
        case "standing":
            setup = _with_prices(setup)
            notes += [kinds.PriceForPds()] if "pds" in learners else []
        case "bsr" if learners != {"greedy"}:
            groups = [replace(group, learner="greedy", learner_options={}) for group in setup.group]
            setup = replace(setup, group=tuple(groups))
            notes.append(kinds.NoLearnerWithBsr())
    setup = with_timing(setup)
    if crowded := target_taken_by_delay(setup):
        notes.append(crowded)
    return replace(setup, cell=replace(setup.cell, policy=cell.policy_name)), notes


def with_timing(setup: Scenario) -> Scenario:
    """The delay and the periods that the scenario leaves open get their scheme's defaults."""
    cell = setup.cell
    match cell.signalling:
        case "per-slot":
            cell = replace(cell, report_delay_slots=0, report_period_slots=1)
        case "standing":
            usual = min(_bearable_delay_slots(group, cell.slot_ms) for group in setup.group)
            cell = _filled(cell, report_delay_slots=usual, report_period_slots=max(usual, 1))
        case "bsr":
            cell = _filled(cell, report_delay_slots=_BSR_DELAY_SLOTS, report_period_slots=1)
            cell = _filled(cell, **BsrTimers()._asdict())
    return replace(setup, cell=cell)


def _bearable_delay_slots(group: Group, slot_ms: float) -> int:
    slots = min(int(round(group.delay_ms / slot_ms / _TARGETS_PER_DELAY, 9)), _MAX_DEFAULT_SLOTS)
    if group.buffer_packets:
        return min(slots, group.buffer_packets // _BUFFER_PACKETS_PER_DELAY_SLOT)
    return slots


def _filled(cell: CellSettings, **defaults: int) -> CellSettings:
    return replace(cell, **{key: defaults[key] for key in defaults if getattr(cell, key) is None})


def target_taken_by_delay(setup: Scenario) -> kinds.TargetTakenByDelay | None:
    """A packet that finds its UE idle waits for its turn to report, and then for the delay."""
    cell, group = setup.cell, min(setup.group, key=lambda group: group.delay_ms)
    wait_ms = cell.mean_report_wait_slots * cell.slot_ms
    if wait_ms <= _TOLERATED_TARGET_SHARE * group.delay_ms:
        return None
    is_out_of_reach = (cell.report_timing.delay_slots + 1) * cell.slot_ms > group.delay_ms
    return kinds.TargetTakenByDelay(str(group.name), group.delay_ms, wait_ms, is_out_of_reach)


def _with_prices(setup: Scenario) -> Scenario:
    """`pds` needs a channel state in every slot, so `price` takes its place."""
    groups = []
    for group in setup.group:
        if group.learner.lower() == "pds":
            group = replace(group, learner="price")
        elif not _can_learn(group.learner, "standing"):
            raise InputError(
                f"the learner {group.learner} bids slot by slot, and has no method `price` for "
                "standing bids; use --signalling per-slot, or --learner price"
            )
        groups.append(group)
    return replace(setup, group=tuple(groups))
