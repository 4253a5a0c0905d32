"""All the random effects on a set of measurements, as one sparse linear model.

There are N latent variables u, each normal about zero with the size of its effect as its standard
deviation. They act through K channels, one for each target that they move (and each function of
time that multiplies them). EffectChannel k shifts measurement m by ``(design[k] @ u)[m]``.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from occamlab.campaign.effects import RandomEffect
from occamlab.likelihood.terms import Term
from occamlab.numerics.batching import Floats, Indices
from occamlab.numerics.sparse_cholesky import Assembly, CholeskyFactor
from occamlab.numerics.sparse_pattern import Pattern

# A size may be drawn as zero, and its reciprocal must stay finite.
_SMALLEST_SIZE = 1e-12


@dataclass(frozen=True)
class EffectChannel:
    """A target, and the function of time, (M, 1), that multiplies what moves it."""

    target: str
    profile: Floats | None


class Effects:
    """The terms side by side, with the latent variables in the order in which they are eliminated.

    ``labels``, ``effect_of`` and ``plate_of`` describe each latent variable. Its plate is a number,
    or -1 if it acts on several. Measurements that every term treats alike, such as the reads of one
    well, form one of G groups, and sums over them are taken first.
    """

    def __init__(
        self, terms: Sequence[Term], plates: Sequence[str], rows: Mapping[str, int]
    ) -> None:
        """``plates`` names each measurement's plate, and ``rows`` finds sizes in a table."""
        keys = list(dict.fromkeys((term.effect.on, term.profile_name) for term in terms))
        profiles = {term.profile_name: term.profile for term in terms}
        self.channels = [
            EffectChannel(target, None if (profile := profiles[name]) is None else profile[:, None])
            for target, name in keys
        ]
        names, self.plates = np.unique(np.array(plates, dtype=str), return_inverse=True)
        self.plate_count = len(names)
        design = sparse.hstack(
            [sparse.csr_array((len(plates), 0)), *(term.design for term in terms)], format="csr"
        )
        self._group, firsts = _equal_rows(design, self.plates)
        design = design[firsts]
        plate_of = _plate_of(design, self.plates[firsts])
        blocks = [np.flatnonzero(plate_of == plate) for plate in (*range(len(names)), -1)]
        touched = abs(design)
        self._pattern, order = Pattern.analyse(sparse.csr_array(touched.T @ touched), blocks)
        of_term = np.repeat(np.arange(len(terms)), [len(term.labels) for term in terms])[order]
        labels = [label for term in terms for label in term.labels]
        self.count, self.plate_of = len(order), plate_of[order]
        self.labels: list[Hashable] = [labels[index] for index in order]
        self.effect_of: list[RandomEffect] = [terms[index].effect for index in of_term]
        self._size_rows = np.array([rows[effect.size] for effect in self.effect_of], dtype=np.intp)
        ones = (np.ones(self.count), (self._size_rows, np.arange(self.count)))
        self._by_size = sparse.csr_array(ones, (len(rows), self.count))
        channels = [keys.index((term.effect.on, term.profile_name)) for term in terms]
        self.channel_of = np.array(channels, dtype=np.intp)[of_term]
        self._design = sparse.csr_array(design[:, order])
        self._design.sort_indices()
        entries, self._groups = self._design.tocoo(), len(firsts)
        stacked_rows = self.channel_of[entries.col] * self._groups + entries.row
        shape = (len(keys) * self._groups, self.count)
        self._stacked = sparse.csr_array((entries.data, (stacked_rows, entries.col)), shape)
        self._transposed = sparse.csr_array(self._stacked.T)

    def sizes(self, table: Floats) -> Floats:
        """Each latent variable's standard deviation, (N, D)."""
        return np.maximum(table[self._size_rows], _SMALLEST_SIZE)

    def sum_by_size(self, values: Floats) -> Floats:
        """``values``, (N, D), added up into the rows of a table that hold their sizes."""
        return self._by_size @ values

    def shifts(self, latents: Floats) -> Floats:
        """What each channel is shifted by, (K, M, D), before its function of time."""
        by_group = self._stacked @ latents
        by_group = by_group.reshape(len(self.channels), self._groups, latents.shape[1])
        return by_group if self._ungrouped else by_group[:, self._group]

    def design(self, channel: int, measurements: Indices) -> sparse.csr_array:
        """One channel's design matrix at some of the measurements, (len(measurements), N)."""
        return sparse.csr_array(self._stacked[channel * self._groups + self._group[measurements]])

    def change(self, jacobian: Floats, latents: Floats) -> Floats:
        """``U @ latents``, (M, D), from the Jacobian in each channel, (K, M, D)."""
        return np.einsum("kmd,kmd->md", jacobian, self.shifts(latents))

    def gradient(self, jacobian: Floats, scores: Floats) -> Floats:
        """``Uᵀ @ scores``, (N, D), for ``scores`` of shape (M, D)."""
        return self._transposed @ self._sum_by_group(jacobian * scores)

    def mean_squared_loadings(self, jacobian: Floats) -> Floats:
        """The mean over measurements of each column of U squared, (N, D)."""
        return self._transposed.power(2) @ self._sum_by_group(jacobian**2) / len(self._group)

    def factor(self, jacobian: Floats, weights: Floats, precisions: Floats) -> CholeskyFactor:
        """The factors of ``Uᵀ diag(weights) U + diag(precisions)``."""
        pairs, assembly = self._assembly
        terms = np.empty((len(pairs) * self._groups + self.count, precisions.shape[1]))
        weighted = jacobian * weights
        for index, (first, second) in enumerate(pairs):
            products = terms[index * self._groups : (index + 1) * self._groups]
            if self._ungrouped:
                np.multiply(weighted[first], jacobian[second], out=products)
            else:
                products[:] = self._summing @ (weighted[first] * jacobian[second])
        terms[-self.count :] = precisions
        return CholeskyFactor(assembly, terms)

    @property
    def _ungrouped(self) -> bool:
        return self._groups == len(self._group)

    def _sum_by_group(self, values: Floats) -> Floats:
        """(X, M, D) to (X * G, D)."""
        if not self._ungrouped:
            values = np.array([self._summing @ layer for layer in values])
        return values.reshape(-1, values.shape[-1])

    @cached_property
    def _summing(self) -> sparse.csr_array:
        count = len(self._group)
        return sparse.csr_array((np.ones(count), (self._group, np.arange(count))))

    @cached_property
    def _assembly(self) -> tuple[list[tuple[int, int]], Assembly]:
        """The pairs of channels that act on one measurement, and how the matrix is made from their
        products, summed within each group, and then from the priors' precisions."""
        design, count = self._design, len(self.channels)
        triangles = [
            start + np.array(np.triu_indices(length))
            for start, length in zip(design.indptr, np.diff(design.indptr), strict=False)
        ]
        first, second = np.hstack(triangles)
        groups = np.repeat(
            np.arange(self._groups), [pairs_in_group.shape[1] for pairs_in_group in triangles]
        )
        column, row = (design.indices[entries].astype(np.intp) for entries in (first, second))
        low, high = np.sort([self.channel_of[column], self.channel_of[row]], axis=0)
        pairs, pair_of = np.unique(low * count + high, return_inverse=True)
        latents = np.arange(self.count)
        assembly = Assembly(
            self._pattern,
            np.concatenate([row, latents]),
            np.concatenate([column, latents]),
            np.concatenate([pair_of * self._groups + groups, len(pairs) * self._groups + latents]),
            np.concatenate([design.data[first] * design.data[second], np.ones(self.count)]),
        )
        return [divmod(pair, count) for pair in pairs.tolist()], assembly


def _equal_rows(design: sparse.csr_array, plates: Indices) -> tuple[Indices, Indices]:
    """Number the distinct rows of a plate in order of appearance; and each one's first index."""
    numbers: dict[Hashable, int] = {}
    cuts = zip(
        design.indptr[:-1].tolist(), design.indptr[1:].tolist(), plates.tolist(), strict=True
    )
    keys = ((design.indices[a:b].tobytes(), design.data[a:b].tobytes(), p) for a, b, p in cuts)
    group = np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)
    return group, np.unique(group, return_index=True)[1]


def _plate_of(design: sparse.csr_array, plates: Indices) -> Indices:
    """The one plate on which each column has entries, or -1 if it has them on several."""
    entries = design.tocoo()
    lowest, highest = np.full(design.shape[1], len(plates)), np.full(design.shape[1], -1)
    np.minimum.at(lowest, entries.col, plates[entries.row])
    np.maximum.at(highest, entries.col, plates[entries.row])
    return np.where(lowest == highest, highest, -1)
