"""Whole analyses with dozens of unknowns, against answers that need no sampling."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import occamlab
from occamlab.campaign.campaign_file import parse_campaign
from tests.inference import separable_network


def test_a_network_of_27_unknowns_matches_quadrature():
    logs, wells = separable_network.readings(12, seed=0)
    campaign = separable_network.campaign_of(12)
    found = occamlab.analyze(campaign, wells, sensitivity=False).models["network"]
    assert (len(found.parameters), found.converged) == (27, True)
    assert found.log_evidence == pytest.approx(separable_network.log_evidence(logs), abs=0.2)


def test_a_model_of_64_unknowns_is_tried_under_other_priors():
    terms, doses = np.arange(64), np.linspace(0, 63, 40)
    campaign = parse_campaign(
        'name = "bumps"\nfactors.L.range = [0, 63]\nnoise = { kind = "normal", sigma = 0.3 }\n'
        f'[models.sum]\nsignal = "{" + ".join(f"b{i} / (1 + (L - {i}) ** 2)" for i in terms)}"\n'
        + "".join(f'priors.b{i} = "normal(0, 1)"\n' for i in terms)
    )
    rng, bumps = np.random.default_rng(0), 1 / (1 + (doses[:, None] - terms) ** 2)
    values = bumps @ rng.standard_normal(64) + rng.normal(0, 0.3, 40)
    wells = [
        occamlab.Observation(doses={"L": dose}, value=value)
        for dose, value in zip(doses, values, strict=True)
    ]
    stated = multivariate_normal(cov=bumps @ bumps.T + 0.3**2 * np.eye(40)).logpdf(values)
    found = occamlab.analyze(campaign, wells).models["sum"]
    assert found.log_evidence == pytest.approx(stated, abs=0.3)
    medians = np.array([found.parameters[f"b{i}"].median for i in terms])
    for change, width in (("narrower", 0.5), ("wider", 2)):
        spread = width**2 * bumps @ bumps.T + 0.3**2 * np.eye(40)
        exact = multivariate_normal(bumps @ medians * (1 - width), spread).logpdf(values)
        assert abs(exact - stated) > 15
        assert found.log_evidence_by_prior[change] == pytest.approx(exact, abs=1)
