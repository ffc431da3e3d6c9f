"""`slotbid sweep`."""

from typing import Any

import click

from deploy.cli import options
from deploy.cli.study import open_study
from deploy.results.output import say
from deploy.results.terminal.tables import print_note, print_wide_columns
from deploy.studies.study import check_points
from deploy.studies.sweep import FILES, sweep
from deploy.studies.terminal import mean_columns, print_method
from deploy.studies.vary import VariedTable, varied_points

_MAX_PRINTED = 200


@click.command("sweep")
@options.scenario_options
@options.scheduler_options
@options.vary_option(is_required=True)
@options.study_options
def sweep_keys(**given: Any) -> None:
    """Vary scenario keys over values and seeds, into a table and a figure.

    The figure has the first varied key on its x axis, and a line for each value of the others. A
    sweep over a number of UEs also gives the capacity. The same command resumes.
    """
    axes, base = options.axes_from(given), options.config_from(given)
    check_points(base, varied_points(base, axes))
    study, out = open_study(*FILES)
    found = sweep(study, base, axes)
    found.write(out)
    if len(found.means.frame):
        _print_means(found.means)
    for sentence in found.capacity.sentences()[:_MAX_PRINTED] if found.capacity else ():
        print_note(sentence, "bold")
    for note in found.means.notes():
        say(note)
    print_note("The figures and the means are beside this table of every run:")
    print_note(str(out.path / "sweep.csv"))  # a script may read it, so it stands alone
    found.runs.raise_failures()


def _print_means(means: VariedTable) -> None:
    table = VariedTable(means.rows[:_MAX_PRINTED], means.keys)
    keys = {key: table.key_texts(key) for key in table.keys}
    print_wide_columns(keys | mean_columns(table), len(keys))
    print_method(means)
    if means.rows[_MAX_PRINTED:]:
        print_note(f"These are the first {_MAX_PRINTED} of {len(means.rows):,} points.")
