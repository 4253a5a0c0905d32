"""A model's unknowns, its noise's included, and their map from independent standard normals."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from occamlab.campaign.priors import Prior
from occamlab.campaign.schema import Campaign
from occamlab.models.blocks import Floats

LINE_SETTINGS = ("sigma", "background", "cv")
# A prior has no mass to speak of beyond this many standard deviations.
_FARTHEST = 37


def noise_name(campaign: Campaign, setting: str, cell_line: str | None = None) -> str:
    """The parameter that gives a cell line one of its noise settings."""
    own = campaign.noise.cell_lines.get(cell_line or "")
    shared = own is None or getattr(own, setting) is None
    return f"noise.{setting}" if shared else f"noise.{setting}.{cell_line}"


def model_priors(campaign: Campaign, model: str) -> dict[str, Prior | float]:
    """The model's parameters in order, then those noise settings that some cell line uses."""
    noise = campaign.noise
    priors = dict(campaign.models[model].priors)
    for setting in LINE_SETTINGS:
        for line in campaign.cell_lines or [""]:
            own = getattr(noise.cell_lines.get(line), setting, None)
            priors[noise_name(campaign, setting, line)] = (
                getattr(noise, setting) if own is None else own
            )
    return priors | {"noise.plate_sd": noise.plate_sd}


class Parameters:
    """Tables have a row for every name, fixed ones too, and a column for each draw."""

    def __init__(self, priors: Mapping[str, Prior | float]) -> None:
        self._priors = dict(priors)
        self.rows = {name: row for row, name in enumerate(priors)}
        self.unknown = {name: p for name, p in priors.items() if isinstance(p, Prior)}

    def from_normals(self, normals: Floats) -> Floats:
        """Standard normals, a row for each unknown, become draws from the priors."""
        draws = {
            name: quantile(prior, row)
            for (name, prior), row in zip(self.unknown.items(), normals, strict=True)
        }
        return self.table(draws, normals.shape[1])

    def pull_back(self, normals: Floats, gradient: Floats) -> Floats:
        """A gradient in a table's rows, as one in the normals that the table came from."""
        return np.array(
            [
                gradient[self.rows[name]] * _quantile_slope(prior, row)
                for (name, prior), row in zip(self.unknown.items(), normals, strict=True)
            ]
        )

    def table(self, draws: Mapping[str, Floats | Sequence[float]], count: int) -> Floats:
        table = np.empty((len(self.rows), count))
        for row, (name, prior) in zip(table, self._priors.items(), strict=True):
            row[:] = draws[name] if isinstance(prior, Prior) else prior
        return table


def _ends(prior: Prior) -> tuple[float, float]:
    """A bounded prior's ends, on the scale where it is flat."""
    ends = (prior.first, prior.second)
    return tuple(np.log(ends)) if prior.logarithmic else ends


def quantile(prior: Prior, normals: Floats) -> Floats:
    """The values that stand in the prior where ``normals`` stand in a standard normal."""
    if prior.bounded:
        low, high = _ends(prior)
        values = low + (high - low) * ndtr(normals)
    else:
        values = prior.first + prior.second * np.clip(normals, -_FARTHEST, _FARTHEST)
    return np.exp(np.clip(values, -700, 700)) if prior.logarithmic else values


def _quantile_slope(prior: Prior, normals: Floats) -> Floats:
    slope = np.full_like(normals, prior.second)
    if prior.bounded:
        low, high = _ends(prior)
        slope = (high - low) * np.exp(-0.5 * normals**2) / np.sqrt(2 * np.pi)
    return slope * quantile(prior, normals) if prior.logarithmic else slope


def rescale(prior: Prior, multiple: float, around: float) -> Prior:
    """The prior with its width, on its own scale, stretched about the value ``around``."""
    pivot = np.log(around) if prior.logarithmic else around
    if not prior.bounded:
        mean = pivot + multiple * (prior.first - pivot)
        return replace(prior, first=mean, second=prior.second * multiple)
    low, high = (pivot + multiple * (end - pivot) for end in _ends(prior))
    if prior.logarithmic:
        low, high = np.exp(np.clip([low, high], -700, 700))
    elif prior.never_negative and low < 0:
        low, high = 0.0, high - low
    return replace(prior, first=low, second=high)
