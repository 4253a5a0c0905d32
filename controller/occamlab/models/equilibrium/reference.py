"""The same equilibrium as a convex program in cvxpy: the fast solver's reference and fallback."""

import warnings

import numpy as np

from occamlab.errors import OccamlabError
from occamlab.models.equilibrium.solver import TOLERANCE
from occamlab.numerics.batching import Floats

_POLISH_STEPS = 500


class EquilibriumError(OccamlabError):
    """Neither solver could meet mass balance."""


def solve_convex(composition: Floats, weights: Floats, totals: Floats) -> Floats:
    """Free levels for one set of weights and totals; ``composition`` is complexes by species."""
    present = totals > 0
    formed = (weights > 0) & ~composition[:, ~present].any(axis=1)
    free = np.zeros(len(totals))
    if present.any():
        # Free species are complexes of one, with weight one.
        counts = np.vstack([np.eye(present.sum()), composition[formed][:, present]])
        log_weights = np.concatenate([np.zeros(present.sum()), np.log(weights[formed])])
        start = _minimise(counts, log_weights, totals[present])
        free[present] = np.exp(_polish(counts, log_weights, totals[present], start))
    return free


def _minimise(counts: Floats, log_weights: Floats, totals: Floats) -> Floats:
    import cvxpy as cp

    scale = totals.max()
    log_free = cp.Variable(len(totals))
    levels = cp.exp(counts @ log_free + log_weights - np.log(scale))  # type: ignore[attr-defined]
    objective = np.ones(len(counts)) @ levels - (totals / scale) @ log_free
    for solver in ("CLARABEL", "SCS"):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # An inaccurate solution is still a start.
                cp.Problem(cp.Minimize(objective)).solve(solver=solver)
        except cp.SolverError:
            continue
        if log_free.value is not None:
            return log_free.value
    raise EquilibriumError("cvxpy found no equilibrium")


def _polish(counts: Floats, log_weights: Floats, totals: Floats, log_free: Floats) -> Floats:
    """A cone solver's error is absolute, and so swamps scarce species. Make it relative."""
    for _ in range(_POLISH_STEPS):
        for i, copies in enumerate(counts.T):
            log_held = (counts @ log_free + log_weights)[copies > 0] + np.log(copies[copies > 0])
            log_free[i] += (np.log(totals[i]) - np.logaddexp.reduce(log_held)) / copies.max()
        levels = np.exp(counts @ log_free + log_weights)
        errors = totals - levels @ counts
        hessian = (counts.T * levels) @ counts
        size = np.sqrt(hessian.diagonal())
        step = np.linalg.lstsq(hessian / np.outer(size, size), errors / size)[0] / size
        reach = np.abs(counts @ step).max()
        imbalance = np.abs(errors / totals).max()
        if imbalance < 1e-13 or (imbalance < TOLERANCE and reach < TOLERANCE):
            return log_free
        # This length is sure to descend on a sum of exponentials.
        log_free = log_free + step * np.log1p(reach) / reach
    raise EquilibriumError(f"mass balance is still off by {imbalance:.1e}")
