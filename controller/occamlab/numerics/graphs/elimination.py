"""Small sparse linear systems, solved by Gaussian elimination that is written out as terms.

Pivots lie on the diagonal. They are ordered to limit fill-in, and never by their values, which are
not known yet. That suits a matrix that is positive definite, or whose diagonal can be made to
dominate.

Each product becomes a node of a graph. The matrices of random effects take millions of products and
change their pattern with every plate, so ``sparse_cholesky`` runs those in loops instead.
"""

from collections.abc import Collection, Mapping, Sequence

from occamlab.numerics.graphs.nodes import Term


def pivot_order(
    pattern: Sequence[Collection[int]], max_products: int
) -> list[tuple[int, list[int]]]:
    """The pivots by Markowitz's rule, each with the rows that it changes.

    ``pattern`` gives the columns in which each row has entries. Raises ValueError if elimination
    would take more than ``max_products`` multiplications.
    """
    rows = {i: {i, *row} for i, row in enumerate(pattern)}
    columns = {j: {i for i, row in rows.items() if j in row} for j in rows}
    order, products = [], 0
    while rows:
        pivot = min(rows, key=lambda i: (len(rows[i]) - 1) * (len(columns[i]) - 1))
        right, below = rows.pop(pivot) - {pivot}, columns.pop(pivot) - {pivot}
        products += len(right) * len(below)
        if products > max_products:
            raise ValueError(
                "too many of its states or species depend on each other, where the limit is about "
                f"{(3 * max_products) ** (1 / 3):.0f} that all do"
            )
        for lines, crossing, filled in ((rows, below, right), (columns, right, below)):
            for index in crossing:
                lines[index] = (lines[index] - {pivot}) | filled
        order.append((pivot, sorted(below)))
    return order


class Elimination:
    """The LU factors of a matrix whose rows give their entries by column, in a ``pivot_order``.

    A ``symmetric`` matrix stays so as it is eliminated, and takes half the work.
    """

    def __init__(
        self,
        matrix: Sequence[Mapping[int, Term]],
        order: Sequence[tuple[int, Sequence[int]]],
        *,
        symmetric: bool = False,
    ) -> None:
        rows = [dict(row) for row in matrix]
        self._lower: list[tuple[int, int, Term]] = []
        self._upper: list[tuple[int, Term, dict[int, Term]]] = []
        for pivot, below in order:
            row = rows[pivot]
            reciprocal = 1.0 / row.pop(pivot)
            for i in below:
                multiple = rows[i].pop(pivot, 0.0) * reciprocal
                self._lower.append((i, pivot, multiple))
                for j, entry in row.items():
                    if symmetric and j < i:
                        rows[i][j] = rows[j][i]
                    else:
                        rows[i][j] = rows[i].get(j, 0.0) - multiple * entry
            # With a unit diagonal in U, each unknown waits on one operation less in ``solve``.
            scaled = {j: entry * reciprocal for j, entry in row.items()}
            self._upper.append((pivot, reciprocal, scaled))

    def solve(self, vector: Sequence[Term]) -> list[Term]:
        """``x`` in ``matrix @ x = vector``."""
        values = list(vector)
        for i, pivot, multiple in self._lower:
            values[i] -= multiple * values[pivot]
        for pivot, reciprocal, row in reversed(self._upper):
            values[pivot] *= reciprocal
            for j, entry in reversed(row.items()):
                values[pivot] -= entry * values[j]
        return values
