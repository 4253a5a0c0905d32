"""A model's unknowns, its noise's included, and their map from independent standard normals."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from occamlab.campaign.effects import PLATE_SD, random_effects
from occamlab.campaign.priors import Prior, median
from occamlab.campaign.schema import Campaign
from occamlab.numerics.batching import Floats

NOISE_SETTINGS = ("sigma", "background", "cv")
# A prior has no mass to speak of beyond this many standard deviations.
_FARTHEST = 37
# A value outside a bounded prior is taken to lie this many standard deviations out in it.
_OUTSIDE = 4.0


def noise_name(
    campaign: Campaign, setting: str, cell_line: str | None = None, readout: str | None = None
) -> str:
    """The parameter that gives a measurement a noise setting. A readout's own comes first."""
    noise = campaign.noise
    for name, tables in ((readout, noise.readouts), (cell_line, noise.cell_lines)):
        if getattr(tables.get(name or ""), setting, None) is not None:
            return f"noise.{setting}.{name}"
    return f"noise.{setting}"


def constant_name(cell_line: str | None, constant: str) -> str:
    """The parameter for a cell line's constant that has a prior."""
    return f"cell_lines.{cell_line}.{constant}"


def model_priors(campaign: Campaign, model: str) -> dict[str, Prior | float]:
    """The model's parameters in order, the noise settings in use, the uncertain cell-line
    constants, and the sizes of the random effects."""
    noise = campaign.noise
    priors = dict(campaign.models[model].priors)
    for setting in NOISE_SETTINGS:
        for line, readout in product(campaign.cell_lines or [""], campaign.readouts or [""]):
            tables = (noise.readouts.get(readout), noise.cell_lines.get(line), noise)
            given = (getattr(table, setting, None) for table in tables)
            name = noise_name(campaign, setting, line, readout)
            priors[name] = next(value for value in given if value is not None)
    priors[PLATE_SD] = noise.plate_sd
    for line, constants in campaign.cell_lines.items():
        for name, value in constants.items():
            if isinstance(value, Prior):
                priors[constant_name(line, name)] = value
    return priors | {effect.size: effect.sd for effect in random_effects(campaign)}


class Parameters:
    """Maps independent standard normals to the priors, by the probability integral transform.

    A table has a row for every name, fixed ones too, and a column for each draw. Normals have a row
    for each of the ``unknown`` names.
    """

    def __init__(self, priors: Mapping[str, Prior | float]) -> None:
        self.priors = dict(priors)
        self.rows = {name: row for row, name in enumerate(priors)}
        self.unknown = {name: p for name, p in priors.items() if isinstance(p, Prior)}
        self._unknown_rows = [self.rows[name] for name in self.unknown]
        self._fixed = np.array([0 if isinstance(p, Prior) else p for p in priors.values()], float)
        self._quantiles = _Quantiles(list(self.unknown.values()))

    @property
    def sizes(self) -> list[str]:
        """The unknowns that are sizes of the effects under ``[variation]``."""
        return [name for name in self.unknown if name.startswith("sd.")]

    @property
    def nuisance(self) -> list[str]:
        """The unknowns that are cell-line constants or such sizes. They come after the others."""
        return [name for name in self.unknown if name.startswith(("cell_lines.", "sd."))]

    def fixing(self, names: Iterable[str]) -> Self:
        """The same rows, with these unknowns fixed at their priors' medians."""
        return type(self)(self.priors | {name: median(self.priors[name]) for name in names})

    def from_normals(self, normals: Floats) -> Floats:
        """The table of the draws that these standard normals stand for."""
        table = np.repeat(self._fixed[:, None], normals.shape[1], axis=1)
        table[self._unknown_rows] = self._quantiles(normals)
        return table

    def to_normals(self, table: Floats) -> Floats:
        """The inverse of ``from_normals``. A value that a prior excludes goes far into its tail."""
        return self._quantiles.inverse(self.on_own_scales(table))

    def on_own_scales(self, table: Floats) -> Floats:
        """The rows of the unknowns, as logs where their priors are logarithmic."""
        return self._quantiles.logged(table[self._unknown_rows])

    def pull_back(self, normals: Floats, table: Floats, gradient: Floats) -> Floats:
        """A gradient in a table's rows, as one in the normals that the table came from."""
        rows = self._unknown_rows
        return gradient[rows] * self._quantiles.slopes(normals, table[rows])

    def table(self, draws: Mapping[str, Floats | Sequence[float]], count: int = 1) -> Floats:
        """The table of named draws, or of ``count`` columns if there are none.

        An unknown that has no draws, because no data bore on it, is drawn from its prior.
        """
        count = min(map(len, draws.values()), default=count)
        normals = np.random.default_rng(0).standard_normal((len(self.unknown), count))
        table = self.from_normals(normals)
        for name in self.unknown.keys() & draws.keys():
            table[self.rows[name]] = draws[name][:count]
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

    def logged(self, values: Floats) -> Floats:
        values[self._logarithmic] = np.log(np.maximum(values[self._logarithmic], 1e-300))
        return values

    def inverse(self, logged: Floats) -> Floats:
        places = (logged - self._start) / self._width
        ranks = np.clip(places[self._bounded], ndtr(-_OUTSIDE), ndtr(_OUTSIDE))
        places[self._bounded] = ndtri(ranks)
        return places

    def slopes(self, normals: Floats, values: Floats) -> Floats:
        slopes = np.repeat(self._width, normals.shape[1], axis=1)
        slopes[self._bounded] *= np.exp(-0.5 * normals[self._bounded] ** 2) / np.sqrt(2 * np.pi)
        slopes[self._logarithmic] *= values[self._logarithmic]
        return slopes


def quantile(prior: Prior, normals: Floats) -> Floats:
    """The values that stand in the prior as ``normals`` do in the standard normal distribution."""
    return _Quantiles([prior])(normals[None])[0]


def log_density(prior: Prior, values: Floats) -> Floats:
    """The prior's log density at ``values``; that of their logs, if it is logarithmic."""
    values = np.log(values) if prior.logarithmic else values
    if not prior.bounded:
        scores = (values - prior.first) / prior.second
        return -0.5 * scores**2 - np.log(prior.second * np.sqrt(2 * np.pi))
    low, high = _ends(prior)
    return np.where((values >= low) & (values <= high), -np.log(high - low), -np.inf)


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
