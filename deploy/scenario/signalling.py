"""Which learners and policies can work with which signalling scheme, and the scheme's defaults."""

from collections.abc import Iterable

from msgspec.structs import replace

from basestation.policies.catalogue import POLICIES
from deploy.scenario import notes as kinds
from deploy.scenario.notes import ScenarioNote
from protocol.errors import InputError
from protocol.scenario import Scenario, Scheme
from ue.learners.catalogue import LEARNERS

# The report delay and the report period are this share of the shortest target, up to a limit.
_TARGETS_PER_DELAY, _MOST_DEFAULT_SLOTS = 20, 20
# The delay that signalling adds is pointed out when it is more than this share of a target.
_TOLERATED_TARGET_SHARE = 0.5


def why_not_policy(name: str, scheme: Scheme) -> str | None:
    policy = POLICIES.find(name)
    if scheme == "standing" and policy.reports:
        return f"needs each UE's {', '.join(policy.reports)} in every slot"
    if scheme != "standing" and policy.needs_prices:
        return "needs the UEs' prices, which only standing bids report"
    return None


def _why_not_learner(name: str, scheme: Scheme) -> str | None:
    if scheme == "standing" and not LEARNERS.find(name).has_price():
        return "bids slot by slot, and has no method `price` for standing bids"
    return None


def can_work(scheme: Scheme, policy: str | None, learners: Iterable[str | None]) -> bool:
    """None stands for one that is not yet chosen."""
    if policy and why_not_policy(policy, scheme):
        return False
    return not any(learner and _why_not_learner(learner, scheme) for learner in learners)


def can_stand(setup: Scenario) -> bool:
    """Whether its policy and its learners work with standing bids, where `price` replaces `pds`."""
    learners = {group.learner for group in setup.group if group.learner.lower() != "pds"}
    return can_work("standing", setup.cell.policy_name, learners)


def with_signalling(setup: Scenario) -> tuple[Scenario, list[ScenarioNote]]:
    """Fill in what the scheme decides, and refuse what cannot work with it."""
    cell, notes = setup.cell, list[ScenarioNote]()
    other = "per-slot" if cell.signalling == "standing" else "standing"
    if reason := why_not_policy(cell.policy_name, cell.signalling):
        raise InputError(
            f"the policy {cell.policy_name} {reason}; use --signalling {other}, "
            f"or --policy {replace(cell, policy=None).policy_name}"
        )
    if cell.signalling == "per-slot":
        if cell.report_timing != (0, 1):
            notes.append(kinds.ReportTimingUnused())
        setup = replace(setup, cell=replace(cell, report_delay_slots=0, report_period_slots=1))
    else:
        setup = with_standing_timing(setup)
        if any(group.learner.lower() == "pds" for group in setup.group):
            notes.append(kinds.PriceForPds())
        setup = _with_prices(setup)
        if crowded := target_taken_by_delay(setup):
            notes.append(crowded)
    return replace(setup, cell=replace(setup.cell, policy=cell.policy_name)), notes


def with_standing_timing(setup: Scenario) -> Scenario:
    """The report delay and period that the scenario leaves open get their defaults."""
    cell = setup.cell
    target_slots = min(group.delay_ms for group in setup.group) / cell.slot_ms
    usual = min(int(round(target_slots / _TARGETS_PER_DELAY, 9)), _MOST_DEFAULT_SLOTS)
    delay_slots = usual if cell.report_delay_slots is None else cell.report_delay_slots
    period_slots = cell.report_period_slots or max(usual, 1)
    cell = replace(cell, report_delay_slots=delay_slots, report_period_slots=period_slots)
    return replace(setup, cell=cell)


def target_taken_by_delay(setup: Scenario) -> kinds.TargetTakenByDelay | None:
    """A packet that finds its UE idle waits for the period's end, and then for the report delay."""
    timing, slot_ms = setup.cell.report_timing, setup.cell.slot_ms
    group = min(setup.group, key=lambda group: group.delay_ms)
    wait_ms = timing.mean_wait_slots * slot_ms
    if wait_ms <= _TOLERATED_TARGET_SHARE * group.delay_ms:
        return None
    is_out_of_reach = (timing.delay_slots + 1) * slot_ms > group.delay_ms
    return kinds.TargetTakenByDelay(str(group.name), group.delay_ms, wait_ms, is_out_of_reach)


def _with_prices(setup: Scenario) -> Scenario:
    """`pds` needs a channel state in every slot, so `price` takes its place."""
    groups = []
    for group in setup.group:
        if group.learner.lower() == "pds":
            group = replace(group, learner="price")
        elif reason := _why_not_learner(group.learner, "standing"):
            raise InputError(
                f"the learner {group.learner} {reason}; use --signalling per-slot, "
                "or --learner price"
            )
        groups.append(group)
    return replace(setup, group=tuple(groups))
