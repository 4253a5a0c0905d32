"""A binding network with any number of unknowns, whose evidence can be found by quadrature.

Each ligand binds the one receptor, and each well holds one ligand. Given sigma and the product of
the receptor level and the plate's gain, the ligands are then independent. Each one's efficiency
integrates in closed form, and its affinity on a grid. The samplers are told none of this.
"""

import numpy as np
from scipy import stats
from scipy.special import log_ndtr, logsumexp

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.data.observations import Observation

DOSES = np.array([0.03, 0.3, 3, 30])
LOG_AFFINITIES, LOG_SIGMAS, LOG_SIZES = np.log([[1e-2, 1e2], [0.02, 0.5], [0.03, 1]])


def campaign_of(ligands):
    """It has two unknowns for each ligand, and three more."""
    numbers = range(ligands)
    lines = [
        'name = "separable"',
        'noise = { kind = "lognormal", sigma = "loguniform(0.02, 0.5)" }',
        'cell_lines.only.R0 = "lognormal(0, 0.3)"',
        'variation.effects = [{ on = "noise.gain", by = ["plate"], sd = "loguniform(0.03, 1)" }]',
        *(f"factors.L{i}.range = [0.01, 100]" for i in numbers),
        '[models.network]\ntotals.R = "R0"',
        f"reactions = {[f'L{i} + R <-> C{i} : K{i}' for i in numbers]}",
        f'signal = "{" + ".join(f"e{i} * C{i}" for i in numbers)}"',
        *(
            f'priors.K{i} = "loguniform(1e-2, 1e2)"\npriors.e{i} = "uniform(0.1, 1)"'
            for i in numbers
        ),
    ]
    return parse_campaign("\n".join(lines))


def log_occupancy(log_affinities):
    return -np.log1p(1 / np.outer(np.exp(log_affinities), DOSES))


def readings(ligands, seed):
    """The logs of the readings, by ligand and dose, and the same as observations."""
    rng = np.random.default_rng(seed)
    logs = log_occupancy(rng.uniform(*LOG_AFFINITIES, ligands))
    logs += np.log(rng.uniform(0.1, 1, (ligands, 1))) + rng.normal(0.2, 0.1, logs.shape)
    nothing = {f"L{i}": 0.0 for i in range(ligands)}
    return logs, [
        Observation(
            doses=nothing | {f"L{i}": DOSES[j]}, cell_line="only", plate="p", value=np.exp(log)
        )
        for (i, j), log in np.ndenumerate(logs)
    ]


def midpoints(ends, count):
    return ends[0] + (np.arange(count) + 0.5) * (ends[1] - ends[0]) / count


def log_evidence(logs, fineness=1):
    offsets = midpoints((-1.5, 2.5), 100 * fineness)
    sigmas = np.exp(midpoints(LOG_SIGMAS, 48 * fineness))[:, None, None]
    spreads = np.hypot(0.3, np.exp(midpoints(LOG_SIZES, 200)))
    prior = stats.norm.pdf(offsets[:, None], 0, spreads).mean(axis=1) * (offsets[1] - offsets[0])
    shapes = log_occupancy(midpoints(LOG_AFFINITIES, 150 * fineness))
    total, count = np.log(prior / len(sigmas)) - logs.sum(), len(DOSES)
    width = sigmas / np.sqrt(count)
    for row in logs:
        gaps = row - shapes
        scatter = stats.norm.logpdf(gaps - gaps.mean(axis=1, keepdims=True), 0, sigmas).sum(axis=2)
        # The log efficiency x has the density exp(x) / 0.9, which shifts the normal that it meets.
        best = gaps.mean(axis=1)[:, None] - offsets
        low, high = ((np.log(end) - best - width**2) / width for end in (0.1, 1))
        low, high = np.where(low > 0, [-high, -low], [low, high])
        inside = log_ndtr(high) + np.log1p(-np.exp(log_ndtr(low) - log_ndtr(high)))
        level = inside + best + width**2 / 2 + np.log(np.sqrt(2 * np.pi) * width / 0.9)
        total = total + logsumexp(scatter[:, :, None] + level, axis=1) - np.log(len(shapes))
    return float(logsumexp(total))
