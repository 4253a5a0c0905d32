"""What a user should know before believing a posterior or a Bayes factor, in sentences."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.special import ndtr

from occamlab.campaign.priors import Prior
from occamlab.data.observations import Observation
from occamlab.numerics.batching import Floats

# Half of the posterior in the outer twentieth of the prior presses on that bound.
_EDGE = 0.05
# A posterior this wide, relative to its prior, has learnt next to nothing.
_UNIDENTIFIED = 0.9
_OUTLIER = 4.0
_MOST_NAMED = 6


def some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def describe(index: int, well: Observation) -> str:
    """An observation as a user would look for it."""
    if well.well:
        return f"{well.plate} {well.well}".strip()
    doses = ", ".join(f"{name} = {dose:g}" for name, dose in well.doses.items())
    return f"observation {index + 1} ({doses}{', ' + well.cell_line if well.cell_line else ''})"


def about_parameters(priors: Mapping[str, Prior], normals: Floats) -> Iterator[str]:
    """``normals`` holds posterior draws, with a column for each prior."""
    unidentified, pressing = [], []
    for (name, prior), column in zip(priors.items(), normals.T, strict=True):
        ranks = ndtr(column)
        middle = np.median(ranks)
        edge = _EDGE if prior.bounded else ndtr(-2.5)
        if min(middle, 1 - middle) < edge:
            pressing.append(f"{name} ({'low' if middle < 0.5 else 'high'} end of {prior})")
        elif ranks.std() * math.sqrt(12) > _UNIDENTIFIED:
            unidentified.append(name)
    if pressing:
        yield f"Pressing on the prior's bound: {some(pressing)}. Consider a wider prior."
    if unidentified:
        yield f"Not identified, the posterior being as wide as the prior: {some(unidentified)}."


def about_outliers(observations: Sequence[Observation], errors: Floats) -> Iterator[str]:
    """``errors`` holds each well's standardised error under normal noise, by draw."""
    sizes = np.median(errors, axis=1)
    wild = [
        describe(index, well)
        for index, (well, size) in enumerate(zip(observations, sizes, strict=True))
        if (size if well.censored else abs(size)) > _OUTLIER
    ]
    if wild:
        yield (
            f"More than {_OUTLIER:g} sigma from the fit: {some(wild)}. Such wells can sway the "
            "evidence; exclude them if they are faulty, or use Student's t noise."
        )
