import numpy as np
import pytest

from occamlab.numerics import batched_cholesky


@pytest.mark.parametrize("draws", [3, 50])
def test_few_and_many_systems_match_numpy_and_an_undefined_one_spoils_no_other(draws):
    rng = np.random.default_rng(0)
    roots, vectors = rng.normal(size=(draws, 5, 5)), rng.normal(size=(draws, 5, 1))
    matrices = roots @ roots.mT + np.eye(5)
    given = np.tril(matrices).transpose(1, 2, 0)
    given[2, 1, 0] = np.nan
    lower = batched_cholesky.cholesky(given)
    uppers = np.linalg.cholesky(matrices).mT
    for solve, systems in ((batched_cholesky.solve, matrices), (batched_cholesky.backward, uppers)):
        found = solve(lower, vectors[:, :, 0].T).T
        np.testing.assert_allclose(found[1:], np.linalg.solve(systems, vectors)[1:, :, 0])
        assert np.isnan(found[0]).any()
