"""The paper's model probability, ``1 - Φ(f⁻¹(x))``, with ``f`` a flow fitted to predictions.

For an increasing ``f`` this is the chance that a prediction exceeds ``x``: a tail probability.
"""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array
from scipy.special import ndtr

from occamlab.numerics.batching import Floats

# A package that Distrax imports uses names that JAX has deprecated.
with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
    import distrax

_BINS, _REACH = 8, 4.0
_STEPS, _RATE = 300, 0.03


def tail_probability(predictions: Floats, observed: float) -> float:
    centre, spread = predictions.mean(), predictions.std()
    base = _pull_back((predictions - centre) / spread, (observed - centre) / spread)
    return max(float(ndtr(-float(base))), 1e-300)


def _flow(weights: Array) -> distrax.Bijector:
    """A rational-quadratic spline between an affine map and the standardised predictions."""
    spline = distrax.RationalQuadraticSpline(weights[2:], -_REACH, _REACH)
    return distrax.Chain([spline, distrax.ScalarAffine(weights[0], log_scale=weights[1])])


@jax.jit
def _pull_back(predictions: Array, observed: Array) -> Array:
    """``f⁻¹(observed)``, with ``f`` fitted by maximum likelihood."""
    optimiser = optax.adam(optax.cosine_decay_schedule(_RATE, _STEPS))

    def loss(weights: Array) -> Array:
        base, log_slope = _flow(weights).inverse_and_log_det(predictions)
        return jnp.mean(0.5 * base**2 - log_slope)

    def step(_: int, state: Any) -> Any:
        weights, moments = state
        change, moments = optimiser.update(jax.grad(loss)(weights), moments)
        return weights + change, moments

    start = jnp.zeros(2 + 3 * _BINS + 1)
    weights, _ = jax.lax.fori_loop(0, _STEPS, step, (start, optimiser.init(start)))
    return jnp.asarray(_flow(weights).inverse(observed))
