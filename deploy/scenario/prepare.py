"""Makes a job from a checked scenario, with notes on what its user should know."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from msgspec.structs import replace

from basestation.job import CAPACITY, UES_COME_AND_GO, Bounds, Job
from basestation.policies.catalogue import POLICIES
from deploy.scenario.bid_bits import with_rates
from deploy.scenario.bounds.load import load_bounds
from deploy.scenario.checking import build
from deploy.scenario.config import Config
from deploy.scenario.file import check_recordable
from deploy.scenario.length import with_length
from deploy.scenario.presence_file import read_moves
from deploy.scenario.quantizer import with_states
from deploy.scenario.signalling import with_signalling
from deploy.scenario.trace_loading import load_traces, with_hashes, with_traces_migrated
from protocol.errors import InputError
from protocol.models import is_memoryless
from protocol.notes import Note
from protocol.plugins import Catalogue
from protocol.scenario import MAX_SLOTS, UNSET_SLOTS, CellSettings, Group, Scenario
from ue.learners.catalogue import LEARNERS

# From this share of the capacity, delay targets get costly or impossible.
_NEAR_CAPACITY = 0.95
_PAPER_STATES_DB = CellSettings().states_db


def prepare(config: Config, has_devices: bool = False, is_open: bool = False) -> Job:
    try:
        setup = _with_mean_targets(_with_schedulers(config.scenario))
        if setup.live_ids and not has_devices:
            raise InputError("it has live traffic; run it with `slotbid emulate` or `bs --tun`")
        check_radio(setup)
        setup = with_traces_migrated(setup)
        traces, hashes, trace_notes = load_traces(setup)
        if is_open and setup.slots == UNSET_SLOTS:
            setup = replace(setup, slots=MAX_SLOTS)
        setup, length_notes = with_length(with_hashes(setup, hashes), traces)
        setup, rate_notes = with_rates(setup, traces)
        setup, signalling_notes = with_signalling(setup)
        check_recordable(setup)
        moves = read_moves(setup)
    except InputError as error:
        raise InputError(f"{config.source}: {error}") from None
    notes = [*config.notes, *signalling_notes, *rate_notes, *trace_notes, *length_notes]
    notes += map(Note, _oddities(setup))
    given, setup = setup.cell, with_states(setup, traces)
    if not given.states_for and given.states_db not in (setup.cell.states_db, _PAPER_STATES_DB):
        text = "The fitted quantizer takes the place of cell.states_db and cell.edges_db."
        notes.append(Note(text))
    job = Job(scenario=setup, notes=tuple(notes), traces=traces, moves=moves, is_open=is_open)
    return with_bounds(job, setup.slots)


def with_bounds(job: Job, slots: int) -> Job:
    """The job with the floor and the capacity of its first `slots`, and the notes on those."""
    bounds, periods = load_bounds(replace(job.scenario, slots=slots), job.traces)
    if job.is_open or job.scenario.presence_file:
        return _with_unknown_load(job, bounds)
    job = replace(job, bounds=bounds, periods=periods)
    notes = (Note(text, topic=CAPACITY) for text in _against_capacity(job, slots))
    return replace(job, notes=(*job.notes, *notes))


def _with_unknown_load(job: Job, full: Bounds) -> Job:
    """`full` are the bounds with every UE that the groups' `present` allows."""
    bounds = Bounds(no_floor_reason=UES_COME_AND_GO, packets_per_slot=full.packets_per_slot)
    notes = list(job.notes)
    if job.is_open and (share := full.capacity_share or 0) >= 1:
        times = f"{share:.3g} times" if share < 1_000 else "far above"
        text = f"If every UE joins, the load is {times} the cell's capacity, and queues grow."
        notes.append(Note(text, topic=CAPACITY))
    return replace(job, bounds=bounds, periods={0: bounds}, notes=tuple(notes))


def _against_capacity(job: Job, slots: int) -> Iterator[str]:
    """Only a load that is above the capacity in every period is an overload of the run."""
    bounds, share = job.bounds, job.bounds.capacity_share or 0
    overloads = [
        (range(start, stop), its_share)
        for start, stop in pairwise([*job.periods, slots])
        if (its_share := job.periods[start].capacity_share or 0) >= 1
    ]
    if share >= 1 and len(overloads) == len(job.periods):
        yield (
            f"The load, {bounds.load:.3g} fragments a slot, is above the cell's capacity for this "
            f"mix of UEs, {round(bounds.load / share, 6):.3g}, so queues will grow. Lower the "
            "load, or raise cell.peak_power_w, cell.bandwidth_mhz or cell.rates."
        )
    elif overloads:
        span, its_share = max(overloads, key=lambda period: len(period[0]) * period[1])
        times = f"{its_share:.3g} times" if its_share < 1_000 else "far above"
        others = f", as in {len(overloads) - 1} more periods" if overloads[1:] else ""
        yield (
            f"From slot {span.start:,} to {span.stop:,} the load is {times} the cell's capacity, "
            f"so queues will grow meanwhile{others}."
        )
    elif share >= _NEAR_CAPACITY:
        yield (f"The load is {share:.0%} of the cell's capacity: targets may be out of reach.")


def check_radio(setup: Scenario) -> None:
    cell = setup.cell
    if cell.quantizer != "fitted" and cell.state_bits != CellSettings().state_bits:
        raise InputError('cell.state_bits is for a fitted quantizer; add cell.quantizer = "fitted"')
    for group in setup.group if cell.feedback_slots else ():
        if any(is_memoryless(model) for _, model in group.channels):
            raise InputError(
                f"with cell.feedback_slots, group {group.name} would be told a state that says "
                "nothing, since its fading is independent from slot to slot; give its channel a "
                "doppler_hz, as in --set group.channel.doppler_hz=10"
            )


def _oddities(setup: Scenario) -> Iterator[str]:
    """What is valid, but unlikely to be meant."""
    cell = setup.cell
    if cell.margin_db and not cell.has_errors:
        yield "No transmission can fail, so cell.margin_db only costs power. Set cell.errors too."
    if cell.feedback_slots and not cell.has_errors:
        yield "With cell.errors false, cell.feedback_slots only shifts the channel in time."
    if cell.subbands > setup.ues:
        yield "A UE sends in one sub-band at most, so some are always idle. Lower cell.subbands."
    for group in setup.group:
        if late := [change.slot for change in group.changes if change.slot >= setup.slots]:
            yield f"The run ends before the change of group {group.name} at slot {late[0]:,}."
        if group.within != Group().within and not group.budgets:
            yield f"Group {group.name}'s `within` has no effect without a budget. Set budget_ms."
        if cell.subbands == 1 and any(model.profile for _, model in group.channels):
            yield f"Group {group.name}'s profile has no effect on one band. Set cell.subbands."


def _with_mean_targets(setup: Scenario) -> Scenario:
    """A record holds the default too."""
    groups = (replace(group, delay_ms=group.mean_target_ms) for group in setup.group)
    return replace(setup, group=tuple(groups))


def _with_schedulers(setup: Scenario) -> Scenario:
    """Check the named policy and learners, and their options."""
    policy = _check(POLICIES, setup.cell.policy_name, setup.cell.policy_options, "cell.policy")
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
