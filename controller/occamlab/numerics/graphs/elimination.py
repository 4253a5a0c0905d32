"""Tiny positive-definite linear systems, written out as terms. An entry of 0 costs nothing."""

from collections.abc import Sequence

from occamlab.numerics.graphs.nodes import Term


class Elimination:
    """The factors ``L D Lᵀ`` of a symmetric matrix, from the rows of its lower triangle."""

    def __init__(self, matrix: Sequence[Sequence[Term]]) -> None:
        rows = [list(row) for row in matrix]
        self._lower: list[tuple[int, int, Term]] = []
        self._reciprocals: list[Term] = []
        for k, pivot in enumerate(rows):
            self._reciprocals.append(1.0 / pivot[k])
            for i in range(k + 1, len(rows)):
                multiple = rows[i][k] * self._reciprocals[k]
                self._lower.append((i, k, multiple))
                for j in range(k + 1, i + 1):
                    rows[i][j] -= multiple * rows[j][k]

    def solve(self, vector: Sequence[Term]) -> list[Term]:
        """``x`` in ``matrix @ x = vector``."""
        values = list(vector)
        for i, k, multiple in self._lower:
            values[i] -= multiple * values[k]
        values = [value * own for value, own in zip(values, self._reciprocals, strict=True)]
        for i, k, multiple in reversed(self._lower):
            values[k] -= multiple * values[i]
        return values
