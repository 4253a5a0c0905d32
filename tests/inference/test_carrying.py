"""What one round hands to the next: the posterior, and which models are hopeless."""

import numpy as np
import pytest
from scipy import stats

from occamlab import steps
from occamlab.hints import silently
from occamlab.inference.further_attempts import FurtherAttempts
from occamlab.inference.samplers.evidence import Goal
from tests.campaigns import LINES, campaign, wells

RULES = campaign(LINES)
X = np.linspace(0, 2, 12)


def plate(slope, seed, count=1):
    doses = np.tile(X, count)
    noise = np.random.default_rng(seed).normal(0, 0.3, len(doses))
    return wells("x", doses, 1 + slope * (doses - 1) + noise, plate=f"p{seed}")


def exact(data, name):
    doses = np.array([well.doses["x"] for well in data])
    covariance = 1 + (name == "sloped") * np.outer(doses, doses) + 0.3**2 * np.eye(len(data))
    return stats.multivariate_normal(cov=covariance).logpdf([well.value for well in data])


def update(data, before=None, rules=RULES, sensitivity="at_verdict"):
    kept = {name: model.checkpoint for name, model in before.models.items()} if before else {}
    return steps.update(rules, data, seed=0, checkpoints=kept, sensitivity=sensitivity)


def undecided(rules=RULES, threshold=1e300):
    stopping = rules.stopping.model_copy(update={"threshold": threshold})
    return rules.model_copy(update={"stopping": stopping})


def test_an_open_round_starts_from_the_last_and_leaves_the_priors_unchecked():
    first, both = plate(0.2, 0), plate(0.2, 0) + plate(0.2, 1)
    found = update(both, update(first, rules=undecided()), undecided())
    for name, model in found.models.items():
        assert model.log_evidence == pytest.approx(exact(both, name), abs=0.03)
        assert not model.from_priors and not model.log_evidence_by_prior
        assert not any("priors" in attempt.method for attempt in model.attempts)


def test_a_verdict_waits_for_an_attempt_from_the_priors_and_has_its_priors_checked():
    first, both = plate(0.6, 0), plate(0.6, 0) + plate(0.6, 1)
    found = update(both, update(first))
    assert steps.judge_evidence(RULES, found).verdict == "decided"
    for name, model in found.models.items():
        methods = [attempt.method for attempt in model.attempts]
        assert "draws" in methods[0] and any("priors" in method for method in methods)
        assert model.log_evidence == pytest.approx(exact(both, name), abs=0.03)
        assert model.log_evidence == update(both, sensitivity=False).models[name].log_evidence
        assert model.log_evidence_by_prior.keys() == {"narrower", "wider"}
    warm = {name: m.model_copy(update={"from_priors": False}) for name, m in found.models.items()}
    assert (
        steps.judge_evidence(RULES, found.model_copy(update={"models": warm})).verdict == "running"
    )


@pytest.mark.parametrize("doubt", ["a verdict", "a close call"])
def test_further_attempts_that_cannot_reach_an_earlier_one_leave_the_evidence_unconverged(doubt):
    data = plate(0.6, 0)
    model = update(data, sensitivity=False).models["sloped"]
    higher = tuple(a.model_copy(update={"estimate": a.estimate + 10}) for a in model.attempts)
    further = FurtherAttempts(RULES, data, 0, Goal(), silently)
    again = further.from_priors if doubt == "a verdict" else further.continued
    found = again({"sloped": model.model_copy(update={"attempts": higher})})["sloped"]
    assert not found.converged and found.log_evidence_se > 9


@pytest.mark.parametrize("change", ["wells left out", "amended"])
def test_after_any_change_but_new_wells_the_search_starts_from_the_priors_again(change):
    first, both = plate(0.2, 0), plate(0.2, 0) + plate(0.2, 1)
    if change == "amended":
        amended = undecided(campaign(LINES.replace("normal(0, 1)", "normal(0, 2)")))
        found = update(both, update(first, rules=undecided()), amended)
    else:
        found = update(first, update(both, rules=undecided()), undecided())
    assert all(model.from_priors for model in found.models.values())


def test_a_hopeless_model_is_parked_and_taken_up_again_when_the_data_turn():
    twin = (
        '[models.twin]\nsignal = "a + b * x"\npriors = { a = "normal(0, 1)", b = "normal(0, 1)" }'
    )
    rules, data = campaign(f"{LINES}\n{twin}"), plate(2, 0)
    first = update(data, rules=rules)
    second = update(data := data + plate(2, 1), first, rules, sensitivity=False)
    flat = second.models["flat"]
    assert not first.models["flat"].parked
    assert flat.parked and len(flat.attempts) == 1 and second.ruled_out == ("flat",)
    assert "Parked" in flat.warnings[0] and not second.models["twin"].parked
    third = update(data := data + plate(-2, 2, count=2), second, rules, sensitivity=False)
    flat = third.models["flat"]
    assert flat.converged and not flat.parked and third.best_model == "flat"
    assert flat.log_evidence == pytest.approx(exact(data, "flat"), abs=0.03)
