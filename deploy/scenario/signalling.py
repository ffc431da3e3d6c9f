"""Which learners and policies can work with which signalling scheme, and the scheme's defaults."""

from collections.abc import Iterable

from msgspec.structs import replace

from basestation.policies.catalogue import POLICIES
from protocol.errors import InputError
from protocol.notes import Note
from protocol.scenario import Group, Scenario
from protocol.schemes import SCHEMES, PerSlot, Scheme, Standing
from protocol.targets import DEFAULT_DELAY_MS
from ue.learners.catalogue import LEARNERS

# The delay that signalling adds is pointed out when it is more than this share of a target.
_TOLERATED_TARGET_SHARE = 0.5
_TIMING_KEYS = {key for scheme in SCHEMES.values() for key in scheme.keys} - {"signalling"}
_TIMING_UNUSED = Note(
    "With a bid in every slot, cell.report_delay_slots is 0 and cell.report_period_slots is 1.",
    "Other values need --signalling standing or bsr.",
)
_PRICE_FOR_PDS = Note(
    "The learner pds needs a channel state in every slot, so price takes its place."
)
_PRICE_FOR_BUDGET = Note("The learner price keeps a delay budget, and takes the place of pds.")
_NO_LEARNER = Note(
    "A buffer status report gives only the queue, so the UEs run greedy, and learn nothing."
)


def why_not_policy(name: str, scheme: Scheme) -> str | None:
    policy = POLICIES.find(name)
    if lacking := [field for field in policy.reports if field not in scheme.queue_fields]:
        return f"needs each UE's {', '.join(lacking)} in every slot"
    if policy.needs_prices and not scheme.has_prices:
        return "needs the UEs' prices, which only standing bids report"
    return None


def _can_learn(name: str, scheme: Scheme) -> bool:
    """Whether the learner has a say in its UE's bids."""
    if scheme.learner:
        return name.lower() == scheme.learner
    return not scheme.has_prices or LEARNERS.find(name).has_price()


def can_work(scheme: Scheme, policy: str | None, learners: Iterable[str | None]) -> bool:
    """None stands for one that is not yet chosen."""
    if policy and why_not_policy(policy, scheme):
        return False
    return all(_can_learn(learner, scheme) for learner in learners if learner)


def can_stand(setup: Scenario) -> bool:
    """Whether its policy and its learners work with standing bids, where `price` replaces `pds`."""
    learners = {group.learner for group in setup.group if group.learner.lower() != "pds"}
    return can_work(Standing(), setup.cell.policy_name, learners)


def with_signalling(setup: Scenario) -> tuple[Scenario, list[Note]]:
    """Fill in what the scheme decides, and refuse what cannot work with it."""
    cell, scheme = setup.cell, setup.cell.scheme
    if reason := why_not_policy(cell.policy_name, scheme):
        other = Standing if POLICIES.find(cell.policy_name).needs_prices else PerSlot
        raise InputError(
            f"the policy {cell.policy_name} {reason}; use --signalling {other.name}, "
            f"or --policy {scheme.default_policy}"
        )
    if scheme.has_reports and any(group.bid_shift for group in setup.group):
        raise InputError(
            f"group.bid_shift changes a UE's own bids, and under {scheme.words} it makes none; "
            f"use --signalling {PerSlot.name}, or leave that key out"
        )
    notes: list[Note] = [
        Note(
            f"The timers of {other.words} have no effect here.",
            f"They act only with --signalling {other.name}.",
        )
        for other in SCHEMES.values()
        if any(getattr(cell, key) for key in other.own_keys if key not in scheme.own_keys)
    ]
    if not scheme.has_reports and cell.report_timing != scheme.default_timing(setup):
        notes.append(_TIMING_UNUSED)
    groups = tuple(_with_learner(group, scheme) for group in setup.group)
    if groups != setup.group:
        for_pds = _PRICE_FOR_PDS if scheme.has_prices else _PRICE_FOR_BUDGET
        notes.append(_NO_LEARNER if scheme.learner else for_pds)
    setup = with_timing(replace(setup, group=groups))
    if crowded := target_taken_by_delay(setup):
        notes.append(crowded)
    return replace(setup, cell=replace(setup.cell, policy=cell.policy_name)), notes


def _with_learner(group: Group, scheme: Scheme) -> Group:
    """`price` takes the place of `pds` under a budget, and without a state in every slot."""
    if group.budget_ms and group.learner.lower() == "pds":
        group = replace(group, learner="price")
    if _can_learn(group.learner, scheme):
        return group
    if scheme.learner:
        return replace(group, learner=scheme.learner, learner_options={})
    if group.learner.lower() == "pds":
        return replace(group, learner="price")
    raise InputError(
        f"the learner {group.learner} bids slot by slot, and has no method `price` for "
        f"{scheme.words}; use --signalling {PerSlot.name}, or --learner price"
    )


def with_timing(setup: Scenario) -> Scenario:
    """The delay and the periods that the scenario leaves open get their scheme's defaults."""
    cell, scheme = setup.cell, setup.cell.scheme
    delay_slots, period_slots = scheme.default_timing(setup)
    keys = {"report_delay_slots": delay_slots, "report_period_slots": period_slots}
    keys |= scheme.own_keys
    chosen = {key for key in scheme.keys if getattr(cell, key) is not None}
    return replace(setup, cell=replace(cell, **{key: keys[key] for key in keys.keys() - chosen}))


def without_scheme_defaults(setup: Scenario) -> Scenario:
    """Leaves open again all that `with_signalling`, or a baseline, would fill in just so.

    A record holds those values, which must not pass for choices when its scenario is changed.
    """
    cell, scheme = setup.cell, setup.cell.scheme
    filled = with_timing(replace(setup, cell=replace(cell, **dict.fromkeys(_TIMING_KEYS)))).cell
    unset = [key for key in _TIMING_KEYS if getattr(cell, key) == getattr(filled, key)]
    if cell.policy == scheme.default_policy:
        unset.append("policy")
    imposed = POLICIES.find(cell.policy_name).learner if POLICIES.has(cell.policy_name) else None

    def opened(group: Group) -> Group:
        stand_in = imposed or _with_learner(Group(budget_ms=group.budget_ms), scheme).learner
        if group.learner == stand_in and not group.learner_options:
            group = replace(group, learner=Group().learner)
        is_default = group.mean_targets_ms == [(0, DEFAULT_DELAY_MS)] and not group.budget_ms
        return replace(group, delay_ms=None) if is_default else group

    groups = map(opened, setup.group)
    return replace(setup, cell=replace(cell, **dict.fromkeys(unset)), group=tuple(groups))


def target_taken_by_delay(setup: Scenario) -> Note | None:
    """A packet that finds its UE idle waits for its turn to report, and then for the delay."""
    cell, group = setup.cell, min(setup.group, key=lambda group: group.shortest_delay_ms)
    wait_ms = cell.scheme.mean_wait_slots(cell) * cell.slot_ms
    if wait_ms <= _TOLERATED_TARGET_SHARE * group.shortest_delay_ms:
        return None
    is_out_of_reach = (cell.report_timing.delay_slots + 1) * cell.slot_ms > group.shortest_delay_ms
    return Note(
        f"A packet waits about {wait_ms:.4g} ms for its report to take effect, which "
        f"{'puts' if is_out_of_reach else 'may put'} the {group.shortest_delay_ms:g} ms target "
        f"of group {group.name} out of reach."
    )
