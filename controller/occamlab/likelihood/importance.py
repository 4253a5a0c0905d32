"""An unbiased estimate of the likelihood, by importance sampling of the random effects.

Given the effects that several plates share, the plates are independent. So the shared effects are
drawn once and each plate's own R times, and the estimate is

    w(shared) · Π over plates of the mean over R draws of p(plate's readings | u) · w(plate's own),

where w is the prior's density over the proposal's. Its variance grows only slowly with the number
of plates. The proposal is Laplace's approximation, with Student's t tails.
"""

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from occamlab.likelihood.effects import Effects
from occamlab.likelihood.laplace import Laplace
from occamlab.numerics.batching import Floats


class LatentProposal:
    """R ``replicates`` of the effects for each of D draws: ``latents``, (R, N, D)."""

    def __init__(
        self, effects: Effects, replicates: int, count: int, rng: np.random.Generator
    ) -> None:
        # The shared effects form one more block, after those of the plates.
        block_of = np.where(effects.plate_of < 0, effects.plate_count, effects.plate_of)
        self._by_block = _adding(block_of, effects.plate_count + 1)
        self._by_plate = _adding(effects.plates, effects.plate_count)
        dimensions = self._by_block.sum(axis=1)[:, None]
        # In many dimensions heavy tails would spread the radius far more than a posterior does.
        df = 4.0 + dimensions**2
        half = -(-replicates // 2)
        normals = rng.standard_normal((half, effects.count, count))
        normals *= np.sqrt(df / rng.chisquare(df, (half, len(df), count)))[:, block_of]
        # Opposite draws cancel the first-order error of the proposal.
        self._normals = np.concatenate([normals, -normals])[:replicates]
        self._normals[:, effects.plate_of < 0] = normals[0, effects.plate_of < 0]
        squares = np.array([self._by_block @ replicate**2 for replicate in self._normals])
        self._log_proposal = (
            gammaln((df + dimensions) / 2)
            - gammaln(df / 2)
            - dimensions / 2 * np.log(df / 2)
            - (df + dimensions) / 2 * np.log1p(squares / df)
        )
        self._log_volume = np.zeros(count)
        self.latents = np.empty_like(self._normals)

    def place(self, fit: Laplace, first: int) -> None:
        """Centre and scale the draws from column ``first`` on by their Laplace approximations."""
        draws = slice(first, first + fit.latents.shape[1])
        for latents, normals in zip(self.latents, self._normals, strict=True):
            latents[:, draws] = fit.latents + fit.factor.sample(normals[:, draws])
        self._log_volume[draws] = -0.5 * np.log(fit.factor.pivots).sum(axis=0)

    def sum_by_plate(self, log_densities: Floats) -> Floats:
        """Each plate's total of the measurements' log densities, (M, D), with NaN as impossible."""
        totals = self._by_plate @ log_densities
        return np.where(np.isnan(totals), -np.inf, totals)

    def combine(self, by_plate: Floats, sizes: Floats, draws: slice) -> Floats:
        """The log estimate, (D,), from the plates' log likelihoods, (R, plates, D)."""
        log_priors = -0.5 * (self.latents[:, :, draws] / sizes) ** 2 - np.log(sizes)
        log_weights = np.array([self._by_block @ replicate for replicate in log_priors])
        log_weights -= self._log_proposal[:, :, draws]
        plates = np.logaddexp.reduce(by_plate + log_weights[:, :-1], axis=0) - np.log(len(by_plate))
        total = plates.sum(axis=0) + log_weights[0, -1] + self._log_volume[draws]
        return np.where(np.isnan(total), -np.inf, total)


def _adding(groups: np.ndarray, count: int) -> sparse.csr_array:
    """The matrix that adds up rows by their group."""
    entries = (np.ones(len(groups)), (groups, np.arange(len(groups))))
    return sparse.csr_array(entries, (count, len(groups)))
