"""Figures drawn from summaries: means with their intervals, and tidy CSV."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from basestation.summary import Summary, count_targets, loss_share, miss_ratio, unsent_share
from deploy.results.csv_text import inert
from deploy.results.diagnosis.result import Result
from deploy.scenario.notes import sentences
from protocol.errors import RunError

Row = dict[str, Any]
_NEARLY_ALL = 0.9


def interval(values: Sequence[float], tests: int = 1) -> tuple[float, float]:
    """The mean, and the half-width of its 95 % Student's t interval: NaN for one value.

    As one of several `tests`, it is widened by Bonferroni's rule, so that all hold together.
    """
    if len(values) < 2:
        return float(np.mean(values)), math.nan
    spread = (
        scipy.special.stdtrit(len(values) - 1, 1 - 0.025 / tests)
        * np.std(values, ddof=1)
        / math.sqrt(len(values))
    )
    return float(np.mean(values)), float(spread)


def over_ues(summary: Summary, group: str | None = None) -> Row:
    """One run's figures for a group, or for the cell. Delay is the mean over packets."""
    ues = [ue for ue in summary["ues"] if group in (None, ue["group"])]
    packets = sum(ue["packets_arrived"] for ue in ues)
    delay_ms = sum((ue["delay_mean_ms"] or 0) * ue["packets_arrived"] for ue in ues)
    met, targets = count_targets(ues)
    return {
        "ues": len(ues),
        "targets_met": met,
        "delay_mean_ms": delay_ms / packets if packets else math.nan,
        "worst_delay_ratio": max((ue["delay_mean_ms"] or 0) / ue["delay_target_ms"] for ue in ues),
        "power_mean_w": sum(ue["power_mean_w"] for ue in ues) / len(ues),
        "targets": targets,
        "power_signalling_w": sum(ue.get("power_signalling_w", 0) for ue in ues) / len(ues),
        "loss_share": loss_share(ues),
        "unsent_share": unsent_share(ues),
        "worst_miss_ratio": max(map(miss_ratio, ues)),
    }


def over_runs(results: Sequence[Result], group: str | None = None) -> Row:
    """The same figures over several seeds."""
    summaries = [result.summary for result in results]
    if failed := [summary["failure"] for summary in summaries if summary["failure"]]:
        raise RunError(f"a run failed: {failed[0]}")
    runs = [over_ues(summary, group) for summary in summaries]
    delay_ms, delay_ci = interval([run["delay_mean_ms"] for run in runs])
    power_w, power_ci = interval([run["power_mean_w"] for run in runs])
    return {
        "runs": len(runs),
        "delay_mean_ms": delay_ms,
        "delay_ci95_ms": delay_ci,
        "power_mean_w": power_w,
        "power_ci95_w": power_ci,
        "targets_met": sum(run["targets_met"] for run in runs),
        "targets": sum(run["targets"] for run in runs),
        "worst_delay_ratio": max(run["worst_delay_ratio"] for run in runs),
        **{
            key: float(np.mean([run[key] for run in runs]))
            for key in ("power_signalling_w", "loss_share", "unsent_share")
        },
        "worst_miss_ratio": max(run["worst_miss_ratio"] for run in runs),
        "notes": [note for result in results for note in result.notes],
    }


def meets_nearly_all(row: Row) -> bool:
    """A setting that just meets the targets on the tuning seeds may miss the odd one on others."""
    return bool(row["targets_met"] >= _NEARLY_ALL * row["targets"])


def best_of(rows: Sequence[Row]) -> Row:
    """The least power that meets nearly all targets, or else the least miss."""
    if near := list(filter(meets_nearly_all, rows)):
        return min(near, key=lambda row: row["power_mean_w"])
    return min(rows, key=lambda row: row["worst_miss_ratio"])


def has_signalling_power(rows: Iterable[Row]) -> bool:
    return any(row.get("power_signalling_w") for row in rows)


def with_sentences(row: Mapping[str, Any]) -> Row:
    """The row as it is printed or stored. Notes that read alike stand once."""
    if "notes" not in row:
        return dict(row)
    return {**row, "notes": list(dict.fromkeys(sentences(row["notes"])))}


def _cell(value: object) -> object:
    return inert(" ".join(value) if isinstance(value, list) else value)


def as_csv(rows: Iterable[Mapping[str, object]]) -> bytes:
    table, text = list(map(with_sentences, rows)), io.StringIO()
    columns = list(dict.fromkeys(key for row in table for key in row))
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(inert, columns))
    writer.writerows([_cell(row.get(key)) for key in columns] for row in table)
    return text.getvalue().encode()
