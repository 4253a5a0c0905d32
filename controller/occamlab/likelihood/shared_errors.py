"""The likelihood of one plate, with the errors that its wells share integrated out.

Well ``w`` has the standardised error ``e_w - sum_k u_wk z_k``, with ``z`` standard normal: one for
the plate effect, and one for each intermediate dilution. With normal noise and no censoring the
integral over ``z`` has a closed form. Otherwise it is taken by quadrature along the first ``z``,
the plate effect, and by Laplace's method across the rest, which are small beside the noise.

Arrays keep the draws on their last axis.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from occamlab.likelihood.noise import Blend, Normal
from occamlab.numerics import batched_cholesky
from occamlab.numerics.batching import Floats

_PLATE_STEPS, _JOINT_STEPS = 2, 3
_MANY_WELLS = 16


class Sharing:
    """Which wells share which errors. ``members[kind][w, k]`` scales the kind's error ``k``.

    A link is a well and a kind that touches it, and has a size that varies by draw:
    ``u_wk = members[kind][w, k] * size[link]``. Most wells hold few factors, so links are few.
    """

    def __init__(self, members: Sequence[Floats]) -> None:
        self.kinds, self.wells = np.nonzero([own.any(axis=1) for own in members])
        stacked = sparse.block_diag(members, format="csr")
        self.errors = sparse.csr_array(stacked[self.kinds * len(members[0]) + self.wells])
        self.errors.eliminate_zeros()
        self.count = self.errors.shape[1]
        links = np.arange(len(self.wells))
        shape = (len(members[0]), len(links))
        self.by_well = sparse.csr_array((np.ones(len(links)), (self.wells, links)), shape)
        self.by_error = self.errors.T.tocsr()
        self.later, self.earlier = sparse.tril(self.by_well.T @ self.by_well).nonzero()
        dense = self.errors.toarray()
        self._pairs = sparse.hstack(
            [
                sparse.csc_array(np.einsum("pk,pl->klp", dense[a], dense[b]).reshape(-1, len(a)))
                for a, b in zip(
                    *(np.array_split(x, 1 + len(x) // 256) for x in (self.later, self.earlier)),
                    strict=True,
                )
            ],
            format="csr",
        )

    def precision(self, sizes: Floats, weight: Floats) -> Floats:
        """The lower triangle of ``I + Uᵀ diag(weight) U``."""
        products = (sizes * weight[self.wells])[self.later] * sizes[self.earlier]
        matrix = self._pairs @ products
        matrix[:: self.count + 1] += 1
        return matrix.reshape(self.count, self.count, -1)


class PlateIntegral:
    """``errors`` is wells by draws, and ``sizes`` links by draws.

    A censored well's error is at least the one given. With a ``blend``, that
    is the errors' distribution, and ``distribution`` only gives a start.
    """

    def __init__(
        self,
        distribution: Normal,
        errors: Floats,
        censored: NDArray[np.bool_],
        sharing: Sharing | None,
        sizes: Floats,
        blend: Blend | None = None,
    ) -> None:
        self._distribution = distribution
        self._blend = None if sharing else blend
        self._censored = censored if censored.any() else None
        self._sharing, self._sizes = sharing, sizes
        self._closed_form = distribution.gaussian and self._censored is None and blend is None
        self._mode = np.zeros((sharing.count if sharing else 0, errors.shape[1]))
        self._errors = errors
        if not sharing:
            return
        if self._closed_form:
            self._factor(np.ones_like(errors))
            self._step(errors)
            return
        # The plate effect is by far the largest, and alone it is cheap to find.
        loading = self._shift(np.eye(sharing.count, 1))
        for _ in range(_PLATE_STEPS):
            score, weight = self._derivatives()
            pull = np.einsum("wp,wp->p", loading, score) - self._mode[0]
            self._mode[0] += pull / (1 + np.einsum("wp,wp,wp->p", loading, loading, weight))
            self._errors = errors - loading * self._mode[0]
        self._blend = blend
        self._factor(self._derivatives()[1])
        for _ in range(_JOINT_STEPS):
            self._step(errors)
        _, curvature = self._derivatives(distribution.curvature(self._errors))
        self._factor(curvature)

    def _step(self, errors: Floats) -> None:
        """Move the shared errors towards their mode; with normal noise, onto it."""
        score, _ = self._derivatives()
        assert self._sharing
        gradient = self._sharing.by_error @ (self._sizes * score[self._sharing.wells]) - self._mode
        self._mode = self._mode + batched_cholesky.solve(self._lower, gradient)
        self._errors = errors - self._shift(self._mode)

    def log_likelihood(self) -> Floats:
        """The log density of the standardised errors."""
        if not self._sharing:
            return self._log_joint(self._errors, self._mode)
        log_volume = -np.log(np.einsum("kkp->kp", self._lower)).sum(axis=0)
        if self._closed_form:
            return log_volume + self._log_joint(self._errors, self._mode)
        unit = np.zeros_like(self._mode)
        unit[0] = 1
        direction = batched_cholesky.solve(self._lower, unit)
        direction /= np.sqrt(direction[0])
        shift = self._shift(direction)
        # The trapezoid rule in asinh reaches into heavy tails, which few wells leave.
        spacing, count = (0.45, 5) if len(shift) >= _MANY_WELLS else (0.2, 20)
        terms = np.array(
            [
                self._log_joint(
                    self._errors - np.sinh(t) * shift, self._mode + np.sinh(t) * direction
                )
                + np.log(np.cosh(t) * spacing / np.sqrt(2 * np.pi))
                for t in spacing * np.arange(-count, count + 1)
            ]
        )
        top = terms.max(axis=0)
        return log_volume + top + np.log(np.exp(terms - top).sum(axis=0))

    def own_errors(self, rng: np.random.Generator | None = None) -> Floats:
        """Each well's error less the shared ones: at their mode, or drawn with ``rng``."""
        if rng is None or not self._sharing:
            return self._errors
        scatter = batched_cholesky.backward(
            self._lower, rng.standard_normal((len(self._mode), self._mode.shape[1]))
        )
        return self._errors - self._shift(scatter)

    def residuals(self) -> Floats:
        """Their squares add up to minus twice the log density at the mode, plus a constant."""
        losses = self._distribution.log_density(np.zeros(1)) - self._distribution.log_density(
            self._errors
        )
        if self._censored is not None:
            losses[self._censored] = -self._distribution.log_above(self._errors[self._censored])
        signs = np.where(self._errors < 0, -1.0, 1.0)
        return np.vstack([signs * np.sqrt(2 * np.maximum(losses, 0)), self._mode])

    def scores(self) -> tuple[Floats, Floats, Floats]:
        """Slopes of the log likelihood in each well's location and log scale, and in the log size
        of the first error. They hold the shared errors at their mode, and so are approximate."""
        score, _ = self._derivatives()
        by_log_scale = score * self._errors - 1
        if self._censored is not None:
            by_log_scale[self._censored] += 1
        if not self._sharing:
            return score, by_log_scale, np.zeros(score.shape[1])
        # Each shared error that the wells pin down takes a degree of freedom from them.
        pinned = 1 - 1 / np.einsum("kkp->kp", self._lower) ** 2
        return score, by_log_scale + pinned.sum(axis=0) / len(score), self._mode[0] ** 2 - pinned[0]

    def _derivatives(self, curvature: Floats | None = None) -> tuple[Floats, Floats]:
        """Each well's score and curvature; by default a safe one, for stepping towards the mode."""
        weight = self._distribution.weight(self._errors)
        score, curvature = weight * self._errors, weight if curvature is None else curvature
        if self._blend:
            score, curvature = self._blend.derivatives(self._errors)
        if self._censored is not None:
            errors = self._errors[self._censored]
            log_hazard = self._distribution.log_density(errors) - self._distribution.log_above(
                errors
            )
            hazard = np.exp(log_hazard)
            slope = weight[self._censored] * errors
            curvature[self._censored] = np.clip(hazard * (hazard - slope), 0, 1)
            score[self._censored] = hazard
        return score, curvature

    def _log_joint(self, errors: Floats, shared: Floats) -> Floats:
        total = -0.5 * np.einsum("kp,kp->p", shared, shared)
        if self._blend:
            by_well = self._blend.log_density(errors)
            if (cut := self._censored) is not None:
                by_well[cut] = self._blend[cut].log_above(errors[cut])
            return total + by_well.sum(axis=0)
        if self._censored is not None:
            total += self._distribution.log_above(errors[self._censored]).sum(axis=0)
            errors = errors[~self._censored]
        return total + self._distribution.log_density_sum(errors)

    def _shift(self, shared: Floats) -> Floats:
        assert self._sharing
        return self._sharing.by_well @ (self._sizes * (self._sharing.errors @ shared))

    def _factor(self, weight: Floats) -> None:
        assert self._sharing
        self._lower = batched_cholesky.cholesky(self._sharing.precision(self._sizes, weight))
