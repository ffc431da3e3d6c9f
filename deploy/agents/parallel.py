"""The PettingZoo environment, in which every UE in the cell is an agent."""

from collections.abc import Mapping
from typing import Any, SupportsInt

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from deploy.agents.episode import ScenarioSource
from deploy.agents.features import UE_FEATURES, Features, ue_features
from deploy.agents.task import TEXT_MODE, Info, Task, checked_action, draw_seed
from deploy.scenario.python_values import plain
from protocol.errors import InputError


class CellParallelEnv(ParallelEnv[str, Features, Any]):
    metadata = {"name": "slotbid_v0", "render_modes": [TEXT_MODE]}  # noqa: RUF012 (PettingZoo's)

    def __init__(self, task: Task) -> None:
        self._task, self.render_mode = task, task.render_mode
        self._seeds: np.random.Generator | None = None
        self._ues = {f"ue_{ue}": ue for ue in task.bidders}
        self.possible_agents, self.agents = list(self._ues), []
        self.observation_spaces = {
            a: spaces.Box(0, 1, (UE_FEATURES,), np.float32) for a in self._ues
        }
        self.action_spaces = {a: spaces.Discrete(len(task.radio.rates)) for a in self._ues}

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[Any, Any] | None = None
    ) -> tuple[dict[str, Features], dict[str, Info]]:
        seed = plain(seed)
        self._task.reset(draw_seed(self._seeds) if seed is None else seed)
        if seed is not None:
            self._seeds = np.random.default_rng(seed)
        self.agents = list(self._ues)
        return self._observe(), {
            a: {"action_mask": self._task.bid_mask(ue)} for a, ue in self._ues.items()
        }

    def step(
        self, actions: Mapping[str, SupportsInt]
    ) -> tuple[
        dict[str, Features], dict[str, float], dict[str, bool], dict[str, bool], dict[str, Info]
    ]:
        """An agent with no action bids 0."""
        task, names = self._task, self.possible_agents
        if unknown := [agent for agent in actions if agent not in self._ues]:
            raise InputError(f"there is no agent {unknown[0]!r}; use {names[0]} to {names[-1]}")
        rates = len(task.radio.rates)
        bids = {self._ues[agent]: checked_action(each, rates) for agent, each in actions.items()}
        rewards, infos = zip(*task.step(bids, task.bidders), strict=True)
        truncated = task.episode.is_over
        ending = {"summary": self.summary()} if truncated else {}
        for ue, info in zip(task.bidders, infos, strict=True):
            info.update(ending, action_mask=task.bid_mask(ue))
        self.agents = [] if truncated else self.agents
        return (
            self._observe(),
            dict(zip(names, rewards, strict=True)),
            dict.fromkeys(names, False),
            dict.fromkeys(names, truncated),
            dict(zip(names, infos, strict=True)),
        )

    def render(self) -> str | None:
        return self._task.render()

    def action_masks(self) -> dict[str, np.ndarray]:
        return {agent: self._task.bid_mask(ue).astype(bool) for agent, ue in self._ues.items()}

    def summary(self) -> dict[str, Any]:
        return self._task.episode.summary().as_dict()

    def _observe(self) -> dict[str, Features]:
        learners = self._task.episode.agents
        return {a: ue_features(learners[ue], learners[ue].seen) for a, ue in self._ues.items()}


def parallel_env(
    scenario: ScenarioSource = None,
    max_cycles: int | None = None,
    delay_weight: float = 1.0,
    render_mode: str | None = None,
    **options: Any,
) -> CellParallelEnv:
    """`max_cycles` is the number of slots in an episode, by default the scenario's."""
    if max_cycles is not None:
        options["slots"] = max_cycles
    return CellParallelEnv(Task(scenario, options, delay_weight, render_mode, bidders=None))
