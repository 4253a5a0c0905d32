"""A model's unknowns, its noise's included, and their map from independent standard normals."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from occamlab.campaign.priors import Prior
from occamlab.campaign.schema import Campaign
from occamlab.numerics.batching import Floats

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
        self._unknown_rows = [self.rows[name] for name in self.unknown]
        self._fixed = np.array([0 if isinstance(p, Prior) else p for p in priors.values()], float)
        self._quantiles = _Quantiles(list(self.unknown.values()))

    def from_normals(self, normals: Floats) -> Floats:
        """Standard normals, a row for each unknown, become draws from the priors."""
        table = np.repeat(self._fixed[:, None], normals.shape[1], axis=1)
        table[self._unknown_rows] = self._quantiles(normals)
        return table

    def pull_back(self, normals: Floats, table: Floats, gradient: Floats) -> Floats:
        """A gradient in a table's rows, as one in the normals that the table came from."""
        rows = self._unknown_rows
        return gradient[rows] * self._quantiles.slopes(normals, table[rows])

    def table(self, draws: Mapping[str, Floats | Sequence[float]], count: int) -> Floats:
        table = np.empty((len(self.rows), count))
        for row, (name, prior) in zip(table, self._priors.items(), strict=True):
            row[:] = draws[name] if isinstance(prior, Prior) else prior
        return table


def _ends(prior: Prior) -> tuple[float, float]:
    """A bounded prior's ends, on the scale where it is flat."""
    ends = (prior.first, prior.second)
    return tuple(np.log(ends)) if prior.logarithmic else ends


class _Quantiles:
    """For a row of normals a prior, the values that stand in it as those do in theirs."""

    def __init__(self, priors: Sequence[Prior]) -> None:
        ends = [_ends(p) if p.bounded else (p.first, p.first + p.second) for p in priors]
        self._start, end = np.array(ends).reshape(-1, 2).T[:, :, None]
        self._width = end - self._start
        self._bounded = np.flatnonzero([prior.bounded for prior in priors])
        self._logarithmic = np.flatnonzero([prior.logarithmic for prior in priors])

    def __call__(self, normals: Floats) -> Floats:
        values = np.clip(normals, -_FARTHEST, _FARTHEST, order="C")
        values[self._bounded] = ndtr(values[self._bounded])
        values = self._start + self._width * values
        values[self._logarithmic] = np.exp(np.clip(values[self._logarithmic], -700, 700))
        return values

    def slopes(self, normals: Floats, values: Floats) -> Floats:
        slopes = np.repeat(self._width, normals.shape[1], axis=1)
        slopes[self._bounded] *= np.exp(-0.5 * normals[self._bounded] ** 2) / np.sqrt(2 * np.pi)
        slopes[self._logarithmic] *= values[self._logarithmic]
        return slopes


def quantile(prior: Prior, normals: Floats) -> Floats:
    return _Quantiles([prior])(normals[None])[0]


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
