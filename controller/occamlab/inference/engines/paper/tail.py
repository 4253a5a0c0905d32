"""The paper's model probability, ``1 - Φ(f⁻¹(x))``, with ``f`` a flow fitted to predictions.

For an increasing ``f`` this is the chance that a prediction exceeds ``x``: a tail probability.
"""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr

import occamlab.numerics.jax_settings  # noqa: F401
from occamlab.inference.engines.paper.networks import single, train
from occamlab.numerics.batching import Floats

# A package that Distrax imports uses names that JAX has deprecated.
with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
    import distrax

_BINS, _SPLINE_BOUND = 8, 4.0
_STEPS, _BATCH_SIZE, _LEARNING_RATE = 300, 200, 0.03
# The ratio of two tail probabilities must stay finite, so neither may round to zero.
_MIN_PROBABILITY = 1e-300
_MAX_Z_SCORE = 1e6


def tail_probability(predictions: Floats, observed: float) -> float:
    """Fit ``f`` by maximum likelihood to the finite predictions, and give 1 - Φ(f⁻¹(observed))."""
    # The finite ones are repeated to the same length, so that the fit is compiled only once.
    finite = np.resize(predictions[np.isfinite(predictions)], len(predictions))
    size = np.abs(finite).max() or 1.0
    centre, spread = (finite / size).mean(), (finite / size).std() + np.finfo(float).eps
    batches = np.resize(np.arange(len(finite)), (_STEPS, _BATCH_SIZE))
    weights = single(np.zeros(2 + 3 * _BINS + 1))
    weights = train(
        _loss, weights, batches, _LEARNING_RATE, single((finite / size - centre) / spread)
    )
    target = np.clip((observed / size - centre) / spread, -_MAX_Z_SCORE, _MAX_Z_SCORE)
    return max(float(ndtr(-float(_pull_back(weights, single(target))))), _MIN_PROBABILITY)


def _flow(weights: Array) -> distrax.Bijector:
    """Chain an affine map and a rational-quadratic spline (Durkan et al., 2019)."""
    spline = distrax.RationalQuadraticSpline(weights[2:], -_SPLINE_BOUND, _SPLINE_BOUND)
    return distrax.Chain([spline, distrax.ScalarAffine(weights[0], log_scale=weights[1])])


def _loss(weights: Array, rows: Array, predictions: Array) -> Array:
    base, log_slope = _flow(weights).inverse_and_log_det(predictions[rows])
    return jnp.mean(0.5 * base**2 - log_slope)


@jax.jit
def _pull_back(weights: Array, observed: Array) -> Array:
    return jnp.asarray(_flow(weights).inverse(observed))
