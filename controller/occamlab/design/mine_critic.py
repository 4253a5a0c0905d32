"""Mutual information neural estimation (Belghazi et al., 2018).

Any critic ``T`` gives the lower bound ``1 + E_joint[T] - E_apart[exp T]``, which they call MINE-f.
It is tight when ``T`` is the log ratio of the joint density to the product of the marginals.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import occamlab.numerics.jax_settings  # noqa: F401
from occamlab.inference.engines.paper.networks import (
    Layers,
    evaluate,
    new_network,
    standardiser,
    train,
)
from occamlab.numerics.batching import Floats

_HIDDEN_UNITS = 48
_MOST_STEPS, _BATCH_SIZE, _LEARNING_RATE = 800, 256, 0.02
# With more steps than this for each row, the critic learns a small sample by heart.
_STEPS_PER_ROW = 0.4
# One row in this many is held out.
_ROWS_PER_HELD_OUT = 5
_SHUFFLES = 32
_FEWEST_ROWS = 50
# Without a ceiling, one stray score far from the training data can cost the bound many nats.
_HIGHEST_SCORE = 7.0


def new_critic(inputs: int, rng: np.random.Generator) -> Layers:
    """Make an untrained critic, for two variables that have ``inputs`` columns together."""
    return new_network([inputs, _HIDDEN_UNITS, _HIDDEN_UNITS, 1], rng)


def mutual_information(
    critic: Layers, first: Floats, second: Floats, rng: np.random.Generator
) -> tuple[float, Layers]:
    """Train the critic further on paired rows, and give its bound in nats with its new weights.

    The bound is taken on rows that this training did not see. Rows in which ``second`` is not
    finite are left out, and if hardly any remain the bound is zero.
    """
    rows = np.flatnonzero(np.isfinite(second).all(axis=1))
    if len(rows) < _FEWEST_ROWS:
        return 0.0, critic
    held, rest = np.split(rows, [len(rows) // _ROWS_PER_HELD_OUT])
    pair = [standardiser(values[rows])(values) for values in (first, second)]
    steps = min(round(_STEPS_PER_ROW * len(first)), _MOST_STEPS)
    critic = train(_loss, critic, rng.choice(rest, (steps, _BATCH_SIZE)), _LEARNING_RATE, *pair)
    # Repeating rows keeps the shapes, and so the compiled code, the same for every design.
    held = np.resize(held, len(first) // _ROWS_PER_HELD_OUT)
    partners = rng.choice(held, (_SHUFFLES, len(held)))
    return float(_bound(critic, held, partners, *pair)), critic


@jax.jit
def _bound(critic: Layers, rows: Array, partners: Array, first: Array, second: Array) -> Array:
    """Give the bound from ``rows``, (N,), each also paired with other rows, (K, N)."""
    left = jnp.tile(first[rows], (1 + len(partners), 1))
    right = second[jnp.append(rows, partners)]
    scores = evaluate(critic, jnp.hstack([left, right]).T)[0]
    joint, apart = jnp.split(jnp.minimum(scores, _HIGHEST_SCORE), [len(rows)])
    return 1 + joint.mean() - jnp.exp(apart).mean()


def _loss(critic: Layers, rows: Array, first: Array, second: Array) -> Array:
    return -_bound(critic, rows, jnp.roll(rows, 1)[None], first, second)
