"""What the three environments share: their scenario, their reward, and their episodes."""

import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace

from basestation.job import Job
from deploy.agents.episode import Episode, OutsideAgent, ScenarioSource, offer_policy
from deploy.scenario.config import configure
from deploy.scenario.length import USUAL_SLOTS
from deploy.scenario.plugins import offer_class
from deploy.scenario.prepare import prepare
from deploy.scenario.python_values import plain
from deploy.scenario.split import split_off
from deploy.scenario.stays import planned_stays
from protocol.errors import InputError, RunError
from protocol.radio import Radio
from protocol.scenario import UNSET_SLOTS
from protocol.schemes import QUEUE_FIELD_BITS
from protocol.text import id_ranges

Info = dict[str, Any]
_OPTIONS = {"ues", "slots", "learner", "policy", "signalling", "settings", "plugins"}
TEXT_MODE = "ansi"
# Keeps the cost of a late packet finite where none is allowed.
_MIN_LATE_SHARE = 1e-4


class RenderModeError(InputError, TypeError):
    """Stable-Baselines3 asks for pictures first, and on a TypeError does without."""


class Task:
    """It pickles as its arguments, its seed and the actions so far, and plays them again."""

    def __init__(
        self,
        scenario: ScenarioSource,
        options: Mapping[str, Any],
        delay_weight: float,
        render_mode: str | None = None,
        bidders: Collection[int] | None = (),
        reports: Sequence[str] | None = None,
    ) -> None:
        """Agents bid for the UEs `bidders`, or for all if None. With `reports`, one schedules."""
        self._arguments = (scenario, options, delay_weight, render_mode, bidders, reports)
        if render_mode not in (None, TEXT_MODE):
            raise RenderModeError(f"render_mode cannot be {render_mode!r}; give {TEXT_MODE!r}")
        self.render_mode = render_mode
        if not 0 <= delay_weight < math.inf:
            raise InputError(f"delay_weight cannot be {delay_weight}; give a number from 0")
        if unknown := options.keys() - _OPTIONS:
            raise InputError(f"an environment has no argument {min(unknown)!r}; see docs/agents.md")
        config = configure(scenario, **options).with_random_starts()
        if config.scenario.cell.scheme.has_reports:
            raise InputError(
                "an environment's agent acts on a bid in every slot, which only the paper's "
                'signalling has; set cell.signalling to "per-slot"'
            )
        if config.scenario.slots == UNSET_SLOTS:  # a trace or a long target lengthens no episode
            config = config.set({"slots": config.scenario.warmup_slots + USUAL_SLOTS})
        self.job = _with_agents(prepare(config), plain(bidders), plain(reports))
        self._classes = config.classes
        setup = self.job.scenario
        self.radio, self._delay_weight = Radio(setup.cell), float(delay_weight)
        self._price_w = self.radio.typical_price()
        self.bidders = _checked_bidders(self.job, plain(bidders))
        self._ues_with_budget = [ue for ue, own in enumerate(setup.groups_by_ue) if own.budgets]
        self._episode: Episode | None = None
        self._seed: int | None = None
        self._actions: list[Mapping[int, int] | int] = []

    @property
    def episode(self) -> Episode:
        if self._episode is None:
            raise RunError("there is no episode yet; call reset")
        return self._episode

    def reset(self, seed: int) -> None:
        for kind in self._classes:  # another environment may have a class of the same name
            offer_class(kind)
        self._episode = Episode(self.job, seed)
        self._seed, self._actions = seed, []

    def step(self, action: Mapping[int, int] | int, ues: Sequence[int]) -> list[tuple[float, Info]]:
        """Play some UEs' bids, or a winner. Gives the reward and its parts for each of `ues`."""
        episode, slot_ms = self.episode, self.job.scenario.cell.slot_ms
        late = {ue: episode.newly_late(ue) for ue in self._ues_with_budget}
        waiting = [(len(episode.queues[ue].packets), episode.targets[ue]) for ue in ues]
        if isinstance(action, int):
            episode.station.cell.policy.action = action  # type: ignore[attr-defined]
        elif not episode.is_over:
            episode.bid(action)
        bidders = episode.advance()
        self._actions.append(action)
        outcomes = []
        for ue, (packets, targets) in zip(ues, waiting, strict=True):
            power_w, sent = bidders.get(ue, (0.0, 0))
            delay_ms, late_packets = packets * slot_ms, late.get(ue, 0)
            # Over a run that just meets its target, either term adds up to the number of packets.
            delay_cost = delay_ms / targets.delay_ms if targets.delay_ms else 0.0
            delay_cost += late_packets / max(1 - targets.within, _MIN_LATE_SHARE)
            cost = power_w / self._price_w + self._delay_weight * delay_cost
            info = {"power_w": power_w, "delay_ms": delay_ms, "fragments_sent": sent}
            outcomes.append((-cost, info | {"late_packets": late_packets}))
        return outcomes

    def bid_mask(self, ue: int) -> np.ndarray:
        mask = np.zeros(len(self.radio.rates), np.int8)
        mask[: len(self.episode.agents[ue].seen.rates)] = 1
        return mask

    def render(self) -> str | None:
        """A table of the UEs in the cell, as text."""
        if self.render_mode is None:
            warnings.warn(f"to render, set render_mode={TEXT_MODE!r} at the start", stacklevel=3)
            return None
        station, slots = self.episode.station, self.job.scenario.slots
        lines = [f"slot {station.statistics.slots} of {slots}", "  UE  state  packets  fragments"]
        for ue, queue in enumerate(self.episode.queues):
            if self.episode.is_present[ue]:
                state = station.cell.view.states[ue]
                lines.append(f"{ue:4} {state:6} {len(queue.packets):8} {queue.length:10}")
        return "\n".join(lines) + "\n"

    def __getstate__(self) -> object:
        return self._arguments, self._seed, self._actions

    def __setstate__(self, state: Any) -> None:
        arguments, seed, actions = state
        Task.__init__(self, *arguments)
        if seed is not None:
            self.reset(seed)
            for action in actions:
                self.step(action, ())


def checked_action(action: Any, actions: int) -> int:
    """Trainers give a number, or an array or a tensor that holds one."""
    values = np.ravel(action.tolist() if hasattr(action, "tolist") else action).tolist()
    if len(values) != 1 or values[0] not in range(actions):
        raise InputError(
            f"the action cannot be {action!r:.60}; give a whole number from 0 to {actions - 1}"
        )
    return int(values[0])


def draw_seed(seeds: np.random.Generator | None) -> int:
    """An environment that was never seeded keeps no generator, which its copies would share."""
    return int((seeds or np.random.default_rng()).integers(2**63))


def _checked_bidders(job: Job, bidders: Collection[int] | None) -> list[int]:
    """None stands for all UEs that are ever in the cell. An agent needs a choice in every slot."""
    slots, stays = job.scenario.slots, planned_stays(job.scenario, job.moves)
    edges, head_counts = stays.head_counts(slots)
    if not head_counts.all():
        raise InputError(
            f"the cell is empty at slot {edges[head_counts.argmin()]:,}, where no agent can act; "
            "keep a UE present throughout, or end the episode before that slot"
        )
    slots_present = stays.slots_present(slots)
    ues = list(np.flatnonzero(slots_present).tolist() if bidders is None else map(int, bidders))
    if away := [ue for ue in ues if slots_present[ue] < slots]:
        raise InputError(
            f"UE {id_ranges(away)} is not in the cell for the whole episode, so no agent can bid "
            "for it; keep it present, or use UE-v0 with a `ue` that stays"
        )
    return ues


def _with_agents(job: Job, bidders: Collection[int] | None, reports: Sequence[str] | None) -> Job:
    setup = job.scenario
    if reports is not None:
        if len({*reports} & QUEUE_FIELD_BITS.keys()) < len(reports):
            raise InputError(
                f"reports cannot be {reports!r}; list some of {', '.join(QUEUE_FIELD_BITS)}"
            )
        cell = replace(setup.cell, policy=offer_policy(reports), policy_options={})
        return replace(job, scenario=replace(setup, cell=cell))
    own = {"learner": OutsideAgent.__name__, "learner_options": {}}
    if bidders is None:
        groups = tuple(replace(group, **own) for group in setup.group)
        setup = replace(setup, group=groups)
    elif all(ue in range(setup.ues) for ue in bidders):
        setup = split_off(setup, bidders, lambda group: replace(group, **own))
    else:
        raise InputError(f"ue cannot be {min(bidders)}; give one from 0 to {setup.ues - 1}")
    return replace(job, scenario=setup)
