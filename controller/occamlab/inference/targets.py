"""A likelihood and its priors, as a target for the samplers."""

from dataclasses import replace
from functools import partial

import numpy as np

from occamlab.campaign.model_specs import EquilibriumSpec
from occamlab.inference.samplers.target import Target
from occamlab.likelihood.density import Likelihood
from occamlab.likelihood.joint import JointLikelihood
from occamlab.models.parameters import Parameters
from occamlab.numerics.batching import MANY_PARAMETERS, Floats, Indices

# From this many unknowns, Hamiltonian moves mix better than those that need no gradient.
MIN_GRADIENT_DIMENSION = 10
# With more effects than this, a mass matrix for all of them would cost more than the model.
_MAX_SAMPLED_EFFECTS = 1500
# Networks compute in single precision, which a smaller step would be lost in.
_LEARNT_NUDGE = 1e-3
# The approximation is fitted at so many draws for each unknown, and then tried at so many.
_FITTED_DRAWS, _TRIED_DRAWS = 6, 32


def target_of(
    likelihood: Likelihood, parameters: Parameters, table: Floats | None, rng: np.random.Generator
) -> tuple[Target, Floats | None]:
    """The target, and the draws in any ``table`` as its points.

    The random effects are integrated out. But with very many parameters no one linearisation in
    them holds, so they are sampled too, unless their integral is exact.
    """
    normals = None if table is None else parameters.to_normals(table).T
    if (
        len(parameters.unknown) < MANY_PARAMETERS
        or likelihood.is_exact
        or likelihood.is_learnt
        or likelihood.effects.count > _MAX_SAMPLED_EFFECTS
    ):
        return marginal_target(likelihood, parameters), normals
    if normals is not None:
        table = parameters.from_normals(normals.T)
        effects = likelihood.latents(table, rng) / likelihood.effects.sizes(table)
        normals = np.hstack([normals, np.nan_to_num(effects.T, posinf=0, neginf=0)])
    return joint_target(likelihood, parameters), normals


def marginal_target(likelihood: Likelihood, parameters: Parameters) -> Target:
    """The likelihood as a function of the normals that ``parameters`` maps to their priors."""
    d, nuisance = len(parameters.unknown), len(parameters.nuisance)

    def with_gradient(normals: Floats) -> tuple[Floats, Floats]:
        table = parameters.from_normals(normals.T)
        values, gradient = likelihood.with_gradient(table)
        return values, parameters.pull_back(normals.T, table, gradient).T

    def least_squares(normals: Floats) -> tuple[Floats, Floats]:
        residuals, log_scales = likelihood.least_squares(parameters.from_normals(normals.T))
        return residuals.T, log_scales.T

    def log_correction(normals: Floats, rng: np.random.Generator) -> Floats:
        return likelihood.log_correction(parameters.from_normals(normals.T), rng)

    def fitted_to(normals: Floats, power: float) -> Target:
        def spaced(count: int) -> Floats:
            rows = (np.arange(count) + 0.5) / count * len(normals)
            return parameters.from_normals(normals[np.unique(rows.astype(int))].T)

        fitted = likelihood.expanded_about(spaced(_FITTED_DRAWS * (d + 1)))
        return marginal_target(fitted.tried_at(spaced(_TRIED_DRAWS), power), parameters)

    # A gradient of rate equations or of a simulator's network costs many evaluations, so it is
    # taken only for the model's own unknowns.
    spec = likelihood.campaign.models[likelihood.model]
    is_cheap = isinstance(spec, EquilibriumSpec) and not likelihood.is_learnt
    is_hamiltonian = (d if is_cheap else d - nuisance) >= MIN_GRADIENT_DIMENSION
    target = Target(
        d,
        lambda normals: likelihood(parameters.from_normals(normals.T)),
        least_squares,
        with_gradient if is_hamiltonian else None,
        swapped=partial(_swapped, parameters),
        nuisance=nuisance,
        integrated=likelihood.effects.count,
        pilot=marginal_target(likelihood.pilot, parameters) if likelihood.pilot else None,
    )
    if likelihood.is_learnt:
        target = replace(target, nudge=_LEARNT_NUDGE)
    if likelihood.is_exact:
        return target
    return replace(target, log_correction=log_correction, fitted_to=fitted_to)


def joint_target(likelihood: Likelihood, parameters: Parameters) -> Target:
    """The same, with the random effects as further unknowns after the parameters."""
    joint, count = JointLikelihood(likelihood), len(parameters.unknown)

    def table_of(normals: Floats) -> Floats:
        return np.vstack([parameters.from_normals(normals.T[:count]), normals.T[count:]])

    def with_gradient(normals: Floats) -> tuple[Floats, Floats]:
        values, gradient = joint.with_gradient(table := table_of(normals))
        by_normal = parameters.pull_back(normals.T[:count], table, gradient)
        return values, np.vstack([by_normal, gradient[len(parameters.rows) :]]).T

    def least_squares(normals: Floats) -> tuple[Floats, Floats]:
        residuals, log_scales = joint.least_squares(table_of(normals))
        return residuals.T, log_scales.T

    return Target(
        count + likelihood.effects.count,
        lambda normals: joint(table_of(normals)),
        least_squares,
        with_gradient,
        swapped=partial(_swapped, parameters),
        nuisance=len(parameters.nuisance) + likelihood.effects.count,
    )


def _swapped(parameters: Parameters, point: Floats, order: Indices) -> Floats:
    """The point at which each parameter has the value that the one in ``order`` had."""
    count, rows = len(parameters.unknown), [parameters.rows[name] for name in parameters.unknown]
    table = parameters.from_normals(point[:count, None])
    table[rows] = table[rows][order[:count]]
    return np.concatenate([parameters.to_normals(table)[:, 0], point[count:]])
