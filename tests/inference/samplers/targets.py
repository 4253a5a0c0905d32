"""Targets whose evidence a closed form or quadrature gives."""

import numpy as np
from scipy import integrate, stats
from scipy.special import ndtr

from occamlab.inference.samplers.target import Target


def blind(dimension, log_likelihood, **more):
    """With no residuals to climb, the search for modes finds nothing."""
    return Target(dimension, log_likelihood, lambda z: (np.zeros((len(z), 1)),) * 2, **more)


def linear(dimension, wells=None, scales=(0.1, 30)):
    """A regression with normal priors: its target, its log evidence and its posterior."""
    rng, wells = np.random.default_rng(dimension), wells or 2 * dimension
    slopes = rng.standard_normal((wells, dimension)) * np.geomspace(*scales, dimension)
    values = slopes @ rng.standard_normal(dimension) + rng.standard_normal(wells)

    def with_gradient(z):
        errors = values - z @ slopes.T
        return -0.5 * (errors**2 + np.log(2 * np.pi)).sum(axis=1), errors @ slopes

    target = Target(
        dimension,
        lambda z: with_gradient(z)[0],
        lambda z: (values - z @ slopes.T, np.zeros((len(z), 1))),
        with_gradient if dimension >= 10 else None,
    )
    exact = stats.multivariate_normal(cov=np.eye(wells) + slopes @ slopes.T).logpdf(values)
    covariance = np.linalg.inv(np.eye(dimension) + slopes.T @ slopes)
    return target, exact, (covariance @ slopes.T @ values, covariance)


def cross(dimension=12, width=0.03):
    """The product of the first two unknowns is measured as zero, which leaves four thin arms."""

    def with_gradient(z):
        misses, gradient = z[:, 0] * z[:, 1] / width, np.zeros_like(z)
        gradient[:, :2] = -misses[:, None] * z[:, 1::-1] / width
        return -(misses**2) / 2, gradient

    def least_squares(z):
        return z[:, :1] * z[:, 1:2] / width, np.zeros((len(z), 1))

    half, _ = integrate.quad(lambda x: stats.norm.pdf(x) / np.hypot(1, x / width), 0, 10)
    target = Target(dimension, lambda z: with_gradient(z)[0], least_squares, with_gradient)
    return target, np.log(2 * half)


def ridge_and_funnel():
    """Two uniform unknowns whose sum is measured as 1.4, so that a ridge runs into both bounds; and
    eight normal ones that are measured with an unknown error."""
    values = np.random.default_rng(0).standard_normal(8)

    def error(z):
        return 0.2 * np.exp(0.25 * z)

    def least_squares(z):
        scales = np.column_stack([np.full(len(z), 0.01), *[error(z[:, 10])] * 8])
        misses = np.column_stack([ndtr(z[:, :2]).sum(axis=1) - 1.4, z[:, 2:10] - values])
        return misses / scales, np.log(scales)

    def log_likelihood(z):
        residuals, log_scales = least_squares(z)
        return (-(residuals**2 + np.log(2 * np.pi)) / 2 - log_scales).sum(axis=1)

    def funnel(z):
        return stats.norm.pdf(z) * stats.norm(0, np.hypot(1, error(z))).pdf(values).prod()

    # The sum of two uniforms has a triangular density, which is straight around the measured value.
    exact = np.log((2 - 1.4) * integrate.quad(funnel, -8, 8, epsabs=0)[0])
    return Target(11, log_likelihood, least_squares, nuisance=9), exact
