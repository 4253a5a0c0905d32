"""What a user should know before believing a posterior or a Bayes factor, in sentences."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr

from occamlab.campaign.effects import MISFIT_SD
from occamlab.campaign.priors import Prior
from occamlab.data.observations import Observation
from occamlab.models.parameters import Parameters
from occamlab.numerics.batching import Floats

# Half of the posterior in the outer twentieth of the prior presses on that bound.
_EDGE = 0.05
# A posterior this wide, relative to its prior, has learnt next to nothing.
_UNIDENTIFIED = 0.9
_OUTLIER = 4.0
_MOST_NAMED = 6


def some(names: Sequence[str]) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def describe(index: int, well: Observation) -> str:
    """An observation as a user would look for it."""
    if well.well:
        time = "" if well.time is None else f" at time {well.time:.4g}"
        return f"{well.plate} {well.well}{time} {well.readout or ''}".strip()
    doses = ", ".join(f"{name} = {dose:g}" for name, dose in well.doses.items())
    return f"observation {index + 1} ({doses}{', ' + well.cell_line if well.cell_line else ''})"


def pressed_end(prior: Prior, normal: float) -> str | None:
    """``low`` or ``high`` if a posterior's median, as a standard normal, lies at that end."""
    if ndtr(-abs(normal)) < (_EDGE if prior.bounded else ndtr(-2.5)):
        return "low" if normal < 0 else "high"
    return None


def about_parameters(parameters: Parameters, normals: Floats) -> Iterator[str]:
    """Point out posteriors that press on their prior, or learn nothing. ``normals`` is (N, d)."""
    unidentified, pressing, large = [], [], []
    for (name, prior), column in zip(parameters.unknown.items(), normals.T, strict=True):
        if name == MISFIT_SD:
            continue  # The fit checks speak for it.
        end = pressed_end(prior, float(np.median(column)))
        if name in parameters.sizes:
            large += [name] if end == "high" else []
        elif end:
            pressing.append(f"{name} ({end} end of {prior})")
        # A few plates say little of receptor levels, and need not.
        elif ndtr(column).std() * math.sqrt(12) > _UNIDENTIFIED and name not in parameters.nuisance:
            unidentified.append(name)
    if pressing:
        yield f"Pressing on the prior's bound: {some(pressing)}. Consider a wider prior."
    if large:
        yield (
            f"More variation than its prior expects: {some(large)}. Either the bench varies that "
            "much, or the effect is making up for a model that does not fit."
        )
    if unidentified:
        yield f"Not identified, the posterior being as wide as the prior: {some(unidentified)}."


def about_outliers(observations: Sequence[Observation], errors: Floats) -> Iterator[str]:
    """Name the wells that normal noise cannot explain, from their standardised errors, (M, D)."""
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
