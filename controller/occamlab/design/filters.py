"""Kalman filters that condition a forecast on each scenario's readings, one well at a time.

Shapes are written with K cells, W wells that are tried, Q readings of a well and S scenarios.
"""

import numpy as np
from scipy.special import logsumexp

from occamlab.design.forecast import Forecast
from occamlab.numerics.batching import Floats, Indices


class MixtureFilter:
    """A model's mixture, given the readings so far. It gives the marginal likelihood of them."""

    def __init__(self, forecast: Forecast, scenarios: int) -> None:
        self._means, self._leftover = forecast.means, forecast.leftover
        self._loadings = np.concatenate([forecast.loadings, forecast.plate_loadings], axis=3)
        self._lasting = forecast.loadings.shape[3]
        cells, rank = len(self._means), self._loadings.shape[3]
        self._covariance = np.tile(np.eye(rank), (cells, 1, 1))
        self._latent = np.zeros((cells, rank, scenarios))
        self._log_weights = np.full((cells, scenarios), -np.log(cells))

    def log_marginal(self) -> Floats:
        """The log marginal likelihood of each scenario's readings, (S,), less a constant."""
        return logsumexp(self._log_weights, axis=0)

    def try_wells(self, wells: Indices, readings: Floats, noise: float) -> Floats:
        """The same, (W, S), if each well were added with its ``readings``, (W, Q, S)."""
        # Single precision suffices for ranking, and its exponential is several times faster.
        surprises, _, log_volume = self._predict(wells, readings, noise)
        squares = surprises.astype(np.float32)
        squares *= squares
        terms = squares[:, :, 0] if squares.shape[2] == 1 else squares.sum(axis=2)
        terms *= -0.5
        terms -= log_volume.astype(np.float32)[:, :, None]
        best = self._log_weights.max(axis=0)
        terms += (self._log_weights - best).astype(np.float32)[:, None]
        top = terms.max(axis=0)
        terms -= top
        np.exp(np.maximum(terms, -30, out=terms), out=terms)
        return best + top + np.log(terms.sum(axis=0))

    def add_well(self, well: int, readings: Floats, noise: float) -> None:
        """Condition on one well's ``readings``, (1, Q, S), whose noise has this variance."""
        surprises, loadings, log_volume = self._predict(np.array([well]), readings, noise)
        self._log_weights -= 0.5 * (surprises[:, 0] ** 2).sum(axis=1) + log_volume
        link = self._covariance @ loadings[:, 0].mT
        self._latent -= link @ surprises[:, 0]
        self._covariance -= link @ link.mT

    def next_plate(self) -> None:
        """Forget the effects of the plate so far, since the next one draws its own."""
        fresh = np.s_[self._lasting :]
        self._latent[:, fresh] = self._covariance[:, fresh] = self._covariance[:, :, fresh] = 0
        self._covariance[:, fresh, fresh] = np.eye(self._covariance.shape[1] - self._lasting)

    def _predict(
        self, wells: Indices, readings: Floats, noise: float
    ) -> tuple[Floats, Floats, Floats]:
        """The whitened surprises, (K, W, Q, S), and loadings; and half the log determinant."""
        loadings = self._loadings[:, wells]
        cells, count, size, rank = loadings.shape
        spread = (loadings.reshape(cells, -1, rank) @ self._covariance).reshape(loadings.shape)
        covariance = spread @ loadings.mT + (self._leftover[:, wells] + noise)[..., None] * np.eye(
            size
        )
        whiten, log_volume = _whiten(covariance, noise)
        surprises = (loadings.reshape(cells, -1, rank) @ self._latent).reshape(
            cells, count, size, -1
        )
        surprises += self._means[:, wells, :, None]
        surprises -= readings
        if size == 1:
            surprises *= whiten
            return surprises, whiten * loadings, log_volume
        return whiten @ surprises, whiten @ loadings, log_volume


class TruthFilter:
    """The likelihood of each scenario's readings given its true parameters, whatever its plate's
    effects are. ``loadings`` is (cells, C, Q, effects), and ``cells`` gives each scenario's."""

    def __init__(self, loadings: Floats, cells: Indices) -> None:
        self._loadings, self._cells = loadings, cells
        self.log_density = np.zeros(len(cells))
        self.next_plate()

    def next_plate(self) -> None:
        """Forget the effects of the plate so far."""
        rank = self._loadings.shape[3]
        self._covariance = np.tile(np.eye(rank), (len(self._loadings), 1, 1))
        self._latent = np.zeros((len(self._cells), rank))

    def shift(self, wells: Indices, effects: Floats) -> Floats:
        """How far ``effects``, (S, effects), move each well's readings, (W, Q, S)."""
        return np.einsum("swqu,su->wqs", self._loadings[:, wells][self._cells], effects)

    def try_wells(self, wells: Indices, departures: Floats, noise: float) -> Floats:
        """The log density, (W, S), if each well were added, this far from its true readings."""
        return self._predict(wells, departures, noise)[0]

    def add_well(self, well: int, departures: Floats, noise: float) -> None:
        """Condition on one well's ``departures``, (1, Q, S)."""
        log_density, surprises, loadings = self._predict(np.array([well]), departures, noise)
        self.log_density = log_density[0]
        link = self._covariance @ loadings[:, 0].mT
        self._latent += np.einsum("suq,qs->su", link[self._cells], surprises[0])
        self._covariance -= link @ link.mT

    def _predict(
        self, wells: Indices, departures: Floats, noise: float
    ) -> tuple[Floats, Floats, Floats]:
        loadings = self._loadings[:, wells]
        covariance = loadings @ self._covariance[:, None] @ loadings.mT
        whiten, log_volume = _whiten(covariance + noise * np.eye(loadings.shape[2]), noise)
        misses = departures - self.shift(wells, self._latent)
        surprises = np.einsum("swpq,wqs->wps", whiten[self._cells], misses)
        log_density = (
            self.log_density - 0.5 * (surprises**2).sum(axis=1) - log_volume[self._cells].T
        )
        return log_density, surprises, whiten @ loadings


def _whiten(covariance: Floats, floor: float) -> tuple[Floats, Floats]:
    """Inverse roots of the matrices, and half their log determinants, kept above ``floor``."""
    if covariance.shape[-1] == 1:
        variances = np.maximum(covariance, floor)
        return variances**-0.5, 0.5 * np.log(variances[..., 0, 0])
    variances, axes = np.linalg.eigh(covariance)
    variances = np.maximum(variances, floor)
    return axes.mT / np.sqrt(variances)[..., None], 0.5 * np.log(variances).sum(axis=-1)
