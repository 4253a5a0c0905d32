"""One model under the ``paper`` engine: its published statistic, beside its marginal likelihood."""

import hashlib
from collections.abc import Sequence
from functools import partial

import numpy as np

from occamlab.data.observations import Observation
from occamlab.inference.engines import exact
from occamlab.inference.engines.neural import engine as neural
from occamlab.inference.engines.paper import variational
from occamlab.inference.engines.paper.tail import tail_probability
from occamlab.inference.engines.request import Request
from occamlab.inference.results import ModelEvidence
from occamlab.likelihood.predictor import Readout
from occamlab.models.registry import build_model, fingerprint
from occamlab.numerics.batching import Floats
from occamlab.numerics.checkpoint import section_of, with_section


def infer(request: Request) -> ModelEvidence:
    campaign, name = request.campaign, request.name
    report = (exact if campaign.models[name].explicit else neural).infer(request)
    if not (experiments := _experiments(request.observations)):
        return report
    simulator = build_model(campaign, name, request.cluster)
    dimension = len(request.parameters.unknown)
    digests = _digests(fingerprint(campaign, name), experiments)

    # After an exclusion or a change of simulator, the experiments are taken again from the first.
    kept = section_of(request.checkpoint, "paper")
    done = digests.index(str(kept["digest"])) + 1 if str(kept.get("digest")) in digests else 0
    draws = kept["draws"] if done else None
    for number, wells in enumerate(experiments[done:], start=done + 1):
        request.say(f"the paper's inference, experiment {number} of {len(experiments)}")
        simulate = partial(Readout(campaign, name, wells).simulate, simulator, rng=request.rng)
        draws = (
            variational.update(
                draws,
                dimension,
                simulate,
                _readings(request, wells),
                campaign.paper.inference_rounds,
                campaign.paper.simulations,
                request.rng,
            )
            if dimension
            else np.empty((variational.DRAWS, 0))
        )
    assert draws is not None
    chosen = draws[request.rng.integers(len(draws), size=campaign.paper.simulations)]
    predictions = Readout(campaign, name, experiments[-1]).simulate(simulator, chosen, request.rng)
    tails = [
        tail_probability(own[np.isfinite(own)], observed)
        for own, observed in zip(predictions.T, _readings(request, experiments[-1]), strict=True)
    ]
    checkpoint = with_section(
        report.checkpoint, "paper", {"draws": draws, "digest": np.array(digests[-1])}
    )
    return report.model_copy(
        update={"tail_probability": float(np.mean(tails)), "checkpoint": checkpoint}
    )


def _experiments(observations: Sequence[Observation]) -> list[list[Observation]]:
    """Each plate is one experiment. The algorithm has no place for a saturated well."""
    plates: dict[object, list[Observation]] = {}
    for well in observations:
        if not well.censored:
            plates.setdefault((well.plate, well.round), []).append(well)
    return list(plates.values())


def _digests(model_sha256: str, experiments: Sequence[Sequence[Observation]]) -> list[str]:
    """For each experiment, a fingerprint of it and all before it."""
    digest, digests = hashlib.sha256(model_sha256.encode()), []
    for wells in experiments:
        digest.update("".join(well.model_dump_json() for well in wells).encode())
        digests.append(digest.hexdigest())
    return digests


def _readings(request: Request, wells: Sequence[Observation]) -> Floats:
    values = np.array([well.value for well in wells])
    return np.log(values) if request.campaign.noise.on_log_scale else values
