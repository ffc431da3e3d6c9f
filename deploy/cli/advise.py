"""`slotbid advise`."""

import math
import shlex
import sys
from contextlib import closing
from pathlib import Path

import click

from deploy.cli.options import FOLDER, jobs_option, json_option, plugin_option
from deploy.results.output import divert_stdout, results
from deploy.results.record.folder import RunRecord, open_record
from deploy.results.terminal.tables import print_json
from deploy.scenario.config import configure
from deploy.scenario.prepare import prepare
from deploy.studies.advice import search
from deploy.studies.advice.remedies import as_options, changes_scheduler
from deploy.studies.advice.trials import Trial, Trials
from deploy.studies.engine.runner import Runner
from deploy.studies.engine.task import Failure
from deploy.studies.engine.workers import LocalWorkers
from protocol.errors import InputError
from protocol.figures import WITHIN
from protocol.text import as_argument, printable

# The run that was tried when a scenario meets its targets unchanged.
_IN_PROCESS = ["--processes", "0"]
_MILDEST = "Of the changes that were tried, this is the mildest that met every target on this seed:"
_UNCHANGED = "In lockstep and with no process lost, the scenario meets every target as it is:"


@click.command()
@click.argument("folder", type=FOLDER, metavar="RECORD")
@plugin_option
@json_option
@jobs_option
def advise(folder: Path, plugins: tuple[str, ...], as_json: bool, jobs: int | None) -> None:
    """Find a remedy for a run's missed targets, by trying some on its scenario and seed."""
    divert_stdout()
    record = open_record(folder)
    _check_plugins(record, plugins)
    config = configure(folder / "scenario.toml", plugins=plugins)
    job = prepare(config)

    def say(text: str) -> None:
        """Lines are not wrapped, so that a command can be copied."""
        print(printable(text), file=sys.stderr if as_json else results())

    def options_of(trial: Trial | None) -> list[str]:
        has_missed = record.summary.failure or not record.summary.cell.meets_all
        if trial is None or not (trial.remedy or has_missed):
            return []
        loaded = [word for spec in plugins for word in ("--plugin", spec)]
        return (as_options(trial.remedy) or _IN_PROCESS) + loaded

    def command(trial: Trial) -> str:
        path = as_argument(str(folder))
        return "  " + shlex.join(["slotbid", "run", f"{path}/scenario.toml", *options_of(trial)])

    say(f"Trying remedies, each for {job.scenario.slots:,} slots with seed {job.scenario.seed}.")
    with closing(LocalWorkers(jobs)) as workers:
        trials = Trials(Runner(workers), workers.jobs, config, lambda trial: say(_outcome(trial)))
        mildest, own = search.advise(job, trials)
    say("")
    answer = {"options": options_of(mildest)}
    if mildest is None:
        say(f"Nothing that was tried met every target, in {len(trials.made) - 1} trials.")
    elif mildest.cell and not mildest.cell.targets:
        say("No target can be judged without packets; run for more --slots, or with more traffic.")
    elif not answer["options"]:
        say("Every target is met, so there is nothing to mend.")
    else:
        say(_MILDEST if mildest.remedy else _UNCHANGED)
        say(command(mildest))
    if mildest and changes_scheduler(mildest.remedy):
        answer["options_with_own_scheduler"] = options_of(own)
        scheduler = f"the record's scheduler, whose policy is {job.scenario.cell.policy_name}"
        if own:
            say(f"To keep {scheduler}:")
            say(command(own))
        else:
            say(f"None of the changes above was enough for {scheduler}.")
    if as_json:
        print_json(answer)


def _check_plugins(record: RunRecord, given: tuple[str, ...]) -> None:
    """A record may come from anyone, so the files that it names are not loaded unasked."""
    if (used := record.header.plugins) and not given:
        options = shlex.join(word for spec in used for word in ("--plugin", spec))
        raise InputError(f"that run loaded code of its own; if you trust it, add {options}")


def _outcome(trial: Trial) -> str:
    name = shlex.join(as_options(trial.remedy)) or "with no change"
    if isinstance(trial.outcome, Failure):
        return f"no  {name}: failed, since {trial.outcome.reason}"
    cell = trial.outcome.summary.cell
    if trial.silenced:
        return f"no  {name}: group {trial.silenced[0]} had no packet, and so met nothing"
    if not cell.targets:
        return f"    {name}: no UE had a packet"
    text = f"{'ok' if trial.works else 'no'}  {name}: {cell.targets_met} of {cell.targets} met on "
    text += f"{cell.power_mean_w:.3g} W"
    if not math.isnan(cell.worst_delay_ratio):
        text += f", worst delay {cell.worst_delay_ratio:.3g} times its target"
    if cell.packets_with_budget:
        text += f", worst UE {WITHIN.text(cell.worst_within_share)} within its budget"
    return text + (f", loss {cell.loss_share:.2%}" if cell.loss_share else "")
