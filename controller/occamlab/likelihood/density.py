"""The density of the observations under one model, in the table's own units."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.likelihood.noise import error_distribution
from occamlab.likelihood.predictor import Prediction, Predictor
from occamlab.likelihood.shared_errors import PlateIntegral, Sharing
from occamlab.models.simulator.emulator import Emulator
from occamlab.numerics.batching import Floats, map_blocks

# Plates are taken about this many wells at a time, so that memory does not grow with a campaign.
_BATCH_WELLS = 64


@dataclass(frozen=True)
class _Plate:
    """``factors`` gives, for each link of a dilution, its factor. The plate effect's come first."""

    wells: NDArray[np.intp]
    sharing: Sharing | None
    factors: NDArray[np.intp]


class Likelihood:
    def __init__(
        self,
        campaign: Campaign,
        model: str,
        observations: Sequence[Observation],
        emulator: Emulator | None = None,
    ) -> None:
        self.predictor = Predictor(campaign, model, observations, emulator)
        self.distribution = error_distribution(campaign.noise)
        self.censored = np.array([o.censored for o in observations])
        values = np.array([o.value for o in observations])
        on_log_scale = campaign.noise.on_log_scale
        self.values = np.log(values) if on_log_scale else values
        self._log_jacobian = -self.values[~self.censored].sum() if on_log_scale else 0.0
        self._plate_effect = campaign.noise.plate_sd != 0
        self._dose_error = campaign.dose_error
        self._plates = list(_plates(campaign, observations))
        self._slopes = any(len(plate.factors) for plate in self._plates)
        batches = _batches(self._plates)
        self._batches = (
            [self]
            if len(batches) == 1
            else [
                Likelihood(campaign, model, [observations[well] for well in wells], emulator)
                for wells in batches
            ]
        )

    def __call__(self, table: Floats) -> Floats:
        """The log likelihood of each column; minus infinity where the model is undefined."""
        return np.concatenate(
            self._map(lambda block: np.add.reduce([b._block(block) for b in self._batches]), table)
        )

    def given_signals(self, table: Floats, signals: Floats) -> Floats:
        """The same with these signals, wells by draws. Only the slopes are the predictor's."""

        def block(both: Floats) -> Floats:
            own, signal = np.split(both, [len(table)])
            slopes = self.predictor.block(own, True).slopes if self._slopes else signal[:0]
            prediction = Prediction(*self.predictor.around(own, signal), slopes)
            return self._total(prediction, (self._integral(p, prediction) for p in self._plates))

        return np.concatenate(self._map(block, np.vstack([table, signals])))

    def with_gradient(self, table: Floats) -> tuple[Floats, Floats]:
        """Also the gradient in the table's rows, which with shared errors is approximate."""
        rows = np.hstack(
            self._map(lambda block: sum(b._sloped_block(block) for b in self._batches), table)
        )
        return rows[0], rows[1:]

    def terms(self, table: Floats) -> tuple[Floats, Floats]:
        """Residuals and log scales that state the likelihood as a least-squares problem."""

        def stacked(block: Floats) -> list[Floats]:
            by_batch = (batch._block_terms(block) for batch in self._batches)
            return [np.vstack(parts) for parts in zip(*by_batch, strict=True)]

        residuals, log_scales = zip(*self._map(stacked, table), strict=True)
        return np.hstack(residuals), np.hstack(log_scales)

    def errors(
        self, table: Floats, rng: np.random.Generator | None = None
    ) -> tuple[Floats, Prediction]:
        """For one block of draws, each well's own standardised error, and the prediction.

        Plate and dilution effects are taken out: at their mode, or as drawn with ``rng``.
        """
        with np.errstate(all="ignore"):
            prediction = self.predictor.block(table, self._slopes)
            errors = np.empty_like(prediction.location)
            for plate in self._plates:
                errors[plate.wells] = self._integral(plate, prediction).own_errors(rng)
        return errors, prediction

    def _map(self, function: Callable[[Floats], Any], table: Floats) -> list[Any]:
        return map_blocks(function, table, self.predictor.block_size)

    def _block_terms(self, table: Floats) -> tuple[Floats, Floats]:
        prediction = self.predictor.block(table, self._slopes)
        residuals = [self._integral(plate, prediction).residuals() for plate in self._plates]
        return np.vstack(residuals), np.log(prediction.scale[~self.censored])

    def _block(self, table: Floats) -> Floats:
        prediction = self.predictor.block(table, self._slopes)
        return self._total(prediction, (self._integral(p, prediction) for p in self._plates))

    def _sloped_block(self, table: Floats) -> Floats:
        """The log likelihood, and under it the rows of its gradient."""
        prediction = self.predictor.block(table, self._slopes)
        integrals = [self._integral(plate, prediction) for plate in self._plates]
        scores, by_log_scale = np.empty((2, *prediction.location.shape))
        by_log_plate_sd = np.zeros(table.shape[1])
        for plate, integral in zip(self._plates, integrals, strict=True):
            scores[plate.wells], by_log_scale[plate.wells], by_first = integral.scores()
            by_log_plate_sd += by_first
        gradient = self.predictor.pull_back(
            table, prediction, scores / prediction.scale, by_log_scale
        )
        row = self.predictor.parameters.rows["noise.plate_sd"]
        gradient[row] = by_log_plate_sd / table[row]
        gradient = np.where(np.abs(gradient) < 1e100, gradient, 0)
        return np.vstack([self._total(prediction, integrals), gradient])

    def _total(self, prediction: Prediction, integrals: Iterable[PlateIntegral]) -> Floats:
        total = self._log_jacobian - np.log(prediction.scale[~self.censored]).sum(axis=0)
        total += sum(integral.log_likelihood() for integral in integrals)
        defined = np.isfinite(total) & np.isfinite(prediction.location).all(axis=0)
        return np.where(defined, total, -np.inf)

    def _integral(self, plate: _Plate, prediction: Prediction) -> PlateIntegral:
        wells = plate.wells
        precision = 1 / prediction.scale[wells]
        sizes = prediction.plate_shift[wells] * precision if self._plate_effect else precision[:0]
        if plate.sharing and len(plate.factors):
            diluted = plate.sharing.wells[len(sizes) :]
            slopes = self.predictor.dose_slopes(prediction, plate.factors, wells[diluted])
            sizes = np.vstack([sizes, self._dose_error * slopes * precision[diluted]])
        errors = (self.values[wells, None] - prediction.location[wells]) * precision
        blend = prediction.blend and prediction.blend[wells]
        return PlateIntegral(
            self.distribution, errors, self.censored[wells], plate.sharing, sizes, blend
        )


def _batches(plates: Sequence[_Plate]) -> list[list[int]]:
    batches: list[list[int]] = []
    for plate in plates:
        if not batches or len(batches[-1]) + len(plate.wells) > _BATCH_WELLS:
            batches.append([])
        batches[-1].extend(plate.wells.tolist())
    return batches


def _plates(campaign: Campaign, observations: Sequence[Observation]) -> Iterator[_Plate]:
    by_plate: dict[str, list[int]] = {}
    for index, observation in enumerate(observations):
        by_plate.setdefault(observation.plate, []).append(index)
    for wells in by_plate.values():
        # Members by factor, after the plate effect, which has none.
        kinds = {-1: np.ones((len(wells), 1))} if campaign.noise.plate_sd != 0 else {}
        for index, factor in enumerate(campaign.factors if campaign.dose_error else ()):
            routes = [observations[well].routes.get(factor, ()) for well in wells]
            if steps := sorted(set().union(*routes)):
                members = np.array([[step in route for step in steps] for route in routes], float)
                # Dilutions that serve the same wells act as one, with their variances added.
                distinct, counts = np.unique(members, axis=1, return_counts=True)
                kinds[index] = distinct * np.sqrt(counts)
        sharing = Sharing(list(kinds.values())) if kinds else None
        factors = np.array(list(kinds), dtype=np.intp)[sharing.kinds if sharing else []]
        yield _Plate(np.array(wells), sharing, factors[factors >= 0])
