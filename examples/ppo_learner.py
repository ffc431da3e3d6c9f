"""The bidder that train_ppo.py has trained, and a random one to hold it against.

The actor is two tanh layers, which numpy runs, so that no UE process needs PyTorch.
"""

import os

import numpy as np

import slotbid

# Read at import, so that `slotbid compare` notices when the file changes.
WEIGHTS = list(np.load(os.environ.get("PPO_WEIGHTS", "ppo.npz")).values())


class Ppo(slotbid.Learner):
    def bid(self, seen):
        w1, b1, w2, b2, w3, b3 = WEIGHTS
        hidden = np.tanh(w2 @ np.tanh(w1 @ slotbid.ue_features(self, seen) + b1) + b2)
        return slotbid.rate_for((w3 @ hidden + b3).argmax(), seen)


class Random(slotbid.Learner):
    def bid(self, seen):
        return slotbid.rate_for(self.rng.integers(len(self.radio.rates)), seen)
