"""The experiments of the paper's sections V-D and VI, as rows of data."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

from deploy.scenario.bid_bits import codebook
from deploy.scenario.bounds.load import peak_load
from deploy.scenario.config import configure
from deploy.scenario.quantizer import PAPER_RADIO
from deploy.studies.engine.runner import Runner
from deploy.studies.engine.table import Row, Table
from deploy.studies.paper import game, theorem
from deploy.studies.study import Measurement, Point, Study
from protocol.errors import InputError
from protocol.summary import Summary
from ue.learners.catalogue import LEARNERS

GROUPS = ("group 1", "group 2")
_TWO_GROUPS = {"group": [{"name": name, "count": 10} for name in GROUPS]}
_EXPERIMENTS = 11
_LIGHT_LOAD = {"group.traffic.packets_per_ms": 0.07}
# The paper's own algorithm, and the default learner. Every claim is held against both.
USUAL_LEARNERS = ("as-assumed", "pds")
# Section VI-C leaves open how M-LWDF sets its power. By the column of our power over its own:
RIVALS = {"power_ratio": "m-lwdf", "power_ratio_at_peak": "m-lwdf:at_peak=1"}
# Each point is its columns, and its keys of the scenario.
_Points = Iterable[tuple[Row, Mapping[str, object]]]


@dataclass(frozen=True)
class Design:
    runs: int
    slots: int
    targets_ms: tuple[float, ...]
    gains_db: tuple[float, ...]
    peaks_w: tuple[float, ...]
    codebook_targets_ms: tuple[float, ...]
    sizes: tuple[int, ...]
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


def learners_beside(chosen: str) -> dict[str, str]:
    """This learner and the usual ones, by name. It may be given as FILE.py:CLASS."""
    name = configure(None, learner=chosen).scenario.group[0].learner
    name = name.lower() if name.lower() in LEARNERS.built_in else name
    return {name: chosen} | {usual: usual for usual in USUAL_LEARNERS}


def experiments(runner: Runner, design: Design, learner: str) -> dict[str, Table]:
    base = configure(_TWO_GROUPS, slots=design.slots, settings=PAPER_RADIO)
    load, study = peak_load(base.scenario, {}), Study(runner, design.runs)
    name, numbers = learner.rpartition(":")[2], count(1)

    def measure(points: _Points, scheduler: Mapping[str, object]) -> list[Measurement]:
        title = f"{name}, experiment {next(numbers)} of {_EXPERIMENTS}"
        cells = [Point(keys, base.set({**own, **scheduler})) for keys, own in points]
        return study.measure(cells, title=title)

    def run(points: _Points, scheduler: Mapping[str, object] | None = None) -> list[Measurement]:
        found = measure(points, scheduler or {"group.learner": learner})
        # `pds` sends unless the run is too short. Another learner may never, which the claims say.
        if name == "pds" and not all(all(each.by_seed(_has_figures)) for each in found):
            raise InputError(
                f"with --slots {design.slots} some UEs send nothing, so their power cannot be "
                "compared; give more slots, or leave that option out"
            )
        return found

    def vary(column: str, key: str, values: Sequence[float]) -> list[Measurement]:
        return run(({column: value}, {key: value}) for value in values)

    def with_bits(bits: int, **columns: float) -> Row:
        return {"bits": bits, "rates": " ".join(map(str, codebook(bits, load))), **columns}

    targets = vary("group2_target_ms", "group[1].delay_ms", design.targets_ms)
    gains = vary("group2_gain_db", "group[1].channel.mean_db", design.gains_db)
    loads = vary("load", "group[1].traffic.packets_per_ms", design.loads_per_ms)
    bids = run(
        (with_bits(bits, group2_target_ms=ms), {"cell.bid_bits": bits, "group[1].delay_ms": ms})
        for bits in (2, 3, 4)
        for ms in design.codebook_targets_ms
    )
    widths = run((with_bits(bits), {"cell.bid_bits": bits}) for bits in range(1, 6))
    floors = [{"floor_w": each.results[0].summary.power_floor_w} for each in widths]
    return {
        "penalty": game.penalty(run(({"ues": n}, {"group": [{"count": n}]}) for n in design.sizes)),
        "incentives": game.incentives(run(game.INCENTIVE_POINTS)),
        "fairness": game.fairness([loads, targets, gains], GROUPS[1]),
        "targets": Table(_by_group(targets), "at {group2_target_ms:g} ms".format_map),
        "gains": Table(_by_group(gains), "at {group2_gain_db:g} dB".format_map),
        "m-lwdf": Table(
            _against_mlwdf(run, design, name), "{scheme} at {peak_power_w:g} W".format_map
        ),
        "bits": Table(
            (each.keys | each.over_seeds(GROUPS[1]) for each in bids),
            "with {bits}-bit bids at {group2_target_ms:g} ms".format_map,
        ),
        "signalling": Table(
            (each.keys | each.over_seeds() | w for each, w in zip(widths, floors, strict=True)),
            "with {bits}-bit bids".format_map,
        ),
        **theorem.tables(measure(theorem.points(design.slots), {"group.learner": learner})),
    }


def _has_figures(summary: Summary) -> bool:
    """The claims divide by the power of a group, and of the first UE."""
    groups = summary.groups.values()
    return summary.ues[0].power_mean_w > 0 and all(group.power_mean_w for group in groups)


def _by_group(points: list[Measurement]) -> list[Row]:
    return [
        each.keys | {"group": name} | game.group_row(each, name)
        for each in points
        for name in GROUPS
    ]


def _against_mlwdf(
    run: Callable[..., list[Measurement]], design: Design, name: str
) -> Iterator[Row]:
    """Section VI-C: the delay that M-LWDF achieves becomes every UE's target.

    Both kinds of M-LWDF have one schedule, and so the same delay.
    """
    cells = [_LIGHT_LOAD | {"cell.peak_power_w": peak_w} for peak_w in design.peaks_w]
    controlled, at_peak = (
        run([({}, cell) for cell in cells], {"cell.policy": "m-lwdf"} | options)
        for options in ({}, {"cell.policy_options.at_peak": 1})
    )
    targets_ms = [round(rival.over_seeds()["delay_mean_ms"], 2) for rival in controlled]
    points = (
        ({"peak_power_w": peak_w, "target_ms": ms}, cell | {"group.delay_ms": ms})
        for peak_w, cell, ms in zip(design.peaks_w, cells, targets_ms, strict=True)
    )
    for ours, *rivals in zip(run(points), controlled, at_peak, strict=True):
        row = ours.keys | {"scheme": name} | ours.over_seeds()
        for column, rival in zip(RIVALS, rivals, strict=True):
            row |= game.paired(column, ours, rival, lambda summary: summary.cell.power_adjusted_w)
        yield row
        for scheme, rival in zip(RIVALS.values(), rivals, strict=True):
            baseline = rival.over_seeds()
            for key in ("targets_met", "targets", "worst_delay_ratio"):
                del baseline[key]  # its own nominal target plays no part here
            yield ours.keys | {"scheme": scheme} | baseline
