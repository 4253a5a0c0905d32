"""The solver for every binding equilibrium, and its derivatives, as expression graphs.

With free levels ``x`` of the conserved species, complex ``g`` has the level
``c_g = w_g * prod_i x_i ** a_gi``, and mass balance asks ``x_i + sum_g a_gi c_g = T_i``. That is
the minimum over ``log x`` of the strictly convex ``sum x + sum c - sum T log x``, whose Hessian is
``diag(x) + sum_g c_g a_g a_gᵀ``.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial, reduce

from occamlab.models.equilibrium.network import Composition, product_of_powers
from occamlab.numerics.graphs.derivatives import pull_back
from occamlab.numerics.graphs.elimination import Elimination, pivot_order
from occamlab.numerics.graphs.kernel import Iteration
from occamlab.numerics.graphs.nodes import MAX_OPERATIONS, Node, Term, apply

MAX_SPECIES = 500
MAX_STEPS = 100
TOLERANCE = 1e-9
# Newton's method squares the error, so after a step this small the levels are good to about 1e-10.
_LAST_STEP = 1e-5
# An imbalance this small is rounding in the totals, and no further step can mend it.
_ROUNDING = 2e-15
_LONGEST_STEP = 50.0

_where, _abs, _sqrt = (partial(apply, name) for name in ("where", "abs", "sqrt"))


class MassBalance:
    """The equilibrium for the terms ``weights`` and ``totals``; ``composition[g][i]`` is ``a_gi``.

    ``iteration`` brings the variables ``levels`` to the solution. ``free`` then holds each species'
    free level, and ``holds`` is true where mass balance holds to ``TOLERANCE``. Raises ValueError
    for a network that is too large.
    """

    def __init__(
        self, composition: Composition, weights: Sequence[Term], totals: Sequence[Term]
    ) -> None:
        if len(totals) > MAX_SPECIES:
            raise ValueError(f"it has {len(totals):,} totals, and the limit is {MAX_SPECIES}")
        self._composition = composition
        self._holders = [
            [g for g, counts in enumerate(composition) if counts[i]] for i in range(len(totals))
        ]
        members = [[i for i, count in enumerate(counts) if count] for counts in composition]
        self._partners = [sorted({j for g in held for j in members[g]}) for held in self._holders]
        # A kernel holds two symmetric factorisations, of about one operation for each product.
        self._order = pivot_order(self._partners, MAX_OPERATIONS // 2)
        present = [apply("less", 0.0, total) for total in totals]
        # An absent species is solved as one that binds nothing, which keeps the Hessian regular.
        self._totals = [
            _where(here, total, 1.0) for here, total in zip(present, totals, strict=True)
        ]
        self._weights = [
            _where(math.prod(present[i] for i in species), weight, 0.0)
            for species, weight in zip(members, weights, strict=True)
        ]
        self.levels = [Node("level") for _ in totals]
        self.free = [_where(here, x, 0.0) for here, x in zip(present, self.levels, strict=True)]
        self._errors, self._hessian = self._linearised(self.levels)
        self.holds = self._within(self._errors, TOLERANCE)

    @property
    def iteration(self) -> Iteration:
        """Damped Newton steps in the logs of the levels."""
        free = self._rebalanced()
        errors, hessian = self._linearised(free)
        newton = hessian.solve(errors)
        size = reduce(partial(apply, "maximum"), map(_abs, newton))
        shortened = _LONGEST_STEP / apply("maximum", size, _LONGEST_STEP)
        # This is exp(step) for a short step, and grows only in proportion to a long one.
        half = _where(self._within(errors, _ROUNDING), 0.0, shortened)
        half /= 1 + _sqrt(1 + apply("power", shortened * size, 2.0))
        step = [x * (1 + half * d) / (1 - half * d) for x, d in zip(free, newton, strict=True)]
        # Start halfway, in logs, between nothing bound and partners that never run short.
        most = self._complexes(self._totals, range(len(self._weights)))
        start = [T / _sqrt(1 + self._bound(most, i) / T) for i, T in enumerate(self._totals)]
        goes_on = apply("less", _LAST_STEP / 2, half * size)
        return Iteration(self.levels, start, step, goes_on, MAX_STEPS)

    def gradient(self, seeds: Sequence[tuple[Term, Term]], variables: Sequence[Node]) -> list[Term]:
        """As ``pull_back``, for terms that depend on the variables through the solution too.

        Mass balance holds along any change, so ``Hessian · d log x`` is the change in the
        imbalances at fixed levels.
        """
        by_level = pull_back(seeds, self.levels)
        multipliers = self._hessian.solve(
            [x * g for x, g in zip(self.levels, by_level, strict=True)]
        )
        return pull_back([*seeds, *zip(self._errors, multipliers, strict=True)], variables)

    def _complexes(self, free: Sequence[Term], wanted: Iterable[int]) -> dict[int, Term]:
        return {g: product_of_powers(self._weights[g], free, self._composition[g]) for g in wanted}

    def _bound(self, complexes: Mapping[int, Term], *species: int) -> Term:
        """``sum_g c_g`` times ``a_gi`` for each of ``species``."""
        holders = self._holders[species[0]]
        multiples = ((g, math.prod(self._composition[g][i] for i in species)) for g in holders)
        return sum((n * complexes[g] for g, n in multiples if n), 0.0)

    def _linearised(self, free: Sequence[Term]) -> tuple[list[Term], Elimination]:
        """Each species' imbalance, and the Hessian."""
        bound = partial(self._bound, self._complexes(free, range(len(self._weights))))
        errors = [self._totals[i] - x - bound(i) for i, x in enumerate(free)]
        # The ridge keeps the matrix regular when free levels are lost in rounding beside complexes.
        rows = [{i: (x + bound(i, i)) * (1 + 4 * _ROUNDING)} for i, x in enumerate(free)]
        for i, partners in enumerate(self._partners):
            for j in (j for j in partners if j < i):
                rows[i][j] = rows[j][i] = bound(i, j)
        return errors, Elimination(rows, self._order, symmetric=True)

    def _within(self, errors: Sequence[Term], tolerance: float) -> Term:
        pairs = zip(errors, self._totals, strict=True)
        return math.prod((apply("less", _abs(e), tolerance * T) for e, T in pairs), start=1.0)

    def _rebalanced(self) -> list[Term]:
        """Meet each species' balance in turn. This crosses decades at once, and always descends."""
        free: list[Term] = list(self.levels)
        for i, total in enumerate(self._totals):
            ratio = total / (free[i] + self._bound(self._complexes(free, self._holders[i]), i))
            order = max((self._composition[g][i] for g in self._holders[i]), default=1)
            free[i] *= apply("power", ratio, 1 / order)
        return free
