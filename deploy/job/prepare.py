"""Makes a job from a checked scenario, with notes on what its user should know."""

from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from basestation.job import Job
from basestation.policies.catalogue import POLICIES
from deploy.bounds.load import load_bounds
from deploy.bounds.state_law import state_law
from deploy.job.samples import load_traces
from deploy.scenario.checking import build
from deploy.scenario.config import Config
from protocol.errors import InputError
from protocol.plugins import Catalogue
from protocol.radio import Radio
from protocol.scenario import ChannelTrace, Scenario
from ue.learners.catalogue import LEARNERS

# From this share of the capacity, delay targets get costly or impossible.
_NEAR_CAPACITY = 0.95
_END_STATE_SHARE = 0.98


def prepare(config: Config) -> tuple[Job, dict[str, str]]:
    """The job, and the SHA-256 of each trace file in it."""
    try:
        setup = _with_schedulers(config.scenario)
        traces, hashes, trace_notes = load_traces(setup)
    except InputError as error:
        raise InputError(f"{config.source}: {error}") from None
    load, share, floor_w = load_bounds(setup, traces)
    notes = [*config.notes, *trace_notes, *_oddities(setup)]
    if share is not None and share >= 1:
        notes.append(
            f"The load, {load:.3g} fragments a slot, is above the cell's capacity for this mix of "
            f"UEs, {round(load / share, 6):.3g}, so queues will grow. Lower the load, or raise "
            "cell.peak_power_w, cell.bandwidth_mhz or cell.rates."
        )
    elif share is not None and share >= _NEAR_CAPACITY:
        notes.append(
            f"The load is {share:.0%} of the cell's capacity: targets may be out of reach."
        )
    job = Job(
        scenario=setup, traces=traces, floor_w=floor_w, capacity_share=share, notes=tuple(notes)
    )
    return job, hashes


def _oddities(setup: Scenario) -> Iterator[str]:
    """What is valid, but unlikely to be meant."""
    radio = Radio(setup.cell)
    for group in setup.group:
        if late := [change.slot for change in group.changes if change.slot >= setup.slots]:
            yield f"The run ends before the change of group {group.name} at slot {late[0]:,}."
        for _, model in group.channels:
            if not isinstance(model, ChannelTrace):
                law = state_law(model, radio, setup.cell.slot_ms, {})
                if max(law[0], law[-1]) > _END_STATE_SHARE:
                    yield (
                        f"At {model.mean_db:g} dB, group {group.name} is almost always in an end "
                        "state, and power is reckoned at that state's gain. Bring mean_db within "
                        "cell.states_db, or widen that and cell.edges_db."
                    )


def _with_schedulers(setup: Scenario) -> Scenario:
    """Check the named policy and learners, and their options."""
    policy = _check(POLICIES, setup.cell.policy, setup.cell.policy_options, "cell.policy")
    groups = []
    for number, group in enumerate(setup.group):
        _check(LEARNERS, group.learner, group.learner_options, f"group[{number}].learner")
        if policy.learner:
            group = replace(group, learner=policy.learner, learner_options={})
        groups.append(group)
    return replace(setup, group=tuple(groups))


def _check(catalogue: Catalogue[Any], name: str, options: dict[str, float], key: str) -> Any:
    try:
        kind = catalogue.find(name)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    build(options, kind.Options, f"{key}_options")
    return kind
