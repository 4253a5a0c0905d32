"""Where annealing sets out from, and the path from there to the posterior."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from occamlab.inference.samplers.clusters import separate
from occamlab.inference.samplers.fitting import fit_mixture
from occamlab.inference.samplers.mixture import Mixture
from occamlab.inference.samplers.target import Target, log_prior
from occamlab.inference.samplers.warping import Warp
from occamlab.numerics.batching import Floats, Indices

# With more unknowns, too few draws can be afforded to fit more than one normal to each mode.
MAX_SHAPED_DIMENSION = 64
_HOT_SHARE = 0.2


class Particles(NamedTuple):
    """N points, (N, d), with the proposal's log density and the log ratio of ``prior * likelihood``
    to it, (N,). The gradients of both are (N, d), or (N, 0) where they were not asked for."""

    points: Floats
    log_proposal: Floats
    log_ratio: Floats
    proposal_gradient: Floats
    ratio_gradient: Floats

    def log_density(self, beta: float) -> Floats:
        """The annealed log density, up to a constant."""
        return self.log_proposal + beta * self.log_ratio

    def gradient(self, beta: float) -> Floats:
        """The gradient of the annealed log density."""
        return self.proposal_gradient + beta * self.ratio_gradient

    def without_gradients(self) -> "Particles":
        """The same, in less memory."""
        none = np.empty((len(self.points), 0))
        return self._replace(proposal_gradient=none, ratio_gradient=none)

    def take(self, rows: Indices) -> "Particles":
        """The particles in these rows."""
        return Particles(*(field[rows] for field in self))

    def moved(self, ends: "Particles", accepted: np.ndarray) -> "Particles":
        """The particles, with ``ends`` in the place of those whose move was ``accepted``."""
        pairs = zip(ends, self, strict=True)
        return Particles(*(np.where(accepted, new.T, old.T).T for new, old in pairs))


@dataclass(frozen=True)
class Proposal:
    """A ``mixture`` over points, which are the normals or their images under a ``warp``.

    ``modes`` has one component for each separate part of the mixture.
    """

    mixture: Mixture
    modes: Mixture
    warp: Warp | None = None

    @classmethod
    def of_priors(cls, dimension: int) -> Self:
        """The priors themselves."""
        return cls(priors := Mixture.standard_normal(dimension), priors)

    @classmethod
    def fit(
        cls, draws: Floats, core: int, rng: np.random.Generator, hot: Floats | None = None
    ) -> Self:
        """Fit to posterior draws, (N, d), with a share for any ``hot`` draws of a broader one."""
        clusters, is_shaped = separate(draws[:, :core]), draws.shape[1] <= MAX_SHAPED_DIMENSION
        # No one warp would suit several separate modes.
        warp = Warp.fit(draws) if is_shaped and len(clusters) == 1 else None
        mixture, modes = fit_mixture(warp.forward(draws)[0] if warp else draws, clusters, core, rng)
        if is_shaped and hot is not None:
            hot = warp.forward(hot)[0] if warp else hot
            broad = fit_mixture(hot, [np.arange(len(hot))], core, rng)[0]
            mixture = Mixture.joined([mixture, broad], [1 - _HOT_SHARE, _HOT_SHARE])
        return cls(mixture, modes, warp)

    def normals(self, points: Floats) -> Floats:
        """The standard normals that the points stand for."""
        return self.warp.inverse(points)[0] if self.warp else points

    def log_density(self, normals: Floats) -> Floats:
        """The proposal's log density as a distribution of the normals."""
        if self.warp is None:
            return self.mixture.log_density(normals)
        points, slopes = self.warp.forward(normals)
        return self.mixture.log_density(points) + np.log(slopes).sum(axis=1)

    def evaluate(self, target: Target, points: Floats, gradients: bool = False) -> Particles:
        """Particles at these points, on the path to the target."""
        normals, slopes, bends = self.warp.inverse(points) if self.warp else (points, 1.0, 0.0)
        log_posterior = log_prior(normals) - (np.log(slopes).sum(axis=1) if self.warp else 0)
        if not (gradients and target.with_gradient):
            log_proposal, none = self.mixture.log_density(points), points[:, :0]
            log_ratio = target.log_likelihood(normals) + (log_posterior - log_proposal)
            return Particles(points, log_proposal, log_ratio, none, none)
        likelihoods, by_normal = target.with_gradient(normals)
        log_proposal, pull = self.mixture.with_gradient(points)
        gradient = (by_normal - normals - bends / slopes) / slopes
        log_ratio = likelihoods + (log_posterior - log_proposal)
        return Particles(points, log_proposal, log_ratio, pull, gradient - pull)
