"""How the evidence changes with the priors, in hundreds of dimensions.

A prior is a map from a standard normal, so stretching it changes only the likelihood L as a
function of the normals. Chains set out from the posterior, and follow it as the stretch s goes from
0 to 1. The mean of their weights ``Π L(z; s + ds) / L(z; s)`` is the ratio of the evidences (Neal,
2001). The stretch is about the posterior median, so the way is far shorter than from the priors.
"""

from collections.abc import Callable

import numpy as np

from occamlab.inference.samplers.hmc import Chains, Metric, first_step_size, hmc_step
from occamlab.inference.samplers.long_chains import (
    CHAINS,
    Annealed,
    fisher_root,
    information,
    tuned,
)
from occamlab.inference.samplers.target import PRIOR, Target
from occamlab.numerics.batching import Floats

# The shape of the moves is measured afresh in each stage.
_STAGES, _STEPS_A_STAGE, _TUNING_STEPS = 4, 40, 8


def log_evidence_ratio(
    stretched: Callable[[float], Target], draws: Floats, rng: np.random.Generator
) -> tuple[float, float]:
    """The log evidence of ``stretched(1)`` less that of ``stretched(0)``, and its standard error.

    ``draws``, (N, d), follow the first posterior. The error is not finite if a chain was carried to
    where the model is undefined.
    """
    target = stretched(0)
    chains, size = Chains.at(draws[:CHAINS], target, PRIOR), first_step_size(target)
    log_weights = np.zeros(len(chains.points))
    for step in range(-_TUNING_STEPS, _STAGES * _STEPS_A_STAGE):
        if step == -_TUNING_STEPS or (step > 0 and step % _STEPS_A_STAGE == 0):
            root = fisher_root(information(target, chains.points[::4]), 1.0)
        chains, accepted = hmc_step(chains, 1.0, target, PRIOR, Metric([size * root]), rng)
        size = tuned(size, accepted)
        if step >= 0:
            target = stretched((step + 1) / (_STAGES * _STEPS_A_STAGE))
            before, chains = chains, Chains.at(chains.points, target, PRIOR)
            if not np.isfinite(chains.log_ratio).all():
                return 0.0, np.inf
            log_weights += chains.log_ratio - before.log_ratio
    annealed = Annealed(chains, log_weights)
    return annealed.log_evidence, annealed.standard_error
