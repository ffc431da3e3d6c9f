"""Searches a grid of settings for the best one.

A search bisects for the lowest cap that meets the targets, and tries other values of the options
there. It bisects again with the best of those, then with low rates skipped and with the mean rate,
and then for each group. From the best setting it steps to a better neighbour for as long as there
is one. If there is none, it tries a few much higher caps, fits the options to the cheaper caps and
rates that narrowly missed, and lowers each group's cap under the cell's next higher one. It goes on
from there if one is better.

A quick search is for baselines alone. It keeps their options, and ends after the bisections.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count, islice
from typing import Literal, NamedTuple

from basestation.policies.catalogue import POLICIES
from deploy.scenario.config import Config
from deploy.studies.engine.runner import Request, Runner
from deploy.studies.tuning.axes import full_grids_for, is_baseline, quick_grid_for
from deploy.studies.tuning.grid import Axis, Grid, Point, Setting
from deploy.studies.tuning.score import FAILED, Score, score_of
from protocol.notes import Note
from protocol.scenario import CellSettings

TUNING_SEEDS = 2
# A miss by this ratio or more is not worth another seed, or other options.
_FAR_MISS = 2.0
_MAX_NEAR_MISSES = 2
Tuning = Literal["none", "quick", "full"]
_NOTES = {
    "none": Note(
        "It is untuned, and may use the full peak power.",
        "Before you compare its power with another's, run it with --tuned.",
    ),
    "quick": Note(
        "Only its power cap and its rates were tuned.",
        "--tuned searches its other settings too, and may find less power.",
    ),
}


class Tuned(NamedTuple):
    """If no setting met every target, it is the one that missed by least."""

    setting: Setting
    met: bool = True


def tune(configs: Sequence[Config], kept_seeds: int, runner: Runner, tuning: Tuning) -> list[Tuned]:
    """The best setting of each, found on the seeds that follow its first `kept_seeds`.

    All searches share each round of runs.
    """
    if tuning == "none":
        return [Tuned({}) for _ in configs]
    searches_by_config = []
    for config in configs:
        is_quick = tuning_for(config.scenario.cell, tuning) == "quick"
        grids = [quick_grid_for(config)] if is_quick else full_grids_for(config)
        first_seed = config.scenario.seed + kept_seeds
        searches_by_config.append([Search(config, grid, first_seed, is_quick) for grid in grids])
    searches = list(chain.from_iterable(searches_by_config))
    for number in count(1):
        asked = {search: runs for search in searches if (runs := search.ask())}
        if not asked:
            break
        title = f"tuning, round {number}, {len(asked)} of {len(searches)} searches open"
        outcomes = iter(runner.run([run for runs in asked.values() for run in runs], title))
        for search, runs in asked.items():
            setup = runs[0].config.scenario
            search.tell([score_of(each, setup) for each in islice(outcomes, len(runs))])
    return [min(own, key=lambda each: each.best_score.rank).result() for own in searches_by_config]


def tuning_for(cell: CellSettings, tuning: Tuning) -> Tuning:
    """A policy with a level of price has no use for a cap, and gets the full search."""
    return "full" if tuning == "quick" and POLICIES.find(cell.policy_name).tuning_level else tuning


def tuning_notes(cell: CellSettings, tuning: Tuning) -> list[Note]:
    """A baseline that has not had the full search says so."""
    tuning = tuning_for(cell, tuning)
    return [_NOTES[tuning]] if tuning in _NOTES and is_baseline(cell) else []


@dataclass
class _Bracket:
    """Places in `caps`: the highest known to fail, and the lowest taken to meet the targets."""

    caps: list[int]
    fails: int
    meets: int

    def is_open(self) -> bool:
        return self.meets - self.fails > 1

    def middle(self) -> int:
        return (self.fails + self.meets + 1) // 2


class Search:
    """Call `ask`, make those runs, and `tell` their scores, until `ask` gives no more."""

    def __init__(self, config: Config, grid: Grid, first_seed: int, is_quick: bool = False) -> None:
        self._config, self._seeds = config, range(first_seed, first_seed + TUNING_SEEDS)
        self._grid = grid
        self._scores: dict[Point, Score] = {}
        self._best, self.best_score = self._grid.settled(self._grid.start()), FAILED
        plan = self._quick_plan() if is_quick else self._plan()
        self._stages = plan if grid.axes else iter(())
        # The points of this stage that may still beat the best, and the seed that they run next.
        self._candidates: list[Point] = []
        self._seed = first_seed

    def ask(self) -> list[Request]:
        while not self._candidates:
            stage = next(self._stages, None)
            if stage is None:
                return []
            points = dict.fromkeys(map(self._grid.settled, stage))
            self._candidates = [point for point in points if point not in self._scores]
            self._seed = self._seeds[0]
        # Once some setting meets the targets, it no longer matters by how much another loses.
        # Powers are compared on the first seed only.
        best, is_first = self.best_score, self._seed == self._seeds[0]
        to_beat_w = (best.cost_w if is_first else math.inf) if best.meets_targets else None
        settings = ({**point.setting(), "seed": self._seed} for point in self._candidates)
        return [Request(self._config, setting, to_beat_w) for setting in settings]

    def tell(self, new_scores: Sequence[Score]) -> None:
        scores, self._seed = self._scores, self._seed + 1
        for point, score in zip(self._candidates, new_scores, strict=True):
            scores[point] = scores[point].with_seed(score) if point in scores else score
            is_final = self._seed not in self._seeds or score.miss >= _FAR_MISS
            if is_final and scores[point].rank < self.best_score.rank:
                self._best, self.best_score = point, scores[point]
        # A point that is beaten on one seed is spared the others.
        self._candidates = [
            point
            for point in self._candidates
            if self._seed in self._seeds and scores[point].may_beat(self.best_score)
            if point != self._best
        ]

    def result(self) -> Tuned:
        if not self._grid.axes:
            return Tuned({})
        return Tuned(self._best.setting(), self.best_score.meets_targets)

    def _quick_plan(self) -> Iterator[list[Point]]:
        grid = self._grid
        starts = [self._best]
        if grid.rates:  # a policy that ignores the channel saves power only by skipping low rates
            starts.append(self._best.moved(grid.rates, len(grid.rates.values) - 1))
        yield from self._lower_caps(grid.cap, starts)
        yield from self._widen_margin(grid.cap)
        for group_cap in grid.group_caps:
            yield from self._lower_caps(group_cap, [self._best])
            yield from self._widen_margin(group_cap)
        yield starts[:1]  # no cap at all may be best, or be all that meets the targets

    def _plan(self) -> Iterator[list[Point]]:
        """The points to try, stage by stage. Each stage is scored before the next is chosen."""
        grid, start = self._grid, self._best
        # The value of an option that is best at full power may bear the lowest cap worst.
        if len(grid.options) <= 1 or not grid.top_bids:
            yield from self._lower_caps(grid.cap, [start])
        # A coarse pass over each option comes early, since a plateau would stop the later steps.
        yield list(grid.along_options(self._best if self.best_score.meets_targets else start))
        yield from self._lower_caps(grid.cap, [self._best])
        yield from self._lower_caps(grid.cap, list(grid.variants(self._best)))
        if not self.best_score.meets_targets:
            yield list(grid.variants(self._best))
        for group_cap in grid.group_caps:
            yield from self._lower_caps(group_cap, [self._best])
        yield from self._descend()

    def _descend(self) -> Iterator[list[Point]]:
        grid, centre = self._grid, None
        while self._best != centre:
            centre = earlier = self._best
            yield list(grid.neighbours(centre))
            while self._best != earlier:  # go on in that direction, in ever longer steps
                earlier, onward = self._best, grid.onward(earlier, self._best)
                yield [onward]
            if self._best == centre:
                yield list(grid.higher_caps(centre))
            if self._best == centre:
                yield from self._fit_options(self._near_misses())
            if self._best == centre and grid.cap:
                # A higher cap for the group that needs most may free the slots that others need.
                for group_cap in grid.group_caps:
                    yield from self._lower_caps(group_cap, [grid.stepped(centre, grid.cap, 1)])

    def _near_misses(self) -> list[Point]:
        """Points that take less power than the best, and lose only by a miss or by their margin.
        They differ from the best and from each other in more than the options."""
        grid, scores, by_limits = self._grid, self._scores, dict[Point, Point]()
        for point in sorted(scores, key=self._shortfall):
            if self._is_cheaper(point) and scores[point].miss < _FAR_MISS:
                by_limits.setdefault(grid.without_options(point), point)
        by_limits.pop(grid.without_options(self._best), None)
        return list(by_limits.values())[:_MAX_NEAR_MISSES]

    def _fit_options(self, points: Sequence[Point]) -> Iterator[list[Point]]:
        """Step each point's options for as long as that takes it nearer to the targets.

        A coarse pass comes first, since a plateau would stop the steps.
        """
        coarse = [list(self._grid.along_options(point)) for point in points]
        yield list(chain.from_iterable(coarse))
        points = self._nearest(coarse)
        while points:
            steps = {point: [point, *self._grid.option_steps(point)] for point in points}
            yield list(chain.from_iterable(steps.values()))
            points = [point for point in self._nearest(steps.values()) if point not in steps]

    def _nearest(self, choices: Iterable[list[Point]]) -> list[Point]:
        """From each list, the point nearest to the targets of those that take less power."""
        cheaper = (list(filter(self._is_cheaper, points)) for points in choices)
        return [min(points, key=self._shortfall) for points in cheaper if points]

    def _is_cheaper(self, point: Point) -> bool:
        return self._scores[point].power_w < self.best_score.power_w

    def _shortfall(self, point: Point) -> tuple[float, float]:
        return self._scores[point].miss, self._scores[point].lacking_margin

    def _widen_margin(self, cap: Axis | None) -> Iterator[list[Point]]:
        """Raise the best point's cap for as long as the wider margin is worth the power."""
        earlier = None
        while cap and self._best != earlier and self.best_score.lacking_margin:
            earlier = self._best
            yield [self._grid.stepped(earlier, cap, 1)]

    def _lower_caps(self, cap: Axis | None, starts: Sequence[Point]) -> Iterator[list[Point]]:
        """From each start, bisect for the lowest cap that meets every target."""
        if not cap:
            yield list(starts)
            return
        grid, brackets = self._grid, {}
        for start in map(grid.settled, starts):
            caps = grid.steps(start, cap)
            brackets[start] = _Bracket(caps, fails=-1, meets=caps.index(start.index(cap)))
        while trials := {
            grid.settled(start.moved(cap, bracket.caps[bracket.middle()])): bracket
            for start, bracket in brackets.items()
            if bracket.is_open()
        }:
            yield list(trials)
            for point, bracket in trials.items():
                if self._scores[point].meets_targets:
                    bracket.meets = bracket.middle()
                else:
                    bracket.fails = bracket.middle()
