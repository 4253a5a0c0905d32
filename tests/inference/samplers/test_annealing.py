"""Annealing from a mixture, on a posterior in the shape of a cross."""

import numpy as np
from scipy import integrate, stats

from occamlab.inference.samplers import annealing
from occamlab.inference.samplers.hmc import HmcKernel
from occamlab.inference.samplers.target import Target

WIDTH = 0.03


def with_gradient(points):
    """The product of the first two unknowns is measured as zero."""
    misses, gradient = points[:, 0] * points[:, 1] / WIDTH, np.zeros_like(points)
    gradient[:, :2] = -misses[:, None] * points[:, 1::-1] / WIDTH
    return -(misses**2) / 2, gradient


def from_one_arm(seed):
    target = Target(12, lambda points: with_gradient(points)[0], with_gradient, None)
    rng = np.random.default_rng(seed)
    particles = rng.standard_normal((512, 12))
    particles[:, :2] = particles[:, :2] * [0.1, WIDTH] + [1, 0]
    limits = [(0.03, 48), (0.2, 144)]
    return annealing.anneal_to_posterior(target, HmcKernel(target, rng), particles, limits, rng)


def test_refitting_the_mixture_finds_more_of_the_arms_that_the_particles_missed(monkeypatch):
    half, _ = integrate.quad(lambda x: stats.norm.pdf(x) / np.hypot(1, x / WIDTH), 0, 10)

    def typical_miss():
        found = np.array([from_one_arm(seed).log_evidence for seed in range(8)])
        return np.abs(found - np.log(2 * half)).mean()

    refitted = typical_miss()
    monkeypatch.setattr(annealing, "_POOR_SHARE", 0)
    assert refitted < min(typical_miss(), 0.3)
