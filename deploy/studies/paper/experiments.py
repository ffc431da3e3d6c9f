"""The experiments of the paper's sections V-D and VI, as rows of data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from deploy.results.diagnosis.result import Result
from deploy.scenario.bounds.load import load_bounds
from deploy.scenario.config import configure
from deploy.scenario.quantizer import PAPER_RADIO
from deploy.studies.batch.runner import Batch
from deploy.studies.paper import game
from deploy.studies.rows import Row, interval, over_runs
from protocol.radio import bits_for

GROUPS = ("group 1", "group 2")
_TWO_GROUPS = {"group": [{"name": name, "count": 10} for name in GROUPS]}
_LIGHT_LOAD = {"group.traffic.packets_per_ms": 0.07}


@dataclass(frozen=True)
class Design:
    runs: int
    slots: int
    targets_ms: tuple[float, ...]
    gains_db: tuple[float, ...]
    peaks_w: tuple[float, ...]
    codebook_targets_ms: tuple[float, ...]
    cell_sizes: tuple[int, ...]
    loads_per_ms: tuple[float, ...]


FULL = Design(
    20,
    100_000,
    (25, 50, 75, 100, 125, 150, 175),
    (-13, -8.47, -5.41, -3.28, -1.59, -0.08, 1.42),
    (1.5, 2.25, 3.0, 4.5),
    (25, 100, 175),
    (1, 2, 5, 10, 20, 25),
    (0.025, 0.05, 0.1, 0.14),
)
QUICK = Design(
    2,
    25_000,
    (25, 50, 100, 175),
    (-13, -8.47, -3.28, 1.42),
    (1.5, 3, 4.5),
    (25, 100),
    (1, 5, 20),
    (0.05, 0.1, 0.14),
)


def codebook(bits: int, load: float) -> list[int]:
    """The rates for bids of `bits` bits in a cell that carries `load` fragments a slot.

    One UE sends in each slot, so winning rates must average the load. If the bits can count from 0
    to 1.4 times the load, they count. Otherwise the rates above 0 are spread evenly from 0.8 to
    1.4 times the load, and a single rate stands midway.
    """
    levels, low, top = 2**bits - 1, round(0.8 * load), round(1.4 * load)
    if levels >= top:
        return list(range(levels + 1))
    if levels == 1:
        return [0, math.ceil((low + top) / 2)]
    low = min(max(low, 1), top - levels + 1)
    return [0, *(low + (top - low) * n // (levels - 1) for n in range(levels))]


class _Runner:
    def __init__(self, design: Design, batch: Batch) -> None:
        self._design, self._batch = design, batch
        self._base = configure(_TWO_GROUPS, slots=design.slots, settings=PAPER_RADIO)
        self.load = load_bounds(self._base.scenario, {}).load

    def run(self, points: Sequence[Mapping[str, object]]) -> list[list[Result]]:
        """The runs of each point. Every point meets the same seeds."""
        runs = self._design.runs
        seeds = range(1, runs + 1)
        results = self._batch.run([self._base.set({**p, "seed": s}) for p in points for s in seeds])
        return [results[n * runs : (n + 1) * runs] for n in range(len(points))]


def experiments(design: Design, batch: Batch) -> dict[str, list[Row]]:
    runner = _Runner(design, batch)
    codebooks = {bits: codebook(bits, runner.load) for bits in range(1, 6)}
    bit_points = [(b, t) for b in (2, 3, 4) for t in design.codebook_targets_ms]
    plan: dict[str, list[dict[str, object]]] = {
        "m-lwdf": [
            _LIGHT_LOAD | {"cell.peak_power_w": peak, "cell.policy": "m-lwdf"}
            for peak in design.peaks_w
        ],
        "targets": [{"group[1].delay_ms": target} for target in design.targets_ms],
        "gains": [{"group[1].channel.mean_db": gain} for gain in design.gains_db],
        "bits": [{"cell.rates": codebooks[b], "group[1].delay_ms": t} for b, t in bit_points],
        "signalling": [{"cell.rates": rates} for rates in codebooks.values()],
        "loads": [{"group[1].traffic.packets_per_ms": load} for load in design.loads_per_ms],
        "penalty": [{"group": [{"count": size}]} for size in design.cell_sizes],
        "incentives": game.INCENTIVE_POINTS,
    }
    flat = iter(runner.run([point for points in plan.values() for point in points]))
    runs = {name: [next(flat) for _ in points] for name, points in plan.items()}

    def by_group(name: str, key: str, values: Sequence[float]) -> list[Row]:
        return [
            {key: value, "group": group} | over_runs(results, group)
            for value, results in zip(values, runs[name], strict=True)
            for group in GROUPS
        ]

    def with_codebook(bits: int) -> Row:
        assert bits_for(len(codebooks[bits])) == bits
        return {"bits": bits, "rates": " ".join(map(str, codebooks[bits]))}

    return {
        "penalty": game.penalty(design.cell_sizes, runs["penalty"]),
        "incentives": game.incentives(runs["incentives"]),
        "fairness": [
            *game.fairness("packets/ms", design.loads_per_ms, runs["loads"], GROUPS[1]),
            *game.fairness("ms", design.targets_ms, runs["targets"], GROUPS[1]),
            *game.fairness("dB", design.gains_db, runs["gains"], GROUPS[1]),
        ],
        "targets": by_group("targets", "group2_target_ms", design.targets_ms),
        "gains": by_group("gains", "group2_gain_db", design.gains_db),
        "m-lwdf": _against_mlwdf(runner, design.peaks_w, runs["m-lwdf"]),
        "bits": [
            with_codebook(bits) | {"group2_target_ms": target} | over_runs(results, GROUPS[1])
            for (bits, target), results in zip(bit_points, runs["bits"], strict=True)
        ],
        "signalling": [
            with_codebook(bits)
            | over_runs(results)
            | {"floor_w": results[0].summary["power_floor_w"]}
            for bits, results in zip(codebooks, runs["signalling"], strict=True)
        ],
    }


def _against_mlwdf(
    runner: _Runner, peaks_w: Sequence[float], theirs: list[list[Result]]
) -> list[Row]:
    """Section VI-C: the delay that M-LWDF achieves becomes every UE's target."""
    targets_ms = [round(over_runs(runs)["delay_mean_ms"], 2) for runs in theirs]
    ours = runner.run(
        [
            _LIGHT_LOAD | {"cell.peak_power_w": peak, "group.delay_ms": target}
            for peak, target in zip(peaks_w, targets_ms, strict=True)
        ]
    )
    rows = []
    for peak, target, our_runs, their_runs in zip(peaks_w, targets_ms, ours, theirs, strict=True):
        head = {"peak_power_w": peak, "target_ms": target}
        baseline = over_runs(their_runs)
        for key in ("targets_met", "targets", "worst_delay_ratio"):
            del baseline[key]  # its own nominal target plays no part here
        row = head | {"scheme": "pds"} | over_runs(our_runs)
        pairs = zip(our_runs, their_runs, strict=True)
        ratios = [
            our.summary["power_mean_w"] / their.summary["power_mean_w"] for our, their in pairs
        ]
        row["power_ratio"], row["power_ratio_ci95"] = interval(ratios)
        rows += [row, head | {"scheme": "m-lwdf"} | baseline]
    return rows
