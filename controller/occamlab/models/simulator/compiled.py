"""An emulator's network, compiled by JAX."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from occamlab.models.simulator.layers import Layers, forward
from occamlab.numerics.jax_settings import COMPILER_OPTIONS


def _levels(layers: Layers, features: Array) -> Array:
    logits, means, log_spreads = jnp.split(forward(layers, features, jax.nn.silu).T, 3)
    shares, spreads = jax.nn.softmax(logits, axis=0), jnp.exp(jnp.minimum(log_spreads, 2))
    levels = [(shares * means).sum(axis=0, keepdims=True), means - spreads, means + spreads]
    return jnp.concatenate([jnp.clip(jnp.concatenate(levels), -60, 60), shares + 1e-12])


describe = jax.jit(_levels, compiler_options=COMPILER_OPTIONS)
on_device = jax.device_put


@partial(jax.jit, compiler_options=COMPILER_OPTIONS)
def slopes(layers: Layers, features: Array) -> Array:
    """The central level's slope in each feature."""
    return jax.grad(lambda given: _levels(layers, given)[0].sum())(features).T
