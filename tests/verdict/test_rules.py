import math
import statistics

import numpy as np
import pytest
from scipy.special import softmax

from occamlab.design.results import Design
from occamlab.inference.results import Analysis, Fit, Learning, ModelEvidence
from occamlab.verdict.rules import judge
from tests.campaigns import LINES, campaign

PRESET = 'variation.preset = "cells"'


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
    weights=(),
    failed=0.0,
    plates=1,
    more="",
):
    weights = weights or (1,) * len(log_evidences)
    models = {
        f"m{i}": ModelEvidence(
            log_evidence=value,
            log_evidence_se=error,
            probability=probability,
            converged=converged or i == 0,
            parameters={},
            fit=Fit(passed=fits, p_values={"trend": p}),
            log_evidence_by_prior={},
            failed_share=failed * i,
            warnings=(),
            draws={},
        )
        for i, (value, probability) in enumerate(
            zip(log_evidences, softmax(log_evidences + np.log(weights)), strict=True)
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
    analysis = Analysis(engine="exact", seed=0, wells=8, plates=plates, models=models)
    tables = "".join(
        f"models.m{i} = {{ signal = 'x', prior_weight = {w} }}\n" for i, w in enumerate(weights)
    )
    return judge(
        campaign(LINES[: LINES.index("[models")] + tables + more),
        analysis,
        rounds_done=rounds,
        wells_used=8,
        next_design=design or None,
    )


@pytest.mark.parametrize(
    ("log_evidences", "options", "expected", "words"),
    [
        ([0, math.log(12)], {}, "decided", "m1 over m0 is 12, past the threshold of 10"),
        ([0, math.log(12)], {"rounds": 10}, "decided", "past"),
        ([0, 9], {"more": PRESET, "gain": 0}, "running", "A second plate is made to confirm"),
        ([0, 9], {"more": PRESET, "plates": 2}, "decided", "past"),
        ([0, 9], {"more": PRESET, "rounds": 10}, "decided", "past"),
        ([0, 9], {"more": PRESET, "fits": False}, "no_model_fits", "fails its fit checks"),
        ([0, math.log(12)], {"error": 0.1}, "running", "within Monte Carlo error"),
        ([0, -400], {"networks": (-200, -300, -700)}, "decided", "past"),
        ([0, -400], {"networks": (-20, -480, -700)}, "running", "within Monte Carlo error"),
        ([0, 50, 49], {}, "running", "m1 over m2 is 2.72, short of"),
        ([50, 0], {"fits": False}, "no_model_fits", "m0, fails its fit checks"),
        ([50, 0], {"p": 0.01, "gain": 0}, "running", "its fit is in doubt"),
        ([25, 0], {"converged": False}, "running", "m1 has not converged"),
        ([50, 0], {"converged": False}, "decided", "past"),
        ([50, 0], {"converged": False, "error": 10}, "running", "m1 has not converged"),
        ([500, 0], {"failed": 0.2}, "running", "m1 could not be integrated on up to 20%"),
        ([500, 0], {"failed": 0.01}, "decided", "past"),
        ([math.log(12), 0], {"weights": (1, 11)}, "running", "probability of 0.522 is not clearly"),
        ([math.log(12), 0], {"weights": (3, 1)}, "decided", "past"),
        ([math.log(11), 0, 0, 0], {}, "running", "probability of 0.786"),
        ([math.log(40), 0, 0, 0], {}, "decided", "Ruled out: m1, m2, m3."),
        ([1, 0, -9], {"rounds": 10}, "budget_spent", "Ruled out: m2."),
        ([50, 0], {"fits": False}, "no_model_fits", "Ruled out: m1."),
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
