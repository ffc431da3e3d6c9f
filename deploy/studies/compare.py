"""Runs schedulers on the same channels and arrivals."""

import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import cast, get_args

from basestation.policies.catalogue import POLICIES
from deploy.results.diagnosis.caveats import BelowFloor
from deploy.results.own_files import StudyFolder
from deploy.results.plotting import add_notes, log_scale, new_figure, save
from deploy.scenario.config import Config
from deploy.scenario.notes import LearnerUnused, OtherSignalling
from deploy.scenario.plugins import load_plugin
from deploy.scenario.prepare import prepare
from deploy.scenario.signalling import can_work, why_not_policy
from deploy.studies.batch.runner import Batch
from deploy.studies.notes import (
    CapTooLow,
    FixedStart,
    NoSettingMet,
    has_fixed_start,
    labelled_notes,
    tuning_notes,
)
from deploy.studies.rows import Row, over_runs
from deploy.studies.tuning.grid import describe
from deploy.studies.tuning.search import Tuning, tune
from protocol.errors import InputError
from protocol.scenario import Scheme
from protocol.text import printable, suggest
from ue.learners.catalogue import LEARNERS

DEFAULT_SCHEDULERS = (
    "pds", "price", "surplus", "net-value", "m-lwdf", "exp-rule", "proportional-fair",
    "max-weight", "round-robin", "drift-plus-penalty",
)  # fmt: skip
_SCHEMES: tuple[Scheme, ...] = get_args(Scheme)


def variant(base: Config, scheduler: str) -> Config:
    """A scheduler is a signalling scheme, a learner or a policy, or several joined by `+`.

    What it leaves open is the scenario's, unless that cannot work with what it names.
    """
    words: dict[str, str] = {}
    names: dict[str, str] = {}
    for word in scheduler.split("+"):
        name = load_plugin(word) if ":" in word else word
        if (key := _key_of(name)) in words:
            raise InputError(f"{scheduler} has two of a kind; write SIGNALLING+LEARNER+POLICY")
        words[key], names[key] = word, name
    cell = base.scenario.cell
    scheme = cast(Scheme, names.get("cell.signalling", "").lower())
    if not scheme:
        policy, learners = names.get("cell.policy"), [names.get("group.learner")]
        usable = (each for each in (cell.signalling, *_SCHEMES) if can_work(each, policy, learners))
        scheme = next(usable, cell.signalling)
        if scheme != cell.signalling:
            base = replace(base, notes=[*base.notes, OtherSignalling(scheme)])
    settings: dict[str, object] = {**words, "cell.signalling": scheme}
    # A baseline would ignore the learner that is to be compared.
    is_baseline = POLICIES.find(cell.policy_name).learner
    if cell.policy and (is_baseline or why_not_policy(cell.policy, scheme)):
        settings.setdefault("cell.policy", None)
    config = base.set(settings).with_random_starts()
    own = POLICIES.find(config.scenario.cell.policy_name).learner
    if own and (learner := names.get("group.learner", own)) != own:
        config.notes.append(LearnerUnused(learner, own))
    return config


def _key_of(name: str) -> str:
    if name.lower() in _SCHEMES:
        return "cell.signalling"
    if LEARNERS.has(name):
        return "group.learner"
    if POLICIES.has(name):
        return "cell.policy"
    choices = [*_SCHEMES, *LEARNERS.built_in, *POLICIES.built_in]
    raise InputError(f"there is no scheduler {name!r}; {suggest(name, choices)}")


def compare(
    base: Config, schedulers: Sequence[str], seeds: int, batch: Batch, tuning: Tuning = "none"
) -> list[Row]:
    variants = [variant(base, scheduler) for scheduler in schedulers]
    rows = measure(variants, seeds, batch, tuning)
    for config, row in zip(variants, rows, strict=True):
        row["notes"] += tuning_notes(config.scenario.cell, tuning)
    return [{"scheduler": name} | row for name, row in zip(schedulers, rows, strict=True)]


def measure(configs: Sequence[Config], seeds: int, batch: Batch, tuning: Tuning) -> list[Row]:
    """A row for each config. Tuning uses the seeds after those that are reported."""
    found = tune(configs, seeds, batch, tuning)
    pairs = list(zip(configs, found, strict=True))
    results = batch.run(
        [c.set({**t.setting, "seed": c.scenario.seed + n}) for c, t in pairs for n in range(seeds)]
    )
    rows: list[Row] = []
    for number, (config, (setting, met)) in enumerate(pairs):
        runs = results[number * seeds : (number + 1) * seeds]
        summaries = [run.summary for run in runs]
        if failure := next((each["failure"] for each in summaries if each["failure"]), None):
            rows.append({"failure": failure, "setting": describe(setting), "notes": []})
            continue
        row = over_runs(runs)
        notes = row.pop("notes")
        if seeds > 1 and has_fixed_start(config.scenario):
            notes.append(FixedStart())
        if not met:
            notes.append(NoSettingMet())
        floor_w = prepare(config).job.floor_w  # the scenario's own, whatever the cap
        data_w = row["power_mean_w"] - row["power_signalling_w"]
        if floor_w and data_w < floor_w and summaries[0]["power_floor_w"] is None:
            notes.append(CapTooLow())
        if setting and floor_w and data_w >= floor_w:  # its own runs have the capped cell's floor
            notes = [note for note in notes if not isinstance(note, BelowFloor)]
        row["power_over_floor"] = row["power_mean_w"] / floor_w if floor_w else None
        bits = statistics.mean(summary["signalling"]["uplink_bits"] for summary in summaries)
        row["uplink_bits"] = int(bits) if bits.is_integer() else bits
        row |= {"failure": None, "setting": describe(setting), "power_floor_w": floor_w}
        row["signalling"] = config.scenario.cell.signalling
        rows.append(row | {"notes": notes})
    return rows


def plot_comparison(rows: Sequence[Row], folder: StudyFolder) -> None:
    rows = [row for row in rows if not row["failure"]][::-1]
    has_loss = any(row["loss_share"] for row in rows)
    figure, (delay, power, bits, *more) = new_figure(3 + has_loss, 11, 1.6 + 0.35 * len(rows))
    places = range(len(rows))
    colours = ["C0" if row["targets_met"] == row["targets"] else "C3" for row in rows]
    ratios = [max(row["worst_delay_ratio"], 1e-3) for row in rows]
    met = [f"{r['targets_met']}/{r['targets']} met, {r['delay_mean_ms']:.3g} ms" for r in rows]
    bars, backing = delay.barh(places, ratios, color=colours), {"fc": "white", "lw": 0, "pad": 1}
    delay.bar_label(bars, met, padding=3, fontsize=8, bbox=backing)
    delay.axvline(1, color="black", ls="--", lw=0.9)
    delay.set_xlim(min([*ratios, 1]) / 2, max([*ratios, 1]) * 8)
    log_scale(delay, "x")
    delay.set_xlabel("worst UE's delay ÷ target")
    delay.set_yticks(places, [printable(row["scheduler"])[-28:] for row in rows])
    over = [f"{r:.3f}× floor" if (r := row["power_over_floor"]) else "" for row in rows]
    bars = power.barh(places, [row["power_mean_w"] for row in rows], color=colours)
    power.bar_label(bars, over, padding=3, fontsize=8)
    power.set_xlabel("mean power (W per UE)")
    if any(signalling_w := [row["power_signalling_w"] for row in rows]):
        power.barh(places, signalling_w, fill=False, hatch="///", edgecolor="white", lw=0)
        power.set_xlabel("mean power (W per UE); hatched is signalling")
    bits.bar_label(
        bits.barh(places, [row["uplink_bits"] for row in rows], color=colours),
        fmt="%.3g",
        padding=3,
    )
    bits.set_xlabel("uplink bits per UE per slot")
    for loss in more:
        percents = [100 * row["loss_share"] for row in rows]
        loss.bar_label(loss.barh(places, percents, color=colours), fmt="%.2g", padding=3)
        loss.set_xlabel("packets dropped (%)")
    for axes in (power, bits, *more):
        axes.set_yticks(places, [""] * len(rows))
        axes.margins(x=0.3)
    figure.suptitle(
        "Blue met every target, and red did not. Each delay in ms is the mean", fontsize=10
    )
    add_notes(figure, labelled_notes(rows[::-1], lambda row: row["scheduler"], with_advice=False))
    save(figure, folder, "compare")
