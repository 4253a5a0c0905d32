"""The posterior's normalising flow: inverse autoregressive layers (Kingma et al., 2016).

A flow is a chain of blocks, one for each experiment. The newest block comes first: it maps
standard normals to the inputs of the earlier ones, and those map to the model's unknowns.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import occamlab.numerics.jax_settings  # noqa: F401
from occamlab.inference.engines.paper.networks import affine, single
from occamlab.numerics.batching import Floats

Block = dict[str, Any]
"""The weights of a block by name, each stacked over its layers."""

_LAYERS, _HIDDEN, _BENDS = 4, 24, 3


def new_block(dimension: int, rng: np.random.Generator) -> Block:
    """Make a block that starts as the identity."""
    block = {
        "hidden": rng.normal(0, 0.7, (_LAYERS, _HIDDEN, dimension + 1)),
        "output": np.zeros((_LAYERS, 2 * dimension, _HIDDEN + dimension + 1)),
        "bends": np.zeros((_LAYERS, 2, _BENDS, dimension, 1)),
    }
    block["hidden"][:, :, :-1] /= np.sqrt(max(dimension - 1, 1))
    block["bends"][:, 1] = np.linspace(-1, 1, _BENDS)[:, None, None]
    return {name: single(weights) for name, weights in block.items()}


def forward(block: Block, points: Array) -> tuple[Array, Array]:
    """Map points (D, N) through a block, and give the log of its Jacobian's determinant, (N,).

    Each layer bends every coordinate by x + mean_k a_k tanh(x - c_k), with a_k > -1, so that a
    marginal need not be normal. It then shifts and scales each by a masked network of those before
    it. The order of the coordinates is reversed between layers.
    """
    dimension = len(points)
    into, out_of = _masks(dimension)
    log_determinant = jnp.zeros_like(points)
    for layer in range(_LAYERS):
        sizes, centres = block["bends"][layer]
        sizes, steps = jnp.expm1(sizes), jnp.tanh(points - centres)
        points = points + jnp.mean(sizes * steps, axis=0)
        hidden = jnp.tanh(affine(block["hidden"][layer] * into, points))
        outputs = affine(block["output"][layer] * out_of, jnp.vstack([hidden, points]))
        log_scale = 2 * jnp.tanh(outputs[dimension:] / 2)
        points = (outputs[:dimension] + jnp.exp(log_scale) * points)[::-1]
        log_determinant += log_scale + jnp.log1p(jnp.mean(sizes * (1 - steps**2), axis=0))
    return points, log_determinant.sum(axis=0)


def transform(blocks: Sequence[Block], points: Floats) -> Floats:
    """Map points (N, D) through the blocks in turn. Standard normals become the flow's draws."""
    for block in blocks:
        points = np.asarray(_compiled(block, single(points.T))[0], dtype=float).T
    return points


def _masks(dimension: int) -> tuple[Any, Any]:
    """Mask the weights so that output i depends only on coordinates below i (MADE)."""
    coordinates = np.arange(dimension)
    last_seen = np.arange(_HIDDEN) * max(dimension - 1, 1) // _HIDDEN
    into = np.append(coordinates, -1) <= last_seen[:, None]
    out_of = np.concatenate([last_seen, coordinates, [-1]]) < np.tile(coordinates, 2)[:, None]
    return single(into), single(out_of)


_compiled = jax.jit(forward)
