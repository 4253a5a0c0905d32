import math
import statistics

import pytest
from scipy.special import softmax

from occamlab.design.results import Design
from occamlab.inference.results import Analysis, Fit, Learning, ModelEvidence
from occamlab.verdict.rules import judge
from tests.campaigns import LINES, campaign


def verdict(
    log_evidences,
    *,
    error=0.01,
    fits=True,
    p=0.5,
    converged=True,
    rounds=1,
    gain=None,
    utility="model",
    networks=(),
):
    models = {
        f"m{i}": ModelEvidence(
            log_evidence=value,
            log_evidence_se=error,
            probability=probability,
            converged=converged or i == 0,
            parameters={},
            fit=Fit(passed=fits, p_values={"trend": p}),
            log_evidence_by_prior={},
            warnings=(),
            draws={},
        )
        for i, (value, probability) in enumerate(
            zip(log_evidences, softmax(log_evidences), strict=True)
        )
    }
    if networks:
        learning = Learning(
            simulator_sha256="", simulations=1, log_evidences=networks, bias=1, miscalibration=0
        )
        update = {"learning": learning, "log_evidence_se": statistics.stdev(networks)}
        models["m1"] = models["m1"].model_copy(update=update)
    design = gain is not None and Design(
        conditions=(),
        policy="information",
        utility=utility,
        seed=0,
        expected_gain=gain,
        expected_gain_se=0,
        model_gain=gain,
        model_gain_se=0,
    )
    analysis = Analysis(engine="exact", seed=0, wells=8, models=models)
    return judge(
        campaign(LINES), analysis, rounds_done=rounds, wells_used=8, next_design=design or None
    )


@pytest.mark.parametrize(
    ("log_evidences", "options", "expected", "words"),
    [
        ([0, math.log(12)], {}, "decided", "m1 over m0 is 12, past the threshold of 10"),
        ([0, math.log(12)], {"rounds": 10}, "decided", "past"),
        ([0, math.log(12)], {"error": 0.1}, "running", "within Monte Carlo error"),
        ([0, -400], {"networks": (-200, -300, -700)}, "decided", "past"),
        ([0, -400], {"networks": (-20, -480, -700)}, "running", "within Monte Carlo error"),
        ([0, 50, 49], {}, "running", "m1 over m2 is 2.72, short of"),
        ([50, 0], {"fits": False}, "no_model_fits", "m0, fails its fit checks"),
        ([50, 0], {"p": 0.01, "gain": 0}, "running", "its fit is in doubt"),
        ([50, 0], {"converged": False}, "running", "m1 has not converged"),
        ([1, 0], {"rounds": 10}, "budget_spent", "10 rounds is spent"),
        ([1, 0], {"gain": 0.001}, "indistinguishable", "0.001 nats"),
        ([1, 0], {"gain": 0.1}, "running", "short of"),
        ([1, 0], {"gain": 0.001, "utility": "parameters"}, "running", "short of"),
        ([0], {"gain": 0}, "running", "no rival"),
    ],
)
def test_a_campaign_stops_for_the_right_reason(log_evidences, options, expected, words):
    found = verdict(log_evidences, **options)
    assert found.verdict == expected
    assert words in found.reason
