"""What an engine reports. These values import no numerical library and store as JSON."""

import math
from enum import StrEnum
from typing import Any

from pydantic import Field

from occamlab_protocols.values import Value

TAIL_RATIO = "Paper's tail-probability ratio (not evidence)"


class Evidence(Value):
    """One model's log marginal likelihood, its standard error, and the model's probability.

    ``tail_probability`` is the paper's statistic, which only its engine gives.
    """

    log_evidence: float
    log_evidence_se: float
    probability: float
    tail_probability: float | None = Field(default=None, exclude_if=lambda value: value is None)


class ParameterSummary(Value):
    """A parameter's posterior; ``low`` and ``high`` bound its central 95%."""

    prior: str
    mean: float
    sd: float
    median: float
    low: float
    high: float


class Miss(Value):
    """A condition where a model's prediction is far from the wells that were measured."""

    doses: dict[str, float]
    cell_line: str | None
    time: float | None = Field(default=None, exclude_if=lambda value: value is None)
    readout: str | None = Field(default=None, exclude_if=lambda value: value is None)
    wells: int
    observed: float
    predicted: float


class FitStatus(StrEnum):
    """How a model's fit checks stand. Only ``fails`` ends a campaign."""

    PASSES = "passes"
    SMALL_MISFIT = "small misfit"
    IN_DOUBT = "in doubt"
    FAILS = "fails"


class Fit(Value):
    """Posterior predictive checks: a p-value for each, and the worst conditions unless they pass.

    ``misfit`` is the root mean square of what the conditions miss by, beyond their noise, as a
    share of the response range on the noise's scale. Records of format 0002 have neither it nor
    ``status``.
    """

    passed: bool
    p_values: dict[str, float]
    misses: tuple[Miss, ...] = ()
    misfit: float | None = None
    status: FitStatus | None = None


class Influence(Value):
    """The best model's log Bayes factor over its closest rival with some ``wells`` left out.

    It is None where that could not be found.
    """

    left_out: str
    wells: int
    log_bayes_factor: float | None


class Repair(Value):
    """A change to the campaign that was tried, after seeing the data, because no model fitted.

    ``lines`` are for the campaign file. ``mends`` names the models that fit with the change.
    """

    change: str
    lines: str
    mends: tuple[str, ...]


class Learning(Value):
    """How a learnt likelihood was made, and how it did on simulations that it had not seen.

    ``log_evidences`` has each network's. ``bias`` is the error, in nats, that their common miss may
    cause. ``miscalibration`` is the largest gap between a stated and an actual probability.
    If ``corrected``, calls of the simulator took the networks' error out of the model's evidence.
    """

    simulator_sha256: str
    simulations: int
    log_evidences: tuple[float, ...]
    bias: float
    miscalibration: float
    corrected: bool = False


class Attempt(Value):
    """One run of the sampler, whose replicates gave this ``estimate`` of the log evidence.

    ``steps`` are those of annealing. ``evaluations`` of the likelihood count a gradient as two.
    ``effective_size`` and ``pareto_k`` describe the weights that the particles ended with.
    """

    method: str
    steps: int
    evaluations: int
    effective_size: float
    pareto_k: float
    estimate: float
    standard_error: float


class ModelEvidence(Evidence):
    """One model's evidence and posterior.

    Without ``converged`` the error cannot be trusted, and no verdict may rest on this model.
    ``log_evidence_by_prior`` holds the log evidence under ``narrower`` and ``wider`` priors.
    ``draws`` holds equally weighted posterior draws by parameter. ``variance`` gives each random
    effect's share of a reading's variance. ``failed_share`` is how much of the prior a solver gave
    up on. ``checkpoint`` holds what the engine keeps for the next round, as packed arrays.

    ``attempts`` lists the sampler's runs. Without ``from_priors``, they all started from the round
    before, and no verdict may rest on this model yet. A ``parked`` model is so far behind that its
    evidence was found only roughly.
    """

    converged: bool
    parameters: dict[str, ParameterSummary]
    fit: Fit
    log_evidence_by_prior: dict[str, float]
    warnings: tuple[str, ...]
    draws: dict[str, tuple[float, ...]] = Field(repr=False)
    variance: dict[str, float] = Field(default_factory=dict, exclude_if=lambda value: not value)
    failed_share: float = Field(default=0.0, exclude_if=lambda value: not value)
    learning: Learning | None = Field(default=None, exclude_if=lambda value: value is None)
    attempts: tuple[Attempt, ...] = Field(default=(), repr=False)
    from_priors: bool = True
    parked: bool = False
    checkpoint: bytes = Field(default=b"", exclude=True, repr=False)

    def __eq__(self, other: object) -> bool:
        """Results are equal whatever their checkpoints, which JSON leaves out."""
        return isinstance(other, ModelEvidence) and self.model_dump() == other.model_dump()


class Analysis(Value):
    """Every model's evidence from one set of observations, and what bears on believing it.

    ``ruled_out`` names the models that another beats by the threshold. ``influence`` shows how a
    decided verdict fares without one plate or the outer wells, and ``without_wild_wells`` how the
    evidence does without wells that normal noise cannot explain.
    """

    engine: str
    seed: int
    wells: int
    plates: int = 0
    models: dict[str, ModelEvidence]
    warnings: tuple[str, ...] = ()
    ruled_out: tuple[str, ...] = ()
    influence: tuple[Influence, ...] = ()
    without_wild_wells: Influence | None = Field(
        default=None, exclude_if=lambda value: value is None
    )
    repairs: tuple[Repair, ...] = ()

    @property
    def best_model(self) -> str:
        """The most probable model."""
        return max(self.models, key=lambda name: self.models[name].probability)

    @property
    def has_tail_probabilities(self) -> bool:
        """Whether the engine gave the paper's statistic."""
        return any(model.tail_probability is not None for model in self.models.values())

    @property
    def closest_rival(self) -> str | None:
        """The model with the highest evidence, other than the best one."""
        rivals = [name for name in self.models if name != self.best_model]
        return max(rivals, key=lambda name: self.models[name].log_evidence, default=None)

    def log_bayes_factor(self, model: str, rival: str) -> tuple[float, float]:
        """The natural log of the Bayes factor for ``model`` over ``rival``, and its error."""
        first, second = self.models[model], self.models[rival]
        return (
            first.log_evidence - second.log_evidence,
            math.hypot(first.log_evidence_se, second.log_evidence_se),
        )

    def log_bayes_factors_by_prior(self) -> dict[str, float]:
        """The best model's log Bayes factor over its closest rival, under each change of priors."""
        best = self.models[self.best_model].log_evidence_by_prior
        rivals = [m.log_evidence_by_prior for n, m in self.models.items() if n != self.best_model]
        return {
            change: value - max(rival[change] for rival in rivals)
            for change, value in best.items()
            if rivals and all(change in rival for rival in rivals)
        }

    def summary(self) -> dict[str, Any]:
        """The analysis as plain JSON values, without the draws."""
        document = self.model_dump(mode="json", exclude={"models": {"__all__": {"draws"}}})
        return {**document, "best_model": self.best_model}


def log_tail_ratio(model: float | None, rival: float | None) -> float | None:
    """The log of what the paper calls its Bayes factor, from two tail probabilities."""
    return math.log(model) - math.log(rival) if model and rival else None


def format_tail_ratio(model: float | None, rival: float | None) -> str:
    """The paper's statistic to three figures, or a dash where it is undefined."""
    log_ratio = log_tail_ratio(model, rival)
    return "–" if log_ratio is None else format_bayes_factor(log_ratio)


def format_bayes_factor(log_bayes_factor: float) -> str:
    """Three figures of ``exp(log_bayes_factor)``, however far that is beyond a float's range."""
    if abs(log_bayes_factor) < math.log(999):
        return f"{math.exp(log_bayes_factor):.3g}"
    exponent, fraction = divmod(log_bayes_factor / math.log(10), 1)
    mantissa = round(10**fraction, 2)
    if mantissa >= 10:
        mantissa, exponent = mantissa / 10, exponent + 1
    return f"{mantissa:.2f}e{int(exponent):+d}"
