"""The Gymnasium environments: an agent that bids for one UE, and one that picks the winner."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, SupportsInt

import gymnasium
import numpy as np
from gymnasium import spaces

from deploy.agents.episode import ScenarioSource
from deploy.agents.features import UE_FEATURES, Features, cell_features, ue_features
from deploy.agents.task import TEXT_MODE, Info, Task, checked_action, draw_seed
from deploy.scenario.python_values import plain


class _CellEnv(gymnasium.Env[Features, Any]):
    metadata = {"render_modes": [TEXT_MODE], "render_fps": 10}  # noqa: RUF012 (as Gymnasium has it)

    def __init__(self, task: Task, features: int, actions: int) -> None:
        self._task, self.render_mode = task, task.render_mode
        self.observation_space = spaces.Box(0, 1, (features,), np.float32)
        self.action_space, self._actions = spaces.Discrete(actions), actions

    @abstractmethod
    def _observe(self) -> tuple[Features, np.ndarray]:
        """The features, and the mask of the actions that need no clipping."""

    @abstractmethod
    def _play(self, action: int) -> tuple[float, Info]: ...

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Features, Info]:
        """`seed` is the scenario's. Without one, the next is drawn from the last that was given."""
        seed = plain(seed)
        super().reset(seed=seed)
        self._task.reset(draw_seed(self._np_random) if seed is None else seed)
        features, self._mask = self._observe()
        return features, {"action_mask": self._mask.copy()}

    def step(self, action: SupportsInt) -> tuple[Features, float, bool, bool, Info]:
        reward, info = self._play(checked_action(action, self._actions))
        features, self._mask = self._observe()
        info["action_mask"] = self._mask.copy()
        if truncated := self._task.episode.is_over:
            info["summary"] = self.summary()
        return features, reward, False, truncated, info

    def render(self) -> Any:
        return self._task.render()

    def action_masks(self) -> np.ndarray:
        return self._mask.astype(bool)

    def summary(self) -> dict[str, Any]:
        """As `slotbid.run` gives it, for the slots so far. Its speed and latency mean nothing."""
        return self._task.episode.summary().as_dict()


class UeEnv(_CellEnv):
    def __init__(
        self,
        scenario: ScenarioSource = None,
        ue: int = 0,
        delay_weight: float = 1.0,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self._ue, task = plain(ue), Task(scenario, options, delay_weight, render_mode, bidders=[ue])
        super().__init__(task, UE_FEATURES, len(task.radio.rates))

    def _observe(self) -> tuple[Features, np.ndarray]:
        agent = self._task.episode.agents[self._ue]
        return ue_features(agent, agent.seen), self._task.bid_mask(self._ue)

    def _play(self, action: int) -> tuple[float, Info]:
        return self._task.step({self._ue: action}, [self._ue])[0]


class BaseStationEnv(_CellEnv):
    def __init__(
        self,
        scenario: ScenarioSource = None,
        reports: Sequence[str] = (),
        delay_weight: float = 1.0,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        task = Task(scenario, options, delay_weight, render_mode, reports=reports)
        self._ues = range(task.job.scenario.ues)
        super().__init__(task, len(self._ues) * (2 + len(reports)), len(self._ues))

    def _observe(self) -> tuple[Features, np.ndarray]:
        episode = self._task.episode
        cell = episode.station.cell
        view = cell.view if episode.station.failure else episode.view()
        # Trainers need one legal action, and in a slot without a bid any is as good.
        mask = view.bids > 0 if view.bids.any() else view.present
        return cell_features(cell.policy, view), mask.astype(np.int8)

    def _play(self, action: int) -> tuple[float, Info]:
        present = sum(self._task.episode.is_present)
        rewards, parts = zip(*self._task.step(action, self._ues), strict=True)
        info = {key: np.array([part[key] for part in parts]) for key in parts[0]}
        return float(sum(rewards)) / present, info
