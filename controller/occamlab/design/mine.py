"""Mutual information neural estimation (Belghazi et al., 2018).

A critic ``T`` gives the lower bound ``E_joint[T] - log E_apart[exp T]`` of Donsker and Varadhan.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn

from occamlab.inference.engines.torch_state import seeded, tensor
from occamlab.numerics.batching import Floats

_HIDDEN = 48
_STEPS, _BATCH, _RATE = 400, 256, 0.01
_HELD_OUT = 0.2
_SHUFFLES = 32


def mutual_information(first: Floats, second: Floats, rng: np.random.Generator) -> float:
    """In nats, from paired rows. The bound is taken on rows that the critic was not trained on."""
    left, right = (tensor((a - a.mean(axis=0)) / (a.std(axis=0) + 1e-300)) for a in (first, second))
    held = int(_HELD_OUT * len(left))
    with seeded(rng):
        critic = nn.Sequential(
            nn.Linear(left.shape[1] + right.shape[1], _HIDDEN),
            nn.ReLU(),
            nn.Linear(_HIDDEN, _HIDDEN),
            nn.ReLU(),
            nn.Linear(_HIDDEN, 1),
        )

        def bound(rows: Tensor, shuffles: int) -> Tensor:
            partners = torch.cat([rows.roll(shift) for shift in range(1 + shuffles)])
            scores = critic(torch.hstack([left[rows].repeat(1 + shuffles, 1), right[partners]]))
            joint, apart = scores[: len(rows)], scores[len(rows) :]
            return joint.mean() - apart.logsumexp(dim=0)[0] + math.log(len(apart))

        optimiser = torch.optim.Adam(critic.parameters(), _RATE, fused=True)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, _STEPS)
        for _ in range(_STEPS):
            optimiser.zero_grad()
            (-bound(torch.randint(held, len(left), (_BATCH,)), 1)).backward()
            optimiser.step()
            schedule.step()
        with torch.no_grad():
            return max(float(bound(torch.arange(held), min(_SHUFFLES, held - 1))), 0.0)
