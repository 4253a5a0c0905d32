"""One model's posterior predictions for the wells of a plate that has not been made.

The random effects fall into three kinds. Those that last, such as a cell line's gain, are drawn
with the parameters. Those that each plate draws afresh are shared by its wells, so that a design
must compare conditions within a plate. Those of a well and its position add to the well's own
noise, as they do on a shuffled plate. For a plate that is ``placed`` in a pattern, the effects of
position and of shared dilutions are kept apart.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from occamlab.campaign.effects import RandomEffect, Shape
from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.data.planned import planned_measurements
from occamlab.hints import Progress, silently
from occamlab.inference.refit import likelihood_of
from occamlab.inference.results import ModelEvidence
from occamlab.inference.samplers.evidence import DRAWS
from occamlab.likelihood.noise import error_distribution
from occamlab.likelihood.predictor import Predictor
from occamlab.models.simulator.emulator import load_emulator
from occamlab.numerics.batching import CORES, Floats, Indices
from occamlab_protocols.conditions import Condition

# Every candidate stands in this one well, whose position effects are of a typical size.
_NEXT_PLATE = {"plate": "\0next", "well": "C4", "round": -1}
_NOISE_DRAWS = 32
_REFERENCE_DRAWS = 256
_MAX_REPORTS = 10


@dataclass(frozen=True)
class PredictedReadings:
    """``location``, (draws, C, R), holds the R readings of each of C candidates on a typical plate.

    ``defined``, (C,), is the share of the draws that give a candidate any; the others stand at a
    typical one. ``unknowns`` counts the parameters that shape the readings.
    """

    location: Floats
    defined: Floats
    unknowns: int
    predictor: Predictor
    table: Floats
    latents: Floats
    ceilings: Floats
    information: float
    placed: bool

    def plate_loadings(self, draws: Indices) -> Floats:
        """How the effects that a plate draws afresh move these draws, (draws, C, R, effects)."""
        effects = self.predictor.effects.effect_of
        return self._loadings(
            draws, [_is_fresh(effect) and not _is_local(effect) for effect in effects]
        )[0]

    def well_covariance(self) -> Floats:
        """The typical covariance of what is a well's own among its readings, (C, R, R)."""
        draws = np.arange(min(_NOISE_DRAWS, len(self.location)))
        effects = self.predictor.effects.effect_of
        local = [_is_local(e) and not (self.placed and follows_layout(e)) for e in effects]
        loadings, scale = self._loadings(draws, local)
        typical = _typical(loadings)
        variances = np.median(scale, axis=0) ** 2 / self.information
        return typical @ typical.mT + variances[:, :, None] * np.eye(variances.shape[1])

    def layout_errors(self) -> dict[RandomEffect, Floats]:
        """The typical shift, (C, R, readouts), for one unit of each effect that follows the layout.

        The last axis has length one for an effect that the readouts share.
        """
        effects, found = self.predictor.effects, {}
        chosen = [self.placed and follows_layout(effect) for effect in effects.effect_of]
        if not any(chosen):
            return {}
        draws = np.arange(min(_NOISE_DRAWS, len(self.location)))
        typical = _typical(self._loadings(draws, chosen)[0])
        for column, latent in enumerate(np.flatnonzero(chosen)):
            design = effects.shifts(np.eye(effects.count)[:, [latent]]).sum(axis=0)[:, 0]
            key = effects.effect_of[latent], (design != 0).tobytes()
            found[key] = typical[:, :, column] / design[np.abs(design).argmax()]
        return {
            effect: np.stack(
                [loading for key, loading in found.items() if key[0] == effect], axis=2
            )
            for effect, _ in found
        }

    def _loadings(self, draws: Indices, chosen: Sequence[bool]) -> tuple[Floats, Floats]:
        """The shift for one standard deviation of each chosen latent variable, and the scales."""
        effects, table = self.predictor.effects, self.table[:, draws]
        prediction = self.predictor(table, self.latents[:, draws], jacobian=True)
        assert prediction.jacobian is not None
        sizes, units = effects.sizes(table), np.eye(effects.count)[:, :, None]
        columns = [
            effects.change(prediction.jacobian, units[latent] * sizes)
            for latent in np.flatnonzero(chosen)
        ]
        # Above the reader's ceiling every prediction reads the same.
        seen = prediction.location < self.ceilings
        loadings = np.nan_to_num(
            np.reshape(columns, (len(columns), *seen.shape)) * seen, posinf=0, neginf=0
        )
        shape = (len(draws), *self.location.shape[1:])
        return loadings.T.reshape(*shape, len(columns)), _filled(prediction.scale).T.reshape(shape)


def predict_readings(
    campaign: Campaign,
    name: str,
    model: ModelEvidence,
    observations: Sequence[Observation],
    candidates: Sequence[Condition],
    times: Sequence[float] | None,
    ceilings: Mapping[str | None, float],
    rng: np.random.Generator,
    placed: bool = False,
    progress: Progress = silently,
) -> PredictedReadings:
    """The model's predictions at the candidates, read at ``times`` or at the campaign's reads."""
    doing = f"{name}: predicting {len(candidates):,} conditions"
    progress(doing)
    planned = planned_measurements(campaign, candidates, times)
    # In a corner, and after a dilution, a well has every effect that follows the layout.
    corner = {"well": "A1", "routes": dict.fromkeys(campaign.factors, ("A1",))} if placed else {}
    measurements = [read.model_copy(update=_NEXT_PLATE | corner) for read in planned]
    predictor = Predictor(
        campaign, name, measurements, load_emulator(campaign, name, model.checkpoint)
    )
    lasting = [
        not _is_fresh(effect) and not _is_local(effect) for effect in predictor.effects.effect_of
    ]
    table = predictor.parameters.table(model.draws, DRAWS if any(lasting) else 1)
    latents = predictor.draw_latents(table, rng) * np.array(lasting, bool)[:, None]
    if any(lasting) and observations:
        likelihood = likelihood_of(campaign, name, observations, model)
        found = likelihood.expanded_about(table[:, :_REFERENCE_DRAWS]).latents(
            table, rng, closely=False
        )
        rows = {label: row for row, label in enumerate(likelihood.effects.labels)}
        for row, label in enumerate(predictor.effects.labels):
            if lasting[row] and label in rows:
                latents[row] = np.nan_to_num(found[rows[label]])
    location = _locations(
        predictor,
        table,
        latents if any(lasting) else None,
        lambda share: progress(f"{doing}, {share:.0%} of the way"),
    )
    tops = np.array([ceilings.get(read.readout, np.inf) for read in measurements])[:, None]
    shape = (table.shape[1], len(candidates), -1)
    return PredictedReadings(
        np.minimum(_filled(location), tops).T.reshape(shape),
        np.isfinite(location).T.reshape(shape).all(axis=2).mean(axis=0),
        len(model.draws) - sum(key.startswith("sd.") for key in model.draws),
        predictor,
        table,
        latents,
        tops,
        error_distribution(campaign.noise).information,
        placed,
    )


def _locations(
    predictor: Predictor, table: Floats, latents: Floats | None, report: Callable[[float], None]
) -> Floats:
    """Predict the draws in a few parts that each fill the cores, and report the share done."""
    draws, batch = table.shape[1], predictor.block_size * CORES
    size, parts = batch * -(-draws // (batch * _MAX_REPORTS)), []
    for start in range(0, draws, size):
        if start:
            report(start / draws)
        part = slice(start, start + size)
        parts.append(
            predictor(table[:, part], None if latents is None else latents[:, part]).location
        )
    return np.hstack(parts)


def reader_ceilings(
    campaign: Campaign, observations: Sequence[Observation]
) -> dict[str | None, float]:
    """By readout, the reading above which the reader saturates, on the noise's scale.

    A censored well shows only that the ceiling is at least its limit. So the ceiling is put at the
    highest value of all, and only if some well was censored near that. A limit far below plain
    readings belongs to another gain or another instrument, and says nothing of the next plate.
    """
    ceilings = {}
    for readout in {well.readout for well in observations if well.censored}:
        readings = [well for well in observations if well.readout == readout]
        highest = max(well.value for well in readings)
        if max(well.value for well in readings if well.censored) >= highest - abs(highest) / 4:
            ceilings[readout] = float(np.log(highest)) if campaign.noise.on_log_scale else highest
    return ceilings


def _is_fresh(effect: RandomEffect) -> bool:
    return not {"plate", "day", "round"}.isdisjoint(effect.by)


def follows_layout(effect: RandomEffect) -> bool:
    """Tell whether wells share this effect through their position or their dilutions."""
    by_shape = effect.shape in (Shape.OUTER_RING, Shape.GRADIENT, Shape.ROUTE)
    return by_shape or not {"row", "column", "edge"}.isdisjoint(effect.by)


def _is_local(effect: RandomEffect) -> bool:
    return follows_layout(effect) or "well" in effect.by


def _typical(loadings: Floats) -> Floats:
    """Magnitudes vary by decades over a prior, so the median of each one is taken."""
    return np.sign(loadings.sum(axis=0)) * np.median(np.abs(loadings), axis=0)


def _filled(values: Floats) -> Floats:
    """``values``, (M, D), with a typical one of its row in place of each that is not finite."""
    if (defined := np.isfinite(values)).all():
        return values
    typical = np.ma.median(np.ma.array(values, mask=~defined), axis=1).filled(1.0)
    return np.where(defined, values, typical[:, None])
