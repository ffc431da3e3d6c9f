"""Searches a grid of settings for the best one.

A search bisects for the lowest cap that meets the targets: from several values of the options, then
with low rates skipped and with the mean rate, and then for each group. From the best of those it
steps to a better neighbour for as long as there is one. If there is none, it tries a few caps that
are much higher, and goes on from there if one is better. So it finds a local optimum.

A quick search is for baselines alone. It keeps their options, and ends after the bisections.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count, islice
from typing import Literal, NamedTuple

from deploy.scenario.config import Config
from deploy.studies.engine.runner import Request, Runner
from deploy.studies.engine.task import Failure, Outcome
from deploy.studies.tuning.axes import full_grids_for, is_baseline, quick_grid_for
from deploy.studies.tuning.grid import Axis, Grid, Point, Setting
from protocol.notes import Note
from protocol.scenario import CellSettings

TUNING_SEEDS = 2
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
    is_quick = tuning == "quick"
    searches_by_config = [
        [
            Search(config, grid, config.scenario.seed + kept_seeds, is_quick)
            for grid in ([quick_grid_for(config)] if is_quick else full_grids_for(config))
        ]
        for config in configs
    ]
    searches = list(chain.from_iterable(searches_by_config))
    for number in count(1):
        asked = {search: runs for search in searches if (runs := search.ask())}
        if not asked:
            break
        title = f"tuning, round {number}, {len(asked)} of {len(searches)} searches open"
        outcomes = iter(runner.run([run for runs in asked.values() for run in runs], title))
        for search, runs in asked.items():
            search.tell(list(map(_score, islice(outcomes, len(runs)))))
    return [min(own, key=lambda search: search.best_score).result() for own in searches_by_config]


def tuning_notes(cell: CellSettings, tuning: Tuning) -> list[Note]:
    """A baseline that has not had the full search says so."""
    return [_NOTES[tuning]] if tuning in _NOTES and is_baseline(cell) else []


class Score(NamedTuple):
    """Less is better, and the miss counts before the power."""

    miss: float  # the cell's `worst_miss_ratio`, or 0 if every target is met
    power_w: float

    @property
    def meets_targets(self) -> bool:
        return self.miss == 0


_FAILED = Score(math.inf, math.inf)


def _score(outcome: Outcome) -> Score:
    if isinstance(outcome, Failure):
        return _FAILED
    cell = outcome.summary.cell
    return Score(0 if cell.meets_all else max(cell.worst_miss_ratio, 1), cell.power_mean_w)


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
        self._best, self.best_score = self._grid.settled(self._grid.start()), _FAILED
        self._stages = self._quick_plan() if is_quick else self._plan()
        # The points of this stage that may still beat the best, and the seed that they run next.
        self._candidates: list[Point] = []
        self._seed, self._is_descending = first_seed, False

    def ask(self) -> list[Request]:
        while not self._candidates:
            stage = next(self._stages, None)
            if stage is None:
                return []
            points = dict.fromkeys(map(self._grid.settled, stage))
            self._candidates = [point for point in points if point not in self._scores]
            self._seed = self._seeds[0]
        # Once some setting meets the targets, it no longer matters by how much another loses.
        # But a bisection must learn whether a dearer one meets them, and so must a later seed.
        best, is_by_power = self.best_score, self._is_descending and self._seed == self._seeds[0]
        to_beat_w = (best.power_w if is_by_power else math.inf) if best.meets_targets else None
        settings = ({**point.setting(), "seed": self._seed} for point in self._candidates)
        return [Request(self._config, setting, to_beat_w) for setting in settings]

    def tell(self, new_scores: Sequence[Score]) -> None:
        """A point has its worst miss on any seed, and its power on the first, which all have."""
        scores = self._scores
        for point, score in zip(self._candidates, new_scores, strict=True):
            first = scores.get(point, score)
            scores[point] = Score(max(first.miss, score.miss), first.power_w)
        # A point that is beaten on one seed is spared the others.
        self._candidates = [point for point in self._candidates if scores[point] < self.best_score]
        self._seed += 1
        if self._candidates and self._seed not in self._seeds:
            self._best = min(self._candidates, key=lambda point: scores[point])
            self.best_score, self._candidates = scores[self._best], []

    def result(self) -> Tuned:
        if not self._grid.axes:
            return Tuned({})
        return Tuned(self._best.setting(), self.best_score.meets_targets)

    def _quick_plan(self) -> Iterator[list[Point]]:
        grid = self._grid
        if not grid.cap:
            return
        starts = [self._best]
        if grid.rates:  # a policy that ignores the channel saves power only by skipping low rates
            starts.append(self._best.moved(grid.rates, len(grid.rates.values) - 1))
        yield from self._lower_caps(grid.cap, starts)
        for group_cap in grid.group_caps:
            yield from self._lower_caps(group_cap, [self._best])
        yield starts[:1]  # no cap at all may be best, or be all that meets the targets

    def _plan(self) -> Iterator[list[Point]]:
        """The points to try, stage by stage. Each stage is scored before the next is chosen."""
        grid = self._grid
        if not grid.axes:
            return
        # A coarse pass over each option comes first, since a plateau would stop the later steps.
        coarse = list(grid.along_options(self._best))
        if not grid.cap:
            yield coarse
        elif len(grid.options) > 1:
            yield coarse
            yield from self._lower_caps(grid.cap, [self._best])
        else:  # the value that is best at full power may bear the lowest cap worst
            yield from self._lower_caps(grid.cap, coarse)
            if not self.best_score.meets_targets:
                yield coarse
        if grid.cap:
            yield from self._lower_caps(grid.cap, list(grid.variants(self._best)))
            if not self.best_score.meets_targets:
                yield list(grid.variants(self._best))
        for group_cap in grid.group_caps:
            yield from self._lower_caps(group_cap, [self._best])
        yield from self._descend()

    def _descend(self) -> Iterator[list[Point]]:
        grid, centre, self._is_descending = self._grid, None, True
        while self._best != centre:
            centre = earlier = self._best
            yield list(grid.neighbours(centre))
            while self._best != earlier:  # go on in that direction, in ever longer steps
                earlier, onward = self._best, grid.onward(earlier, self._best)
                yield [onward]
            if self._best == centre:
                yield list(grid.higher_caps(centre))

    def _lower_caps(self, cap: Axis, starts: Sequence[Point]) -> Iterator[list[Point]]:
        """From each start, bisect for the lowest cap that meets every target."""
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
                score, best = self._scores[point], self.best_score
                if score.meets_targets:
                    bracket.meets = bracket.middle()
                elif best.meets_targets and best.power_w < score.power_w < math.inf:
                    bracket.fails = bracket.meets  # a higher cap would cost more still
                else:
                    bracket.fails = bracket.middle()
