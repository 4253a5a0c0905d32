"""One experiment's update: sequential neural likelihood with a variational posterior.

These are lines 20 to 29 of Algorithm 1, after Glöckler, Deistler and Macke (2022). They work on z,
the standard normals that the earlier experiments' flow maps to the unknowns. The prior of z is then
exactly the posterior that those experiments left.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import occamlab.numerics.jax_settings  # noqa: F401
from occamlab.inference.engines.paper import flow
from occamlab.inference.engines.paper.networks import (
    Layers,
    evaluate,
    new_network,
    single,
    standardiser,
    train,
)
from occamlab.numerics.batching import Floats

_HIDDEN = 32
_LIKELIHOOD_STEPS, _LIKELIHOOD_BATCH, _LIKELIHOOD_RATE = 1000, 128, 0.01
_POSTERIOR_STEPS, _POSTERIOR_BATCH, _POSTERIOR_RATE = 400, 128, 0.01
# The likelihood's least width, as a share of the spread of the readings expected beforehand. The
# flow cannot follow a thinner ridge: it shrinks to a part of it, and may lose the true parameters.
LEAST_SD = 0.02
_FEWEST_DEFINED = 10


def update(
    dimension: int,
    simulate: Callable[[Floats], Floats],
    observed: Floats,
    rounds: int,
    simulations: int,
    rng: np.random.Generator,
) -> flow.Block:
    """Fit a block of the flow to the posterior of z, given the readings ``observed``, (M,).

    ``simulate`` maps z, (N, D), to readings, (N, M), which are NaN where the model is undefined.
    Each round simulates from the posterior so far, trains the likelihood on all the simulations,
    and then trains the block. If hardly any are defined, the block stays the identity.
    """
    block, wells = flow.new_block(dimension, rng), len(observed)
    density = new_network([dimension, _HIDDEN, _HIDDEN, 2 * wells], rng)
    likelihood = density, single(np.zeros((wells, wells)))
    classifier = new_network([dimension, _HIDDEN, 1], rng)
    # Room is made for every round at once, so that the training is compiled for one shape.
    points = np.zeros((rounds * simulations, dimension))
    readings = np.full((rounds * simulations, wells), np.nan)
    standardise = None

    for made in range(simulations, len(points) + 1, simulations):
        new = slice(made - simulations, made)
        points[new] = flow.transform([block], rng.standard_normal((simulations, dimension)))
        readings[new] = simulate(points[new])
        defined = np.isfinite(readings).all(axis=1)
        if defined.sum() < _FEWEST_DEFINED:
            continue
        standardise = standardise or standardiser(readings[defined])
        z, shape = single(points), (_LIKELIHOOD_STEPS, _LIKELIHOOD_BATCH)
        batches = rng.choice(np.flatnonzero(defined), shape)
        x = standardise(readings)
        likelihood = train(_likelihood_loss, likelihood, batches, _LIKELIHOOD_RATE, z, x)
        if not defined[:made].all():
            batches = rng.integers(made, size=shape)
            classifier = train(_classifier_loss, classifier, batches, 0.1, z, defined)
        normals = rng.standard_normal((_POSTERIOR_STEPS, dimension, _POSTERIOR_BATCH), np.float32)
        given = likelihood, classifier, standardise(observed)[:, None]
        block = train(_divergence, block, normals, _POSTERIOR_RATE, *given)
    return block


def _log_likelihood(likelihood: Any, z: Array, x: Array) -> Array:
    """Give log q(x | z) up to a constant, for z of shape (D, N) and x of shape (M, N).

    This is an affine autoregressive flow. A network gives each well's mean and spread, and a well's
    residual is regressed on those before it, since the wells of a plate share errors.
    """
    density, coupling = likelihood
    mean, log_sd = jnp.split(evaluate(density, z), 2)
    residuals, sd = x - mean, jnp.exp(log_sd) + LEAST_SD
    residuals -= jnp.tril(coupling, -1) @ residuals / len(x)
    return -jnp.sum(0.5 * (residuals / sd) ** 2 + jnp.log(sd), axis=0)


def _likelihood_loss(likelihood: Any, rows: Array, z: Array, x: Array) -> Array:
    return -_log_likelihood(likelihood, z[rows].T, x[rows].T).mean()


def _classifier_loss(classifier: Layers, rows: Array, z: Array, defined: Array) -> Array:
    logits = evaluate(classifier, z[rows].T)[0]
    return jax.nn.softplus(jnp.where(defined[rows], -logits, logits)).mean()


def _divergence(
    block: flow.Block, normals: Array, likelihood: Any, classifier: Layers, observed: Array
) -> Array:
    """Estimate KL(q || posterior) up to a constant. An undefined model has no likelihood."""
    z, log_determinant = flow.forward(block, normals)
    log_posterior = _log_likelihood(likelihood, z, observed) - 0.5 * jnp.sum(z**2, axis=0)
    log_posterior += jax.nn.log_sigmoid(evaluate(classifier, z)[0])
    return -jnp.mean(log_determinant + log_posterior)
