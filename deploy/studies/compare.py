"""Runs schedulers on the same channels and arrivals."""

from collections.abc import Sequence
from pathlib import Path

from basestation.policies.catalogue import POLICIES
from deploy.batch.runner import Batch
from deploy.plotting import log_scale, new_figure, save
from deploy.plugins import load_plugin
from deploy.scenario.config import Config
from deploy.studies.rows import Row, over_runs
from protocol.errors import InputError
from protocol.text import printable, suggest
from ue.learners.catalogue import LEARNERS

DEFAULT_SCHEDULERS = ("pds", "price", *POLICIES.built_in[1:])


def _variant(base: Config, scheduler: str) -> Config:
    """A scheduler is a learner, a policy, or LEARNER+POLICY. The other half is the scenario's."""
    settings: dict[str, str] = {}
    for word in scheduler.split("+"):
        name = load_plugin(word) if ":" in word else word
        if LEARNERS.has(name) or POLICIES.has(name):
            key = "group.learner" if LEARNERS.has(name) else "cell.policy"
            if key in settings:
                raise InputError(f"{scheduler} has two of a kind; write LEARNER+POLICY")
            settings[key] = word
        else:
            choices = [*LEARNERS.built_in, *POLICIES.built_in]
            raise InputError(f"there is no scheduler {name!r}; {suggest(name, choices)}")
    # A baseline would ignore the learner that is to be compared.
    if "cell.policy" not in settings and POLICIES.find(base.scenario.cell.policy).learner:
        settings["cell.policy"] = "max-rate"
    return base.set(settings)


def compare(base: Config, schedulers: Sequence[str], seeds: int, batch: Batch) -> list[Row]:
    first = base.scenario.seed
    variants = [_variant(base, scheduler) for scheduler in schedulers]
    results = batch.run([v.set({"seed": first + n}) for v in variants for n in range(seeds)])
    rows: list[Row] = []
    for number, scheduler in enumerate(schedulers):
        runs = results[number * seeds : (number + 1) * seeds]
        if failure := next((run["failure"] for run in runs if run["failure"]), None):
            rows.append({"scheduler": scheduler, "failure": failure})
            continue
        row = {"scheduler": scheduler} | over_runs(runs)
        floor_w, wire = runs[0]["power_floor_w"], runs[0]["wire"]
        row["power_over_floor"] = row["power_mean_w"] / floor_w if floor_w else None
        row["uplink_bits"] = wire["bid_bits"] + wire["report_bits"]
        rows.append(row | {"failure": None})
    return rows


def plot_comparison(rows: Sequence[Row], stem: Path) -> None:
    rows = [row for row in rows if not row["failure"]][::-1]
    figure, (delay, power, bits) = new_figure(3, 11, 1.6 + 0.35 * len(rows))
    places = range(len(rows))
    colours = ["C0" if row["targets_met"] == row["targets"] else "C3" for row in rows]
    ratios = [max(row["worst_delay_ratio"], 1e-3) for row in rows]
    met = [f"{row['targets_met']}/{row['targets']} met" for row in rows]
    delay.bar_label(delay.barh(places, ratios, color=colours), met, padding=3, fontsize=8)
    delay.axvline(1, color="black", ls="--", lw=0.9)
    delay.set_xlim(min([*ratios, 1]) / 2, max([*ratios, 1]) * 4)
    log_scale(delay, "x")
    delay.set_xlabel("worst UE's delay ÷ target")
    delay.set_yticks(places, [printable(row["scheduler"])[-28:] for row in rows])
    over = [f"{r:.3f}× floor" if (r := row["power_over_floor"]) else "" for row in rows]
    bars = power.barh(places, [row["power_mean_w"] for row in rows], color=colours)
    power.bar_label(bars, over, padding=3, fontsize=8)
    power.set_xlabel("mean power (W a UE)")
    bits.bar_label(
        bits.barh(places, [row["uplink_bits"] for row in rows], color=colours), padding=3
    )
    bits.set_xlabel("uplink bits a UE and slot")
    for axes in (power, bits):
        axes.set_yticks(places, [""] * len(rows))
        axes.margins(x=0.3)
    figure.suptitle("Blue met every target; red did not", fontsize=10)
    save(figure, stem)
