"""Makes a study's runs as real daemons, so that their bytes are those of real connections."""

from collections.abc import Mapping

from deploy.launch.daemons import Layout
from deploy.launch.launcher import RunOptions, run_job
from deploy.scenario.config import Config
from deploy.studies.engine.task import Answer
from deploy.studies.engine.workers import OnAnswer, Tasks


class DaemonWorkers:
    """One run at a time, in the layout for its number of UEs."""

    def __init__(self, layouts: Mapping[int, Layout], options: RunOptions) -> None:
        self._layouts, self._options = layouts, options

    def run(self, tasks: Tasks, done: OnAnswer) -> None:
        for key, task in tasks:
            config = Config(task.job.scenario, "", plugins=task.plugins)
            result, _ = run_job(task.job, config, self._layouts[config.scenario.ues], self._options)
            summary = result.summary
            stopped = None if summary.complete else f"it was stopped at slot {summary.slots:,}"
            failure = summary.failure or stopped
            done(key, Answer(summary=summary.as_dict(), notes=result.notes, failure=failure))
