"""A few predictions that stand for all of a likelihood's, so that a surrogate of it is cheap."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from occamlab.likelihood.density import Likelihood
from occamlab.likelihood.predictor import Predictor
from occamlab.numerics.batching import Floats

# So many measurements stand for all, chosen among at most so many by so many draws.
_TELLING, _MOST_OFFERED, _PIVOT_DRAWS = 24, 2000, 96


def telling_predictions(likelihood: Likelihood, table: Floats) -> Callable[[Floats], Floats]:
    """A cheap function of any table: a few locations, (k, D), from which the others follow.

    They are chosen among these draws by a QR decomposition with column pivoting, and scaled so that
    their sum of squares is like that of all the locations in units of the noise.
    """
    found, count = likelihood.predictor(table[:, :_PIVOT_DRAWS]), len(likelihood.observations)
    rows = np.unique(np.linspace(0, count - 1, _MOST_OFFERED).astype(int))
    scales = np.median(found.scale[rows], axis=1, keepdims=True)
    offsets = (found.location[rows] - found.location[rows].mean(axis=1, keepdims=True)) / scales
    chosen = linalg.qr(np.nan_to_num(offsets).T, mode="r", pivoting=True)[1][:_TELLING]
    # Without their plates and wells, the measurements have few effects to lay out.
    nowhere: dict[str, object] = {"plate": "", "well": None, "routes": {}}
    wells = [likelihood.observations[row].model_copy(update=nowhere) for row in rows[chosen]]
    few = Predictor(likelihood.campaign, likelihood.model, wells)
    factors = np.sqrt(count / len(chosen)) / scales[chosen]
    return lambda own: few.locations(own) * factors
