"""The one way in which an environment renders: as a table of its UEs in text."""

import warnings

from deploy.agents.task import Task
from protocol.errors import InputError

TEXT_MODE = "ansi"


class RenderModeError(InputError, TypeError):
    """Stable-Baselines3 asks for pictures first, and on a TypeError does without."""


def checked_mode(mode: str | None) -> str | None:
    if mode not in (None, TEXT_MODE):
        raise RenderModeError(f"render_mode cannot be {mode!r}; give {TEXT_MODE!r}, for text")
    return mode


def render(task: Task, mode: str | None) -> str | None:
    if mode is None:
        warnings.warn(
            f"to render, make the environment with render_mode={TEXT_MODE!r}", stacklevel=3
        )
        return None
    episode = task.episode
    cell = episode.station.cell
    slot = episode.station.statistics.slots
    lines = [f"slot {slot} of {task.job.scenario.slots}", "  UE  state  packets  fragments"]
    for ue, queue in enumerate(episode.queues):
        lines.append(f"{ue:4} {cell.view.states[ue]:6} {len(queue.packets):8} {queue.length:10}")
    return "\n".join(lines) + "\n"
