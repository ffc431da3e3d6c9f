"""Runs schedulers on the same channels and arrivals."""

import statistics
from collections.abc import Sequence

import pandas as pd

from basestation.policies.catalogue import POLICIES
from deploy.results.diagnosis.caveats import BELOW_FLOOR
from deploy.results.own_files import StudyFolder
from deploy.results.plotting import log_scale, new_figure, save
from deploy.scenario.config import Config
from deploy.scenario.plugins import load_plugin
from deploy.scenario.prepare import prepare
from deploy.scenario.signalling import can_work, why_not_policy
from deploy.scenario.stays import require_ues
from deploy.studies.engine.table import Row, Table
from deploy.studies.study import Measurement, Point, Study
from deploy.studies.tuning.grid import describe
from deploy.studies.tuning.search import Tuning, tuning_notes
from protocol.errors import InputError
from protocol.notes import Note
from protocol.schemes import SCHEMES
from protocol.text import printable, suggest
from ue.learners.catalogue import LEARNERS

DEFAULT_SCHEDULERS = (
    "pds", "price", "surplus", "net-value", "m-lwdf", "exp-rule", "proportional-fair",
    "max-weight", "round-robin", "drift-plus-penalty",
)  # fmt: skip
# A setting that just meets the targets on the tuning seeds may miss the odd one on others.
_NEARLY_ALL = 0.9
_FIXED_START = Note(
    'No seed moves a trace with start = "spread", so the intervals leave its variation out, and '
    "any tuning has seen the same data."
)
_NONE_MET = Note("No setting that was tried met every target; this one missed by least.")
_CAP_TOO_LOW = Note("The power is below the floor because this cap cannot carry the load.")


def variant(base: Config, scheduler: str) -> Config:
    """A scheduler is a signalling scheme, a learner or a policy, or several joined by `+`.

    What it leaves open is the scenario's, unless that cannot work with what it names.
    """
    require_ues(base.scenario)
    words: dict[str, str] = {}
    names: dict[str, str] = {}
    for word in scheduler.split("+"):
        name = load_plugin(word) if ":" in word else word
        if (key := _key_of(name)) in words:
            raise InputError(f"{scheduler} has two of a kind; write SIGNALLING+LEARNER+POLICY")
        words[key], names[key] = word, name
    cell = base.scenario.cell
    policy, learner = names.get("cell.policy"), names.get("group.learner")
    usable = (
        each for each in (cell.scheme, *SCHEMES.values()) if can_work(each, policy, [learner])
    )
    scheme = SCHEMES.get(names.get("cell.signalling", "").lower()) or next(usable, cell.scheme)
    settings: dict[str, object] = {**words, "cell.signalling": scheme.name}
    # A baseline would ignore the learner that is to be compared.
    is_baseline = POLICIES.find(cell.policy_name).learner
    if cell.policy and (is_baseline or why_not_policy(cell.policy, scheme)):
        settings.setdefault("cell.policy", None)
    config = base.varied(settings).with_random_starts()
    if scheme != cell.scheme and "cell.signalling" not in names:
        text = f"It cannot work with the scenario's signalling, and ran with {scheme.name}."
        config.notes.append(Note(text))
    return config


def _key_of(name: str) -> str:
    if name.lower() in SCHEMES:
        return "cell.signalling"
    if LEARNERS.has(name):
        return "group.learner"
    if POLICIES.has(name):
        return "cell.policy"
    choices = [*SCHEMES, *LEARNERS.built_in, *POLICIES.built_in]
    raise InputError(f"there is no scheduler {name!r}; {suggest(name, choices)}")


def compare(study: Study, base: Config, schedulers: Sequence[str], tuning: Tuning) -> Table:
    points = [Point({"scheduler": name}, variant(base, name)) for name in schedulers]
    rows = [compared(each, tuning) for each in study.measure(points, tuning)]
    return Table(rows, "{scheduler}".format_map)


def compared(point: Measurement, tuning: Tuning = "full") -> Row:
    """A scheduler's row in any comparison."""
    setup, (setting, has_met) = point.config.scenario, point.tuned
    if point.failure:
        return point.keys | {"failure": point.failure, "setting": describe(setting), "notes": []}
    row = point.keys | point.over_seeds()
    notes, bits = (
        row.pop("notes"),
        statistics.mean(point.by_seed(lambda s: s.signalling.uplink_bits)),
    )
    if point.outcomes[1:] and any(t.start == "spread" for g in setup.group for t in g.traces):
        notes.append(_FIXED_START)
    if not has_met:
        notes.append(_NONE_MET)
    floor_w = prepare(point.config).bounds.floor_w  # the scenario's own, whatever the cap
    data_w = statistics.mean(point.by_seed(lambda summary: summary.power_data_w))
    if floor_w and data_w < floor_w and point.results[0].summary.power_floor_w is None:
        notes.append(_CAP_TOO_LOW)
    if setting and floor_w and data_w >= floor_w:  # its own runs have the capped cell's floor
        notes = [note for note in notes if note.topic != BELOW_FLOOR]
    return row | {
        "power_over_floor": row["power_mean_w"] / floor_w if floor_w else None,
        "uplink_bits": int(bits) if bits.is_integer() else bits,
        "failure": None,
        "setting": describe(setting),
        "power_floor_w": floor_w,
        "signalling": setup.cell.signalling,
        "notes": notes + tuning_notes(setup.cell, tuning),
    }


def meeting_nearly_all(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows.targets_met >= _NEARLY_ALL * rows.targets]


def best_of(rows: pd.DataFrame) -> int:
    """The index of the least power that meets nearly all targets, or else of the least miss."""
    near = meeting_nearly_all(rows)
    scores = near.power_mean_w if len(near) else rows.worst_miss_ratio
    return int(scores.index[int(scores.argmin())])


def plot_comparison(table: Table, folder: StudyFolder) -> None:
    rows = table.frame
    has_loss, places = bool(rows.loss_share.any()), range(len(rows), 0, -1)
    figure, (delay, power, bits, *more) = new_figure(3 + has_loss, 11, 1.6 + 0.35 * len(rows))
    colours = ["C0" if is_met else "C3" for is_met in rows.targets_met == rows.targets]
    ratios = rows.worst_delay_ratio.clip(1e-3)
    met = map("{} met, {} ms".format, table.targets_met(), table.texts("delay_mean_ms", ".3g"))
    bars, backing = delay.barh(places, ratios, color=colours), {"fc": "white", "lw": 0, "pad": 1}
    delay.bar_label(bars, list(met), padding=3, fontsize=8, bbox=backing)
    delay.axvline(1, color="black", ls="--", lw=0.9)
    delay.set(xlim=(min(*ratios, 1) / 2, max(*ratios, 1) * 8), xlabel="worst UE's delay ÷ target")
    log_scale(delay, "x")
    delay.set_yticks(places, [printable(name)[-28:] for name in rows.scheduler])
    over = [f"{ratio:.3f}× floor" if ratio else "" for ratio in rows.power_over_floor.fillna(0)]
    bars = power.barh(places, rows.power_mean_w, color=colours)
    power.bar_label(bars, over, padding=3, fontsize=8)
    power.set_xlabel("mean power (W per UE)")
    if rows.power_signalling_w.any():
        power.barh(places, rows.power_signalling_w, fill=False, hatch="///", ec="white", lw=0)
        power.set_xlabel("mean power (W per UE); hatched is signalling")
    bits.bar_label(bits.barh(places, rows.uplink_bits, color=colours), fmt="%.3g", padding=3)
    bits.set_xlabel("uplink bits per UE per slot")
    for loss in more:
        bars = loss.barh(places, 100 * rows.loss_share, color=colours)
        loss.bar_label(bars, fmt="%.2g", padding=3)
        loss.set_xlabel("packets dropped (%)")
    for axes in (power, bits, *more):
        axes.set_yticks(places, [""] * len(rows))
        axes.margins(x=0.3)
    title = "Blue met every target, and red did not. Each delay in ms is the mean"
    figure.suptitle(title, fontsize=10)
    save(figure, folder, "compare", table.notes(with_advice=False))
