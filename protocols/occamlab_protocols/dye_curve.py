"""Fits the doses of a dye plate, to tell the errors of pipetting from the bending of a reader."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

Floats = NDArray[np.float64]

# Pipettes alone can bend the top of the curve by a few per cent, so less than this is not counted.
CLEAR_COMPRESSION = 0.1
# What pipettes add to the log of a dose's mean, beyond the scatter among its wells.
_DOSE_SD = 0.01
# A wide prior on each log bias, which keeps the fit defined where two of them are confounded.
_BIAS_SD = 1.0


class DyeDose(NamedTuple):
    """A concentration, with the level of dilution and the pipette that it came from."""

    concentration: float
    level: int
    pipette: str


class DyeCurve:
    """A fit of each dose's mean signal y, above the blank, to its concentration c.

    The model is y = x / (1 + (x / s)^p)^(1 / p), with log x = log(g c) + the log bias of each
    dilution down to the dose's level + that of its pipette against the ``main_pipette``. A biased
    dilution shows as a jump between levels, and a reader that compresses, towards s, as a slope
    below one within a level. It is fitted by weighted least squares on the logs.
    """

    def __init__(self, signals: Mapping[DyeDose, Floats], blank_sd: float) -> None:
        pipettes = [dose.pipette for dose in signals]
        self.main_pipette = max(pipettes, key=pipettes.count)
        levels = {dose.level for dose in signals}
        self._terms: list[int | str] = [*sorted(levels - {min(levels)})]
        self._terms += sorted(set(pipettes) - {self.main_pipette})
        self._measured = [t for t in self._terms if isinstance(t, str) or t - 1 in levels]
        means = np.array([replicates.mean() for replicates in signals.values()])
        variances = np.array(
            [
                (replicates.var(ddof=1) + blank_sd**2) / len(replicates)
                for replicates in signals.values()
            ]
        )
        sd, self._highest = np.sqrt(variances / means**2 + _DOSE_SD**2), float(means.max())
        design = np.array([self._row(dose) for dose in signals])
        concentrations = np.array([dose.concentration for dose in signals])

        def residuals(logs: Floats, nearness: float = 0.0, power: float = 2.0) -> Floats:
            linear = np.exp(design @ logs) * concentrations
            bent = linear / (1 + (linear * nearness / self._highest) ** power) ** (1 / power)
            return np.concatenate([np.log(bent / means) / sd, logs[1:] / _BIAS_SD])

        # The last two unknowns are the highest mean over s, and p.
        start = [np.median(np.log(means / concentrations)), *[0.0] * len(self._terms)]
        limits = ([*[-np.inf] * len(start), 0, 1.5], [*[np.inf] * len(start), 1.2, 6])
        fit = optimize.least_squares(
            lambda x: residuals(x[:-2], *x[-2:]), [*start, 0.3, 2], bounds=limits
        )
        self._nearness, self._power = fit.x[-2:]
        if self.compression(self._highest) < CLEAR_COMPRESSION:
            fit, self._nearness = optimize.least_squares(residuals, start), 0.0
        self._logs = fit.x[: len(start)]
        self._errors = np.sqrt(np.diag(np.linalg.pinv(fit.jac.T @ fit.jac)))

    def _row(self, dose: DyeDose) -> list[float]:
        acts = (dose.pipette == t if isinstance(t, str) else dose.level >= t for t in self._terms)
        return [1.0, *map(float, acts)]

    def compression(self, signal: float) -> float:
        """Give the share by which a signal falls short of a linear reader's."""
        bent = (signal * self._nearness / self._highest) ** self._power
        return float(1 - max(1 - bent, 0) ** (1 / self._power))

    def limit(self, compression: float) -> float | None:
        """Give the signal that falls short by this share; None if the reader is linear."""
        share = (1 - (1 - compression) ** self._power) ** (1 / self._power)
        return float(share * self._highest / self._nearness) if self._nearness else None

    def linear_signal(self, dose: DyeDose) -> float:
        """Give the signal that a linear reader would show for a dose."""
        return math.exp(self._logs @ self._row(dose)) * dose.concentration

    def bias(self, term: int | str) -> tuple[float, float] | None:
        """Give the bias of a level or of a pipette, with its standard error, if it was measured."""
        if term not in self._measured:
            return None
        index = 1 + self._terms.index(term)
        return math.expm1(self._logs[index]), float(self._errors[index])
