"""What is searched for a scheduler: its own options, and for a baseline the caps on its power,
the rates that it skips, and the timers of buffer status reports."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace

import msgspec
import numpy as np

from basestation.policies.base import Policy
from basestation.policies.catalogue import POLICIES
from basestation.policies.peak_rate import MeanRatePolicy
from deploy.scenario.config import Config
from deploy.scenario.file import group_key
from deploy.scenario.keys import places_set
from deploy.scenario.prepare import prepare
from deploy.scenario.stays import groups_with_ues
from deploy.studies.tuning.grid import Axis, Grid
from protocol.errors import InputError
from protocol.radio import Radio
from protocol.scenario import CellSettings, Options, Scenario
from ue.learners.base import Learner, MultiLearner
from ue.learners.catalogue import LEARNERS

_POLICY_OPTIONS = "cell.policy_options"
_MEAN_RATE_SLOTS = 1_000.0
# Of more groups, only the largest get a cap of their own.
_MAX_GROUP_CAPS = 8


def is_baseline(cell: CellSettings) -> bool:
    """Whether its UEs learn nothing, and bid all that they can send."""
    return bool(cell.scheme.learner or POLICIES.find(cell.policy_name).learner)


def grid_for(config: Config) -> Grid:
    cell, groups = config.scenario.cell, config.scenario.group
    policy = POLICIES.find(cell.policy_name)
    options = _option_axes(_POLICY_OPTIONS, policy, cell.policy_options)
    if is_baseline(cell):
        return _unpinned(config, _baseline_grid(config, policy, options))
    if len({group.learner for group in groups}) == 1:
        learner = LEARNERS.find(groups[0].learner)
        options += _option_axes("group.learner_options", learner, groups[0].learner_options)
    return _unpinned(config, Grid(options))


def full_grids_for(config: Config) -> list[Grid]:
    """One for each of the policy's starts. If reports cost energy, a second search begins with
    timers that send few of them.

    A low power cap makes a UE wait, and repeat its request. With the quickest timers, those
    repeats can hide what the cap saves.
    """
    setup = config.scenario
    grids = [
        _started_at(grid_for(config), {f"{_POLICY_OPTIONS}.{name}": n for name, n in start.items()})
        for start in POLICIES.find(setup.cell.policy_name).tuning_starts
    ]
    starts = {f"cell.{key}": value for key, value in setup.cell.scheme.sparing_keys(setup).items()}
    if setup.cell.report_power_w:
        grids += [_started_at(grid, starts) for grid in grids]
    return [grid for number, grid in enumerate(grids) if grid not in grids[:number]]


def _started_at(grid: Grid, starts: Mapping[str, float]) -> Grid:
    def started(axes: Sequence[Axis]) -> list[Axis]:
        return [axis._replace(start=starts.get(axis.key, axis.start)) for axis in axes]

    return replace(grid, options=started(grid.options), timers=started(grid.timers))


def quick_grid_for(config: Config) -> Grid:
    """Only a baseline's caps and rates. One that cannot run has none, and fails in its own row."""
    cell = config.scenario.cell
    if is_baseline(cell):
        with contextlib.suppress(InputError):
            grid = _baseline_grid(config, POLICIES.find(cell.policy_name), [])
            return _unpinned(config, replace(grid, mean_rate=None, timers=()))
    return Grid(())


def _unpinned(config: Config, grid: Grid) -> Grid:
    setup, pinned = config.scenario, config.pinned
    return grid.only(lambda axis: pinned.isdisjoint(places_set(setup, {axis.key: axis.start})))


def _baseline_grid(config: Config, policy: type[Policy], options: list[Axis]) -> Grid:
    given, setup = config.scenario.cell, prepare(config).scenario
    caps_w = _caps_w(setup.cell)
    cap = Axis("cell.peak_power_w", tuple(caps_w.values()), start=given.peak_power_w)
    grid = Grid(options, cap, top_bids=list(caps_w))
    if policy.tuning_level:  # as with a cap, the search comes down from the highest
        (level,) = (axis for axis in options if axis.key.endswith(f".{policy.tuning_level}"))
        others = [axis for axis in options if axis != level]
        grid = Grid(others, level._replace(start=level.values[-1]))
    elif policy.grant is Policy.grant:  # or else it chooses each rate for itself
        grid = replace(grid, group_caps=_group_cap_axes(setup, cap), rates=_rates_axis(setup.cell))
    if issubclass(policy, MeanRatePolicy):
        start = given.policy_options.get("mean_rate_slots", 0.0)
        values = (0.0, start or _MEAN_RATE_SLOTS)
        key = "cell.policy_options.mean_rate_slots"
        grid = replace(grid, mean_rate=Axis(key, values, start, is_always_set=False))
    scheme = given.scheme
    starts = {**scheme.own_keys, **scheme.quickest_keys}  # those meet a target most surely
    timers = [
        Axis(f"cell.{key}", values, starts[key])
        for key, values in scheme.tuning_grid.items()
        if getattr(given, key) is None
    ]
    return replace(grid, timers=timers)


def _option_axes(
    table: str, scheduler: type[Policy | Learner | MultiLearner], given: Options
) -> list[Axis]:
    axes = []
    for name, values in scheduler.tuning_grid.items():
        try:
            start = float(getattr(msgspec.convert(given, scheduler.Options, strict=False), name))
            axes.append(Axis(f"{table}.{name}", tuple(sorted({start, *map(float, values)})), start))
        except (AttributeError, TypeError, ValueError):
            raise InputError(
                f"tuning_grid has {name!r}; give it a list of numbers there, and a default in "
                "the class's Options"
            ) from None
    return axes


def _caps_w(cell: CellSettings) -> dict[bytes, float]:
    """One cap for each set of allowed rates, after the highest bid in each state. They rise."""
    radio = Radio(cell)
    levels = np.unique(radio.radiated_w[radio.allowed])[1:-1]
    # Each cap is the next number of four digits above a power that some transmission takes.
    units = 10 ** (np.floor(np.log10(levels)) - 3)
    caps = [float(f"{cap:.4g}") for cap in (np.floor(levels / units) + 1) * units]
    return {radio.capped_bids(cap): cap for cap in [*caps, cell.peak_power_w]}


def _group_cap_axes(setup: Scenario, cap: Axis) -> list[Axis]:
    present = groups_with_ues(setup)
    numbers = [number for number in present if setup.group[number].power_cap_w is None]
    numbers.sort(key=lambda number: -setup.group[number].count)
    return [
        cap._replace(key=f"{group_key(setup, number)}.power_cap_w", is_always_set=False)
        for number in (numbers[:_MAX_GROUP_CAPS] if len(present) > 1 else ())
    ]


def _rates_axis(cell: CellSettings) -> Axis:
    values = tuple((0, *cell.rates[lowest:]) for lowest in range(1, len(cell.rates)))
    return Axis("cell.rates", values, start=cell.rates, is_always_set=False)
