import numpy as np
import pytest
from scipy import sparse

from occamlab.numerics.sparse_cholesky import Assembly, CholeskyFactor
from occamlab.numerics.sparse_pattern import Pattern


def arrowhead(rng, blocks, count):
    """Matrices whose blocks are linked only through the last one, in a scrambled order."""
    size = sum(map(len, blocks))
    touched = np.zeros((4 * len(blocks), size), bool)
    for row, marks in enumerate(touched):
        for block in (blocks[row % len(blocks)], blocks[-1]):
            marks[block] = rng.random(len(block)) < 0.4
    loadings = touched * rng.standard_normal((count, *touched.shape))
    return loadings.mT @ loadings + np.eye(size), 1.0 * touched.T @ touched


def factor_of(pattern, matrices):
    rows, columns = np.nonzero(np.tril(matrices[0]))
    assembly = Assembly(pattern, rows, columns, np.arange(len(rows)), np.full(len(rows), 2.0))
    return CholeskyFactor(assembly, matrices[:, rows, columns].T / 2)


@pytest.mark.parametrize("lengths", [(5, 7, 6, 4), (9, 0), (0, 8), (1, 1, 0), (40, 31, 17)])
@pytest.mark.parametrize("count", [3, 70])
def test_solves_determinants_samples_and_inverses_match_dense_algebra(lengths, count):
    rng = np.random.default_rng(count)
    blocks = np.split(rng.permutation(sum(lengths)), np.cumsum(lengths)[:-1])
    matrices, links = arrowhead(rng, blocks, count)
    pattern, order = Pattern.analyse(sparse.csr_array(links), blocks)
    matrices = matrices[:, order][:, :, order]
    factor = factor_of(pattern, matrices)
    inverses, vector = np.linalg.inv(matrices), rng.standard_normal((len(order), count))
    np.testing.assert_allclose(factor.solve(vector), np.einsum("dij,jd->id", inverses, vector))
    np.testing.assert_allclose(np.log(factor.pivots).sum(axis=0), np.linalg.slogdet(matrices)[1])
    np.testing.assert_allclose(factor.inverse_diagonal(), np.einsum("dii->id", inverses))
    roots = np.array([factor.sample(np.tile(unit[:, None], count)) for unit in np.eye(len(order))])
    np.testing.assert_allclose(np.einsum("kid,kjd->dij", roots, roots), inverses, atol=1e-12)


def test_an_undefined_matrix_spoils_only_itself():
    pattern, _ = Pattern.analyse(sparse.csr_array(np.ones((2, 2))), [np.arange(2)])
    factor = factor_of(pattern, np.array([[[2, 1], [1, 2]], [[np.nan, 1], [1, 2]]]))
    found = factor.solve(np.array([[3.0, 3], [3, 3]]))
    assert found[:, 0] == pytest.approx([1, 1]) and np.isnan(found[:, 1]).all()
