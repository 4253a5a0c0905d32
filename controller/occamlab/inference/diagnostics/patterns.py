"""Score tests for random effects that a campaign lacks (Lin, 1997).

If an effect with the design U were present, the errors e would lean along its columns. The
statistic is ``|Uᵀ e|²``, with each column less its plate's mean where a plate effect could stand
in.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from occamlab.campaign.schema import Campaign
from occamlab.campaign.variation import GAIN, Effect, Variation
from occamlab.data.observations import Observation
from occamlab.inference.diagnostics import fit
from occamlab.inference.refit import likelihood_of
from occamlab.inference.results import ModelEvidence
from occamlab.likelihood.predictor import Predictor
from occamlab.models.simulator.emulator import load_emulator
from occamlab.numerics.batching import Floats

_DRAWS = 64


def pattern_strengths(
    campaign: Campaign,
    name: str,
    observations: Sequence[Observation],
    model: ModelEvidence,
    candidates: Sequence[Effect],
    seed: int,
) -> dict[Effect, tuple[float, float]]:
    """For each candidate effect, its p-value, and its statistic over what chance would give."""
    rng = np.random.default_rng(seed)
    likelihood = likelihood_of(campaign, name, observations, model)
    residuals = likelihood.residuals(likelihood.predictor.posterior(model.draws, _DRAWS), rng)
    scores = fit.normal_scores(likelihood, residuals, rng)
    noise = campaign.noise.model_copy(update={"plate_sd": 0.0})
    update = {"variation": Variation(effects=tuple(candidates)), "noise": noise, "dose_error": 0.0}
    other = campaign.model_copy(update=update)
    predictor = Predictor(
        other, name, observations, load_emulator(campaign, name, model.checkpoint)
    )
    prediction = predictor(predictor.posterior(model.draws, _DRAWS), jacobian=True)
    assert prediction.jacobian is not None
    effects, everywhere = predictor.effects, np.arange(len(observations))
    slopes = np.nan_to_num(np.nanmedian(prediction.jacobian / prediction.scale, axis=2))
    plates = sparse.csr_array((np.ones(len(everywhere)), (effects.plates, everywhere)))
    statistics, expected = {}, {}
    for effect in candidates:
        latents = np.flatnonzero([each.size == f"sd.{effect.name}" for each in effects.effect_of])
        if len(latents) > 1:
            channel = effects.channel_of[latents[0]]
            loadings = sparse.csr_array(
                effects.design(channel, everywhere)[:, latents] * slopes[channel][:, None]
            )
            centred = (effect.on, effect.by) != (GAIN, ("plate",))
            statistics[effect.name] = _statistic(loadings, plates if centred else None)
            expected[effect.name] = statistics[effect.name](
                rng.standard_normal(scores.shape)
            ).mean()
    p_values = fit.p_values_of(statistics, lambda _: scores, len(observations), rng)
    return {
        effect: (p_values[key], float(np.median(statistics[key](scores)) / (expected[key] or 1)))
        for effect in candidates
        if (key := effect.name) in statistics
    }


def _statistic(
    loadings: sparse.csr_array, plates: sparse.csr_array | None
) -> Callable[[Floats], Floats]:
    def statistic(scores: Floats) -> Floats:
        if plates is not None:
            scores = scores - plates.T @ (plates @ scores / plates.sum(axis=1)[:, None])
        return ((loadings.T @ scores) ** 2).sum(axis=0)

    return statistic
