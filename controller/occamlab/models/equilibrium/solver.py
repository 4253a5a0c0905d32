"""The batched, compiled, differentiable solver for every binding equilibrium.

With free levels ``x`` of the conserved species, complex ``g`` has the level
``c_g = w_g * prod_i x_i ** a_gi``, and mass balance asks ``x_i + sum_g a_gi c_g = T_i``. That is
the minimum over ``log x`` of the strictly convex ``sum x + sum c - sum T log x``, whose Hessian is
``diag(x) + sum_g c_g a_g a_gᵀ``.
"""

import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

import occamlab.numerics.jax_settings  # noqa: F401
from occamlab.models.equilibrium.network import Composition
from occamlab.numerics import unrolled_cholesky

MAX_STEPS = 100
TOLERANCE = 1e-9
# Newton's method squares the error, so after a step this small the levels are good to about 1e-10.
_LAST_STEP = 1e-5
# An imbalance this small is rounding in the totals, and no further step can mend it.
_ROUNDING = 2e-15
_LONGEST_STEP = 50.0


def solve_equilibrium(
    composition: Composition,
    weights: Sequence[Any],
    totals: Sequence[Any],
    known: Sequence[Array] | None = None,
) -> tuple[list[Array], Array]:
    """Each conserved species' free level, and where mass balance holds to ``TOLERANCE``.

    ``composition[g][i]`` is ``a_gi``. ``weights`` and ``totals`` hold one array each for a complex
    and a species, and broadcast together. With levels that are ``known``, only slopes are found.
    """
    shape = jnp.broadcast_shapes(*map(jnp.shape, (*weights, *totals)))
    present = [jnp.asarray(total) > 0 for total in known or totals]
    # An absent species is solved as one that binds nothing, which keeps the Hessian regular.
    totals = [jnp.where(here, total, 1.0) for here, total in zip(present, totals, strict=True)]
    weights = [
        jnp.where(_all([present[i] for i, count in enumerate(counts) if count]), weight, 0.0)
        for counts, weight in zip(composition, weights, strict=True)
    ]
    if known:
        found = [jnp.where(here, x, 1.0) for here, x in zip(present, known, strict=True)]
    else:
        found = _solve(composition, shape, *jax.lax.stop_gradient((weights, totals)))
    free = _settled(composition, found, weights, totals)
    errors = _imbalance(composition, _complexes(composition, weights, free), free, totals)
    balanced = _all([jnp.abs(e) <= TOLERANCE * t for e, t in zip(errors, totals, strict=True)])
    return [jnp.where(here, x, 0.0) for here, x in zip(present, free, strict=True)], balanced


def _all(conditions: Sequence[Array]) -> Array:
    return reduce(jnp.logical_and, conditions)


def _complexes(composition: Composition, weights: Sequence[Any], free: Sequence[Any]) -> list[Any]:
    return [
        math.prod((x**count for x, count in zip(free, counts, strict=True) if count), start=weight)
        for counts, weight in zip(composition, weights, strict=True)
    ]


def _bound(composition: Composition, complexes: Sequence[Any], *species: int) -> Any:
    """``sum_g c_g`` times ``a_gi`` for each of ``species``."""
    multiples = (math.prod(counts[i] for i in species) for counts in composition)
    return sum(n * level for n, level in zip(multiples, complexes, strict=True) if n)


def _imbalance(
    composition: Composition, complexes: Sequence[Any], free: Sequence[Any], totals: Sequence[Any]
) -> list[Any]:
    return [totals[i] - x - _bound(composition, complexes, i) for i, x in enumerate(free)]


def _hessian(
    composition: Composition, complexes: Sequence[Any], free: Sequence[Any]
) -> unrolled_cholesky.Triangle:
    # The ridge keeps the matrix regular when free levels are lost in rounding beside complexes.
    return unrolled_cholesky.cholesky(
        [
            [_bound(composition, complexes, i, j) for j in range(i)]
            + [(x + _bound(composition, complexes, i, i)) * (1 + 4 * _ROUNDING)]
            for i, x in enumerate(free)
        ]
    )


def _rebalance(
    composition: Composition, weights: Sequence[Any], start: Sequence[Any], totals: Sequence[Any]
) -> list[Any]:
    """Meet each species' balance in turn. This crosses decades at once, and always descends."""
    free = list(start)
    for i, total in enumerate(totals):
        complexes = _complexes(composition, weights, free)
        ratio = total / (free[i] + _bound(composition, complexes, i))
        order = max((counts[i] for counts in composition), default=1)
        free[i] = free[i] * (ratio if order <= 1 else ratio ** (1 / order))
    return free


def _solve(
    composition: Composition, shape: tuple[int, ...], weights: list[Array], totals: list[Array]
) -> list[Array]:
    def step(state: tuple[Any, list[Array], Any]) -> tuple[Any, list[Array], Any]:
        count, free, _ = state
        free = _rebalance(composition, weights, free, totals)
        complexes = _complexes(composition, weights, free)
        errors = _imbalance(composition, complexes, free, totals)
        newton = unrolled_cholesky.solve(_hessian(composition, complexes, free), errors)
        size = reduce(jnp.maximum, map(jnp.abs, newton))
        exact = _all([jnp.abs(e) <= _ROUNDING * t for e, t in zip(errors, totals, strict=True)])
        # This is exp(step) for a short step, and grows only in proportion to a long one.
        # It ends in a quotient, which XLA works out once and not afresh for every species.
        shortened = jnp.where(exact, 0.0, _LONGEST_STEP / jnp.maximum(size, _LONGEST_STEP))
        half = shortened / (1 + jnp.sqrt(1 + jnp.minimum(size, _LONGEST_STEP) ** 2))
        free = [x * (1 + half * d) / (1 - half * d) for x, d in zip(free, newton, strict=True)]
        return count + 1, free, jnp.any(half * size > _LAST_STEP / 2)

    # Start halfway, in logs, between nothing bound and partners that never run short.
    most = _complexes(composition, weights, totals)
    start = [
        jnp.broadcast_to(total / jnp.sqrt(1 + _bound(composition, most, i) / total), shape)
        for i, total in enumerate(totals)
    ]
    return jax.lax.while_loop(
        lambda state: state[2] & (state[0] < MAX_STEPS), step, (0, start, jnp.asarray(True))
    )[1]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _settled(
    composition: Composition, free: list[Array], weights: list[Array], totals: list[Array]
) -> list[Array]:
    """The solution ``free``, as a function of the problem that it solves."""
    return free


@_settled.defjvp
def _differentiate(
    composition: Composition, primals: Any, tangents: Any
) -> tuple[list[Array], list[Array]]:
    """Mass balance holds along any change, so ``Hessian · d log x = dT - sum_g a_g dc_g``."""
    free, weights, _ = primals
    shifted = _complexes(composition, tangents[1], free)
    push = [total - _bound(composition, shifted, i) for i, total in enumerate(tangents[2])]
    hessian = _hessian(composition, _complexes(composition, weights, free), free)
    return free, [x * d for x, d in zip(free, unrolled_cholesky.solve(hessian, push), strict=True)]
