"""Two mechanisms for a reporter that is read as the average of a well's cells.

A simulator takes three things, and returns one signal for each well:

    conditions   a dict of arrays, an element a well: each factor's dose, each cell-line constant,
                 and "cell_line", the line's name
    parameters   a dict of numbers, one for each of the model's priors
    rng          a numpy.random.Generator; draw all randomness from it, afresh for each well
"""

import numpy as np

CELLS_A_WELL = 40


def bound_receptors(conditions, parameters, rng):
    """Cells by wells. Receptor numbers vary lognormally, and each receptor binds by chance."""
    shape = (CELLS_A_WELL, len(conditions["ligand"]))
    receptors = rng.poisson(
        conditions["receptors"] * rng.lognormal(0, parameters["variation"], shape)
    )
    affinity = parameters["K"] * conditions["ligand"]
    return rng.binomial(receptors, affinity / (1 + affinity))


def graded(conditions, parameters, rng):
    """Each cell is half on with ``half`` receptors bound, and saturates gradually."""
    bound = bound_receptors(conditions, parameters, rng)
    return np.mean(bound / (bound + parameters["half"]), axis=0)


def switch(conditions, parameters, rng):
    """Each cell is fully on with more than ``half`` receptors bound, and otherwise off."""
    return np.mean(bound_receptors(conditions, parameters, rng) > parameters["half"], axis=0)
