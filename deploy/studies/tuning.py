"""Finds the setting with which a scheduler meets every target on the least power.

The search moves over a grid: the scheduler's own options, and for a baseline a cap on the power.
It bisects for the lowest cap that meets the targets, from several values of the options, and then
steps to a better neighbour for as long as there is one. So it finds a local optimum.
"""

import itertools
import math
from collections.abc import Generator, Iterable, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from basestation.policies.catalogue import POLICIES
from basestation.summary import Summary
from deploy.scenario.config import Config
from deploy.scenario.prepare import prepare
from deploy.studies.batch.runner import Batch
from deploy.studies.rows import over_ues
from protocol.errors import InputError
from protocol.radio import Radio
from ue.learners.catalogue import LEARNERS

TUNING_SEEDS = 2
_CAP = "cell.peak_power_w"
Setting = dict[str, float]
# A place on the grid: an index into each axis.
_Point = tuple[int, ...]
# How far the worst UE is over its target, or 0, and then the power. Less is better.
_Score = tuple[float, float]
# Asks for runs, and is sent their summaries.
_Steps = Generator[list[Config], list[Summary], None]


class Tuned(NamedTuple):
    """If no setting met every target, it is the one that missed by least."""

    setting: Setting
    met: bool = True


def tune(configs: Sequence[Config], first_seed: int, batch: Batch) -> list[Tuned]:
    """The best setting of each, on the seeds from `first_seed`. All searches share each batch."""
    searches = [_Search(config, first_seed) for config in configs]
    asking = {steps: asked for s in searches if (asked := next(steps := s.run(), None))}
    for number in itertools.count(1):
        if not asking:
            break
        title = f"tuning, round {number}, {len(asking)} of {len(searches)} searches open"
        results = iter(batch.run([c for asked in asking.values() for c in asked], title))
        for steps, asked in list(asking.items()):
            try:
                asking[steps] = steps.send([next(results).summary for _ in asked])
            except StopIteration:
                del asking[steps]
    return [search.result for search in searches]


def describe(setting: Setting) -> str:
    """As the values of `--set`."""
    return " ".join(f"{key}={value:.12g}" for key, value in setting.items())


def _caps_w(config: Config) -> list[float]:
    """Rising, one cap for each set of allowed rates."""
    cell = prepare(config).job.scenario.cell
    radio = Radio(cell)
    levels = np.unique(radio.radiated_w[radio.allowed])[1:-1]
    units = 10 ** (np.floor(np.log10(levels)) - 3)
    caps = [float(f"{cap:.4g}") for cap in (np.floor(levels / units) + 1) * units]
    by_rates = {Radio(replace(cell, peak_power_w=cap)).top_bids: cap for cap in caps}
    return [cap for cap in by_rates.values() if cap < cell.peak_power_w] + [cell.peak_power_w]


def _axes(config: Config) -> dict[str, tuple[list[float], float]]:
    """For each key, its values and the one to start from."""
    setup, axes = config.scenario, {}
    policy = POLICIES.find(setup.cell.policy)
    holders = [
        ("cell.policy_options", policy.Options, policy.tuning_grid, setup.cell.policy_options)
    ]
    if policy.learner:
        axes[_CAP] = (_caps_w(config), setup.cell.peak_power_w)
    elif len({group.learner for group in setup.group}) == 1:
        learner, own = LEARNERS.find(setup.group[0].learner), setup.group[0].learner_options
        holders.append(("group.learner_options", learner.Options, learner.tuning_grid, own))
    for prefix, options, grid, given in holders:
        for name, values in grid.items():
            try:
                start = float(getattr(msgspec.convert(given, options, strict=False), name))
                axes[f"{prefix}.{name}"] = (sorted({start, *map(float, values)}), start)
            except (AttributeError, TypeError, ValueError):
                raise InputError(
                    f"tuning_grid has {name!r}; give it a list of numbers there, and a default in "
                    "the class's Options"
                ) from None
    return axes


class _Search:
    def __init__(self, config: Config, first_seed: int) -> None:
        self._config, self._seeds = config, range(first_seed, first_seed + TUNING_SEEDS)
        axes = _axes(config)
        self._values = {key: values for key, (values, _) in axes.items()}
        self._best = tuple(values.index(start) for values, start in axes.values())
        # Each point's worst score so far. One that is beaten on a seed is spared the others.
        self._scores: dict[_Point, _Score] = {}
        self._best_score = (math.inf, math.inf)

    @property
    def result(self) -> Tuned:
        return Tuned(self._setting(self._best), not (self._values and self._best_score[0]))

    def _setting(self, point: _Point) -> Setting:
        return {
            key: values[n] for (key, values), n in zip(self._values.items(), point, strict=True)
        }

    def run(self) -> _Steps:
        if not self._values:
            return
        # A coarse pass over each option comes first, since a plateau would stop the later steps.
        coarse = list(self._along_options(self._best))
        if _CAP not in self._values:
            yield from self._try(coarse)
        elif len(self._values) > 2:
            yield from self._try(coarse)
            yield from self._lower_caps([self._best])
        else:  # the value that is best at full power may bear the lowest cap worst
            yield from self._lower_caps(coarse)
            yield from self._try(coarse if self._best_score[0] else ())
        while True:
            centre = self._best
            yield from self._try(self._neighbours(centre))
            if self._best == centre:
                return

    def _along_options(self, point: _Point) -> Iterable[_Point]:
        yield point
        for axis, (key, values) in enumerate(self._values.items()):
            if key != _CAP:
                yield from (_moved(point, axis, n) for n in range(point[axis] % 2, len(values), 2))

    def _lower_caps(self, starts: Iterable[_Point]) -> _Steps:
        """From each start, bisect for the lowest cap that meets every target."""
        brackets = {start[1:]: (-1, start[0]) for start in starts}
        while points := [
            ((fails + meets + 1) // 2, *options)
            for options, (fails, meets) in brackets.items()
            if meets - fails > 1
        ]:
            yield from self._try(points)
            for point in points:
                (fails, meets), (late, power_w) = brackets[point[1:]], self._scores[point]
                if not late:
                    meets = point[0]
                elif not self._best_score[0] and math.inf > power_w > self._best_score[1]:
                    fails = meets  # a higher cap would cost more still
                else:
                    fails = point[0]
                brackets[point[1:]] = (fails, meets)

    def _neighbours(self, point: _Point) -> Iterable[_Point]:
        """One step in each option, also with the next lower cap, which that step may allow."""
        for axis, values in enumerate(self._values.values()):
            for index in (point[axis] - 1, point[axis] + 1):
                if 0 <= index < len(values):
                    yield (near := _moved(point, axis, index))
                    if axis and _CAP in self._values and point[0]:
                        yield _moved(near, 0, point[0] - 1)

    def _try(self, points: Iterable[_Point]) -> _Steps:
        hopeful = [point for point in dict.fromkeys(points) if point not in self._scores]
        for seed in self._seeds:
            if not hopeful:
                return
            summaries = yield [
                self._config.set({**self._setting(p), "seed": seed}) for p in hopeful
            ]
            for point, summary in zip(hopeful, summaries, strict=True):
                self._scores[point] = _worse(self._scores.get(point), _score(summary))
            hopeful = [point for point in hopeful if self._scores[point] < self._best_score]
        for point in hopeful:
            if self._scores[point] < self._best_score:
                self._best, self._best_score = point, self._scores[point]


def _moved(point: _Point, axis: int, index: int) -> _Point:
    return (*point[:axis], index, *point[axis + 1 :])


def _score(summary: Summary) -> _Score:
    if summary["failure"]:
        return math.inf, math.inf
    missed = summary["targets_met"] < summary["targets"]
    return over_ues(summary)["worst_delay_ratio"] * missed, summary["power_mean_w"]


def _worse(earlier: _Score | None, score: _Score) -> _Score:
    """Power is compared on the first seed, where every point has it."""
    return score if earlier is None else (max(earlier[0], score[0]), earlier[1])
