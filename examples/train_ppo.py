"""Trains a UE's bidder with Stable-Baselines3's PPO: python examples/train_ppo.py [STEPS]

It writes the actor's weights to ppo.npz, for ppo_learner.py, and its learning curve to ppo.png.
"""

import sys

import gymnasium
import numpy as np
import torch
from matplotlib.figure import Figure
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

ENVIRONMENTS, EPISODE_SLOTS, FIRST_SEED = 16, 5_000, 1_000
# With a discount of 0.99 and a target of 100 slots, this is what sending a packet is worth, in
# typical prices. A higher weight gives less delay for more power.
DELAY_WEIGHT = 1.6


def make_environment():
    return Monitor(
        gymnasium.make(
            "slotbid:slotbid/UE-v0",
            slots=EPISODE_SLOTS,
            delay_weight=DELAY_WEIGHT,
            settings={"cell.outage": False},
        )
    )


class Curve(BaseCallback):
    """Keeps the steps, return, delay and power of each episode."""

    def __init__(self):
        super().__init__()
        self.episodes = []

    def _on_step(self):
        for info in self.locals["infos"]:
            if "summary" in info:
                ue = info["summary"]["ues"][0]
                figures = (
                    info["episode"]["r"] / EPISODE_SLOTS,
                    ue["delay_mean_ms"],
                    ue["power_mean_w"],
                )
                self.episodes.append((self.num_timesteps, *figures))
        return True

    def save(self, path):
        steps, *columns = np.array(self.episodes).reshape(-1, ENVIRONMENTS, 4).mean(axis=1).T
        figure = Figure(figsize=(10, 3), layout="constrained")
        labels = ("reward a slot", "mean delay (ms)", "mean power (W)")
        for axes, column, label in zip(figure.subplots(1, 3), columns, labels, strict=True):
            axes.plot(steps / 1e3, column, marker="o")
            axes.set(xlabel="thousands of steps", ylabel=label)
        figure.savefig(path, dpi=100)


def main(steps):
    torch.set_num_threads(1)
    environments = VecNormalize(DummyVecEnv([make_environment] * ENVIRONMENTS), norm_obs=False)
    model = PPO(
        "MlpPolicy",
        environments,
        learning_rate=lambda left: 2e-3 * left,
        n_steps=256,
        batch_size=512,
        n_epochs=5,
        gae_lambda=0.9,
        seed=FIRST_SEED,
        device="cpu",
    )
    curve = Curve()
    model.learn(steps, curve)
    layers = [*model.policy.mlp_extractor.policy_net[::2], model.policy.action_net]
    np.savez(
        "ppo.npz", *(p.detach().numpy() for layer in layers for p in (layer.weight, layer.bias))
    )
    curve.save("ppo.png")
    print("wrote ppo.npz and ppo.png")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 960_000)
