"""Small neural networks in JAX, and a training loop that is compiled as a whole.

A step of networks this small takes less time than one call from Python, so no step returns there.
Arrays are in single precision, with a row for each feature and a column for each case.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.flatten_util import ravel_pytree
from numpy.typing import ArrayLike, NDArray

from occamlab.numerics.batching import Floats
from occamlab.numerics.jax_settings import COMPILER_OPTIONS

Singles = NDArray[np.float32]
Layers = list[Any]
"""A matrix for each layer, of shape (outputs, inputs + 1). Its last column is the bias."""

# Beyond this many standard deviations from the median, readings are compressed logarithmically.
_LINEAR_RANGE_SDS = 3.0
_NORMAL_IQR = 1.349
# A tighter limit would mute the rare, large corrections that a MINE critic needs.
_MAX_GRADIENT_NORM = 30.0


def single(values: ArrayLike) -> Singles:
    """Convert to single precision."""
    return np.asarray(values, dtype=np.float32)


def new_network(sizes: list[int], rng: np.random.Generator) -> Layers:
    """Make a multilayer perceptron with these numbers of units, whose outputs start at zero."""
    layers = [rng.normal(0, (n + 1) ** -0.5, (m, n + 1)) for n, m in pairwise(sizes)]
    layers[-1][:] = 0
    return [single(layer) for layer in layers]


def affine(layer: Array, inputs: Array) -> Array:
    """Apply one layer without its activation."""
    return layer[:, :-1] @ inputs + layer[:, -1:]


def evaluate(layers: Layers, inputs: Array) -> Array:
    """Map inputs (I, N) to outputs (O, N), with a rectifier whose corner is rounded."""
    for layer in layers[:-1]:
        inputs = affine(layer, inputs)
        inputs = (inputs + jnp.sqrt(inputs**2 + 0.01)) / 2
    return affine(layers[-1], inputs)


def standardiser(readings: Floats) -> Callable[[Floats], Singles]:
    """Make an increasing map that brings each column of ``readings``, (N, M), to about unit size.

    It is 3 asinh((x - median) / (3 s)), where s is the standard deviation that a normal
    distribution with the same quartiles has. A few huge readings thus do not flatten the others.
    """
    low, median, high = np.quantile(readings, [0.25, 0.5, 0.75], axis=0)
    spread = np.where(high > low, (high - low) / _NORMAL_IQR, np.ptp(readings, axis=0))
    reach = _LINEAR_RANGE_SDS * np.where(spread > 0, spread, 1.0)
    return lambda values: single(_LINEAR_RANGE_SDS * np.arcsinh((values - median) / reach))


@partial(jax.jit, static_argnames="loss", compiler_options=COMPILER_OPTIONS)
def train(loss: Callable[..., Array], weights: Any, batches: Any, rate: float, *given: Any) -> Any:
    """Minimise ``loss(weights, batch, *given)`` by one Adam step for each row of ``batches``.

    The learning rate falls from ``rate`` to zero along a cosine. A very long gradient is
    shortened, and one that is not finite is taken as zero.
    """
    flat, unflatten = ravel_pytree(weights)
    steps = len(batches)
    optimiser = optax.scale_by_adam(b2=0.99)

    def step(state: Any, item: Any) -> Any:
        (flat, moments), (batch, size) = state, item
        gradient = ravel_pytree(jax.grad(loss)(unflatten(flat), batch, *given))[0]
        length = jnp.linalg.norm(gradient) / _MAX_GRADIENT_NORM
        gradient = jnp.where(jnp.isfinite(length), gradient / jnp.maximum(length, 1), 0)
        change, moments = optimiser.update(gradient, moments)
        return (flat - size * change, moments), None

    done = np.arange(1, steps + 1) / (steps + 1)
    # Adam's first steps are as large as any, and would undo earlier training without a ramp.
    sizes = rate * single(np.minimum(10 * done, 1) * (1 + np.cos(np.pi * done)) / 2)
    (flat, _), _ = jax.lax.scan(step, (flat, optimiser.init(flat)), (batches, sizes))
    return unflatten(flat)
