"""Holds each claim of the paper's Theorem 1 and sections V-D and VI against the measured rows."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from statistics import median

from deploy.studies.engine.table import Row, Table
from deploy.studies.paper.experiments import GROUPS
from deploy.studies.paper.game import FAIRNESS_AXES
from protocol.targets import DELAY
from protocol.text import plain

# The paper says "much less" and gives no figure. This is the reading used here.
_MUCH_LESS = 0.5
# A misstatement whose mean power is below this share leaves the claim open, if it proves no gain.
_SEEMING_GAIN = 0.98
# A value function has converged within this error, and a multiplier within this factor.
_VALUE_ERROR, _MULTIPLIER_FACTOR = 0.1, 2


def _claim(figure: int | str, claim: str, measured: str, cases: Sequence[bool]) -> Row:
    """A claim holds in part if some of its `cases` reach its bar. Coming near does not count."""
    verdict = "fails" if not any(cases) else "holds" if all(cases) else "holds in part"
    return {"figure": figure, "claim": claim, "measured": measured, "verdict": verdict}


def _all_met(row: Row) -> bool:
    """The paper plots the mean delay of a group over its runs, so that decides."""
    return not DELAY.is_missed(row["delay_mean_ms"] / row["target_ms"])


def _met(figure: int, claim: str, rows: Sequence[Row]) -> Row:
    met, targets = (sum(row[key] for row in rows) for key in ("targets_met", "targets"))
    worst = max(row["delay_mean_ms"] / row["target_ms"] for row in rows)
    measured = (
        f"a mean delay of up to {worst:.3f} of its target; {met:,} of {targets:,} single UE runs "
        "within 2 %"
    )
    return _claim(figure, claim, measured, list(map(_all_met, rows)))


def _ratio(value: float, divisor: float) -> float:
    return value / divisor if divisor else math.nan


def _falls(values: Sequence[float]) -> bool:
    return all(a > b for a, b in pairwise(values))


def _convex(rows: Sequence[Row]) -> Row:
    points = [(row["group2_target_ms"], row["power_adjusted_w"]) for row in rows]
    savings = [(p0 - p1) / (t1 - t0) for (t0, p0), (t1, p1) in pairwise(points)]
    falls, convex = _falls([power for _, power in points]), _falls(savings)
    measured = (
        f"{points[0][1]:.4f} W at {points[0][0]:g} ms to {points[-1][1]:.4f} W at "
        f"{points[-1][0]:g} ms; {'' if falls else 'not '}falling, {'' if convex else 'not '}convex"
    )
    return _claim(4, "Power falls convexly as the target grows", measured, [falls and convex])


def _threshold(rows: Sequence[Row]) -> Row:
    gains = sorted({row["group2_gain_db"] for row in rows})
    missed = [g for g in gains if not all(_all_met(r) for r in rows if r["group2_gain_db"] == g)]
    above = [gain for gain in gains if gain > max(missed, default=-1e9)]
    measured = f"met from {above[0]:g} dB up" if above else "no such threshold"
    if missed:
        measured += f"; missed at {', '.join(f'{gain:g}' for gain in missed)} dB"
    clean = bool(above) and len(above) + len(missed) == len(gains)
    return _claim(5, "Targets are met above a threshold of gain", measured, [clean])


def _better_channel(rows: Sequence[Row]) -> Row:
    rows = [row for row in rows if _all_met(row)] or rows
    powers = [row["power_adjusted_w"] for row in rows]
    measured = (
        f"{powers[0]:.4f} W at {rows[0]['group2_gain_db']:g} dB to "
        f"{powers[-1]:.4f} W at {rows[-1]['group2_gain_db']:g} dB"
    )
    much = _falls(powers) and powers[-1] < _MUCH_LESS * powers[0]
    return _claim(6, "A better channel needs much less power", measured, [much])


def _against_mlwdf(column: str, rival: str, rows: Sequence[Row]) -> Row:
    """Less power counts only at the same delay, so a cell that misses a target does not."""
    ratios = [row[column] for row in rows]
    measured = f"{min(ratios):.2f} to {max(ratios):.2f} of its power"
    cases = [row[column] < _MUCH_LESS and _all_met(row) for row in rows]
    if missed := sum(not _all_met(row) for row in rows):
        measured += f"; targets missed at {missed} of {len(rows)} peak powers"
    return _claim(8, f"Much less power (read as under half) than M-LWDF {rival}", measured, cases)


def _converges(rows: Sequence[Row]) -> Row:
    """The theorem is about a limit, so no run of finite length can make it fail."""
    figure, claim = "Theorem 1", "The value function and the multiplier converge to the exact ones"
    last = [row for row in rows if row["slots"] == rows[-1]["slots"]]
    if any(row["value_error"] is None for row in last):
        return _claim(figure, claim, "it has no value function", []) | {"verdict": "does not apply"}
    errors = [row["value_error"] for row in last]
    ratios = [row["multiplier"] / row["exact_multiplier"] for row in last]
    span = " to ".join(dict.fromkeys(map(plain, (min(ratios), max(ratios)))))
    measured = (
        f"after {last[0]['slots']:,} slots, a median error of {median(errors):.1%}, and "
        f"{span} times the exact multiplier"
    )
    cases = [
        error < _VALUE_ERROR and 1 / _MULTIPLIER_FACTOR < ratio < _MULTIPLIER_FACTOR
        for error, ratio in zip(errors, ratios, strict=True)
    ]
    return _claim(figure, claim, measured, cases) | (
        {} if any(cases) else {"verdict": "not reached"}
    )


def _more_bits(rows: Sequence[Row]) -> Row:
    power = {(row["bits"], row["group2_target_ms"]): row["power_adjusted_w"] for row in rows}
    targets = sorted({target for _, target in power})
    changes = {b: [_ratio(power[b + 1, t], power[b, t]) - 1 for t in targets] for b in (2, 3)}
    measured = "; ".join(
        f"{b} to {b + 1} bits changes it by {min(c):+.1%} to {max(c):+.1%}"
        for b, c in changes.items()
    )
    saved = [change < 0 for steps in changes.values() for change in steps]
    return _claim(9, "More bits in a bid need less power", measured, saved)


def _penalty(rows: Sequence[Row]) -> Row:
    alone, last = rows[0], rows[-1]
    multiplier = f"{last['multiplier_ratio']:.2f} times the multiplier"
    if math.isnan(last["multiplier_ratio"]):  # the lone UE's was 0 in some run
        multiplier = (
            f"a multiplier of {plain(last['multiplier'])} ({plain(alone['multiplier'])} alone)"
        )
    measured = (
        f"among {last['ues']} UEs, {multiplier} and {last['power_ratio']:.2f} times the power"
    )
    rises = [row[key] > alone[key] for row in rows[1:] for key in ("multiplier", "power_ratio")]
    claim = "Other UEs raise a UE's multiplier and power"
    return _claim("penalty", claim, measured, rises)


def _incentives(rows: Sequence[Row]) -> Row:
    """A gain counts if the UE still meets its true target, and the whole interval is below 1.

    The intervals hold together at 95 %. Of a dozen single ones, one would often be below by chance.
    """
    met = [row for row in rows if row["true_target_met"]]
    gains = [row for row in met if row["own_power_ratio"] + row["own_power_ratio_joint_ci95"] < 1]
    measured = f"{len(gains)} of {len(rows)} misstatements gain, allowing for their number"
    if best := min(gains or met, key=lambda row: row["own_power_ratio"], default=None):
        measured += (
            f"; the best, under {best['policy']}, {best['strategy']} and changes its own power by "
            f"{best['own_power_ratio'] - 1:+.1%} and the others' by "
            f"{best['others_power_ratio'] - 1:+.1%}"
        )
    spoilt = {row["policy"] for row in gains}
    claim = "No UE gains by misstating its needs"
    judged = _claim("incentives", claim, measured, [row["policy"] not in spoilt for row in rows])
    is_open = best and not gains and best["own_power_ratio"] < _SEEMING_GAIN
    return judged | ({"verdict": "inconclusive"} if is_open else {})


def _fairness(rows: Sequence[Row]) -> Row:
    words, agree = [], []
    for unit, what in FAIRNESS_AXES.items():
        line = [row for row in rows if row["unit"] == unit]
        line = sorted([r for r in line if _all_met(r)] or line, key=lambda r: r["power_adjusted_w"])
        share, power = (
            _ratio(line[-1][key], line[0][key]) for key in ("slot_share", "power_adjusted_w")
        )
        agree.append(share > 1)
        words.append(f"{what}: {power:.2f} times the power for {share:.2f} times the slots")
    claim = "A UE that pays more power has more of the slots"
    return _claim("fairness", claim, "; ".join(words), agree)


def claims(by_learner: Mapping[str, Mapping[str, Table]]) -> list[Row]:
    """Each claim under each learner in turn."""
    columns = [
        [{"figure": row["figure"], "claim": row["claim"], "learner": name} | row for row in own]
        for name, own in zip(by_learner, map(_claims_of, by_learner.values()), strict=True)
    ]
    return [row for rows in zip(*columns, strict=True) for row in rows]


def _claims_of(tables: Mapping[str, Table]) -> list[Row]:
    data = {name: table.rows for name, table in tables.items()}

    def second(name: str) -> list[Row]:
        return [row for row in data[name] if row["group"] == GROUPS[1]]

    ours = [row for row in data["m-lwdf"] if "power_ratio" in row]
    return [
        _met(3, "Delay targets are met in both groups", data["targets"]),
        _of_power(_convex, second("targets")),
        _threshold(data["gains"]),
        _of_power(_better_channel, second("gains")),
        _met(7, "M-LWDF's delay is met as a target", ours),
        _of_power(partial(_against_mlwdf, "power_ratio", "with power control"), ours),
        _of_power(partial(_against_mlwdf, "power_ratio_at_peak", "at its peak power"), ours),
        _of_power(_more_bits, data["bits"]),
        _converges(data["theorem1"]),
        _of_power(_penalty, data["penalty"], "power_ratio"),
        _of_power(_incentives, data["incentives"], "own_power_ratio"),
        _of_power(_fairness, data["fairness"]),
    ]


def _of_power(
    judge: Callable[[Sequence[Row]], Row], rows: Sequence[Row], column: str = "power_adjusted_w"
) -> Row:
    """A claim about power has no verdict if some UEs spent none."""
    if all(0 < row[column] < math.inf for row in rows):
        return judge(rows)
    return judge(rows) | {"measured": "some UEs sent nothing", "verdict": "not measured"}
